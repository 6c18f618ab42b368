"""Collapse duplicates and pair two studies' records in DuckDB, for one partition of their keys."""

from collections import Counter
from collections.abc import Iterator
from enum import IntEnum
from typing import TYPE_CHECKING

import numpy as np
import pyarrow as pa

from pvw_stream.genome.alleles import ALLELE_CONSTANTS
from pvw_stream.genome.ids import RSID, kind_of
from pvw_stream.genome.keys import Hashes, among
from pvw_stream.join.staged import ALIAS, Copies, StagedVariants
from pvw_stream.runtime.arrow_tables import masked, nullable, numbers
from pvw_stream.runtime.chunks import Bools, Ints
from pvw_stream.runtime.database import select, statement
from pvw_stream.runtime.scratch import Records

if TYPE_CHECKING:
    from duckdb import DuckDBPyConnection as Connection

# A key that names more variants than this is a placeholder, and matches nothing. The current study's limit
# is the higher one because it may test each variant many times (--by).
MAX_PRIOR_PER_KEY = 100
MAX_CURRENT_PER_KEY = 10_000

_INTERCHANGEABLE_BY: dict[Copies, list[str]] = {
    "same statistics": ["z", "n", "signed"],
    "same value": ["table_row"],  # two rows that are no copies never are
    "largest value": ["value"],
}

LOST_VARIANTS = "lost_variants"  # counted among the fates of rows, until the count has been checked


class Relation(IntEnum):
    """How a current row's alleles relate to the prior's, closest first. sql/ knows them by name."""

    SAME = 0
    PALINDROMIC_SAME = 1
    SWAPPED = 2
    PALINDROMIC_SWAPPED = 3
    FLIPPED = 4
    FLIPPED_SWAPPED = 5
    UNSIGNED = 6
    ALLELE_MISMATCH = 7
    AMBIGUOUS = 8
    ABSENT = 9
    CONTRADICTED = 10  # the id and the position lead to different rows


def _sql(name: str) -> str:
    return statement(name, **Relation.__members__, **ALLELE_CONSTANTS)


def fits(relation: Ints) -> Bools:
    return relation <= Relation.UNSIGNED.value


def by_frequency(ours: Records, theirs: Records) -> Ints:
    """Return +1 where both effect alleles are clearly minor or clearly major, -1 if they differ, else 0."""
    x, y = ours - np.float32(0.5), theirs - np.float32(0.5)
    clear: Bools = (np.abs(x) > 0.1) & (np.abs(y) > 0.1)
    alike = (x > 0) == (y > 0)
    verdict: Ints = (clear & alike).view(np.int8) - (clear & ~alike).view(np.int8)
    return verdict


def rsids_differ(ours: Hashes, theirs: Hashes) -> Bools:
    differ: Bools = ours != theirs
    if differ.any():
        differ &= (kind_of(ours) == RSID) & (kind_of(theirs) == RSID)
    return differ


def is_palindromic(relation: Ints) -> Bools:
    found: Bools = (relation == Relation.PALINDROMIC_SAME.value) | (
        relation == Relation.PALINDROMIC_SWAPPED.value
    )
    return found


def repeats(ordered: Hashes, more_than: int) -> Hashes:
    """Return the keys that occur more than so many times among these, which ascend."""
    return np.unique(ordered[more_than:][ordered[more_than:] == ordered[:-more_than]])


def _table(records: Records, *fields: str, **more: Records | pa.Array) -> pa.Table:
    columns = {name: np.ascontiguousarray(records[name]) for name in ("a", "b", "bases", "ref", *fields)}
    return pa.table({"index": np.arange(len(records), dtype=np.int32), **columns, **more})


def _what_they_say(records: Records, rule: Copies) -> dict[str, Records | pa.Array]:
    """Return `says`, in which rows must agree to be interchangeable, and a `rank` among those that do not."""
    alike = np.zeros(len(records), np.int8)
    if rule == "all kept":
        return {"says": alike, "rank": alike}
    names = _INTERCHANGEABLE_BY[rule]
    says = pa.StructArray.from_arrays([np.ascontiguousarray(records[name]) for name in names], names)
    return {"says": says, "rank": -records["value"] if rule == "largest value" else alike}


def _one_of_each(connection: "Connection", records: Records, copies: Ints, conflicting: Bools) -> pa.Table:
    """Return the `index` of the record that stands for each variant, its `copies` and if they conflict."""
    freq = nullable(np.ascontiguousarray(records["freq"]))
    if "value" in (records.dtype.names or ()):
        name, carried = "deduplicate_values", ["value"]
    else:
        name, carried = "deduplicate", ["z", "n", "beta", "se", "signed"]
    table = _table(records, "variant", "row", *carried, freq=freq, copies=copies, conflicting=conflicting)
    return select(connection, statement(name), records=table)


def distinct(
    connection: "Connection", pieces: Iterator[Records], study: StagedVariants, fates: Counter[str]
) -> Records:
    """Return one record per variant, by the study's rule for `copies`.

    Memory follows the distinct variants. The rows that go are counted in `fates`, and under LOST_VARIANTS
    the variants that go with them.
    """
    if study.copies == "all kept":
        return np.concatenate([np.empty(0, study.record), *pieces])
    records, copies, conflicting = np.empty(0, study.record), np.empty(0, np.int64), np.empty(0, bool)
    for piece in pieces:
        records = np.concatenate([records, piece]) if len(records) else piece
        copies = np.append(copies, np.ones(len(piece), np.int64))
        conflicting = np.append(conflicting, np.zeros(len(piece), bool))
        repeated = repeats(np.sort(records["variant"]), 1)
        if not len(repeated):
            continue
        suspect = among(records["variant"], repeated)
        rows = np.flatnonzero(suspect)
        kept = _one_of_each(connection, records.take(rows), copies[rows], conflicting[rows])
        rows = rows[numbers(kept["index"])]
        copies[rows], conflicting[rows], suspect[rows] = (
            numbers(kept["copies"]),
            numbers(kept["conflicting"]),
            False,
        )
        records, copies, conflicting = records.compress(~suspect), copies[~suspect], conflicting[~suspect]
    # Aliases are no rows of the file. With one copy if kept and none if left out, they add to neither count.
    is_alias = records["state"] == ALIAS
    if study.copies == "largest value":
        records["several"] |= conflicting
        fates["outranked"] += int((copies - 1)[conflicting & ~is_alias].sum())
        fates["duplicate"] += int((copies - 1)[~conflicting & ~is_alias].sum())
        return records
    copies[is_alias] = np.where(conflicting[is_alias], 0, 1)
    fates["conflicting_duplicate"] += int(copies[conflicting].sum())
    fates[LOST_VARIANTS] += int(np.count_nonzero(copies[conflicting]))
    fates["duplicate"] += int(copies[~conflicting].sum() - (~conflicting).sum())
    return records[~conflicting] if conflicting.any() else records


def pair(
    connection: "Connection",
    current: Records,
    keys: Hashes,
    prior: Records,
    prior_keys: Hashes,
    *,
    trust_frequencies: bool = False,
    rule: Copies = "all kept",
) -> tuple[Ints, Ints, Ints]:
    """Return the current records that share a key with the prior, each one's partner, and their Relation.

    The prior's `rule` for copies says when two of its rows that fit equally are ambiguous. By default never.
    """

    def run(text: str, ours: pa.Table, theirs: pa.Table) -> list[Ints]:
        found = select(connection, text, current_study=ours, prior_study=theirs)
        return [numbers(found[name]) for name in ("index", "prior_index", "relation")]

    def alleles(records: Records, *fields: str, **more: Records | pa.Array) -> pa.Table:
        freq = np.ascontiguousarray(records["freq"])
        return _table(records, *fields, freq=masked(freq, ~np.isnan(freq) & trust_frequencies), **more)

    def table(records: Records, keys: Hashes, rows: Ints, its_rule: Copies) -> pa.Table:
        some, index = records.take(rows), rows.astype(np.int32)
        # Before the largest value is taken, rs1:5:A:G is told from rs1:5:A:T.
        written = some["written_id"].copy() if rule == "largest value" else np.zeros(len(rows), np.uint32)
        says = _what_they_say(some, its_rule)
        return alleles(
            some, "variant", "spelling", "id", key=keys[rows], index=index, written_id=written, **says
        )

    ordered, prior_ordered = np.sort(keys), np.sort(prior_keys)
    repeated = np.union1d(repeats(ordered, 1), repeats(prior_ordered, 1))
    contested = among(prior_keys, repeated)
    # Most keys name one row on each side. They need no choosing, and their pairs cannot multiply.
    lone = alleles(prior, key=masked(prior_keys, ~contested))
    parts = [run(_sql("pair"), alleles(current, key=keys), lone)]
    if contested.any():
        crowded = np.union1d(repeats(ordered, MAX_CURRENT_PER_KEY), repeats(prior_ordered, MAX_PRIOR_PER_KEY))
        ours = table(current, keys, np.flatnonzero(among(keys, repeated)), "all kept")
        theirs = table(prior, prior_keys, np.flatnonzero(contested & ~among(prior_keys, crowded)), rule)
        parts.append(run(f"WITH pairs AS ({_sql('pair')}) SELECT * FROM ({_sql('choose')})", ours, theirs))
    rows, prior_rows, relation = (np.concatenate(column) for column in zip(*parts, strict=True))
    return rows, prior_rows, relation
