"""What people read counts independent signals, and programs keep the released counts."""

import shutil
from dataclasses import replace

import pytest
from click.testing import CliRunner

import pvw_stream as pv
from pvw_stream.cli import pvw as group
from pvw_stream.cli.outcome import print_counts, print_outcome
from pvw_stream.config.summary import from_document
from pvw_stream.wording.facts import key_facts
from pvw_stream.wording.level import error_rate
from pvw_stream.wording.outcome import brief_outcome
from tests.steps.findings.test_independent import panel, run, study
from tests.support import run_rows, write

ENDS = {"": "weighted", "_gained": "gained", "_lost": "lost"}


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    """A study with shadows. The prior stands in for the replication study, but lacks some variants."""
    folder = tmp_path_factory.mktemp("shadows")
    panel(folder)
    third = write(folder / "third.tsv", study(1)[15:])
    return run(folder, prior=study(1), effective_tests=1e6, replication=third)


def all_rows(results, which):
    return results.sql(f"FROM signals WHERE {which}").to_pylist()


def test_replication_is_counted_with_shadows_and_without(results):
    document = results.summary
    for key, which in (("counts", "true"), ("independent_counts", "independent")):
        counts, rows = document["replication_study"][key], all_rows(results, f"found_unweighted AND {which}")
        found = [x for x in rows if x["replication_id"]]
        replicated = [x for x in found if x["replication_same_sign"] and x["neg_log10_replication_p"] > 1.301]
        other = counts["other"]
        assert (other["total"], other["found"], other["nominal"]) == (len(rows), len(found), len(replicated))
        assert counts["bonferroni_p"] == 0.05 / sum(counts[x]["found"] for x in ("gained", "lost", "other"))
    for key, which in (("replication", "true"), ("independent_replication", "independent")):
        assert document[key]["in_prior"] == len(all_rows(results, f"in_prior AND {which}"))
    assert document["independent_replication"]["in_prior"] < document["replication"]["in_prior"]


def test_a_later_replication_study_is_counted_alike(results, tmp_path):
    out = shutil.copytree(results.path, tmp_path / "out")
    assert pv.scan(out, replication="none", report=False).summary["replication_study"] is None
    again = pv.scan(out, replication=results.path.parent / "third.tsv", report=False)
    assert again.summary["replication_study"] == results.summary["replication_study"]


def test_people_read_independent_signals_and_programs_both(results, capsys):
    summary, own, every = (
        from_document(results.summary),
        *(len(all_rows(results, which)) for which in ("independent", "true")),
    )
    assert own < every
    brief = brief_outcome(summary)
    assert next(iter(brief.values())).startswith(f"{own} independent signals; ")
    assert brief["Shadows"].startswith(f"{every - own} more")
    assert f"600 people, worth {results.summary['panel']['effective_people']:.0f} of" in brief["LD panel"]
    assert "held to a far looser level than hits" not in brief["Regions"]
    strict = replace(summary.tested, weights=replace(summary.tested.weights, q=1e-20))
    assert "held to a far looser level than hits" in brief_outcome(replace(summary, tested=strict))["Regions"]
    assert all(text.isascii() for text in brief.values())
    facts = key_facts(summary)
    assert facts["Signals"].startswith(f"{own} independent with weights")
    assert facts["Signals"] in results._repr_html_()
    assert "independent signals" in facts["Known"]
    assert f"of {own} independent signals found" in facts["Lookup"]
    print_outcome(pv.Results(results.path))
    piped = capsys.readouterr().out
    assert piped.startswith(f"Signals:  {every} with weights")
    assert f"\nIndependent: {own} with weights" in piped
    assert f" of {every} signals found" in piped


def test_the_level_that_people_read_is_true_of_the_table(results):
    summary, level = from_document(results.summary), results.summary["weights"]["q"]
    assert key_facts(summary)["Level"].startswith(f"weighted p ≤ {level:.3g}".replace("e-0", "e-"))
    wrong = f"FROM variants WHERE significant != (neg_log10_p_weighted >= -log10({level}))"
    assert not len(results.sql(wrong))
    assert "neg_log10_p_test" in key_facts(summary, plain_text=True)["Tested p"]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({}, "at most a 5% chance of any false locus, given 1,000,000 effective tests (as for 5e-8)"),
        ({"alpha": 0.001}, "at most a 0.1% chance of any false locus, given 1,000,000 effective tests"),
        ({"effective_tests": None}, "at most a 5% chance of any false signal, over 120 variants"),
        ({"effective_tests": "panel"}, "at most a 5% chance of any false locus, by the LD in the panel"),
        ({"threshold": 1e-6}, "that of a threshold of 1e-6 for the weighted p"),
        ({"procedure": "bh-loci", "effective_tests": None}, "a false discovery rate of 5% among loci"),
        ({"procedure": "by"}, "5% among variants; that among signals can be far higher"),
    ],
)
def test_the_error_rate_is_that_of_the_procedure(results, options, words):
    summary = from_document(results.summary)
    changed = replace(summary.options, testing=replace(summary.options.testing, **options))
    assert error_rate(replace(summary, options=changed)).endswith(words)


@pytest.mark.slow
@pytest.mark.parametrize("level", [{}, {"procedure": "holm", "effective_tests": "none", "alpha": 1e-6}])
def test_a_row_of_compare_is_what_weigh_finds(results, tmp_path, chunk_rows, level):
    chunk_rows(50)
    panel(tmp_path)
    out = run(tmp_path, prior=study(1), **{"effective_tests": 1e6} | level).path
    lines = pv.compare(out).to_pylist()
    assert len({(line["signals"], line["independent_signals_lost"]) for line in lines}) > 1
    for line in {line["method"]: line for line in lines}.values():
        tuning = {line["parameter"]: line["value"]} if line["parameter"] else {}
        document = pv.weigh(out, method=line["method"], report=False, **tuning).summary
        for what in ("hits", "loci", "signals", "independent_signals"):
            assert [line[what + end] for end in ENDS] == [document[what][key] for key in ENDS.values()]


def test_compare_goes_on_without_a_panel_that_is_gone(tmp_path, caplog):
    panel(tmp_path)
    out = run(tmp_path, prior=study(1)).path
    (tmp_path / "panel.bed").unlink()
    table = pv.compare(out)
    assert (table["loci"].null_count, table["signals"].null_count) == (0, len(table))
    assert "`pvw weigh OUT --ld-reference PREFIX`" in caplog.text


def test_a_batch_and_a_folder_list_independent_signals(results, tmp_path, monkeypatch, capsys):
    folder = results.path.parent
    files = {"current": folder / "current.tsv", "prior": folder / "prior.tsv"}
    rows = [
        {"name": "a", **files, "ld_reference": folder / "panel"},
        {"name": "b", **files, "ld_reference": ""},
    ]
    overview = pv.batch(
        write(tmp_path / "rows.tsv", rows), out=tmp_path / "all", effective_tests=1e6, report=False
    )
    expected = [results.summary["independent_signals"]["weighted"], None]
    assert overview["independent_signals"].to_pylist() == expected
    assert overview["signals"][0].as_py() == results.summary["signals"]["weighted"]
    listed = pv.Studies(tmp_path / "all").sql("FROM studies")
    assert listed["independent_signals"].to_pylist() == expected
    monkeypatch.setattr("sys.stdout.isatty", lambda: True)
    print_counts(overview, ["name"], [])
    shown = [line.split() for line in capsys.readouterr().out.splitlines()[1:]]
    assert [(int(line[1]), line[4:]) for line in shown] == [
        (expected[0], ["independent", "signals"]),
        (overview["signals"][1].as_py(), ["signals"]),
    ]


def test_a_division_of_chi_square_is_said_beside_the_p_values(tmp_path):
    for name, inflation in (("a", 1.25), ("b", None)):
        run_rows(tmp_path, study(), out=f"all/{name}", inflation=inflation, windows="none").close()
    assert "divided by 1.25" in pv.Results(tmp_path / "all/a")._repr_html_()
    assert "divided by" not in " ".join(
        key_facts(from_document(pv.Results(tmp_path / "all/b").summary)).values()
    )
    for out, question in (
        ("all/a", ["rs1"]),
        ("all/a", ["--sql", "FROM loci"]),
        ("all", ["rs1"]),
        ("all/b", ["rs1"]),
    ):
        done = CliRunner().invoke(group, ["query", str(tmp_path / out), *question])
        assert done.exit_code == 0
        assert ("χ² was divided by 1.25 in a (" in done.stderr) == (out != "all/b")
