"""What a step has to tell reaches the summary, the report and the log, and outlasts later commands."""

import html
import json

import pytest

import pvw_stream as pv
from pvw_stream.config.summary import from_document
from pvw_stream.wording.facts import key_facts
from tests.support import ROOT, random_pair, write


@pytest.mark.slow
def test_what_was_noticed_in_any_input_is_kept(tmp_path, caplog):
    current, prior = random_pair()
    write(tmp_path / "current.tsv", [row | {"KIND": "ab"[row["BP"] % 2]} for row in current])
    write(tmp_path / "prior.tsv", prior)
    table = write(tmp_path / "priors.tsv", [{"prior": "prior.tsv", "remark": "x"}])
    genes = tmp_path / "genes.gtf"
    genes.write_text(
        '1 x gene 900 9000 . + . gene_id~"A";\n1 x exon 5 9 . + . transcript_id~"T";\n'.replace(
            " ", "\t"
        ).replace("~", " ")
    )
    ignored, unnamed = "the column 'remark' is not an option", "--regions left out 1 row of genes.gtf"
    out = tmp_path / "out"
    pv.run(tmp_path / "current.tsv", priors=table, regions=genes, out=out, report=False).close()
    caplog.set_level("INFO", "pvw_stream")
    caplog.clear()

    with pv.scan(out, by="KIND") as results:
        kept = " ".join([*results.summary["warnings"], *results.summary["notices"]])
    page = html.unescape((out / "report.html").read_text(encoding="utf-8"))
    for text in (ignored, unnamed, "the studies were read again"):
        assert [kept.count(text), page.count(text), caplog.text.count(text)] == [1, 1, 1], text

    with pv.weigh(out, method="unweighted", report=False) as results:
        assert "read again" not in " ".join(results.summary["notices"])


@pytest.mark.parametrize("version", [1, 2, 3])
def test_an_older_summary_has_its_facts_and_its_warnings(version):
    document = json.loads((ROOT / f"tests/store/format-{version}/summary.json").read_text(encoding="utf-8"))
    summary = from_document(document)
    assert key_facts(summary)["Variants"].startswith(f"{document['variants']:,} tested")
    assert summary.warnings == document["warnings"]
