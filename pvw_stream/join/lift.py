"""Bring a staged prior or table to the current study's genome build. The staged files stay as they are."""

from dataclasses import replace
from typing import TypeVar

import numpy as np

from pvw_stream.genome import coordinates
from pvw_stream.genome.alleles import INDEL, on_other_strand
from pvw_stream.genome.builds import GenomeBuild
from pvw_stream.genome.ids import POSITIONAL, kind_of
from pvw_stream.genome.keys import Hashes, among
from pvw_stream.join.records import Lift
from pvw_stream.join.sampling import rows_under, sample
from pvw_stream.join.staged import FREE, MAPPED_TWICE, UNMAPPED, Chromosomes, Order, StagedVariants
from pvw_stream.reference.chain import Chain, Lifted, Lifter
from pvw_stream.runtime.chunks import Ints, ordered_map
from pvw_stream.runtime.job import Job
from pvw_stream.runtime.scratch import BlockFile

_MITOCHONDRION = "MT"
AnyStaged = TypeVar("AnyStaged", bound=StagedVariants)


def _shared_positions(current: StagedVariants, prior: StagedVariants, chain: Chain, job: Job) -> list[int]:
    """Return how many sampled positions the studies share with the chain as it is, inverted, and unused."""
    small, large = sorted((prior, current), key=lambda staged: staged.placed)
    sampled = np.unique(sample(small, "position", job)["coordinate"])
    in_chain = coordinates.renumbered(sampled, small.chromosomes.numbers_in(chain.names))
    ways = [chain, chain.inverted()] if small is prior else [chain.inverted(), chain]
    names = Chromosomes(list(chain.names))
    trials: list[Hashes] = [names.site(Lifter(way).lift(in_chain).coordinate) for way in ways]
    trials.append(small.chromosomes.site(sampled))
    found = large.chromosomes.site(rows_under(large, "position", np.concatenate(trials), job)["coordinate"])
    return [int(np.count_nonzero(among(sites, found))) for sites in trials]


def _mitochondrial_positions(study: StagedVariants) -> Ints:
    found = np.empty(0, np.int64)
    for index in range(study.chunk_count):
        coordinate = study.columns.read(index, "coordinate")
        there = coordinates.chromosome_of(coordinate) == study.chromosomes.numbers[_MITOCHONDRION]
        found = np.union1d(found, coordinates.position_of(coordinate[there]))
    return found[found > 0]


def _with_mitochondrion_settled(current: StagedVariants, prior: StagedVariants, chain: Chain) -> Chain:
    """Return a chain that leaves MT as it is, unless more of its positions agree when they are lifted.

    GRCh37 and GRCh38 have the same MT, but hg19 has another, which UCSC's chains shift by a base or two.
    """
    if not all(_MITOCHONDRION in study.chromosomes.numbers for study in (current, prior)):
        return chain
    unmoved = chain.leaving(_MITOCHONDRION)
    start = unmoved.names[_MITOCHONDRION] << coordinates.POSITION_BITS
    ours, theirs = (start + _mitochondrial_positions(study) for study in (current, prior))
    if np.isin(Lifter(chain).lift(theirs).coordinate, ours).sum() > np.isin(theirs, ours).sum():
        return chain
    return unmoved


def _lift_variants(lifter: Lifter, first_base: Ints, a: Ints, b: Ints, bases: Ints) -> Lifted:
    """Return where variants begin in the new build. On a reversed block, that is where they ended before.

    An indel there is written from another anchor base, and perhaps from the other end of a repeat. Without
    the reference sequence its position is unknown, as is that of a long allele whose partner is not given.
    """
    lifted = lifter.lift(first_base)
    rows = np.flatnonzero(lifted.reverse & ((bases > 1) | (a & INDEL != 0)))
    further = bases[rows].astype(np.int64) - 1
    last = lifter.lift(first_base[rows] + further)
    is_whole = last.coordinate == lifted.coordinate[rows] - further
    placed = is_whole & (a[rows] & INDEL == 0) & (a[rows] != 0) & (b[rows] != 0)
    lifted.coordinate[rows] = np.where(placed, last.coordinate, coordinates.NOWHERE)
    lifted.blocks[rows[~placed]] = 0
    return lifted


def lift_prior(current: StagedVariants, prior: AnyStaged, chain: Chain, job: Job) -> tuple[AnyStaged, Lift]:
    """Use the chain in the direction that makes more positions agree, or not at all if more agree without."""
    forward, backward, unlifted = _shared_positions(current, prior, chain, job)
    if unlifted > max(forward, backward):
        return prior, Lift("unused")
    chain = chain.inverted() if backward > forward else chain
    chain = _with_mitochondrion_settled(current, prior, chain.without_haplotypes(current.chromosomes.numbers))
    lifter, numbers = Lifter(chain), prior.chromosomes.numbers_in(chain.names)
    columns = prior.columns.amended(BlockFile(job.scratch), ("coordinate", "shift", "a", "b", "id"))

    def lift_chunk(index: int) -> Ints:
        coordinate, shift, a, b, bases, ids = (
            prior.columns.read(index, name) for name in ("coordinate", "shift", "a", "b", "bases", "id")
        )
        lifted = _lift_variants(lifter, coordinates.renumbered(coordinate + shift, numbers), a, b, bases)
        rows = np.flatnonzero(lifted.reverse)
        a[rows], b[rows] = on_other_strand(a[rows]), on_other_strand(b[rows])
        ids[kind_of(ids) == POSITIONAL] = 0  # they name positions of the old build
        state = np.full(len(coordinate), FREE, np.uint8)
        state[(lifted.blocks == 0) & (coordinates.position_of(coordinate) > 0)] = UNMAPPED
        state[lifted.blocks > 1] = MAPPED_TWICE
        changed = {"coordinate": lifted.coordinate, "shift": np.zeros_like(shift), "a": a, "b": b, "id": ids}
        columns.put(index, changed | {"state": state})
        once = lifted.blocks == 1
        fates = once, once & lifted.reverse, state == UNMAPPED, state == MAPPED_TWICE
        return np.array([np.count_nonzero(fate) for fate in fates])

    counts = np.zeros(4, np.int64)
    for found in job.track(ordered_map(lift_chunk, range(prior.chunk_count), job.threads), prior.chunk_count):
        counts += found
    once, reverse, unmapped, twice = counts.tolist()
    lift = Lift(
        "inverted" if backward > forward else "forward", once, reverse, unmapped, twice, *chain.builds
    )
    staged = replace(
        prior,
        chromosomes=Chromosomes(list(chain.names)),
        columns=columns,
        order=Order(None, None),
        placed=lift.lifted,
        id_kinds=prior.id_kinds - {int(POSITIONAL)},
    )
    return staged, lift


def builds_of_both(
    ours: GenomeBuild, theirs: GenomeBuild, positions_agree: bool | None, lift: Lift | None
) -> tuple[GenomeBuild, GenomeBuild]:
    """Return the builds of two files that have been matched, with what each tells of the other."""
    if not lift or lift.direction == "unused":
        return ours.beside(theirs, positions_agree), theirs.beside(ours, positions_agree)
    source, target = GenomeBuild.stated(lift.from_build), GenomeBuild.stated(lift.to_build)
    fits = positions_agree or None  # a chain that does not fit tells nothing
    return ours.beside(target, fits), theirs.beside(source, fits)
