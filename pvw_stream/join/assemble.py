"""Bring the current study's rows and their matches together as the joined table, in genome order."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa

from pvw_stream import genome
from pvw_stream.inference.normal import size_from_log_p
from pvw_stream.join import overlap
from pvw_stream.join.match import Matches, Relation, is_palindromic
from pvw_stream.join.order import settle_ties, sort_on_disk
from pvw_stream.join.stage import Staged
from pvw_stream.quantities import LN_10
from pvw_stream.runtime import chunks
from pvw_stream.runtime.arrow_tables import masked, nullable, numbers, rechunk
from pvw_stream.runtime.chunks import Chunks, Floats, Ints, ordered_map
from pvw_stream.runtime.job import Job
from pvw_stream.runtime.scratch import Records
from pvw_stream.store.schemas import CHROMOSOMES, EFFECTS, KEPT, MATCHES
from pvw_stream.sumstats.chromosomes import chrom_sort_key

_MATCH_OF = np.array([MATCHES.index(r.name.lower().removeprefix("palindromic_")) for r in Relation], np.int8)
_SAME, _SWAPPED, _FLIPPED, _FLIPPED_SWAPPED, _UNSIGNED = range(5)
_SIGN = np.array([1, -1, 1, -1, 1, np.nan, np.nan, np.nan])


def strands_agree(relations: Ints) -> bool:
    """Whether the variants that can show a strand flip (at least five) show next to none (1%)."""
    flipped = relations[Relation.FLIPPED] + relations[Relation.FLIPPED_SWAPPED]
    telling = flipped + relations[Relation.SAME] + relations[Relation.SWAPPED]
    return bool(telling >= 5 and flipped <= telling / 100)


def _typical_n(staged: Staged | None) -> float:
    n = staged.sample()["n"] if staged else np.empty(0)
    known = n[~np.isnan(n)]
    return float(np.median(known)) if len(known) else np.nan


@dataclass(frozen=True)
class Tally:
    """Counts over the rows of the joined table, and over those left out of it. Those of chunks add up."""

    excluded: int = 0
    unmatched: int = 0  # and dropped for it
    placed: int = 0
    no_n: int = 0
    no_prior_n: int = 0
    equal_z: int = 0
    equal_n: int = 0
    matches: Ints = field(default_factory=lambda: np.zeros(len(MATCHES), np.int64))
    moments: Floats = field(default_factory=lambda: np.zeros((2, 6)))  # of signed z, and of |z| without signs

    def __add__(self, other: "Tally") -> "Tally":
        return Tally(**{name: value + getattr(other, name) for name, value in vars(self).items()})


class Assembly:
    def __init__(
        self,
        current: Staged,
        prior: Staged | None,
        matches: Matches,
        *,
        drop_unmatched: bool,
        exclude: pa.Table,
    ) -> None:
        assert current.rows is not None
        self._rows, self._outcomes, self._drop_unmatched = current.rows, matches.outcomes, drop_unmatched
        self._borrows = "place" in (matches.outcomes.dtype.names or ())
        sources = [current, prior] if prior and self._borrows else [current]
        names = sorted(
            {name for staged in sources for name in staged.chromosomes.numbers}, key=chrom_sort_key
        )
        rank = {name: number for number, name in enumerate(names)}
        self._names = pa.array(names, pa.string())
        self._ranks = [
            np.array([*(rank[x] for x in s.chromosomes.numbers), genome.NO_CHROMOSOME]) for s in sources
        ]
        runs = current.chromosome_runs
        self._in_order = (
            not self._borrows
            and runs is not None
            and (np.diff(self._ranks[0].take(runs, mode="clip")) > 0).all()
        )
        self._excluded = genome.Cover(*genome.region_places(exclude, self._names)) if len(exclude) else None
        self.strands_agree = strands_agree(matches.relations)
        self.typical_n = _typical_n(current), _typical_n(prior)
        self._left_out: dict[int, Tally] = {}  # by chunk, since a sort reads each chunk twice
        self._sizes = np.zeros(len(names), np.int64)
        self._extent = np.zeros((2, len(names)), np.int64)
        self.tally = Tally()

    def _renumber(self, place: Ints, source: int) -> Ints:
        number = self._ranks[source].take(genome.chromosome_of(place), mode="clip")
        return genome.place_of(number, genome.position_of(place))

    def _align(self, outcome: Records, z: Floats) -> tuple[Ints, Floats]:
        relation = outcome["relation"]
        match = _MATCH_OF[relation]
        if not self.strands_agree:
            rows = np.flatnonzero(is_palindromic(relation))
            verdicts = np.array([[_UNSIGNED, _SAME, _FLIPPED_SWAPPED], [_UNSIGNED, _FLIPPED, _SWAPPED]])
            match[rows] = verdicts[match[rows], outcome["by_frequency"][rows]]
        match[(match < _UNSIGNED) & ((outcome["signed"] == 0) | np.isnan(z))] = _UNSIGNED
        prior_z = outcome["z"] * _SIGN[match]
        np.abs(prior_z, out=prior_z, where=match == _UNSIGNED)
        return match, prior_z

    def _chunk(self, index: int) -> pa.Table:
        table = self._rows.read(index)
        found = self._outcomes.read(index, index + 1)
        slot = np.full(len(table), -1)
        slot[found["row"] - index * chunks.CHUNK_ROWS] = np.arange(len(found))
        if len(found) < len(table):
            table, slot = table.filter(slot >= 0), slot[slot >= 0]
        outcome = found.take(slot)
        match, prior_z = self._align(outcome, numbers(table["z"]))
        matched = match <= _UNSIGNED
        place = self._renumber(numbers(table["place"]), 0)
        if self._borrows:
            lent = self._renumber(outcome["place"], 1)
            place = np.where(genome.position_of(lent) > 0, lent, place)
        table = table.set_column(table.column_names.index("place"), "place", [place])
        for name, values in (
            ("match", match),
            ("prior_z", prior_z),
            ("prior_n", np.where(matched, outcome["n"], np.nan)),
            ("prior_beta", np.where(match < _UNSIGNED, outcome["beta"] * _SIGN[match], np.nan).astype("f4")),
            ("prior_se", np.where(matched, outcome["se"], np.nan)),
        ):
            table = table.append_column(name, [values])
        excluded = self._excluded.holds(place) if self._excluded else np.zeros(len(table), bool)
        unmatched = ~matched & ~excluded & self._drop_unmatched
        self._left_out[index] = Tally(excluded=int(excluded.sum()), unmatched=int(unmatched.sum()))
        left_out = excluded | unmatched
        return table.filter(~left_out) if left_out.any() else table

    def _finish(self, pieces: pa.Table) -> tuple[pa.Table, Ints, Tally]:
        table = pieces.combine_chunks()
        place, z, log_p, n, prior_z, prior_n, match = (
            numbers(table[name]) for name in ("place", "z", "log_p", "n", "prior_z", "prior_n", "match")
        )
        matched, signed = match <= _UNSIGNED, match < _UNSIGNED
        no_n, no_prior_n = np.isnan(n), np.isnan(prior_n) & matched
        size = np.abs(z)
        size[np.isnan(z)] = size_from_log_p(log_p[np.isnan(z)])
        unsigned = match == _UNSIGNED
        moments = [
            overlap.moments(z[signed], prior_z[signed]),
            overlap.moments(size[unsigned], prior_z[unsigned]),
        ]
        tally = Tally(
            placed=int(np.count_nonzero(genome.position_of(place))),
            no_n=int(no_n.sum()),
            no_prior_n=int(no_prior_n.sum()),
            equal_z=int((np.abs(size - np.abs(prior_z)) <= 1e-5 * size).sum()),
            equal_n=int((matched & ((n == prior_n) | no_n | no_prior_n)).sum()),
            matches=np.bincount(match, minlength=len(MATCHES)),
            moments=np.array(moments),
        )
        number = genome.chromosome_of(place)
        known = number != genome.NO_CHROMOSOME
        first = int(number[0])
        names = self._names[first : int(number[known][-1]) + 1] if known.any() else self._names[:0]
        columns = {
            "id": table["id"],
            "chrom": pa.DictionaryArray.from_arrays(masked((number - first).astype(np.int32), known), names),
            "pos": genome.pos_column(place),
            # Coded here, on a worker, to spare the one thread that writes.
            "effect_allele": table["effect_allele"].dictionary_encode(),
            "other_allele": table["other_allele"].dictionary_encode(),
            "z": nullable(z),
            "n": nullable(np.where(no_n, self.typical_n[0], n)),
            "neg_log10_p": log_p / -LN_10 + 0.0,
            "prior_z": nullable(prior_z),
            "prior_n": nullable(np.where(no_prior_n, self.typical_n[1], prior_n)),
            "match": pa.DictionaryArray.from_arrays(match, pa.array(MATCHES)),
            **{name: table[name] for name in table.column_names if name.startswith(KEPT)},
            **{name: nullable(numbers(table[name])) for name in EFFECTS},
        }
        return pa.table(columns), place[known], tally

    def _note_chromosomes(self, place: Ints) -> None:
        number = genome.chromosome_of(place)
        present = number[np.flatnonzero(np.diff(number, prepend=-1))]
        first, placed, stop = (
            np.searchsorted(place, (present << genome.POSITION_BITS) + x)
            for x in (0, 1, 1 << genome.POSITION_BITS)
        )
        self._sizes[present] += stop - first
        fresh = (placed < stop) & (self._extent[0, present] == 0)
        self._extent[0, present[fresh]] = genome.position_of(place[placed[fresh]])
        self._extent[1, present] = genome.position_of(place[stop - 1])

    def tables(self, job: Job) -> Iterator[pa.Table]:
        """The joined table, chunk by chunk. `tally` and `chromosomes` are complete when it ends."""
        source = Chunks(len(self._rows), self._chunk, job.threads)
        ordered = (
            settle_ties(source.map(lambda table: table)) if self._in_order else sort_on_disk(source, job)
        )
        finished = ordered_map(self._finish, rechunk(ordered, chunks.CHUNK_ROWS), min(job.threads, 2))
        for table, place, tally in job.track(finished, source.count):
            self._note_chromosomes(place)
            self.tally += tally
            yield table
        self.tally = sum(self._left_out.values(), self.tally)

    def chromosomes(self) -> pa.Table:
        start, end = (masked(row, row > 0) for row in self._extent)
        table = pa.table(
            [self._names, np.cumsum(self._sizes) - self._sizes, self._sizes, start, end], schema=CHROMOSOMES
        )
        return table.filter(self._sizes > 0)
