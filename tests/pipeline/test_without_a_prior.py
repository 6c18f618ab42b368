"""A study on its own: no weights unless they are asked for."""

import pytest

import pvw_stream as pv
from tests.report.studies import Page
from tests.support import pvw, random_pair, run_rows, write

CURRENT = [entry | {"W": 1 + number % 3} for number, entry in enumerate(random_pair()[0])]
SAID = "No prior and no method were given, so the study was tested without weights."


def test_it_is_tested_without_weights_until_a_method_is_given(tmp_path):
    implied = run_rows(tmp_path, CURRENT, keep_column="W")
    assert SAID in implied.summary["notices"]
    explicit = run_rows(tmp_path, CURRENT, out="explicit", method="unweighted")
    assert SAID not in explicit.summary["notices"]
    assert implied.sql("FROM regions").equals(explicit.sql("FROM regions"))
    assert SAID in pv.weigh(implied.path, alpha=0.01, report=False).summary["notices"]
    weighed = pv.weigh(implied.path, method="custom", weight_column="W", report=False)
    assert weighed.summary["weights"]["largest"] > 1
    assert SAID not in weighed.summary["notices"]


@pytest.mark.parametrize(
    "options",
    [{"min_weight": 0.2}, {"method": "bayes"}, {"weight_column": "W"}, {"overlap": 0.1}, {"prior_n": 100}],
    ids=str,
)
def test_it_is_refused_where_weights_were_meant(tmp_path, options):
    with pytest.raises(pv.OptionError, match=r"needs a prior|does not apply"):
        run_rows(tmp_path, CURRENT, **options)


@pytest.mark.slow
def test_scan_takes_a_study_and_its_report_leads_with_regions(tmp_path):
    study = write(
        tmp_path / "study.tsv",
        [{k.replace("P", "Q") if k == "P" else k: v for k, v in x.items()} for x in CURRENT],
    )
    (tmp_path / "genes.bed").write_text("1\t0\t900000\tFIRST\n2\t0\t9000000\tSECOND\n")
    out = tmp_path / "out"
    done = pvw(
        "scan", study, "--column", "p=Q", "--alpha", 0.01, "--regions", tmp_path / "genes.bed", "-o", out
    )
    assert SAID in done.stderr
    assert "regions_genes.tsv" in done.stdout
    page = Page.of(out)
    assert next(attributes["id"] for tag, attributes in page.tags if tag == "h2") == "regions"
    assert "weight" not in page.text.replace(SAID, "").replace("--method unweighted", "").lower()
    assert set(page.column("genes, ranked by own p", "Name")) == {"FIRST", "SECOND"}
    assert "regions-qq" in page.pictures
    assert "`pvw scan FILE -o OUT`" in pvw("scan", study, status=1).stderr
    assert "`pvw weigh` changes it" in pvw("scan", out, "--alpha", 0.1, status=2).stderr
    assert "Leave out -o" in pvw("scan", out, "-o", tmp_path / "other", status=2).stderr
