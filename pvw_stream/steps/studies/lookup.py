"""Find the variants of a result in any other table, by the rules that find them in a prior.

    lookup = look_up(tables, joined, OtherTable("scores.tsv", batches), autosomes=22, job=job)
    found = lookup.chunk(index)  # row by row with that chunk of the joined table

The table is a stream of Arrow batches, in any order and of any length. All have the same columns: any of
`id`, `chrom`, `pos`, `effect_allele` and `other_allele`, as text or numbers, and optionally the numbers
`value` (to be carried along) and `freq` (of the effect allele). Ids alone will do, as will positions alone.

A variant that fits two rows equally is not found. Exact copies of a row count once if their values are equal,
and are all left out if not. Only the stored ids, positions, alleles and frequencies are read, no statistic.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import chain

import numpy as np
import pyarrow as pa

from pvw_stream.genome.alleles import INDEL
from pvw_stream.genome.chromosomes import todays_names
from pvw_stream.join.choose_keys import BuildsDiffer, choose_keys
from pvw_stream.join.match import match
from pvw_stream.join.records import Joined
from pvw_stream.join.sieve import Sieve
from pvw_stream.join.stage import VariantStager, with_coordinates
from pvw_stream.join.staged import Chromosomes, Copies, StagedVariants
from pvw_stream.join.strands import UNSIGNED, StrandRule
from pvw_stream.join.variant_columns import ALLELES, VariantColumns
from pvw_stream.runtime import chunks
from pvw_stream.runtime.arrow_tables import numbers, rechunk, whole
from pvw_stream.runtime.chunks import Bools, Floats, Ints, ordered_map, read_ahead
from pvw_stream.runtime.job import Job
from pvw_stream.runtime.scratch import BlockFile, ColumnSpill, Records
from pvw_stream.runtime.system import release_memory
from pvw_stream.schemas import MATCHES
from pvw_stream.store.tables import Tables
from pvw_stream.sumstats.records import Contents, OpenedStudy

_ABSENT = MATCHES.index("absent")
_SNPS_COMPARED = 5000
_FEWEST_SNPS = 1 / 64  # as a share, since the keys are judged on a sample


@dataclass(frozen=True)
class OtherTable:
    name: str  # for messages
    batches: Iterable[pa.RecordBatch]  # read once
    build: str | None = None  # where the table states it
    # For a table without `freq` that can work it out, at a cost, for the rows with these values.
    frequencies: Callable[[Floats], Floats] | None = None


@dataclass(frozen=True)
class FoundRows:
    """What the table has for each of some variants."""

    row: Ints  # counted from 0 through all batches, or -1 if the variant is not found
    match: Ints  # the index in schemas.MATCHES: how the alleles relate, or why there is no row
    value: Floats  # NaN without a row. It is as written, whichever way the alleles are
    moved: Bools  # the row has another position


@dataclass(frozen=True)
class LookupCounts:
    rows_read: int
    matched: int = 0  # variants, as are the next two
    ambiguous: int = 0
    allele_mismatch: int = 0
    duplicates: int = 0  # rows that repeat another exactly
    conflicting_duplicates: int = 0  # rows that were left out, as their copies have other values
    keys: tuple[str, ...] = ()  # "position" and "id", in the order in which they were tried
    builds_differ: str | None = None  # the evidence. Positions were then not used


class Lookup:
    """The result of `look_up`, which lies in a scratch file. Any thread may read it."""

    def __init__(self, found: ColumnSpill, sizes: list[int], counts: LookupCounts) -> None:
        self._found, self._sizes, self.counts = found, sizes, counts

    @property
    def chunk_count(self) -> int:
        return len(self._sizes)

    def chunk(self, index: int) -> FoundRows:
        """Return what was found for each variant in a chunk of the joined table."""
        size = self._sizes[index]
        found = FoundRows(
            np.full(size, -1), np.full(size, _ABSENT, np.int8), np.full(size, np.nan), np.zeros(size, bool)
        )
        if index in self._found.sizes:
            places = self._found.read(index, "place") if "place" in self._found else slice(None)
            for name, target in vars(found).items():
                target[places] = self._found.read(index, name)
        return found


def _finished(stager: VariantStager, name: str, build: str | None, copies: Copies) -> StagedVariants:
    nothing_known = Contents(ids=False, positions=False, alleles=False, signs=False, n=False)
    return stager.result(OpenedStudy(name, None, None, build, nothing_known), copies)


def _frequencies(table: pa.Table) -> Records:
    if "freq" not in table.column_names:
        return np.full(len(table), np.nan, np.float32)
    return numbers(table["freq"]).astype(np.float32)


def _stage_table(other: OtherTable, autosomes: int, job: Job, sieve: Sieve | None) -> StagedVariants | None:
    """Stage the rows that pass the `sieve`, with their value as `z` and their number as `n`."""
    batches = (batch for batch in other.batches if len(batch))
    first = next(batches, None)
    if first is None:
        return None
    reader, chromosomes = VariantColumns(first, autosomes), Chromosomes()
    stager = VariantStager(BlockFile(job.scratch), chromosomes, ids_are_names=not reader.ids_are_row_numbers)
    rows = placed = 0

    def pieces() -> Iterator[pa.Table]:
        nonlocal rows, placed
        read = (reader.read(batch) for batch in chain([first], read_ahead(batches, job.threads)))
        placed_rows = (with_coordinates(batch, chromosomes, other.name) for batch in read)
        for table in rechunk(placed_rows, chunks.CHUNK_ROWS):
            table = table.append_column("row", [np.arange(rows, rows + len(table), dtype=np.float64)])
            rows += len(table)
            if sieve:
                placed += int(np.count_nonzero(chromosomes.site(numbers(table["coordinate"]))))
                table = table.take(sieve.candidates(table, chromosomes))
                release_memory()  # the few rows that are kept split up the freed blocks, which would pile up
            yield table

    for table in rechunk(pieces(), chunks.CHUNK_ROWS) if sieve else pieces():
        value = numbers(table["value"]) if "value" in table.column_names else np.zeros(len(table))
        values = {"z": value.astype(np.float64), "n": numbers(table["row"]), "freq": _frequencies(table)}
        stager.add(table, values, other.name)
    staged = _finished(stager, other.name, other.build, "same value")
    # The keys are chosen from a sample of the smaller side, which must be the side that was not sieved.
    return replace(staged, rows=rows, placed=placed) if sieve else staged


def _stage_variants(
    pieces: Iterable[pa.Table], chromosomes: Chromosomes, study: OpenedStudy, job: Job
) -> StagedVariants:
    stager = VariantStager(BlockFile(job.scratch), chromosomes, ids_are_names=not study.has.row_numbers)
    for table in pieces:
        assert len(table) <= chunks.CHUNK_ROWS
        values = {"freq": _frequencies(table)}
        values |= {name: numbers(table[name]) for name in ("place", "ref") if name in table.column_names}
        stager.add(table, values, study.name)
    return stager.result(study, "all kept")


def naming_columns(tables: Tables) -> list[str]:
    """Return the columns of the joined table that say, with its coordinate, what a variant is."""
    return [name for name in ("id", *ALLELES, "freq") if name in tables.schema("joined").names]


def stage_result(tables: Tables, joined: Joined, sieve: Sieve | None, job: Job) -> StagedVariants:
    """Stage the variants that pass the `sieve`, chunk for chunk, each with its `place` in its chunk."""
    chromosomes = Chromosomes(todays_names(tables.chromosome_names.to_pylist()))
    names = naming_columns(tables)
    if "ref" in tables.schema("joined").names:
        names.append("ref")

    def read(index: int) -> pa.Table:
        table = tables.read("joined", index, names, coded=ALLELES)
        table = table.append_column("coordinate", [tables.coordinates(index)])
        if sieve:
            places = sieve.candidates(table, chromosomes)
            table = table.take(places).append_column("place", [places.astype(np.int32)])
        for name in ALLELES:
            decoded = whole(table[name]).dictionary_decode()
            table = table.set_column(table.column_names.index(name), name, decoded)
        return table

    pieces = job.track(ordered_map(read, range(tables.chunk_count), job.threads), tables.chunk_count)
    staged = _stage_variants(pieces, chromosomes, joined.current, job)
    return replace(staged, rows=tables.rows, placed=joined.variants_with_position)


def _with_frequencies(
    staged: StagedVariants, work_out: Callable[[Floats], Floats], job: Job
) -> StagedVariants:
    """Return the table with the frequencies of its indels, and of enough SNPs to judge them by."""
    columns = staged.columns.amended(BlockFile(job.scratch), ["freq"])
    share = max(_FEWEST_SNPS, _SNPS_COMPARED / sum(staged.columns.sizes.values()))
    for index in range(staged.chunk_count):
        sampled = staged.columns.read(index, "variant") / 2.0**64 < share
        rows = np.flatnonzero(sampled | (staged.columns.read(index, "a") & INDEL != 0))
        freq = np.full(len(sampled), np.nan, np.float32)
        freq[rows] = work_out(staged.columns.read(index, "z")[rows])
        columns.put(index, {"freq": freq})
    return replace(staged, columns=columns)


def _has_frequencies(staged: StagedVariants) -> bool:
    return any(not np.isnan(staged.columns.read(index, "freq")).all() for index in range(staged.chunk_count))


def _find(
    ours: StagedVariants, theirs: StagedVariants, other: OtherTable, sizes: list[int], job: Job
) -> Lookup:
    stored = ColumnSpill(BlockFile(job.scratch))
    if other.frequencies and ours.has_indels and theirs.has_indels and _has_frequencies(ours):
        theirs = _with_frequencies(theirs, other.frequencies, job)
    try:
        choice = choose_keys(ours, theirs, None, job, lifted=False)
    except BuildsDiffer as error:
        return Lookup(stored, sizes, LookupCounts(theirs.rows, builds_differ=error.evidence))
    outcomes = match(ours, theirs, choice, job, borrow_coordinates=choice.distrust_positions)
    strands = StrandRule(outcomes)

    def found_in(index: int) -> dict[str, Records]:
        partners = outcomes.chunk(index)
        values, freq = partners.values, ours.columns.read(index, "freq")
        matches = strands.matches(partners, freq)
        found = matches <= UNSIGNED
        moved = np.zeros(len(found), bool)
        if choice.distrust_positions:
            trimmed = ours.columns.read(index, "coordinate") + ours.columns.read(index, "shift")
            here = ours.chromosomes.site(trimmed)
            moved = found & (here != theirs.chromosomes.site(values["coordinate"]))
        columns = {
            "row": np.where(found, values["n"], -1).astype(np.int64),
            "match": matches,
            "value": np.where(found, values["z"], np.nan),
            "moved": moved,
        }
        if "place" in ours.columns:
            columns["place"] = ours.columns.read(index, "place")
        return columns

    tally = np.zeros(len(MATCHES), np.int64)
    for index, columns in enumerate(ordered_map(found_in, range(ours.chunk_count), job.threads)):
        stored.put(index, columns)
        tally += np.bincount(columns["match"], minlength=len(MATCHES))
    counts = LookupCounts(
        rows_read=theirs.rows,
        matched=int(tally[: UNSIGNED + 1].sum()),
        ambiguous=int(tally[MATCHES.index("ambiguous")]),
        allele_mismatch=int(tally[MATCHES.index("allele_mismatch")]),
        duplicates=outcomes.counts.prior_fates["duplicate"],
        conflicting_duplicates=outcomes.counts.prior_fates["conflicting_duplicate"],
        keys=choice.keys,
        builds_differ=choice.builds_differ,
    )
    return Lookup(stored, sizes, counts)


def look_up(tables: Tables, joined: Joined, other: OtherTable, *, autosomes: int, job: Job) -> Lookup:
    """Find every variant of the joined table in the `other`. To find none is no error: see the counts."""
    sizes = [stop - start for start, stop in map(tables.span, range(tables.chunk_count))]
    theirs = _stage_table(other, autosomes, job, None)
    if theirs is None:
        return Lookup(ColumnSpill(BlockFile(job.scratch)), sizes, LookupCounts(0))
    sieve = Sieve(theirs) if theirs.rows < 0.9 * tables.rows else None
    return _find(stage_result(tables, joined, sieve, job), theirs, other, sizes, job)


def look_up_staged(study: StagedVariants, other: OtherTable, *, autosomes: int, job: Job) -> Lookup:
    """Find every row of a study that is not joined yet. The chunks are those of its file."""
    sizes = [study.columns.sizes[index] for index in range(study.chunk_count)]
    theirs = _stage_table(other, autosomes, job, None)
    if theirs is None:
        return Lookup(ColumnSpill(BlockFile(job.scratch)), sizes, LookupCounts(0))
    return _find(Sieve(theirs).sifted(study, job), theirs, other, sizes, job)


def look_up_some(
    variants: pa.Table,
    chromosome_names: pa.Array,
    study: OpenedStudy,
    other: OtherTable,
    *,
    autosomes: int,
    job: Job,
) -> tuple[FoundRows, LookupCounts]:
    """Find a few variants of a `study`, at least one, in a large table. Its other rows are not kept.

    `variants` has `id`, `coordinate`, both alleles and optionally `freq`. Duplicates are counted only among
    the rows that were kept.
    """
    pieces = list(rechunk([variants], chunks.CHUNK_ROWS))
    ours = _stage_variants(pieces, Chromosomes(todays_names(chromosome_names.to_pylist())), study, job)
    theirs = _stage_table(other, autosomes, job, Sieve(ours))
    sizes = [len(piece) for piece in pieces]
    if theirs is None:
        lookup = Lookup(ColumnSpill(BlockFile(job.scratch)), sizes, LookupCounts(0))
    else:
        lookup = _find(ours, theirs, other, sizes, job)
    parts = [vars(lookup.chunk(index)).values() for index in range(len(pieces))]
    return FoundRows(*map(np.concatenate, zip(*parts, strict=True))), lookup.counts
