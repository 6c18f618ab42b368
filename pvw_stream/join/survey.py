"""Choose between matching by id and by position, from a sample of the smaller study."""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from pvw_stream import genome
from pvw_stream.errors import InputError
from pvw_stream.join.keys import among
from pvw_stream.join.match import Relation, distinct, pair
from pvw_stream.join.stage import BUCKETS, Mode, Staged, bucket_of
from pvw_stream.runtime import chunks
from pvw_stream.runtime.database import connect
from pvw_stream.runtime.scratch import Records

_MOST_CANDIDATES = 200_000
_FEWEST_TO_JUDGE = 20


@dataclass(frozen=True)
class Choice:
    mode: Mode
    reason: str
    builds_differ: str | None = None  # the evidence


@dataclass(frozen=True)
class _Trial:
    shared_keys: int
    matched: int  # of those, with alleles that fit
    placed: int  # of those, with a position in both studies
    same_place: int


def _trial(small: Staged, sample: Records, large: Staged, mode: Mode) -> _Trial:
    keys = small.keys(sample, mode)
    # Under its own key the sample lies in a few buckets, and so do its partners.
    stop = int(bucket_of(keys).max()) + 1 if large.mode == mode else BUCKETS
    found, count = [sample[:0]], 0
    for piece in large.records.pieces(0, stop, chunks.CHUNK_ROWS):
        found.append(piece[among(large.keys(piece, mode), keys)])
        count += len(found[-1])
        if count > _MOST_CANDIDATES:
            break
    with connect() as connection:
        others = distinct(connection, iter([np.concatenate(found)]), Counter())
        rows, partners, relation = pair(connection, sample, keys, others, large.keys(others, mode))
    fit = relation <= Relation.UNSIGNED
    here = small.chromosomes.site(sample["place"][rows[fit]])
    there = large.chromosomes.site(others["place"][partners[fit]])
    placed = (here != 0) & (there != 0)
    return _Trial(len(rows), int(fit.sum()), int(placed.sum()), int((here == there)[placed].sum()))


def _on_shared_chromosomes(small: Staged, sample: Records, large: Staged) -> int:
    shared = [
        number for name, number in small.chromosomes.numbers.items() if name in large.chromosomes.numbers
    ]
    return int(np.isin(genome.chromosome_of(sample["place"]), shared).sum())


def _build_evidence(current: Staged, prior: Staged, trials: dict[Mode, _Trial]) -> str | None:
    by_id, by_position = trials.get("id"), trials.get("position")
    if by_id and by_id.placed and by_id.same_place < by_id.placed / 2:
        moved = by_id.placed - by_id.same_place
        return f"{moved:,} of {by_id.placed:,} sampled variants with the same id have another position"
    builds = current.study.build, prior.study.build
    if all(builds) and builds[0] != builds[1]:
        return f"the current study says {builds[0]} and the prior {builds[1]}"
    if by_position and _FEWEST_TO_JUDGE <= by_position.shared_keys > by_position.matched / 0.7:
        misfits = by_position.shared_keys - by_position.matched
        return (
            f"{misfits:,} of {by_position.shared_keys:,} sampled variants at one position have other alleles"
        )
    return None


def choose_mode(current: Staged, prior: Staged, asked: Mode | None) -> Choice:
    """Take the key that matches more variants, and never positions from different builds."""
    ours, theirs = current.study.has, prior.study.has
    if not (ours.positions and theirs.positions):
        return Choice("id", "as asked" if asked else "the only key in both files")
    small, large = sorted((current, prior), key=lambda staged: int(staged.records.sizes.sum()))
    sample = small.sample()
    trials: dict[Mode, _Trial] = {"id": _trial(small, sample, large, "id")} if ours.ids and theirs.ids else {}
    by_id = trials["id"].matched if trials else 0
    if asked == "id" or (not asked and by_id >= 0.99 * len(sample)):
        reason = "as asked" if asked else f"{by_id:,} of {len(sample):,} sampled variants match by id"
        return Choice("id", reason, _build_evidence(current, prior, trials))
    trials["position"] = _trial(small, sample, large, "position")
    by_position, evidence = trials["position"].matched, _build_evidence(current, prior, trials)
    # A few variants share a position by chance in any two builds.
    by_chance = by_position < _on_shared_chromosomes(small, sample, large) / 100
    if not asked and by_id and (evidence or by_chance or by_id >= 0.99 * by_position):
        return Choice(
            "id",
            f"{by_id:,} of {len(sample):,} sampled variants match by id and {by_position:,} by position",
            evidence,
        )
    names = f"{current.study.name} and {prior.study.name}"
    if evidence:
        raise InputError(
            f"{names} seem to be on different genome builds ({evidence}), so they cannot be matched by "
            "position. "
            + ("Use --match id." if by_id else "Lift one of them over, or give both the same kind of ids.")
        )
    if by_chance and by_position and not asked:
        raise InputError(
            f"{names} share no ids, and only {by_position:,} of {len(sample):,} sampled variants share a "
            "position, as happens by chance between different genome builds. Lift one of them over or, if "
            "the builds are the same, use --match position."
        )
    counts = f"{by_position:,} of {len(sample):,} sampled variants match by position and {by_id:,} by id"
    return Choice("position", "as asked" if asked else counts)
