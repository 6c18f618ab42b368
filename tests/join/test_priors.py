"""Several priors, and the effects that the joined table carries."""

import pyarrow.parquet as pq
import pytest

import pvw_stream as pv
from pvw_stream.schemas import prior_table, table_path
from tests.support import by_id, random_pair, row, run_rows, write

CURRENT, PRIOR = random_pair(count=100)
COLUMNS = ["prior_z", "prior_n", "match"]


def other_prior(seed):
    """On the variants of CURRENT."""
    rows = random_pair(seed, count=100)[1]
    places = {x["SNP"]: {"CHR": x["CHR"], "BP": x["BP"]} for x in CURRENT}
    return [x | places[x["SNP"]] for x in rows]


def table_of(results, number):
    return pq.ParquetFile(results.path / table_path(prior_table(number)))


@pytest.mark.slow
@pytest.mark.parametrize("step", [1, -1])
def test_each_prior_is_what_it_would_be_alone(tmp_path, chunk_rows, step):
    chunk_rows(32)
    current = write(tmp_path / "current.tsv", [*CURRENT, CURRENT[-1]][::step])
    priors = [
        write(tmp_path / "a.tsv", PRIOR),
        write(tmp_path / "b.tsv", other_prior(1), without=["SNP"]),
        write(tmp_path / "c.tsv", [x | {"BP": x["BP"] + 999} for x in other_prior(2)[::-1]]),
    ]
    options = {"method": "unweighted", "report": False, "windows": "none", "exclude": "2:1-500000"}
    together = pv.run(current, priors, out=tmp_path / "all", **options)
    for number, prior in enumerate(priors):
        alone = pv.run(current, prior, out=tmp_path / str(number), **options)
        table, expected = table_of(together, number), table_of(alone, 0)
        assert table.num_row_groups == expected.num_row_groups > 1
        for group in range(table.num_row_groups):
            assert table.read_row_group(group, COLUMNS) == expected.read_row_group(group, COLUMNS)
        stored = together.summary["priors"][number]
        assert stored["matching"] == alone.summary["matching"] | {
            name: pytest.approx(alone.summary["matching"][name])
            for name in ("null_correlation", "implied_overlap")
        }
        assert stored["study"]["fates"] == alone.summary["inputs"]["prior"]["fates"]
    (warning,) = together.summary["warnings"]
    assert "c.tsv: The studies seem to be on different genome builds" in warning
    assert table_of(pv.weigh(together.path, alpha=0.1, report=False), 2).metadata.num_rows


def test_drop_keeps_what_any_prior_has(tmp_path):
    priors = [write(tmp_path / "a.tsv", PRIOR[:30]), write(tmp_path / "b.tsv", other_prior(1)[60:])]
    current = write(tmp_path / "current.tsv", CURRENT)
    results = pv.run(
        current, priors, out=tmp_path / "out", method="unweighted", unmatched="drop", report=False
    )
    assert by_id(results).keys() == {x["SNP"] for x in PRIOR[:30] + other_prior(1)[60:]}


def test_a_later_prior_can_lend_the_positions(tmp_path):
    current = write(tmp_path / "current.tsv", CURRENT, without=["CHR", "BP"])
    priors = [
        write(tmp_path / "a.tsv", other_prior(1), without=["CHR", "BP"]),
        write(tmp_path / "b.tsv", PRIOR),
    ]
    found = by_id(pv.run(current, priors, out=tmp_path / "out", method="unweighted", report=False))
    assert [found[x["SNP"]]["pos"] for x in PRIOR] == [x["BP"] for x in PRIOR]


def test_one_study_given_twice_is_noticed(tmp_path):
    copy = [x | {"P": f"{float(x['P']):.2e}"} for x in PRIOR[20:]]
    studies = {"a": PRIOR, "b": other_prior(1), "c": copy}
    priors = {name: write(tmp_path / f"{name}.tsv", rows) for name, rows in studies.items()}
    current = write(tmp_path / "current.tsv", CURRENT)
    summary = pv.run(current, priors, out=tmp_path / "out", method="unweighted", report=False).summary
    assert [prior["matching"]["repeats_prior"] for prior in summary["priors"]] == [None, None, "a"]
    assert any("given twice" in text for text in summary["warnings"])
    priors["c"] = write(tmp_path / "c.tsv", CURRENT)
    with pytest.raises(pv.InputError, match=r"c\.tsv hold the same z-scores"):
        pv.run(current, priors, out=tmp_path / "again", method="unweighted")


def test_effects_are_for_the_current_effect_allele(tmp_path):
    current = [row(f"rs{i}", 2, SE=0.01, freq=0.25) for i in range(1, 5)]
    prior = [
        row("rs1", 3, SE=0.5),
        row("rs2", 3, None, "G", "A", SE=0.5),
        row("rs3", 3, None, "NA", "NA", SE=0.5),
    ]
    table = table_of(run_rows(tmp_path, current, prior), 0).read()
    expected = {
        "beta": [0.02] * 4,
        "se": [0.01] * 4,
        "freq": [0.25] * 4,
        "prior_beta": [0.03, -0.03, None, None],
        "prior_se": [0.5, 0.5, 0.5, None],
    }
    for name, values in expected.items():
        assert (str(table[name].type), table[name].to_pylist()) == ("float", pytest.approx(values))
