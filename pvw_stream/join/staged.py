"""A study in scratch files, chunk by chunk in the order of its file."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pyarrow as pa

from pvw_stream.errors import InputError
from pvw_stream.genome import coordinates
from pvw_stream.genome.ids import kind_of
from pvw_stream.genome.keys import Hashes, hash_text, mix
from pvw_stream.runtime import chunks
from pvw_stream.runtime.arrow_tables import TableSpill, numbers
from pvw_stream.runtime.chunks import Ints
from pvw_stream.runtime.scratch import ColumnSpill, Records
from pvw_stream.sumstats.records import OpenedStudy, StudyRecord

Key = Literal["id", "position"]
# What becomes of rows that are the same variant. They count once if their statistics or values agree, and
# else are left out; or the one with the largest value stands for all; or none is taken for a copy.
Copies = Literal["same statistics", "same value", "largest value", "all kept"]

# What DuckDB pairs. All but `row`, `spelling`, `state` and `keyless` are also columns of a staged study.
_VARIANT = [
    ("id", "u8"),  # one of the `matching_keys`
    ("variant", "u8"),  # what copies share: id, position, alleles and kept columns
    ("coordinate", "i8"),  # of the trimmed alleles, with this study's own chromosome numbers
    ("row", "u4"),
    ("a", "i4"),  # the effect allele
    ("b", "i4"),
    ("freq", "f4"),
    ("bases", "u2"),  # as in `Alleles`
    ("spelling", "u2"),  # the low bits of `variant` without the kept columns, to tell what is written alike
    ("ref", "i1"),  # +1 if a is the file's REF, -1 if b is
    ("state", "u1"),
    ("keyless", "u1"),  # its key is a placeholder
]
# What a study's row carries to its partner. `z` is |z| where the sign is unknown.
STATISTICS = [("signed", "?"), ("z", "f8"), ("n", "f8"), ("beta", "f4"), ("se", "f4")]
# What a row of any other table carries. `several` says that its variant had other values too.
VALUES = [("several", "?"), ("value", "f8"), ("table_row", "i8")]
_WRITTEN_ID = [("written_id", "u4")]  # the low bits of the key of the id as it is written
RECORD = np.dtype(_VARIANT + STATISTICS)
_RECORD_OF: dict[Copies, np.dtype[np.void]] = {
    "same statistics": RECORD,
    "same value": np.dtype(_VARIANT + VALUES),
    "largest value": np.dtype(_VARIANT + VALUES + _WRITTEN_ID),
    "all kept": np.dtype(_VARIANT + _WRITTEN_ID, align=True),
}
# The states of a record.
FREE = 0
IN_DOUBT = 1  # it is paired by position with a row of another rsID
ALIAS = 2  # a copy, under a further id of its cell
UNMAPPED, MAPPED_TWICE = 3, 4  # by a chain
UNLIFTED = {UNMAPPED: "unmapped", MAPPED_TWICE: "ambiguously_mapped"}  # their fates

BUCKET_BITS = 11
BUCKETS = 1 << BUCKET_BITS


def bucket_of(keys: Hashes) -> Ints:
    return (keys >> np.uint64(64 - BUCKET_BITS)).astype(np.uint16)


class Chromosomes:
    """A study's chromosome names, numbered as they appear."""

    def __init__(self, names: Sequence[str] = ()) -> None:
        self.numbers = {name: number for number, name in enumerate(names)}
        self._hashes = hash_text(pa.array(names, pa.string()))

    def encode(self, chrom: pa.DictionaryArray, source: str) -> Ints:
        known = len(self.numbers)
        names = chrom.dictionary.to_pylist()
        table = [
            coordinates.NO_CHROMOSOME if x is None else self.numbers.setdefault(x, len(self.numbers))
            for x in names
        ]
        if len(self.numbers) > coordinates.MAX_CHROMOSOMES:
            raise InputError(
                f"{source}: more than the limit of {coordinates.MAX_CHROMOSOMES:,} chromosome names. "
                "Is the right column taken for the chromosome? See `pvw inspect`."
            )
        if len(self.numbers) > known:
            self._hashes = np.append(self._hashes, hash_text(pa.array(list(self.numbers)[known:])))
        return np.take([*table, coordinates.NO_CHROMOSOME], numbers(chrom.indices, missing=len(table)))

    def site(self, coordinate: Ints) -> Hashes:
        """Return a key for chromosome and position that is the same in every study; 0 without a position."""
        position = coordinates.position_of(coordinate).view(np.uint64)
        if not len(self._hashes):
            return position
        keys = mix(self._hashes.take(coordinates.chromosome_of(coordinate), mode="clip") + position)
        keys[position == 0] = 0
        return keys

    def numbers_in(self, others: Mapping[str, int]) -> Ints:
        """Return the numbers that these chromosomes have elsewhere, for `coordinates.renumbered`."""
        return np.array(
            [*(others.get(x, coordinates.NO_CHROMOSOME) for x in self.numbers), coordinates.NO_CHROMOSOME]
        )


@dataclass(frozen=True)
class Order:
    """How far the file follows the genome."""

    runs: list[int] | None  # its chromosomes, if each comes in one ascending run
    last_coordinates: Ints | None  # up to the end of each chunk, if the rows with a position ascend


@dataclass(frozen=True)
class StagedVariants:
    """Rows as matching sees them, from a study or from any other table of variants.

    `columns` has fields of its `record`, but with `coordinate` as written and its `shift` apart. It also has
    `lone`: for a SNP that is alone at its coordinate its row of SNP_CODES, and otherwise NO_SNP.
    """

    study: OpenedStudy
    chromosomes: Chromosomes
    columns: ColumnSpill
    aliases: ColumnSpill  # the `row` within its chunk, and `id`
    order: Order
    rows: int
    placed: int
    id_kinds: frozenset[int]
    has_indels: bool
    examples: Mapping[Key, Sequence[str]]
    copies: Copies

    @property
    def chunk_count(self) -> int:
        return len(self.columns.sizes)

    @property
    def record(self) -> np.dtype[np.void]:
        """Return the type of its records: what names a variant, and what the row carries."""
        return _RECORD_OF[self.copies]

    @property
    def identity(self) -> str:
        """Return the name of the column that is `variant` without the kept columns."""
        return "identity" if "identity" in self.columns else "variant"

    def has(self, key: Key) -> bool:
        return bool(self.id_kinds if key == "id" else self.placed)

    def take(self, index: int, rows: Ints, names: Sequence[str]) -> Iterator[Records]:
        """Yield these columns, for some rows of a chunk."""
        start, stop = (int(rows.min()), int(rows.max()) + 1) if len(rows) else (0, 0)
        within = rows - start
        if len(rows) == stop - start and (within[1:] > within[:-1]).all():
            return (self.columns.read(index, name, start, stop) for name in names)
        return (self.columns.read(index, name, start, stop).take(within) for name in names)

    def records(self, index: int, rows: Ints, fields: Sequence[str] = ()) -> Records:
        """Return some rows of a chunk as records. If `fields` are given, the others are 0."""
        records, fields = np.zeros(len(rows), self.record), fields or self.record.names or ()
        records["row"] = rows + index * chunks.CHUNK_ROWS
        stored = [name for name in fields if name in self.columns]
        for name, values in zip(stored, self.take(index, rows, stored), strict=True):
            records[name] = values
        if "variant" in fields:
            records["spelling"] = next(self.take(index, rows, [self.identity]))
        records["coordinate"] += next(self.take(index, rows, ["shift"]))
        return records

    def alias_records(self, index: int) -> Records:
        """Return a record for each further id in a chunk."""
        if index not in self.aliases.sizes:
            return np.empty(0, self.record)
        records = self.records(index, self.aliases.read(index, "row"))
        records["id"], records["state"] = self.aliases.read(index, "id"), ALIAS
        records["variant"] ^= records["id"]
        records["spelling"] ^= records["id"].astype(np.uint16)
        return records.compress(np.isin(kind_of(records["id"]), list(self.id_kinds)))

    def keys(self, records: Records, key: Key, *, is_prior: bool = False) -> Hashes:
        """Return the records' keys. A row without one gets a key that only its own duplicates share."""
        keys = records["id"].copy() if key == "id" else self.chromosomes.site(records["coordinate"])
        missing = np.flatnonzero((keys == 0) | (records["keyless"] != 0))
        keys[missing] = ~records["variant"][missing] ^ np.uint64(is_prior)
        return keys


@dataclass(frozen=True)
class Staged(StagedVariants):
    """A study, with its statistics.

    With `text`, `columns` also has `log_p`, and `no_sign` for the unsigned rows but those with an effect
    rounded to 0.
    """

    study: StudyRecord
    text: TableSpill | None  # ids, alleles and kept columns, for a study that can be the current one
    complete: frozenset[str]  # the statistics and texts that every row has
    pending_inflation: float | None = None  # an estimate that came after the reading, and that `columns` lack
