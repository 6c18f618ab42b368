import io
import shutil
import warnings

import matplotlib
import numpy as np
import pytest
from click.testing import CliRunner
from matplotlib.figure import Figure
from matplotlib.image import imread

import pvw_stream as pv
from pvw_stream.cli.report import report
from pvw_stream.errors import OptionError, ResultError
from pvw_stream.report import png
from pvw_stream.report.redraw import redraw
from pvw_stream.runtime.job import Job
from tests.report.studies import Page, pair, run, without


def figure(folder, name="manhattan", region=None):
    with pv.Results(folder) as results:
        return results.figure(name, region=region)


def test_hits_are_drawn_with_their_own_marks_and_counts(result):
    (ax,) = figure(result).axes
    with pv.Results(result) as results:
        hits = results.summary["hits"]
        lost = results.sql(
            "SELECT neg_log10_p FROM variants WHERE significant_unweighted AND NOT significant"
        )
    lines = {line.get_gid(): line for line in ax.lines}
    assert len({lines[kind].get_marker() for kind in ("both", "gained", "lost")}) == 3
    assert sorted(lines["lost"].get_ydata()) == pytest.approx(sorted(lost[0].to_pylist()), abs=0.01)
    assert [text.get_text() for text in ax.get_legend().get_texts()] == [
        f"significant either way ({hits['weighted'] - hits['gained']} variants)",
        f"gained ({hits['gained']} variants)",
        f"lost ({hits['lost']} variants)",
        "threshold without weights, p = 1.67e-5",
    ]


def test_one_huge_signal_does_not_flatten_the_rest(tmp_path):
    current, prior = pair(500, signals=10)
    current["P"][7], current["Z"][7] = "1e-2134", 99.1
    run(tmp_path, current, prior, report=False)
    for name in ("manhattan", "hmp", "qq"):
        (ax,) = figure(tmp_path, name).axes
        top = max(np.nanmax(line.get_ydata(), initial=0) for line in ax.lines)
        assert top == pytest.approx(2134, abs=6)
        heights = (ax.transData + ax.transAxes.inverted()).transform([(0, 4), (0, top)])[:, 1]
        assert 0.2 < heights[0] < heights[1] < 1
        assert "log scale above" in ax.get_ylabel()


def test_the_callers_settings_neither_change_nor_matter(result):
    plain = png.png(figure(result, "qq"))
    with matplotlib.rc_context({"font.size": 30, "axes.facecolor": "black", "text.usetex": True}):
        before = dict(matplotlib.rcParams.copy().items())
        drawn = figure(result, "qq")
        assert dict(matplotlib.rcParams.copy().items()) == before
    assert png.png(drawn) == plain


def test_a_named_region_shows_odd_names_as_text(result):
    drawn = figure(result, region="alpha")
    assert drawn.get_suptitle() == "alpha (1:1,000,000–3,000,000)"
    assert [text.get_text() for text in drawn.axes[-1].texts] == ["ALPHA", "$\\frac{$□□"]
    with warnings.catch_warnings(action="error"):
        drawn.savefig(io.BytesIO(), format="png", dpi=30)


def test_a_region_of_one_base(result):
    low, high = figure(result, region="chr1:20,000").axes[0].get_xlim()
    assert 0.019999 < low < 0.02 < high < 0.020001


@pytest.mark.parametrize(
    ("name", "region", "message"),
    [
        ("volcano", None, "no figure 'volcano'"),
        ("qq", "1:1-100000", "takes no region"),
        ("manhattan", "1:1-19999", "no variant in 1:1–19,999"),
        ("manhattan", "7:1-50000000", "no variant"),
        ("manhattan", f"1:{10**12}", "no variant"),
        ("manhattan", "EMPTY", "no variant"),
        ("manhattan", "TWICE", "several chromosomes.*2:25000001-25100000"),
        ("manhattan", "BETA", "neither a range"),
        ("manhattan", "", "neither a range"),
    ],
)
def test_figures_that_cannot_be_drawn(result, name, region, message):
    with pytest.raises(OptionError, match=message):
        figure(result, name, region)


def test_figures_that_do_not_apply(tmp_path):
    run(tmp_path, without(pair(200)[0], "CHR", "BP"), method="unweighted", report=False)
    for name, region, message in (
        ("manhattan", None, "needs positions"),
        ("hmp", None, "needs positions"),
        ("manhattan", "1:1-5", "needs positions"),
        ("weights", None, "needs a prior"),
    ):
        with pytest.raises(OptionError, match=message):
            figure(tmp_path, name, region)


def test_png_is_lossless_and_bounded(monkeypatch):
    noise = Figure((3, 2), dpi=100)
    noise.add_axes((0, 0, 1, 1)).imshow(np.random.default_rng(0).random((200, 300, 3)))
    data = png.png(noise)
    assert np.array_equal((imread(io.BytesIO(data)) * 255).round(), noise.canvas.buffer_rgba())
    monkeypatch.setattr(png, "MOST_BYTES", len(data) // 5)
    assert len(png.png(noise)) <= len(data) // 5


@pytest.mark.parametrize(("ending", "start"), [("png", b"\x89PNG"), ("SVG", b"<?xml"), ("pdf", b"%PDF")])
def test_formats(result, tmp_path, ending, start):
    path = tmp_path / f"weights.{ending}"
    assert redraw(result, "weights", None, str(path), False, Job.plan()) == path
    assert path.read_bytes().startswith(start)
    with pytest.raises(ResultError, match="--force"):
        redraw(result, "weights", None, str(path), False, Job.plan())


def test_the_command_names_a_picture_safely(result, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    outcome = CliRunner().invoke(report, [str(result), "--region", "chr1:1,000,000-2,000,000"])
    assert outcome.stdout == "region_chr1_1000000-2000000.png\n"
    assert [path.name for path in tmp_path.iterdir()] == [outcome.stdout.strip()]


def test_wrong_outputs_are_refused(result, tmp_path):
    for name, output in (("qq", "a.html"), ("qq", "a.jpg"), (None, "a.png")):
        with pytest.raises(OptionError, match="must end in"):
            redraw(result, name, None, str(tmp_path / output), False, Job.plan())
    with pytest.raises(ResultError, match="part of the result"):
        redraw(result, None, None, str(result / "report.html"), True, Job.plan())
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
def test_the_same_result_gives_the_same_page(result, tmp_path):
    original = (result / "report.html").read_bytes()
    assert str(result.parent).encode() not in original
    assert (
        redraw(result, None, None, str(tmp_path / "a.html"), False, Job.plan(threads=1)).read_bytes()
        == original
    )
    copy = shutil.copytree(result, tmp_path / "copy")
    (copy / "report.html").write_text("edited")
    (copy / "notes.txt").write_text("mine")
    assert redraw(copy, None, None, None, False, Job.plan()).read_bytes() == original
    assert (copy / "summary.json").read_bytes() == (result / "summary.json").read_bytes()
    assert (copy / "notes.txt").read_text() == "mine"


def test_a_report_can_be_added_later(tmp_path):
    before = run(tmp_path, pair(200)[0], method="unweighted", report=False)
    redraw(tmp_path, None, None, None, False, Job.plan())
    with pv.Results(tmp_path) as results:
        results.verify()
        assert set(results.summary["files"]) == {*before["files"], "report.html"}
    assert set(Page.of(tmp_path).pictures) == {"manhattan", "hmp", "qq", "locus-1", "locus-2"}
