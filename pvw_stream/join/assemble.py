"""Bring the current study's rows and their matches together as the joined table, in genome order."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from pvw_stream.genome import coordinates
from pvw_stream.genome.alleles import INDEL, as_dictionary
from pvw_stream.genome.chromosomes import chrom_sort_key
from pvw_stream.join.align import Aligned, Aligner, Tally
from pvw_stream.join.deflate import final_statistics
from pvw_stream.join.order import settle_ties, sort_on_disk
from pvw_stream.join.sieve import Sieve
from pvw_stream.join.staged import Chromosomes, Staged
from pvw_stream.quantities import LN_10
from pvw_stream.runtime import chunks
from pvw_stream.runtime.arrow_tables import masked, nullable, numbers, rechunk, whole
from pvw_stream.runtime.chunks import Bools, Chunks, Ints, ordered_map
from pvw_stream.runtime.job import Job
from pvw_stream.runtime.scratch import BlockFile, Spill
from pvw_stream.schemas import CHROMOSOMES, EFFECTS, KEPT

_MOVE = np.dtype([("row", "u4"), ("to", "u4")])  # from the current study's file to the joined table
_NARROW_TEXT = 36  # bytes in a row, with offsets. Each further byte adds about 1 MiB to the peak
_FEW_CHROMOSOMES = 1000  # 50,000 scaffolds add 60 MiB


@dataclass(frozen=True)
class _TestedRows:
    """Which rows of a chunk of the current study's file are tested, and where they lie."""

    kept: Bools
    coordinate: Ints  # as in the joined table
    first: Aligned  # the first prior
    fates: Counter[str]  # of the rows that are not kept


@dataclass(frozen=True)
class _Counted:
    """The counts of a chunk of the file."""

    tested: int
    placed: int  # those of them with a position
    fates: Counter[str]  # of the others
    tally: Tally


@dataclass(frozen=True)
class _Finished:
    joined: pa.Table
    coordinate: Ints  # of the rows that have a chromosome
    without_n: int
    tally: Tally


class Assembly:
    """Builds the joined table, a chunk at a time.

    `aligners` has one for each prior, or one that matches nothing. The joined table holds the first.

    `lender` is the number and the chromosomes of the prior that gives a study without positions its own.
    With a `sieve`, the table has only the variants that pass it, and only `totals` is of them all.
    """

    def __init__(
        self,
        current: Staged,
        aligners: Sequence[Aligner],
        job: Job,
        *,
        typical_n: float,
        lender: tuple[int, Chromosomes] | None,
        drop_unmatched: bool,
        exclude: pa.Table,
        autosomes: int,
        sieve: Sieve | None = None,
    ) -> None:
        self._current, self._aligners, self._job, self._sieve = current, aligners, job, sieve
        self._typical_n, self._drop_unmatched = typical_n, drop_unmatched
        found = {*current.chromosomes.numbers, *(lender[1].numbers if lender else ())}
        names = sorted(found, key=lambda name: chrom_sort_key(name, autosomes))
        rank = {name: number for number, name in enumerate(names)}
        self._names, self._ranks = pa.array(names, pa.string()), current.chromosomes.numbers_in(rank)
        self._numbered = Chromosomes(names)
        self._lender = (lender[0], lender[1].numbers_in(rank)) if lender else None
        runs = current.order.runs
        self._in_order = (
            not lender and runs is not None and (np.diff(self._ranks.take(runs, mode="clip")) > 0).all()
        )
        self._excluded = (
            coordinates.Cover(*coordinates.region_coordinates(exclude, self._names)) if len(exclude) else None
        )
        # Parquet writes and reads a column faster if it is declared to have no nulls.
        self._complete = {*current.complete, "neg_log10_p", "match", "ref"}
        self._complete |= {"chrom", "pos"} if current.placed == current.rows else set()
        self._counted: dict[int, _Counted] = {}  # by chunk, since a sort reads each twice
        self._sizes = np.zeros(len(names), np.int64)
        self._extent = np.zeros((2, len(names)), np.int64)
        self.moves = Spill(BlockFile(job.scratch), _MOVE, current.chunk_count)  # if there are further priors
        self.fates = Counter[str]()
        self.without_n = 0

    @property
    def is_light(self) -> bool:
        """Whether it needs little more memory than a sweep over the joined table."""
        assert self._current.text is not None
        is_narrow = self._current.text.nbytes <= _NARROW_TEXT * self._current.rows
        is_simple = len(self._aligners) == 1 and len(self._names) <= _FEW_CHROMOSOMES
        return bool(self._in_order) and is_narrow and is_simple

    @property
    def totals(self) -> tuple[int, int]:
        """Return how many variants are tested, and how many of them have a position."""
        counted = self._counted.values()
        return sum(each.tested for each in counted), sum(each.placed for each in counted)

    def _tested(self, index: int) -> _TestedRows:
        """Return which rows of a chunk of the file are tested, and where they lie."""
        first = self._aligners[0].chunk(index)
        coordinate = self._current.columns.read(index, "coordinate")
        coordinate = coordinates.renumbered(coordinate, self._ranks)
        if self._lender:
            number, ranks = self._lender
            lender = self._aligners[number].chunk(index) if number else first
            lent = coordinates.renumbered(lender.found.values["coordinate"], ranks)
            coordinate = np.where(coordinates.position_of(lent) > 0, lent, coordinate)
        kept, fates = first.found.exists.copy(), Counter[str]()
        if self._excluded:
            excluded = kept & self._excluded.holds(coordinate)
            fates["excluded"], kept = int(excluded.sum()), kept & ~excluded
        if self._drop_unmatched:
            unmatched = kept & ~first.matched
            for aligner in self._aligners[1:]:
                unmatched &= ~aligner.chunk(index).matched
            fates["unmatched"], kept = int(unmatched.sum()), kept & ~unmatched
        return _TestedRows(kept, coordinate, first, fates)

    def _chunk(self, index: int) -> pa.Table:
        """Return the rows of a chunk of the file that go into the joined table."""
        assert self._current.text is not None
        columns = final_statistics(self._current, index)
        columns |= {name: self._current.columns.read(index, name) for name in ("n", "freq")}
        columns["identity"] = self._current.columns.read(index, self._current.identity)
        columns["z"][~self._current.columns.read(index, "signed")] = 0
        columns["z"][self._current.columns.read(index, "no_sign")] = np.nan
        if self._current.has_indels:  # REF tells an insertion from a deletion in files that come later
            is_indel = self._current.columns.read(index, "a") & INDEL != 0
            columns["ref"] = self._current.columns.read(index, "ref") * is_indel
        tested = self._tested(index)
        first, kept = tested.first, tested.kept
        columns |= {"coordinate": tested.coordinate, **first.columns()}
        if len(self._aligners) > 1:
            columns["row"] = np.arange(len(kept), dtype=np.uint32) + index * chunks.CHUNK_ROWS
        placed = int(np.count_nonzero(kept & (coordinates.position_of(tested.coordinate) > 0)))
        self._counted[index] = _Counted(int(np.count_nonzero(kept)), placed, tested.fates, first.tally(kept))
        text = self._current.text.read(index)
        table = pa.table(dict(zip(text.column_names, text.columns, strict=True)) | columns)
        if self._sieve and kept.any():
            passes = np.zeros(len(kept), bool)
            passes[self._sieve.candidates(table, self._numbered)] = True
            passes[kept.argmax()] = True  # so that the table is never empty
            return table.take(np.flatnonzero(kept & passes))
        return table if kept.all() else table.filter(kept)

    def _finish(self, numbered: tuple[int, pa.Table]) -> _Finished:
        index, table = numbered[0], numbered[1].combine_chunks()
        coordinate, z, log_p, n = (numbers(table[name]) for name in ("coordinate", "z", "log_p", "n"))
        of_prior = {name: numbers(table[name]) for name in ("prior_z", "prior_n", "match")}
        prior_columns, tally = self._aligners[0].finish(z=z, log_p=log_p, **of_prior)
        if len(self._aligners) > 1:
            moves = np.empty(len(table), _MOVE)
            moves["row"], moves["to"] = (
                numbers(table["row"]),
                np.arange(len(table)) + index * chunks.CHUNK_ROWS,
            )
            self.moves.add(moves, moves["row"] // chunks.CHUNK_ROWS)
        no_n = np.isnan(n)
        number = coordinates.chromosome_of(coordinate)
        known = int(np.searchsorted(number, coordinates.NO_CHROMOSOME))
        names = self._names[int(number[0]) : int(number[known - 1]) + 1] if known else self._names[:0]
        indices = masked((number - number[0]).astype(np.int32), number != coordinates.NO_CHROMOSOME)
        columns = {
            "id": table["id"],
            "chrom": pa.DictionaryArray.from_arrays(indices, names, safe=False),
            "pos": coordinates.pos_column(coordinate),
            # Coded here, on a worker, to spare the one thread that writes.
            "effect_allele": as_dictionary(whole(table["effect_allele"])),
            "other_allele": as_dictionary(whole(table["other_allele"])),
            "z": nullable(z),
            "n": nullable(np.where(no_n, self._typical_n, n) if no_n.any() else n),
            "neg_log10_p": pa.array(log_p / -LN_10 + 0.0),  # adding 0 turns the -0 of p = 1 into 0
            **prior_columns,
            **{name: table[name] for name in table.column_names if name.startswith(KEPT)},
            **{name: nullable(numbers(table[name])) for name in EFFECTS},
        }
        if self._current.has_indels:
            columns["ref"] = table["ref"]
        if not np.isnan(self._typical_n):  # so that the result can stand for its file in a later run
            columns["n_is_filled"] = pa.array(no_n)
        fields = [pa.field(name, x.type, nullable=name not in self._complete) for name, x in columns.items()]
        joined = pa.table(columns, schema=pa.schema(fields))
        return _Finished(joined, coordinate[:known], int(np.count_nonzero(no_n)), tally)

    def _note_chromosomes(self, coordinate: Ints) -> None:
        if not len(coordinate):
            return
        lowest, highest = coordinates.chromosome_of(coordinate[[0, -1]])
        present = np.arange(lowest, highest + 1)
        first, placed, stop = (
            np.searchsorted(coordinate, (present << coordinates.POSITION_BITS) + x)
            for x in (0, 1, 1 << coordinates.POSITION_BITS)
        )
        self._sizes[present] += stop - first
        fresh = (placed < stop) & (self._extent[0, present] == 0)
        self._extent[0, present[fresh]] = coordinates.position_of(coordinate[placed[fresh]])
        self._extent[1, present[first < stop]] = coordinates.position_of(coordinate[stop[first < stop] - 1])

    def tables(self) -> Iterator[pa.Table]:
        """Yield each chunk of the joined table. The counts are complete when it ends."""
        job, first = self._job, self._aligners[0]
        source = Chunks(self._current.chunk_count, self._chunk, job.threads)
        ordered = (
            settle_ties(source.map(lambda table: table)) if self._in_order else sort_on_disk(source, job)
        )
        numbered = enumerate(rechunk(ordered, chunks.CHUNK_ROWS))
        finished = ordered_map(self._finish, numbered, min(job.threads, 2))
        for chunk in job.track(finished, source.count):
            self._note_chromosomes(chunk.coordinate)
            self.without_n += chunk.without_n
            first.tally += chunk.tally
            yield chunk.joined
        for counted in self._counted.values():
            self.fates += Counter(used=counted.tested) + counted.fates
            first.tally += counted.tally
        self.moves.seal()

    def chromosomes(self) -> pa.Table:
        start, end = (masked(row, row > 0) for row in self._extent)
        table = pa.table(
            [self._names, np.cumsum(self._sizes) - self._sizes, self._sizes, start, end], schema=CHROMOSOMES
        )
        return table.filter(self._sizes > 0)
