"""A result folder as a prior or a replication study gives what its file would."""

import shutil

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import pvw_stream as pv
from tests.support import ROOT, column, random_pair, row, write

CURRENT, EARLIER = random_pair(count=200)
QUICK = {"report": False, "force": True}


def with_ref(x, ref):
    """The row under the header of a file that names REF."""
    return x | {"REF": x[ref], "ALT": x["A2" if ref == "A1" else "A1"]}


def awkward_pair():
    """Rows without a sign, size or position, an effect of 0, copies, and indels that REF tells apart."""
    indels = [row(f"rs{900 + n}", 3 + n, a1="AT", a2="A", chrom="3", freq=0.5) for n in range(2)]
    current = [with_ref(x, "A2") for x in [*CURRENT, *indels]]
    earlier = [with_ref(x, "A2") for x in [*EARLIER, indels[0] | {"P": 0.001}]] + [with_ref(indels[1], "A1")]
    changes = [{"BETA": "NA"}, {"BETA": 0}, {"N": "NA"}, {"BP": "NA"}, {"FRQ": 0.1234567}, {"P": "1e-400"}]
    earlier[: len(changes)] = [x | change for x, change in zip(earlier, changes, strict=False)]
    return current, [*earlier, earlier[10], earlier[11] | {"P": 0.5}]


def assert_same_tables(ours, theirs):
    for path in sorted((theirs.path / "tables").glob("*.parquet")):
        found, expected = pq.read_table(ours.path / "tables" / path.name), pq.read_table(path)
        assert found.schema == expected.schema
        for name in expected.column_names:
            if pa.types.is_floating(expected[name].type):
                # The size of an unsigned z follows from -log10 p, which may have lost the last bit of log p.
                np.testing.assert_allclose(
                    column(found, name), column(expected, name), rtol=1e-11, atol=1e-14
                )
            else:
                assert found[name].to_pylist() == expected[name].to_pylist()


def stored(folder, rows, prior=None, without=(), **options):
    file = write(folder / "earlier.tsv", rows, without)
    return file, pv.run(file, prior, out=folder / "earlier", **QUICK, **options).path


@pytest.mark.parametrize("role", ["prior", "replication"])
def test_a_result_gives_the_tables_of_its_file(tmp_path, chunk_rows, role):
    chunk_rows(70)
    current, earlier = awkward_pair()
    file, result = stored(tmp_path, earlier)
    write(tmp_path / "current.tsv", current)
    ours, theirs = (
        pv.run(tmp_path / "current.tsv", out=tmp_path / f"out-{x.name}", **{role: x}, **QUICK)
        for x in (result, file)
    )
    assert_same_tables(ours, theirs)
    if role == "prior":
        matches = {x["id"]: x["match"] for x in ours.variants().to_pylist()}
        assert [
            matches[x] for x in (earlier[0]["SNP"], earlier[1]["SNP"], "rs900", "rs901", earlier[11]["SNP"])
        ] == [*("unsigned", "unsigned", "same", "allele_mismatch", "absent")]
    else:
        sizes = pq.read_table(ours.path / "tables/replication.parquet").to_pylist()
        assert any(x["z"] is not None and x["n"] is None for x in sizes)


def test_borrowed_positions_are_given_back_and_a_stated_build_is_kept(tmp_path):
    lender = write(tmp_path / "lender.tsv", [x | {"BP": x["BP"] + 10**6} for x in random_pair(5, 200)[0]])
    (tmp_path / "earlier.tsv-meta.yaml").write_text("genome_assembly: GRCh38\n")
    file, result = stored(tmp_path, EARLIER, lender, without=("CHR", "BP"))
    current = write(tmp_path / "current.tsv", CURRENT)
    ours, theirs = (pv.run(current, x, out=tmp_path / f"out-{x.name}", **QUICK) for x in (result, file))
    assert_same_tables(ours, theirs)
    assert ours.summary["matching"]["builds_differ"] is None
    assert ours.summary["inputs"]["prior"]["build"] == "GRCh38"


def test_its_filters_and_corrections_stay_and_are_told(tmp_path):
    rows = [x | {"FRQ": (0.01, 0.1, 0.3)[n % 3]} for n, x in enumerate(EARLIER)]
    _, result = stored(tmp_path, rows, inflation=2, min_maf=0.05)
    current = write(tmp_path / "current.tsv", CURRENT)
    found = pv.run(current, result, out=tmp_path / "out", prior_n=77, prior_min_maf=0.2, **QUICK)
    matched = {x["id"]: x for x in found.variants().to_pylist() if x["prior_z"] is not None}
    expected = {x["SNP"]: abs(x["BETA"]) * 100 / 2**0.5 for x in rows if x["FRQ"] == 0.3}
    assert {name: abs(x["prior_z"]) for name, x in matched.items()} == pytest.approx(expected)
    assert {x["prior_n"] for x in matched.values()} == {77}
    told = f"without the {len(rows[::3])} rows that it left out and with every χ² divided by 2"
    assert told in " ".join(found.summary["notices"])
    seen = pv.inspect(result)
    assert (seen.dialect, seen.rows_used, told in str(seen)) == (
        "pvw-result",
        len(rows) - len(rows[::3]),
        True,
    )


def test_what_is_refused(tmp_path):
    file, result = stored(tmp_path, random_pair(count=1200)[0], inflation=1.3)
    current, out = write(tmp_path / "current.tsv", CURRENT), {"out": tmp_path / "out", **QUICK}
    with pytest.raises(pv.InputError, match="the same study"):
        pv.run(file, result, **out)
    shutil.copytree(result, tmp_path / "lab/a")
    for several in ("lab", "lab/*"):
        with pytest.raises(pv.InputError, match=r"by its own path, such as .*lab.a\.$"):
            pv.run(current, tmp_path / several, **out)
    with pytest.raises(pv.InputError, match="not the current one"):
        pv.run(result, **out)
    with pytest.raises(pv.OptionError, match="--prior-column applies to a file"):
        pv.run(current, result, prior_column={"p": "P"}, **out)
    with pytest.raises(pv.InputError, match="made for 22 autosomes"):
        pv.run(current, result, autosomes=29, **out)
    with pytest.raises(pv.PvwError, match=r"joined\.parquet"):
        pv.run(current, result, out=result, **QUICK)
    (result / "tables/joined.parquet").write_bytes(b"cut")
    with pytest.raises(pv.ResultError, match="damaged"):
        pv.run(current, result, **out)


def test_a_result_of_another_species_settles_it(tmp_path):
    current, earlier = random_pair(count=80, chromosomes=("1", "23", "24", "29"))
    _, result = stored(tmp_path, earlier)
    found = pv.run(write(tmp_path / "current.tsv", current[:60]), result, out=tmp_path / "out", **QUICK)
    assert found.sql("FROM chromosomes")["chrom"].to_pylist() == ["1", "23", "24"]


@pytest.mark.parametrize("number", [1, 2, 3])
def test_a_result_of_any_format(tmp_path, number):
    result = shutil.copytree(ROOT / f"tests/store/format-{number}", tmp_path / "old")
    own = [x for x in pv.Results(result).variants().to_pylist() if x["z"] and x["pos"]]
    rows = [
        row(x["id"], n / 9, x["pos"], x["effect_allele"], x["other_allele"], x["chrom"])
        for n, x in enumerate(own)
    ]
    found = pv.run(write(tmp_path / "current.tsv", rows), result, out=tmp_path / "out", **QUICK).variants()
    assert found["prior_z"].to_pylist() == [x["z"] for x in own]


@pytest.mark.slow
def test_in_a_table_of_priors_and_in_a_batch(tmp_path):
    file, result = stored(tmp_path, EARLIER)
    write(tmp_path / "current.tsv", CURRENT)
    (tmp_path / "priors.tsv").write_text("prior\nearlier\n")
    expected = pv.run(tmp_path / "current.tsv", file, out=tmp_path / "plain", **QUICK)
    listed = pv.run(tmp_path / "current.tsv", priors=tmp_path / "priors.tsv", out=tmp_path / "out", **QUICK)
    assert_same_tables(listed, expected)
    assert (
        pv.scan(listed.path, by="A1", report=False).summary["priors"][0]["name"] == "earlier"
    )  # joins again
    (tmp_path / "manifest.tsv").write_text(
        "name\tcurrent\tprior\na\tcurrent.tsv\tearlier\nb\tcurrent.tsv\tearlier\n"
    )

    def statuses():
        return set(
            pv.batch(tmp_path / "manifest.tsv", tmp_path / "batch", report=False, threads=1)[
                "status"
            ].to_pylist()
        )

    assert statuses() == {"done"}
    assert_same_tables(pv.Results(tmp_path / "batch/b"), expected)
    pv.weigh(result, alpha=0.01, report=False)
    assert statuses() == {"skipped"}
    stored(tmp_path, EARLIER[:90])
    assert statuses() == {"done"}
