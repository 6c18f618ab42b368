import shutil

import numpy as np
import pytest
from scipy.stats import norm

import pvw_stream as pv
from pvw_stream.cli.outcome import print_outcome
from pvw_stream.query.formats import open_result
from pvw_stream.report import marks
from pvw_stream.report.page import render
from tests.reference.panels import genotypes, naive_r2, study, write_panel
from tests.report.studies import Page
from tests.support import ROOT, row, run_rows, write

COUNTS = genotypes(100)


@pytest.fixture(scope="module")
def annotated(tmp_path_factory):
    folder = tmp_path_factory.mktemp("private-folder")
    current, prior = study(100)
    lines = [
        f"{chrom}\t{n * 200_000}\t{n * 200_000 + 50_000}\tG{chrom}<{n}>\n"
        for chrom in (1, 2)
        for n in range(14)
    ]
    (folder / "genes.bed").write_text("".join(lines))
    panel = write_panel(folder / "panel", current, COUNTS)
    return run_rows(
        folder, current, prior, genes=folder / "genes.bed", ld_reference=panel, min_weight=0, report=True
    )


def test_the_page_has_the_table_and_plots_of_signals_and_no_folder(annotated):
    page = Page.of(annotated.path)
    gained = annotated.sql(
        "FROM signals WHERE NOT found_unweighted ORDER BY neg_log10_p_weighted DESC"
    ).to_pylist()
    assert page.column("Gained signals", "Lead variant") == [x["lead_id"] for x in gained] != []
    genes = [cell.split(" ")[0] for cell in page.column("Gained signals", "Nearest gene")]
    assert genes == [x["nearest_gene"] for x in gained]
    betas = [float(cell.split(" ")[0].replace("−", "-")) for cell in page.column("Gained signals", "β (SE)")]
    assert betas == pytest.approx([x["beta"] for x in gained], abs=6e-4)
    counts = annotated.summary["signals"]
    assert sum(name.startswith("locus") for name in page.pictures) == min(
        counts["gained"] + min(counts["lost"], 2), 4
    )
    assert "biased upward" in page.text
    assert "private-folder" not in page.text


def test_a_locus_plot_colours_each_variant_by_its_r2(annotated):
    (lead,) = annotated.sql("FROM signals ORDER BY num_hits DESC, signal LIMIT 1").to_pylist()
    current, prior, _, genes = annotated.figure(region=lead["lead_id"]).axes
    near = annotated.variants(
        f"{lead['chrom']}:{max(1, lead['lead_pos'] - 400_000)}-{lead['lead_pos'] + 400_000}"
    )
    r2 = [
        naive_r2(*(COUNTS[:, int(x[2:]) - 1] for x in (lead["lead_id"], name)))
        for name in near["id"].to_pylist()
    ]
    colours = [marks._R2_COLOURS[min(int(value * 5), 4) + 1] for value in r2]
    assert len(set(colours)) > 2
    for ax in (current, prior):
        lines = [line for line in ax.lines if (line.get_gid() or "").startswith("shade")]
        drawn = sorted((x, y, line.get_color()) for line in lines for x, y in line.get_xydata())
        assert [colour for _, _, colour in drawn] == colours
    expected = -np.log10(2 * norm.sf(np.abs(near["prior_z"].to_numpy())))
    assert [y for _, y, _ in drawn] == pytest.approx(expected, abs=0.02)
    assert [text.get_text() for text in genes.texts if text.get_fontweight() == "bold"] == [
        lead["nearest_gene"]
    ]


def test_genes_label_the_manhattan_plot_and_name_a_region(annotated):
    labels = {text.get_text() for text in annotated.figure().axes[0].texts}
    assert set(annotated.sql("FROM loci")["nearest_gene"].to_pylist()) <= labels
    assert annotated.figure(region="g2<1>").get_suptitle() == "g2<1> (2:100,001–350,000)"


def test_odds_ratios_are_shown_with_their_interval(tmp_path):
    results = run_rows(
        tmp_path, [row("rs1", 8.1, OR=1.5, SE=0.05)], without=["BETA"], method="unweighted", report=True
    )
    assert Page.of(results.path).column("Signals", "OR (95% CI)") == ["1.50 (1.36–1.65)"]


def test_the_page_of_a_format_1_result(tmp_path):
    with open_result(shutil.copytree(ROOT / "tests/store/format-1", tmp_path / "old")) as stored:
        page = Page(render(stored, 1).decode())
    signals = pv.Results(tmp_path / "old").sql("FROM signals WHERE found_unweighted")["lead_id"].to_pylist()
    assert sorted(page.column("Signals found either way", "Lead variant")) == sorted(signals) != []


@pytest.mark.slow
@pytest.mark.parametrize("version", [2, 3])
def test_the_page_of_an_older_result_works_out_the_p_needed(tmp_path, version):
    with open_result(shutil.copytree(ROOT / f"tests/store/format-{version}", tmp_path / "old")) as stored:
        page = Page(render(stored, 1).decode())
    p, needed = (np.array(page.column("Signals found either way", x), float) for x in ("p", "p needed"))
    assert len(p)
    assert (p <= needed).all()
    assert "paper_table.tsv" not in page.text


def test_counts_that_do_not_add_up_are_not_printed(tmp_path, capsys):
    """The gained hit in the middle joins two loci."""
    current = [row(f"rs{n + 1}", z, 400_000 * n + 1) for n, z in enumerate([9, 2, 8])]
    weights = write(
        tmp_path / "w.tsv", [{"id": f"rs{n + 1}", "weight": w} for n, w in enumerate([1, 1000, 1])]
    )
    print_outcome(run_rows(tmp_path, current, method="custom", weights=weights))
    printed = capsys.readouterr().out
    assert "Signals:  2 with weights, 2 without: 0 gained, 0 lost" in printed
    assert "Loci:     1 with weights: 0 gained, 0 lost" in printed


@pytest.mark.slow
def test_every_prior_is_on_the_page(tmp_path):
    current, prior = study(100)
    priors = {"<b>": write(tmp_path / "a.tsv", prior), "second": write(tmp_path / "b.tsv", prior[:70])}
    pv.run(write(tmp_path / "c.tsv", current), priors, out=tmp_path / "out")
    page = Page.of(tmp_path / "out")
    assert [page.tables[f"Prior: {name}"][0][1] for name in priors] == ["100", "70"]
    assert page.column("What each prior gave", "Prior") == list(priors)
    assert "boundary" in page.pictures
