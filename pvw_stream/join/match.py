"""Match by position, and then the rest by id, one partition of the keys at a time.

Where the builds allow both keys, a pair at one position stands unless its rsIDs differ and one of them
belongs to a row elsewhere. A pair of one id stands unless its positions are far apart.
"""

from collections.abc import Callable
from dataclasses import dataclass
from queue import SimpleQueue
from typing import TYPE_CHECKING

import numpy as np

from pvw_stream.genome import coordinates
from pvw_stream.genome.alleles import INDEL, NO_SNP
from pvw_stream.genome.ids import POSITIONAL, RSID, kind_of
from pvw_stream.genome.keys import among
from pvw_stream.join.choice import Choice
from pvw_stream.join.choose_keys import NEAR
from pvw_stream.join.merge import Merge
from pvw_stream.join.outcomes import MatchCounts, Outcomes
from pvw_stream.join.pairing import Relation, distinct, fits, pair, rsids_differ
from pvw_stream.join.partitions import Partitions, partition_rows
from pvw_stream.join.staged import ALIAS, BUCKETS, IN_DOUBT, UNLIFTED, Key, StagedVariants, bucket_of
from pvw_stream.runtime import chunks
from pvw_stream.runtime.chunks import Bools, Ints, ordered_map
from pvw_stream.runtime.database import cursor
from pvw_stream.runtime.job import Job
from pvw_stream.runtime.scratch import BlockFile, Records, Spill, spans

if TYPE_CHECKING:
    from duckdb import DuckDBPyConnection as Connection

_FEW_ROWS = 20_000  # are not worth a second thread
_CLAIM = np.dtype([("id", "u8"), ("row", "u8")])  # a row in doubt, and the id of its partner


@dataclass(frozen=True)
class _PartitionPairs:
    """One partition: the distinct records of both studies, and the pairs among them."""

    current: Records
    prior: Records
    rows: Ints
    partners: Ints
    relation: Ints

    def ours(self, name: str) -> Records:
        return self.current[name][self.rows]

    def theirs(self, name: str) -> Records:
        return self.prior[name][self.partners]

    def prior_rows_in(self, which: Bools) -> Bools:
        found = np.zeros(len(self.prior), bool)
        found[self.partners[which]] = True
        return found


class _Matcher:
    def __init__(
        self, current: StagedVariants, prior: StagedVariants, choice: Choice, outcomes: Outcomes, job: Job
    ) -> None:
        self._current, self._prior, self._choice, self._outcomes = current, prior, choice, outcomes
        self._job, self._both_keys = job, len(choice.keys) == 2
        self._ours = {key: Partitions(current, key, job, is_prior=False) for key in choice.keys}
        self._theirs = {key: Partitions(prior, key, job, is_prior=True) for key in choice.keys}
        self._claims = Spill(BlockFile(job.scratch), _CLAIM, BUCKETS)
        self._shared_kinds = np.isin(np.arange(4), list(current.id_kinds & prior.id_kinds))

    def run(self) -> None:
        self._deal()
        for key in self._choice.keys:
            self._pair_by(key)

    def _deal(self) -> None:
        """Settle what the order of the files allows, and partition the rest."""
        current, prior, key = self._current, self._prior, self._choice.keys[0]
        in_order = current.order.last_coordinates is not None and prior.order.last_coordinates is not None
        merge = Merge(current, prior, with_ids=self._both_keys) if in_order and key == "position" else None

        def deal_current(index: int) -> MatchCounts:
            counts, left = MatchCounts(), np.ones(current.columns.sizes[index], bool)
            settled = merge.settle(index) if merge else ()
            for pairs in settled:
                self._outcomes.settle(index, pairs)
                left[pairs.rows] = False
                counts.relations += np.bincount(pairs.relation, minlength=len(Relation))
                counts.prior_fates.update(distinct=len(pairs.rows), used=len(pairs.rows))
            self._ours[key].add(current.records(index, np.flatnonzero(left)))
            if "id" in self._ours:
                self._ours["id"].add(current.alias_records(index))
            return counts

        def deal_prior(index: int) -> MatchCounts:
            self._theirs[key].add(prior.records(index, self._outcomes.unsettled_prior_rows(index)))
            if "id" in self._theirs:
                self._theirs["id"].add(prior.alias_records(index))
            return MatchCounts()

        _sweep(deal_current, current.chunk_count, self._outcomes, self._job)
        _sweep(deal_prior, prior.chunk_count, self._outcomes, self._job)

    def _pair_by(self, key: Key) -> None:
        ours, theirs = self._ours.pop(key).seal(), self._theirs.pop(key).seal()
        if key == "id":
            self._claims.seal()
        is_first = key == self._choice.keys[0]

        def work(connection: "Connection", span: tuple[int, int]) -> MatchCounts:
            counts = MatchCounts()
            current = distinct(connection, ours.pieces(span), self._current, counts.current_fates)
            prior = distinct(connection, theirs.pieces(span), self._prior, counts.prior_fates)
            trust = self._choice.trust_frequencies
            found = pair(
                connection,
                current,
                ours.keys(current),
                prior,
                theirs.keys(prior),
                trust_frequencies=trust,
                rule=self._prior.copies,
            )
            pairs = _PartitionPairs(current, prior, *found)
            if key == "position":
                by_id = self._judge_by_position(pairs)
            else:
                self._judge_by_id(pairs, span)
                by_id = np.ones(len(pairs.rows), bool)
            self._store(pairs, by_id, counts, is_first=is_first)
            return counts

        _each_partition(work, ours.sizes + theirs.sizes, self._outcomes, self._job)

    def _may_be_opposite_indels(self, pairs: _PartitionPairs) -> Bools:
        """Return the pairs of indels for which neither REF nor frequencies tell insertion from deletion."""
        told = pairs.ours("ref") * pairs.theirs("ref") != 0
        if self._choice.trust_frequencies:
            told |= ~np.isnan(pairs.ours("freq") + pairs.theirs("freq"))
        unsure: Bools = (pairs.ours("a") & INDEL != 0) & ~told
        return unsure

    def _judge_by_position(self, pairs: _PartitionPairs) -> Bools:
        """Hand on what the ids may still decide. Gives the pairs that have the same id as well."""
        if not self._both_keys:
            return np.zeros(len(pairs.rows), bool)
        ids, prior_ids = pairs.ours("id"), pairs.theirs("id")
        differ = rsids_differ(ids, prior_ids)
        if differ.any():
            others = (pairs.relation == Relation.ALLELE_MISMATCH) | self._may_be_opposite_indels(pairs)
            pairs.relation[differ & others] = Relation.ABSENT
        fit = fits(pairs.relation)
        doubt, sure = fit & differ, fit & ~differ
        claims = np.empty(np.count_nonzero(doubt), _CLAIM)
        claims["id"], claims["row"] = prior_ids[doubt], pairs.ours("row")[doubt]
        self._claims.add(claims, bucket_of(claims["id"]))
        for records, rows, rest in (
            (pairs.current, pairs.rows, self._ours["id"]),
            (pairs.prior, pairs.partners, self._theirs["id"]),
        ):
            left = self._shared_kinds.take(kind_of(records["id"]).view(np.int64))
            left[rows[sure]] = False
            records["state"][rows[doubt]], records["keyless"] = IN_DOUBT, 0
            rest.add(records.compress(left))
        same: Bools = (ids == prior_ids) & (ids != 0)
        return same

    def _judge_by_id(self, pairs: _PartitionPairs, span: tuple[int, int]) -> None:
        """Change the relation of the pairs that the positions speak against."""
        if not (self._both_keys or self._choice.distrust_positions):
            return
        here, there = pairs.ours("coordinate"), pairs.theirs("coordinate")
        there = coordinates.renumbered(
            there, self._prior.chromosomes.numbers_in(self._current.chromosomes.numbers)
        )
        kind, fit = kind_of(pairs.ours("id")), fits(pairs.relation)
        if not self._both_keys:  # in two builds, 1:1000 is the id of two variants
            pairs.relation[(kind == POSITIONAL) & (here == there)] = Relation.ABSENT
            return
        placed = (coordinates.position_of(here) > 0) & (coordinates.position_of(there) > 0)
        state = pairs.ours("state")
        allowed = np.where(pairs.theirs("state") == IN_DOUBT, 0, NEAR)
        against = np.where(state == IN_DOUBT, here != there, placed & (np.abs(here - there) > allowed))
        contradicted = fit & against & (kind == RSID) & (state != ALIAS)
        pairs.relation[(fit & against) | (state == IN_DOUBT)] = Relation.ABSENT
        pairs.relation[contradicted] = Relation.CONTRADICTED
        disputed = pairs.ours("id")[contradicted]
        if not len(disputed):
            return
        for claims in self._claims.pieces(*span, partition_rows()):
            rows = claims["row"][among(claims["id"], disputed)]
            revoked = np.zeros(len(rows), self._outcomes.dtype)
            revoked["row"], revoked["relation"] = rows, Relation.CONTRADICTED
            _add(self._outcomes.later, revoked)

    def _store(self, pairs: _PartitionPairs, by_id: Bools, counts: MatchCounts, *, is_first: bool) -> None:
        result = _unmatched(pairs.current, self._outcomes)
        result["relation"][pairs.rows], result["by_id"][pairs.rows] = pairs.relation, by_id
        partners = pairs.prior.take(pairs.partners)
        for name in self._outcomes.value_names:
            result[name][pairs.rows] = partners[name]
        result["by_alias"] = pairs.current["state"] == ALIAS
        result["id"] = pairs.current["id"] >> np.uint64(32)  # half of the hash is enough to break a tie
        later = result["by_alias"] | (not is_first)
        _add(self._outcomes.first, result.compress(~later) if later.any() else result)
        _add(self._outcomes.later, result.compress(later & (result["relation"] != Relation.ABSENT)))
        counted = result["relation"][~later | fits(result["relation"])]
        counts.relations += np.bincount(counted, minlength=len(Relation))

        state, used = pairs.prior["state"], pairs.prior_rows_in(fits(pairs.relation))
        if is_first:
            counts.prior_fates["distinct"] += int(np.count_nonzero(state != ALIAS))
        else:
            used &= state != IN_DOUBT  # counted already
        counts.prior_fates["used"] += int(np.count_nonzero(used))
        for unlifted, fate in UNLIFTED.items():
            seen = np.count_nonzero(state == unlifted) if is_first else 0
            counts.prior_fates[fate] += int(seen - np.count_nonzero(state[used] == unlifted))


def _unmatched(records: Records, outcomes: Outcomes) -> Records:
    result = np.zeros(len(records), outcomes.dtype)
    result["row"], result["relation"] = records["row"], Relation.ABSENT
    return result


def _add(spill: Spill, outcomes: Records) -> None:
    spill.add(outcomes, outcomes["row"] // chunks.CHUNK_ROWS)


def _sweep(work: Callable[[int], MatchCounts], count: int, outcomes: Outcomes, job: Job) -> None:
    for counts in job.track(ordered_map(work, range(count), job.threads), count):
        outcomes.counts.add(counts)


def _each_partition(
    work: Callable[["Connection", tuple[int, int]], MatchCounts], sizes: Ints, outcomes: Outcomes, job: Job
) -> None:
    if not sizes.any():
        return
    parts = spans(sizes, min(partition_rows(), int(sizes.sum()) // job.threads + _FEW_ROWS))
    connections: SimpleQueue[Connection] = SimpleQueue()
    for _ in range(min(job.threads, len(parts))):
        connections.put(cursor())

    def connected(number: int) -> MatchCounts:
        connection = connections.get()
        try:
            return work(connection, parts[number])
        finally:
            connections.put(connection)

    _sweep(connected, len(parts), outcomes, job)


def _only_deduplicate(current: StagedVariants, outcomes: Outcomes, job: Job) -> None:
    rest = Partitions(current, "position" if current.placed else "id", job, is_prior=False)

    def deal(index: int) -> MatchCounts:
        left = (current.columns.read(index, "lone") == NO_SNP) | (not outcomes.lone_snps_stay)
        rest.add(current.records(index, np.flatnonzero(left)))
        counts = MatchCounts()
        counts.relations[Relation.ABSENT] = np.count_nonzero(~left)
        return counts

    def work(connection: "Connection", span: tuple[int, int]) -> MatchCounts:
        counts = MatchCounts()
        records = distinct(connection, rest.pieces(span), current, counts.current_fates)
        _add(outcomes.first, _unmatched(records, outcomes))
        counts.relations[Relation.ABSENT] = len(records)
        return counts

    _sweep(deal, current.chunk_count, outcomes, job)
    _each_partition(work, rest.seal().sizes, outcomes, job)


def match(
    current: StagedVariants,
    prior: StagedVariants | None,
    choice: Choice | None,
    job: Job,
    *,
    borrow_coordinates: bool = False,
) -> Outcomes:
    """Give each current row its fate and, where there is one, its prior."""
    outcomes = Outcomes(current, prior, choice, BlockFile(job.scratch), borrow_coordinates=borrow_coordinates)
    if prior and choice:
        _Matcher(current, prior, choice, outcomes, job).run()
    else:
        _only_deduplicate(current, outcomes, job)
    outcomes.first.seal()
    outcomes.later.seal()
    return outcomes
