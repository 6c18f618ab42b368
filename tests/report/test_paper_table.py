"""paper_table.tsv, and the page's tables that share its definition."""

import csv

import pytest

from tests.reference.panels import genotypes, study, write_panel
from tests.report.studies import Page
from tests.support import row, run_rows

TITLES = ("Gained signals", "Signals found either way")


def read(results):
    with (results.path / "paper_table.tsv").open(newline="") as file:
        return list(csv.DictReader(file, delimiter="\t"))


@pytest.fixture(scope="module")
def with_panel(tmp_path_factory):
    folder = tmp_path_factory.mktemp("paper")
    current, prior = study(200)
    (folder / "known.bed").write_text("1\t0\t100000\n")
    panel = write_panel(folder / "panel", current, genotypes(200))
    options = {"known": folder / "known.bed", "ld_reference": panel, "min_weight": 0, "inflation": 1.1}
    return run_rows(folder, current, prior, report=True, **options)


@pytest.mark.slow
def test_each_independent_signal_has_a_row_that_shows_its_decision(with_panel):
    rows, signals = read(with_panel), with_panel.sql("FROM signals WHERE independent").to_pylist()
    assert len(rows) == len(signals) < with_panel.summary["signals"]["weighted"]
    for ours, signal in zip(rows, signals, strict=True):
        assert (ours["Signal"], ours["Lead variant"]) == (str(signal["signal"]), signal["lead_id"])
        assert float(ours["P"]) == pytest.approx(10 ** -signal["neg_log10_p"], rel=1e-3, abs=0)
        assert float(ours["P"]) <= float(ours["P needed"])
        assert ours["Known or new"] == ("known" if signal["known"] else "new")
        assert ours["Found"] == ("either way" if signal["found_unweighted"] else "gained")
        assert ours["Credible set size"] == str(signal["set_size"])
        assert ours["Chi-square divided by"] == "1.1"
    assert {ours["Known or new"] for ours in rows} == {"known", "new"}
    assert [name for name in rows[0] if all(ours[name] == "NA" for ours in rows)] == []


@pytest.mark.slow
def test_the_page_has_the_same_rows_and_folds_each_shadow_under_its_signal(with_panel):
    page, counts = Page.of(with_panel.path), with_panel.summary["independent_signals"]
    assert (
        "{weighted} independent signals found: {gained} gained and {lost} lost".format(**counts) in page.text
    )
    shown, under = {}, {}
    for title in TITLES:
        header, *rows = page.tables[title]
        for cells in rows:
            if len(cells) > 1:
                last = dict(zip(header, cells, strict=True))
                shown[last["No."]] = last["Lead variant"], last["p"], last["p needed"]
            else:
                under[int(last["No."])] = cells[0]
    assert shown == {x["Signal"]: (x["Lead variant"], x["P"], x["P needed"]) for x in read(with_panel)}
    shadows = with_panel.sql("FROM signals WHERE explained_by IS NOT NULL").to_pylist()
    assert shadows
    assert [x for x in shadows if f"{x['lead_id']} (p " not in under[x["explained_by"]]] == []
    lost = zip(page.column("Lost signals", "p"), page.column("Lost signals", "p needed"), strict=True)
    assert [float(p) > float(needed) for p, needed in lost] == [True] * counts["lost"]
    for phrase in ("The LD panel has 90 people", "Yang et al. 2012", "95% credible set is", "called new if"):
        assert phrase in page.text
    assert page.text.index("divided by 1.1") < page.text.index("Manhattan plot")


@pytest.mark.slow
def test_a_locus_plot_marks_the_credible_set(with_panel):
    (signal,) = with_panel.sql("FROM signals WHERE independent ORDER BY set_size DESC LIMIT 1").to_pylist()
    members = with_panel.sql(
        "SELECT pos / 1e6 AS x, neg_log10_p AS y FROM signal_sets JOIN variants USING (id, pos) "
        f"WHERE in_set AND signal = {signal['signal']} ORDER BY pos"
    ).to_pylist()
    lines = with_panel.figure(region=signal["lead_id"]).axes[0].lines
    (marked,) = (line for line in lines if line.get_gid() == "credible-set")
    assert marked.get_xydata().tolist() == [[x["x"], x["y"]] for x in members]
    assert len(members) == signal["set_size"] > 1


def test_only_what_the_study_has_gets_a_column_and_text_is_no_formula(tmp_path):
    current = [row("rs1", 8.1, OR=1.5, SE=0.05) | {"SNP": "=SUM(A1)"}]
    (only,) = read(run_rows(tmp_path, current, without=["BETA"], method="unweighted"))
    assert list(only) == [
        *("Signal", "Lead variant", "Chromosome", "Position", "Effect allele", "Other allele"),
        *("Effect allele frequency", "Odds ratio", "Lower 95% CI", "Upper 95% CI", "P", "P needed"),
    ]
    assert (only["Lead variant"], only["Odds ratio"], only["P needed"]) == ("'=SUM(A1)", "1.5", "0.05")


def test_without_a_signal_there_is_only_a_header(tmp_path):
    results = run_rows(tmp_path, [row("rs1", 0.1)], method="unweighted")
    text = (results.path / "paper_table.tsv").read_text()
    assert text == "Signal\tLead variant\tChromosome\tPosition\tP\tP needed\n"
