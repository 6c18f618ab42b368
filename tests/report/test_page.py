import re

import numpy as np
import pyarrow as pa
import pyarrow.csv
import pytest

import pvw_stream as pv
from pvw_stream.config.summary import from_document
from pvw_stream.report import tables
from pvw_stream.report.methods import methods
from tests.report.studies import Page, pair, run, without

ALL_PICTURES = {"manhattan", "weighted", "hmp", "qq", "weights"}


def overviews(page):
    return {name for name in page.pictures if not name.startswith("locus-")}


def test_the_page_leads_with_the_answer_and_lists_the_findings(result):
    page = Page.of(result)
    with pv.Results(result) as results:
        answer = "{weighted} signals found: {gained} gained and {lost} lost".format(
            **results.summary["signals"]
        )
        for title, source in (
            ("Gained loci", "loci WHERE NOT found_unweighted ORDER BY neg_log10_p_weighted"),
            ("Loci found either way", "loci WHERE found_unweighted ORDER BY neg_log10_p_weighted"),
            ("Lost loci", "lost_loci ORDER BY neg_log10_p"),
        ):
            loci = results.sql(f"SELECT * FROM {source} DESC")
            assert page.column(title, "Lead variant") == loci["lead_id"].to_pylist()
            shown = [float(text) for text in page.column(title, "Weighted p")]
            assert shown == pytest.approx(10 ** -loci["neg_log10_p_weighted"].to_numpy(), rel=1e-3, abs=0)
            p, needed = (np.array(page.column(title, x), float) for x in ("p", "p needed"))
            assert set(p <= needed) == {title != "Lost loci"}
    assert 0 < page.text.index(answer) < 200
    assert overviews(page) == ALL_PICTURES | {"regions-qq"}
    for caveat in ("does not say which variant", "approximate when variants are in LD", "no fine-mapping"):
        assert caveat in page.text


def test_the_page_needs_nothing_else(result):
    tags = Page.of(result).tags
    assert not {"script", "link", "iframe", "object"} & {tag for tag, _ in tags}
    anchors = {"#" + attributes["id"] for _, attributes in tags if "id" in attributes}
    assert {attributes["href"] for _, attributes in tags if "href" in attributes} <= anchors


@pytest.mark.slow
@pytest.mark.parametrize(
    ("options", "phrases", "cited"),
    [
        ({"phi": 0.5}, ["φ = 0.5", "at least 0.5", "a weighted p ≤ 8.33 × 10⁻⁵"], ["Dobriban E, Fortney"]),
        ({"method": "spjotvoll", "direction": "prior"}, ["one-sided"], ["Roeder K, Wasserman", "Spjøtvoll"]),
        (
            {"method": "spjotvoll-two-sided", "max_weight": 9},
            ["at most 9"],
            ["Dobriban E (2018)", "Spjøtvoll"],
        ),
        ({"method": "monotone", "procedure": "holm"}, ["weighted Holm"], ["Dobriban E (2018)", "Holm"]),
        (
            {"method": "exponential", "threshold": 1e-6},
            ["β = 2", "weighted p ≤ 1 × 10⁻⁶"],
            ["Roeder K, Bacanu"],
        ),
        ({"method": "filter", "procedure": "bh"}, ["below 0.0001"], ["Benjamini Y, Hochberg", "Genovese"]),
        ({"method": "stratified", "group_column": "GROUP"}, ["the column GROUP"], ["Dobriban E (2018)"]),
        ({"method": "smooth", "bin_size": "2Mb"}, ["bins of 2Mb"], ["Dobriban E (2018)"]),
        ({"method": "grouped", "group_column": "GROUP"}, ["cross-fitted"], ["Roeder K, Devlin"]),
        ({"method": "custom", "weight_column": "W", "combine": "simes"}, ["ranged from 0 to"], ["Simes"]),
        ({"method": "unweighted", "procedure": "by"}, ["false discovery rate"], ["Benjamini Y, Yekutieli"]),
    ],
)
def test_every_method_is_drawn_and_described(tmp_path, options, phrases, cited):
    summary = run(tmp_path, *pair(600, signals=20), windows="1Mb", **options)
    page = Page.of(tmp_path)
    paragraph, references = methods(from_document(summary))
    sizes = r"The median sample size was about 10,000 in the current study and 10,000 in the prior; .*?\. "
    assert paragraph.replace("\n", " ") in re.sub(sizes, "", page.text)
    assert not re.search(r"\de[-+]\d| -\d", paragraph)
    assert [phrase for phrase in phrases if phrase not in paragraph] == []
    for reference, start in zip(
        references, cited if "combine" in options else [*cited, "Wilson"], strict=True
    ):
        assert reference.startswith(start)
    method = summary["options"]["method"]
    assert overviews(page) == ALL_PICTURES - ({"weights", "weighted"} if method == "unweighted" else set())
    assert ("Groups" in page.tables) == (method in ("stratified", "grouped"))
    assert ("including 0" in page.text) == (summary["weights"]["smallest"] < 1e-6)
    assert ("gained" in page.text) == (method != "unweighted")
    assert ("approximate when" in page.text) == ("combine" not in options)


def test_without_positions_hits_take_the_place_of_loci(tmp_path, monkeypatch):
    monkeypatch.setattr("pvw_stream.runtime.chunks.CHUNK_ROWS", 701)
    monkeypatch.setattr(tables, "MOST_ROWS", 3)
    hits = run(tmp_path, *(without(study, "CHR", "BP") for study in pair()))["hits"]
    page = Page.of(tmp_path)
    assert "{weighted} hits found: {gained} gained and {lost} lost".format(**hits) in page.text
    assert overviews(page) == {"qq", "weights"}
    assert f"The first 3 of {hits['gained']} are shown; all are in hits.tsv" in page.text
    with pv.Results(tmp_path) as results:
        for title, rest in (
            ("Gained hits", "significant AND NOT significant_unweighted ORDER BY neg_log10_p_weighted"),
            ("Lost hits", "significant_unweighted AND NOT significant ORDER BY neg_log10_p"),
        ):
            ids = results.sql(f"SELECT id FROM variants WHERE {rest} DESC LIMIT 3")["id"].to_pylist()
            assert page.column(title, "Variant") == ids


def test_hits_without_a_position_do_not_vanish(tmp_path):
    current = pair(300, signals=0)[0]
    current["BP"] = pa.array(current["BP"], mask=np.arange(300) >= 200)  # all of X among them
    current["CHR"][299], current["P"][299], current["Z"][299] = None, "1e-2134", 99.1
    run(tmp_path, current, method="unweighted")
    page = Page.of(tmp_path)
    assert "No position is known for 1 hit:" in page.text
    assert page.tables["Hits without a position"][1:] == [["rs300", "1e-2134", "1.667e-4"]]


def test_one_variant_without_an_id(tmp_path):
    current, prior = (without(study, "SNP") for study in pair(1, signals=0))
    current["P"], current["Z"] = ["1e-9"], [6.11]
    run(tmp_path, current, prior)
    page = Page.of(tmp_path)
    assert "1 signal found" in page.text
    assert page.column("Loci found either way", "Range") == ["1:20,000"]
    assert not [title for title, rows in page.tables.items() if len(rows) == 2 and "–" in rows[1]]
    assert overviews(page) == ALL_PICTURES


def test_no_hits_and_no_windows(tmp_path):
    run(tmp_path, *pair(200, signals=0), alpha=1e-9, procedure="holm", windows="none")
    page = Page.of(tmp_path)
    assert "0 signals found: 0 gained and 0 lost" in page.text
    assert overviews(page) == ALL_PICTURES


@pytest.mark.slow
def test_thousands_of_scaffolds_loci_and_long_ids_make_a_small_page(tmp_path):
    size = 5000
    current = pair(size, chromosomes=[f"scaffold_{number}" for number in range(size)])[0]
    current["SNP"] = [f"{number}{'&' * 500}" for number in range(size)]
    current["P"] = [f"1e-{exponent}" for exponent in np.random.default_rng(0).integers(9, 300, size)]
    run(tmp_path, without(current, "Z"), method="unweighted", windows="10kb")
    page = Page.of(tmp_path)
    assert "The first 200 of 5,000 are shown; all are in loci.tsv" in page.text
    assert len(page.column("Loci", "Lead variant")) == 200
    assert len(page.column("Signals", "Lead variant")) == 1000
    assert (tmp_path / "report.html").stat().st_size < 2 << 20


def test_names_are_escaped_and_every_row_has_a_fate(tmp_path):
    current = pair(300, signals=20, chromosomes=["<u>$^$", "基因"])[0]
    current["SNP"] = [f"<i>{name}&amp;" for name in current["SNP"]]
    current["P"][0], current["Z"][0] = "NA", np.nan
    table, study, weights = pa.table(current), tmp_path / "<s>'study\".csv", tmp_path / "<q>.csv"
    pyarrow.csv.write_csv(pa.concat_tables([table, table[5:7]]), study)
    pyarrow.csv.write_csv(pa.table({"id": current["SNP"][:200], "weight": np.ones(200)}), weights)
    run(tmp_path / "out", study, method="custom", weights=weights)
    page = Page.of(tmp_path / "out")
    assert not {"i", "u", "s", "q"} & {tag for tag, _ in page.tags}
    assert study.name in page.text
    assert re.fullmatch(r"<i>rs\d+&amp;", page.column("Loci found either way", "Lead variant")[0])
    assert page.text.index("<q>.csv lacks 100 variants") < page.text.index("Manhattan plot of")
    assert str(tmp_path) not in page.text
    assert [row[:2] for row in page.tables["Current study"][:4]] == [
        ["Rows read", "302"],
        ["tested", "299"],
        ["left out: repeats of another row", "2"],
        ["left out: without a p-value", "1"],
    ]
