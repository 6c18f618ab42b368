"""Find the variants of a result in any other table, by the rules that find them in a prior.

    lookup = look_up(tables, joined, OtherTable("scores.tsv", batches), autosomes=22, job=job)
    found = lookup.chunk(index)  # row by row with that chunk of the joined table

The table is a stream of Arrow batches, in any order and of any length. All have the same columns: any of
`id`, `locus`, `chrom`, `pos`, `effect_allele` and `other_allele`, as text or numbers, and optionally `value`
(a number to be carried along), `several` (the cell held other values too) and `freq` (of the effect allele).
Ids alone will do, as will positions alone.

Exact copies of a row count once if their values are equal, and are all left out if not. A variant that fits
two rows equally is not found. With `take_largest`, it gets their largest value in both cases.
Only the stored ids, positions, alleles and frequencies are read, no statistic.
"""

from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from itertools import chain

import numpy as np
import pyarrow as pa

from pvw_stream.errors import OptionError
from pvw_stream.genome import coordinates
from pvw_stream.genome.alleles import INDEL
from pvw_stream.genome.builds import GenomeBuild, PositionCounts
from pvw_stream.genome.chromosomes import todays_names
from pvw_stream.join.by_name import NameMatcher
from pvw_stream.join.choice import Choice
from pvw_stream.join.choose_keys import BuildsDiffer, choose_keys
from pvw_stream.join.lift import builds_of_both, lift_prior
from pvw_stream.join.match import match
from pvw_stream.join.pairing import Relation
from pvw_stream.join.records import Joined, Lift
from pvw_stream.join.sieve import Sieve, can_sieve
from pvw_stream.join.stage import VariantStager, with_coordinates
from pvw_stream.join.staged import UNLIFTED, Chromosomes, Copies, StagedVariants
from pvw_stream.join.strands import UNSIGNED, StrandRule
from pvw_stream.join.variant_columns import ALLELES, VariantColumns
from pvw_stream.reference.chain import Chain
from pvw_stream.runtime import chunks
from pvw_stream.runtime.arrow_tables import numbers, rechunk, whole
from pvw_stream.runtime.chunks import Bools, Floats, Ints, ordered_map, read_ahead
from pvw_stream.runtime.job import Job
from pvw_stream.runtime.scratch import BlockFile, ColumnSpill, Records
from pvw_stream.schemas import MATCHES
from pvw_stream.store.tables import Tables
from pvw_stream.sumstats.records import Contents, OpenedStudy

_ABSENT = MATCHES.index("absent")
Wanted = Callable[[int], Ints]  # gives some ascending places in a chunk, by its number

_SNPS_COMPARED = 5000
_FEWEST_SNPS = 1 / 64  # as a share, since the keys are judged on a sample


@dataclass(frozen=True)
class OtherTable:
    name: str  # for messages
    batches: Iterable[pa.RecordBatch]  # read once
    build: str | None = None  # where the table states it
    # For a table without `freq` that can work it out, at a cost, for the rows with these values.
    frequencies: Callable[[Floats], Floats] | None = None
    chain: Chain | None = None  # to the study's build, or from it
    take_largest: bool = False
    # Gives the final values, for a table that knows them only once it has been read: the ranks of classes.
    renumber: Callable[[Floats], Floats] | None = None


@dataclass(frozen=True)
class FoundRows:
    """What the table has for each of some variants."""

    row: Ints  # counted from 0 through all batches, or -1 if the variant is not found
    match: Ints  # the index in schemas.MATCHES: how the alleles relate, or why there is no row
    value: Floats  # NaN without a row. It is as written, whichever way the alleles are
    moved: Bools  # the row has another position
    several: Bools  # the table has smaller values for it too


@dataclass(frozen=True)
class LookupCounts:
    rows_read: int
    matched: int = 0  # variants, as are the next four
    ambiguous: int = 0
    allele_mismatch: int = 0
    several: int = 0  # of the matched, as is the next
    empty: int = 0
    rows_left_out: Mapping[str, int] = field(default_factory=dict)  # by reason. All others were used
    keys: tuple[str, ...] = ()  # "position" and "id", in the order in which they were tried
    builds_differ: str | None = None  # the evidence. Positions were then not used
    lift: Lift | None = None
    genome: GenomeBuild = GenomeBuild()  # of the table, before any lift


def _none_found(size: int) -> FoundRows:
    return FoundRows(
        row=np.full(size, -1),
        match=np.full(size, _ABSENT, np.int8),
        value=np.full(size, np.nan),
        moved=np.zeros(size, bool),
        several=np.zeros(size, bool),
    )


class Lookup:
    """The result of `look_up`, which lies in a scratch file. Any thread may read it."""

    def __init__(self, found: ColumnSpill, sizes: list[int], counts: LookupCounts) -> None:
        self._found, self._sizes, self.counts = found, sizes, counts

    @property
    def chunk_count(self) -> int:
        return len(self._sizes)

    def chunk(self, index: int) -> FoundRows:
        """Return what was found for each variant in a chunk of the joined table."""
        found = _none_found(self._sizes[index])
        if index in self._found.sizes:
            places = self._found.read(index, "place") if "place" in self._found else slice(None)
            for name, target in vars(found).items():
                target[places] = self._found.read(index, name)
        return found


def _as_study(other: OtherTable) -> OpenedStudy:
    nothing_known = Contents(ids=False, positions=False, alleles=False, signs=False, n=False)
    return OpenedStudy(other.name, None, None, other.build, nothing_known)


def _carried(table: pa.Table, rows: Ints) -> dict[str, Records]:
    """Return what some `rows` of a table carry to the variants that they match."""
    names = table.column_names
    return {
        "value": numbers(table["value"]).astype(np.float64) if "value" in names else np.zeros(len(table)),
        "several": numbers(table["several"]) if "several" in names else np.zeros(len(table), bool),
        "table_row": rows,
    }


def _renumbered(staged: StagedVariants, other: OtherTable, job: Job) -> StagedVariants:
    if not other.renumber:
        return staged
    columns = staged.columns.amended(BlockFile(job.scratch), ["value"])
    for index in range(staged.chunk_count):
        columns.put(index, {"value": other.renumber(staged.columns.read(index, "value"))})
    return replace(staged, columns=columns)


def _frequencies(table: pa.Table) -> Records:
    if "freq" not in table.column_names:
        return np.full(len(table), np.nan, np.float32)
    return numbers(table["freq"]).astype(np.float32)


def _stage_table(
    other: OtherTable, study: OpenedStudy, autosomes: int, job: Job, sieve: Sieve | None
) -> StagedVariants | None:
    """Stage the rows that pass the `sieve`, to be matched with a `study`. Return None if there is no row."""
    batches = (batch for batch in other.batches if len(batch))
    first = next(batches, None)
    if first is None:
        return None
    reader, chromosomes = VariantColumns(first, autosomes), Chromosomes()
    ids_are_names = study.has.genes or not reader.ids_are_row_numbers
    stager = VariantStager(
        BlockFile(job.scratch), chromosomes, ids_are_names=ids_are_names, keep_written_ids=True
    )
    rows = placed = 0
    positions = PositionCounts()
    read = read_ahead(map(reader.read, chain([first], batches)), job.threads)
    tables = (with_coordinates(batch, chromosomes, other.name) for batch in read)
    for table in rechunk(tables, chunks.CHUNK_ROWS):
        coordinate = numbers(table["coordinate"])
        numbered = np.arange(rows, rows + len(table))
        rows += len(table)
        positions.add(PositionCounts.of(coordinate, list(chromosomes.numbers)))
        if sieve:
            placed += int(np.count_nonzero(coordinates.position_of(coordinate)))
            kept = sieve.candidates(table, chromosomes)
            table, numbered = table.take(kept), numbered[kept]
        stager.add(table, _carried(table, numbered) | {"freq": _frequencies(table)}, other.name)
    copies: Copies = "largest value" if other.take_largest else "same value"
    described = _as_study(other).on_build(positions.build(other.build, autosomes))
    staged = _renumbered(stager.result(described, copies), other, job)
    # The keys are chosen from a sample of the smaller side, which must be the side that was not sieved.
    return replace(staged, rows=rows, placed=placed) if sieve else staged


def _stage_variants(
    pieces: Iterable[pa.Table], chromosomes: Chromosomes, study: OpenedStudy, job: Job
) -> StagedVariants:
    stager = VariantStager(
        BlockFile(job.scratch), chromosomes, ids_are_names=not study.has.row_numbers, keep_written_ids=True
    )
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
    choose = (lambda _, table, chromosomes: sieve.candidates(table, chromosomes)) if sieve else None
    staged = _stage_chosen(tables, joined, choose, job)
    return replace(staged, rows=joined.variants, placed=joined.variants_with_position)


def _stage_chosen(
    tables: Tables, joined: Joined, choose: Callable[[int, pa.Table, Chromosomes], Ints] | None, job: Job
) -> StagedVariants:
    """Stage all variants, or of each chunk those that are chosen, which must be one at least."""
    chromosomes = Chromosomes(todays_names(tables.chromosome_names.to_pylist()))
    names = naming_columns(tables)
    if "ref" in tables.schema("joined").names:
        names.append("ref")

    def read(index: int) -> pa.Table:
        table = tables.read("joined", index, names, coded=True)
        table = table.append_column("coordinate", [tables.coordinates(index)])
        if choose:
            places = choose(index, table, chromosomes)
            table = table.take(places).append_column("place", [places.astype(np.int32)])
        for name in ALLELES:
            decoded = whole(table[name]).dictionary_decode()
            table = table.set_column(table.column_names.index(name), name, decoded)
        return table

    pieces = job.track(ordered_map(read, range(tables.chunk_count), job.threads), tables.chunk_count)
    return _stage_variants(pieces, chromosomes, joined.current, job)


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
        freq[rows] = work_out(staged.columns.read(index, "value")[rows])
        columns.put(index, {"freq": freq})
    return replace(staged, columns=columns)


def _has_frequencies(staged: StagedVariants) -> bool:
    return any(not np.isnan(staged.columns.read(index, "freq")).all() for index in range(staged.chunk_count))


def _rows_left_out(rows: int, fates: Counter[str], matched: int, tied: int = 0) -> dict[str, int]:
    """Return the rows that gave no variant its value, by reason. `tied` variants took one of several."""
    reasons = ("duplicate", "conflicting_duplicate", "outranked", *UNLIFTED.values())
    left_out = {reason: fates[reason] for reason in reasons}
    others = rows - sum(left_out.values())
    left_out["not_matched"] = others - min(fates["used"] + tied, matched, others)
    return {reason: count for reason, count in left_out.items() if count}


def _gather(
    ours: StagedVariants, theirs: StagedVariants, choice: Choice, sizes: list[int], job: Job
) -> Lookup:
    """Match by the chosen keys, and store what each variant has found."""
    outcomes = match(ours, theirs, choice, job, borrow_coordinates=choice.distrust_positions)
    strands = StrandRule(outcomes, cautious=True)  # a panel's signs go by it

    def found_in(index: int) -> tuple[dict[str, Records], int]:
        partners = outcomes.chunk(index)
        values = partners.values
        tied = (partners.relation == Relation.AMBIGUOUS.value) & (theirs.copies == "largest value")
        partners.relation[tied] = Relation.UNSIGNED
        matches = strands.matches(partners, ours.columns.read(index, "freq"))
        found = matches <= UNSIGNED
        moved = np.zeros(len(found), bool)
        if choice.distrust_positions:
            trimmed = ours.columns.read(index, "coordinate") + ours.columns.read(index, "shift")
            here = ours.chromosomes.site(trimmed)
            moved = found & (here != theirs.chromosomes.site(values["coordinate"]))
        columns = {
            "row": np.where(found, values["table_row"], -1),
            "match": matches,
            "value": np.where(found, values["value"], np.nan),
            "moved": moved,
            "several": found & (values["several"] | tied),
        }
        if "place" in ours.columns:
            columns["place"] = ours.columns.read(index, "place")
        return columns, int(np.count_nonzero(tied))

    stored, tally = ColumnSpill(BlockFile(job.scratch)), np.zeros(len(MATCHES), np.int64)
    several = with_value = ties = 0
    for index, (columns, tied) in enumerate(ordered_map(found_in, range(ours.chunk_count), job.threads)):
        stored.put(index, columns)
        tally += np.bincount(columns["match"], minlength=len(MATCHES))
        several += int(np.count_nonzero(columns["several"]))
        with_value += int(np.count_nonzero(~np.isnan(columns["value"])))
        ties += tied
    matched = int(tally[: UNSIGNED + 1].sum())
    counts = LookupCounts(
        rows_read=theirs.rows,
        matched=matched,
        ambiguous=int(tally[MATCHES.index("ambiguous")]),
        allele_mismatch=int(tally[MATCHES.index("allele_mismatch")]),
        several=several,
        empty=matched - with_value,
        rows_left_out=_rows_left_out(theirs.rows, outcomes.counts.prior_fates, matched, ties),
        keys=choice.keys,
        builds_differ=choice.builds_differ,
    )
    return Lookup(stored, sizes, counts)


def _nothing_found(sizes: list[int], job: Job, rows: int = 0, builds_differ: str | None = None) -> Lookup:
    left_out = {"not_matched": rows} if rows else {}
    counts = LookupCounts(rows, rows_left_out=left_out, builds_differ=builds_differ)
    return Lookup(ColumnSpill(BlockFile(job.scratch)), sizes, counts)


def _find(
    ours: StagedVariants, theirs: StagedVariants, other: OtherTable, sizes: list[int], job: Job
) -> Lookup:
    if other.frequencies and ours.has_indels and theirs.has_indels and _has_frequencies(ours):
        theirs = _with_frequencies(theirs, other.frequencies, job)
    lift = agree = None
    if other.chain:
        for side in (theirs, ours):
            if not side.placed:
                raise OptionError(f"A chain needs positions, which {side.study.name} does not have.")
        theirs, lift = lift_prior(ours, theirs, other.chain, job)
    try:
        choice = choose_keys(ours, theirs, None, job, lifted=lift is not None)
    except BuildsDiffer as error:
        lookup = _nothing_found(sizes, job, theirs.rows, error.evidence)
    else:
        lookup, agree = _gather(ours, theirs, choice, sizes, job), choice.positions_agree
    _, genome = builds_of_both(ours.study.genome, theirs.study.genome, agree, lift)
    lookup.counts = replace(lookup.counts, lift=lift, genome=genome)
    return lookup


def _chunk_sizes(tables: Tables) -> list[int]:
    return [stop - start for start, stop in map(tables.span, range(tables.chunk_count))]


class StagedTable:
    """A table that has been read, to be matched with the variants of a `study`."""

    def __init__(self, other: OtherTable, study: OpenedStudy, autosomes: int, job: Job) -> None:
        self._other, self._job = other, job
        self._rows = _stage_table(other, study, autosomes, job, None)
        self._sieve: Sieve | None = None

    def sieve(self, variants: int) -> Sieve | None:
        """Return what rules out most of so many `variants` before they are matched, if that helps."""
        if not (self._rows and can_sieve(self._rows, variants, is_lifted=bool(self._other.chain))):
            return None
        self._sieve = self._sieve or Sieve(self._rows)
        return self._sieve

    def look_up(self, tables: Tables, joined: Joined) -> Lookup:
        """Find every variant of the joined table, which need have only those that pass the `sieve`."""
        if self._rows is None:
            return _nothing_found(_chunk_sizes(tables), self._job)
        ours = stage_result(tables, joined, self.sieve(joined.variants), self._job)
        return _find(ours, self._rows, self._other, _chunk_sizes(tables), self._job)


def look_up(tables: Tables, joined: Joined, other: OtherTable, *, autosomes: int, job: Job) -> Lookup:
    """Find every variant of the joined table in the `other`. To find none is no error: see the counts."""
    return StagedTable(other, joined.current, autosomes, job).look_up(tables, joined)


def look_up_by_name(tables: Tables, other: OtherTable, job: Job) -> Lookup:
    """Find every variant by its id alone: as written, or else by the names in it, if their values agree.

    All variants of one id get its value. If the table has `several` for it, that is any one of them.
    """
    ids = (piece["id"] for piece in tables.pieces("joined", ["id"]))
    matcher = NameMatcher(ids, read_ahead(iter(other.batches), job.threads), tables.chunk_rows, job)
    stored, sizes = ColumnSpill(BlockFile(job.scratch)), _chunk_sizes(tables)
    matched = ambiguous = several = 0
    for index, size in enumerate(sizes):
        pairs, disputed = matcher.chunk(index)
        found, rows = _none_found(size), pairs["row"].astype(np.intp)
        found.row[rows], found.value[rows] = pairs["table_row"], pairs["value"]
        found.match[rows], found.several[rows] = UNSIGNED, pairs["several"]
        found.match[disputed] = MATCHES.index("ambiguous")
        stored.put(index, vars(found))
        matched += int(np.count_nonzero(found.row >= 0))
        several += int(np.count_nonzero(found.several))
        ambiguous += len(disputed)
    left_out = _rows_left_out(matcher.rows_read, matcher.fates, matched)
    counts = LookupCounts(
        matcher.rows_read, matched, ambiguous, several=several, rows_left_out=left_out, keys=("id",)
    )
    return Lookup(stored, sizes, counts)


def look_up_some(
    tables: Tables, joined: Joined, other: OtherTable, wanted: Wanted, *, autosomes: int, job: Job
) -> Lookup:
    """Find the `wanted` variants in a table that is far larger than they are, without keeping its other rows.

    Duplicates are counted only among the rows that were kept.
    """

    def with_the_first(index: int, *_: object) -> Ints:
        places = wanted(index)
        return np.append(0, places[places > 0])

    ours = _stage_chosen(tables, joined, with_the_first, job)
    theirs = _stage_table(other, joined.current, autosomes, job, Sieve(ours))
    sizes = _chunk_sizes(tables)
    return _find(ours, theirs, other, sizes, job) if theirs else _nothing_found(sizes, job)
