"""The table of parts covers every stored file, and later commands keep just what is still good."""

import pytest

import pvw_stream as pv
from pvw_stream.config.options import RUN, declared_options, parts_shaped_by
from pvw_stream.pipeline.parts import PARTS, stale_parts
from tests.support import random_pair, row, run_rows, write


def test_every_stored_file_belongs_to_one_part(tmp_path):
    current, prior = random_pair()
    (tmp_path / "blocks.bed").write_text("1\t0\t500000\tA\n")
    files = dict.fromkeys(("blocks", "genes", "groups"), tmp_path / "blocks.bed")
    files["replication"] = tmp_path / "prior.tsv"
    for options in ({"breakpoints": True, "report": True}, {"method": "stratified", **files}):
        for name in run_rows(tmp_path, current, prior, **options).summary["files"]:
            assert sum(name.startswith(part.files) for part in PARTS.values()) == 1, name


def test_options_name_real_parts_and_parts_earlier_ones():
    names = list(PARTS)
    for name, option in declared_options(*RUN).items():
        parts = parts_shaped_by(name, {"effective_tests": "panel"})
        assert set(parts) <= set(names)
        assert bool(parts) == (option.group not in ("Output", "Resources")), name
        assert bool(option.files) == ("FILE" in option.metavar or option.metavar == "PREFIX"), name
    for number, part in enumerate(PARTS.values()):
        assert set(part.follows) <= set(names[:number])


@pytest.mark.parametrize(
    ("changed", "version", "stale"),
    [
        ([], 4, set()),
        (["genes"], 4, {"genes", "findings", "signals"}),
        (["phi"], 4, {"moments", "weights", "findings", "signals"}),
        (["replication_n"], 4, {"replication", "signals"}),
        ([], 1, {"genes", "findings", "signals"}),
        ([], 2, {"signals"}),
        ([], 3, {"signals"}),
    ],
)
def test_a_change_reaches_what_depends_on_it(changed, version, stale):
    reached = [part for name in changed for part in parts_shaped_by(name, {})]
    assert stale_parts(["regions", *reached], version) == stale | {"regions", "report"}


def cattle(tmp_path):
    names = [*map(str, range(1, 30)), "X"]
    rows = [row(f"rs{n + 1}", 6.0, 1000, chrom=chrom) for n, chrom in enumerate(names)]
    (tmp_path / "blocks.bed").write_text("".join(f"{chrom}\t0\t200000\tg{chrom}\n" for chrom in names))
    return names, write(tmp_path / "cattle.tsv", rows)


def test_the_species_is_settled_before_any_other_file_is_read(tmp_path):
    names, study = cattle(tmp_path)
    files = dict.fromkeys(("blocks", "genes", "regions"), tmp_path / "blocks.bed")
    results = pv.run(study, out=tmp_path / "out", method="unweighted", report=False, **files)
    assert results.sql("FROM loci")["nearest_gene"].to_pylist() == [f"g{name}" for name in names]
    assert results.sql("FROM regions WHERE level = 'blocks'")["chrom"].to_pylist() == names


def test_the_species_is_settled_for_a_file_that_the_rows_of_a_batch_share(tmp_path):
    names, study = cattle(tmp_path)
    (tmp_path / "rows.tsv").write_text(f"name\tcurrent\na\t{study}\nb\t{study}\n")
    pv.batch(tmp_path / "rows.tsv", tmp_path / "out", method="unweighted", report=False, threads=1)
    assert pv.Results(tmp_path / "out/b").variants()["chrom"].to_pylist() == names
