"""Several priors: how they are listed, named and given their own options."""

import numpy as np
import pyarrow as pa
import pytest

import pvw_stream as pv
from tests.support import column, pvw, random_pair, write

CURRENT, FIRST = random_pair()
# The same variants, with other statistics.
SECOND = [
    entry | {name: other[name] for name in ("BETA", "P")}
    for entry, other in zip(FIRST[20:], FIRST[::-1], strict=False)
]


@pytest.fixture
def studies(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "more").mkdir()
    write("current.tsv", CURRENT)
    write("lipids.tsv", FIRST)
    write(
        "more/lipids.tsv",
        [
            {name.replace("P", "ODD") if name == "P" else name: x for name, x in entry.items()}
            for entry in SECOND
        ],
    )
    write("heart.tsv", SECOND)


def run(prior=None, out="out", **options):
    return pv.run("current.tsv", prior, out=out, report=False, force=True, **options)


def of_each(results, key):
    return [prior["name"] if key == "name" else prior["options"][key] for prior in results.summary["priors"]]


def test_adaptive_is_the_default_and_the_released_columns_describe_the_first(studies):
    both, alone = run(["lipids.tsv", "heart.tsv"]), run("lipids.tsv", "alone")
    assert (both.summary["options"]["method"], both.summary["options"]["min_weight"]) == ("adaptive", 0.1)
    assert (alone.summary["options"]["method"], of_each(both, "name")) == ("bayes", ["lipids", "heart"])
    names = ["id", "prior_z", "prior_n", "match", "eta", "sigma"]
    assert both.variants().select(names).equals(alone.variants().select(names))
    assert both.summary["matching"] == alone.summary["matching"]


def test_every_priors_z_can_be_queried(studies):
    both, expected = run(["lipids.tsv", "heart.tsv"]), column(run("heart.tsv", "alone").variants(), "prior_z")
    for table in (both.variants(), both.sql("FROM variants")):
        np.testing.assert_array_equal(column(table, "prior_2_z"), expected)


def test_a_table_gives_each_prior_its_name_and_options(studies, tmp_path):
    table = tmp_path / "more/priors.csv"
    table.write_text(
        "Prior;Name;overlap;n;prior-column\n../lipids.tsv;;0,25;;\nlipids.tsv;Heart's;;5000;p=ODD\n"
    )
    found = run(priors=table, prior_n=700)
    assert of_each(found, "name") == ["lipids", "Heart's"]
    assert (of_each(found, "overlap"), of_each(found, "prior_n")) == ([0.25, None], [700, 5000])
    assert found.summary["priors"][1]["study"]["reading"]["columns"]["p"] == "ODD"
    listed = run(
        {"lipids": "lipids.tsv", "Heart's": pa.Table.from_pylist(SECOND)},
        "listed",
        overlap=[0.25, 0],
        prior_n=[700, 5000],
    )
    assert found.variants().equals(listed.variants())


@pytest.mark.slow
def test_weigh_keeps_or_changes_each_overlap(studies):
    run(["lipids.tsv", "heart.tsv"], overlap=[0.2, 0])
    assert of_each(pv.weigh("out", alpha=0.01, report=False), "overlap") == [0.2, 0]
    changed = pv.weigh("out", overlap=[0, -0.1], report=False)
    assert changed.variants().equals(
        run(["lipids.tsv", "heart.tsv"], "fresh", overlap=[0, -0.1], alpha=0.01).variants()
    )
    with pytest.raises(pv.OptionError, match="bayes takes one prior, and there are 2"):
        pv.weigh("out", method="bayes")


def test_one_overlap_for_several_priors_is_pointed_out(studies):
    warnings = run(["lipids.tsv", "heart.tsv"], overlap=0.2).summary["warnings"]
    assert any("same overlap" in text for text in warnings)
    assert not any(
        "same overlap" in text for text in pv.weigh("out", overlap=[0.2, 0], report=False).summary["warnings"]
    )


def test_a_column_is_fetched_again_with_every_prior(studies):
    before = run(["lipids.tsv", "heart.tsv"], prior_n=[700, 900]).variants()
    after = pv.scan("out", by="FRQ", report=False)
    assert after.variants().select(before.column_names).equals(before)


def test_files_of_one_name_get_distinct_names(studies):
    write("more/lipids.tsv", SECOND)
    assert of_each(run(["lipids.tsv", "more/lipids.tsv"]), "name") == ["lipids", "lipids_2"]


@pytest.mark.parametrize(
    ("options", "table", "message"),
    [
        ({"prior": ["lipids.tsv", "heart.tsv"], "method": "monotone"}, "", "takes one prior"),
        ({"prior": ["lipids.tsv", "heart.tsv"], "overlap": [0, 0.1, 0.2]}, "", "3 times for 2 priors"),
        ({"prior": "lipids.tsv"}, "prior\nheart.tsv\n", "not both"),
        ({}, "file\nheart.tsv\n", "needs a header with the column prior"),
        ({}, "prior\tname\nheart.tsv\ta\nlipids.tsv\tA\n", "Two priors are named"),
        ({}, "prior\toverlap\nheart.tsv\t0\nlipids.tsv\t3\n", "row 2: --overlap must be"),
        ({}, "prior\toverlp\nheart.tsv\t0\n", "Did you mean 'overlap'"),
        ({}, "prior\tname\n\ta\n", "row 1: the cell of the column prior is empty"),
    ],
)
def test_a_mistake_is_named(studies, tmp_path, options, table, message):
    (tmp_path / "priors.tsv").write_text(table)
    with pytest.raises(pv.PvwError, match=message):
        run(priors="priors.tsv" if table else None, **options)


@pytest.mark.slow
def test_the_command_line_and_a_batch_take_several(studies, tmp_path):
    pvw(
        "run",
        "current.tsv",
        "--prior",
        "lipids.tsv",
        "--prior",
        "heart.tsv",
        "--prior-n",
        700,
        "--prior-n",
        900,
        "-o",
        "cli",
        "--no-report",
    )
    (tmp_path / "priors.tsv").write_text("prior\tn\nlipids.tsv\t700\nheart.tsv\t900\n")
    (tmp_path / "manifest.tsv").write_text(
        "name\tcurrent\tprior\tpriors\na\tcurrent.tsv\t\tpriors.tsv\nb\tcurrent.tsv\theart.tsv\t\n"
    )
    overview = pv.batch("manifest.tsv", "batch", report=False)
    assert overview.select(["status", "method"]).to_pydict() == {
        "status": ["done"] * 2,
        "method": ["adaptive", "bayes"],
    }
    assert pv.Results("batch/a").variants().equals(pv.Results("cli").variants())
    write("heart.tsv", SECOND[1:])
    assert pv.batch("manifest.tsv", "batch", report=False, row=1)["status"].to_pylist() == ["done"]
