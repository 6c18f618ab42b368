"""Decide which keys can be trusted, from a sample of the smaller study.

Twenty shared ids that keep their positions show one build. Otherwise the builds differ if most shared ids
have other positions (or over a tenth are far off), if the files' own builds do, or if over 30% of shared
positions have other alleles. Such studies are matched by id, and without shared ids are refused. So are
studies that share as few positions as any two builds do, under 1% overall or on most chromosomes, unless
`--match position` is given.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pvw_stream.errors import InputError
from pvw_stream.genome import coordinates
from pvw_stream.genome.ids import POSITIONAL, RSID, kind_of
from pvw_stream.join.choice import Choice
from pvw_stream.join.diagnosis import advice_on_chains, examples
from pvw_stream.join.pairing import Relation, fits, pair
from pvw_stream.join.sampling import rows_under, sample
from pvw_stream.join.staged import Key, StagedVariants
from pvw_stream.join.strands import frequencies_agree
from pvw_stream.runtime.chunks import Bools, Ints
from pvw_stream.runtime.database import cursor
from pvw_stream.runtime.job import Job
from pvw_stream.runtime.scratch import Records

NEAR = 100  # bases. Files put one indel at either end of a repeat
_FEWEST_TO_JUDGE = 20


class BuildsDiffer(InputError):
    """Positions are the only key that is left, and they are of different genome builds."""

    def __init__(self, message: str, evidence: str = "") -> None:
        super().__init__(message)
        self.evidence = evidence


@dataclass(frozen=True)
class _Trial:
    """A sample of distinct variants, and its pairs under one key."""

    small: StagedVariants
    large: StagedVariants
    sample: Records  # of the small study
    rows: Ints
    partners: Records
    relation: Ints

    @property
    def matched(self) -> int:
        return int(np.count_nonzero(fits(self.relation)))


@dataclass(frozen=True)
class _IdEvidence:
    """What the variants of one id say about the positions."""

    are_rsids: bool
    named: int  # those whose id is more than a position that both studies agree on
    placed: int  # those of the most telling kind of id that have a position in both studies
    moved: int
    far: int  # of the moved, those that no spelling of an indel explains
    renamed: int  # of the moved, those with the same position on a chromosome of another name


class _KeySamples:
    """Samples of both studies, from which to judge the keys. They hold no statistic."""

    def __init__(self, current: StagedVariants, prior: StagedVariants, job: Job) -> None:
        self._studies = current, prior
        self._builds, self._job = (current.study.genome, prior.study.genome), job

    def _trial(self, key: Key) -> _Trial:
        small, large = sorted(self._studies, key=lambda study: study.rows if key == "id" else study.placed)
        ours = sample(small, key, self._job)
        keys = small.keys(ours, key)
        theirs = rows_under(large, key, keys, self._job)
        with cursor() as connection:
            rows, partners, relation = pair(connection, ours, keys, theirs, large.keys(theirs, key))
        return _Trial(small, large, ours, rows, theirs.take(partners), relation)

    @cached_property
    def by_position(self) -> _Trial:
        return self._trial("position")

    @cached_property
    def by_id(self) -> _Trial:
        return self._trial("id")

    def frequencies_agree(self, keys: tuple[Key, ...]) -> bool:
        by_id = "position" not in keys or self.ids_confirm_the_build
        trial = self.by_id if by_id else self.by_position
        return frequencies_agree(trial.relation, trial.sample.take(trial.rows), trial.partners)

    @cached_property
    def ids(self) -> _IdEvidence:
        if not self._studies[0].id_kinds & self._studies[1].id_kinds:
            return _IdEvidence(are_rsids=False, named=0, placed=0, moved=0, far=0, renamed=0)
        trial = self.by_id
        fit = fits(trial.relation)
        ours, theirs = trial.sample.take(trial.rows[fit]), trial.partners[fit]
        here = coordinates.position_of(ours["coordinate"])
        there = coordinates.position_of(theirs["coordinate"])
        our_site = trial.small.chromosomes.site(ours["coordinate"])
        moved = our_site != trial.large.chromosomes.site(theirs["coordinate"])
        kind = kind_of(ours["id"])
        named = (kind != POSITIONAL) | moved
        placed = (here > 0) & (there > 0)
        are_rsids = bool((placed & (kind == RSID)).any())
        if are_rsids:
            placed &= kind == RSID
        elif 2 * np.count_nonzero(moved & placed) <= np.count_nonzero(placed):
            placed &= named  # the same chr:pos id at the same position is no news
        moved &= placed
        renamed = moved & (here == there)
        far = renamed | (moved & (np.abs(here - there) > NEAR))
        return _IdEvidence(
            are_rsids=are_rsids,
            named=int(named.sum()),
            placed=int(placed.sum()),
            moved=int(moved.sum()),
            far=int(far.sum()),
            renamed=int(renamed.sum()),
        )

    @property
    def ids_confirm_the_build(self) -> bool:
        return self.ids.placed >= _FEWEST_TO_JUDGE and not self._ids_have_moved()

    def _ids_have_moved(self) -> bool:
        ids = self.ids
        return ids.moved > ids.placed / 2 or ids.far > max(_FEWEST_TO_JUDGE, ids.placed / 10)

    def _most_positions_match(self) -> bool:
        return self.by_position.matched >= max(2, len(self.by_position.sample) / 2)

    def ids_are_local(self) -> bool:
        """Return whether each file numbers its own variants, as in snp1, snp2."""
        return self._ids_have_moved() and not self.ids.are_rsids and self._most_positions_match()

    @property
    def builds_differ(self) -> bool:
        return self._builds[0].differs_from(self._builds[1])

    def positions_agree(self, choice: Choice) -> bool | None:
        """Return whether the same variants have the same positions, or None if the samples cannot tell."""
        if not all(study.has("position") and not study.study.has.genes for study in self._studies):
            return None
        if choice.distrust_positions:  # a base or two apart is no other build, nor is another name
            ids = self.ids
            return False if ids.far - ids.renamed > max(_FEWEST_TO_JUDGE, ids.placed / 2) else None
        if self.ids_confirm_the_build:
            return True
        return (self.by_position.matched >= _FEWEST_TO_JUDGE and self._most_positions_match()) or None

    def build_evidence(self, *, lifted: bool) -> str | None:
        ids = self.ids
        if self.ids_confirm_the_build:
            return None
        if self._ids_have_moved() and not self.ids_are_local():
            outvoted = self._most_positions_match() and self.by_position.matched >= 10 * ids.placed
            if not outvoted:
                what = "a chromosome of another name" if ids.renamed > ids.moved / 2 else "another position"
                return f"{ids.moved:,} of {ids.placed:,} sampled variants with the same id have {what}"
        if self.builds_differ and not lifted:
            ours, theirs = (each.study for each in self._studies)
            return f"{ours.called} is {ours.genome.on} and {theirs.called} {theirs.genome.on}"
        trial = self.by_position
        paired = trial.sample["coordinate"][trial.rows]
        shared = len(np.unique(paired))
        misfits = shared - len(np.unique(paired[trial.relation != Relation.ALLELE_MISMATCH]))
        if shared >= _FEWEST_TO_JUDGE and misfits > 0.3 * shared:
            return f"{misfits:,} of {shared:,} sampled variants at one position have other alleles"
        return None

    def positions_match_by_chance(self) -> bool:
        """Return whether the studies share as few positions as any two builds do.

        Those share some by chance, and some where a chromosome begins alike in both.
        """
        if self.ids_confirm_the_build or self.ids.placed > 2 * self.ids.moved + 2:
            return False
        trial = self.by_position
        numbers = trial.small.chromosomes.numbers_in(trial.large.chromosomes.numbers)
        chromosome = coordinates.chromosome_of(trial.sample["coordinate"])
        sampled = np.bincount(chromosome, minlength=len(numbers))
        matched = np.bincount(chromosome[trial.rows[fits(trial.relation)]], minlength=len(numbers))
        shared: Bools = (numbers != coordinates.NO_CHROMOSOME) & (sampled > 0)
        total = int(sampled[shared].sum())
        barren = int(sampled[shared & (matched < sampled / 100)].sum())
        return trial.matched < total / 100 or (trial.matched < total / 10 and barren > max(1000, total / 2))


def choose_keys(
    current: StagedVariants, prior: StagedVariants, asked: Key | None, job: Job, *, lifted: bool
) -> Choice:
    """Take every key that both studies have, but never positions from different builds."""
    survey = _KeySamples(current, prior, job)
    choice = _choose(current, prior, asked, survey, lifted)
    both_placed = current.has("position") and prior.has("position")
    across_builds = choice.distrust_positions or (survey.builds_differ and not both_placed)
    have_indels = current.has_indels and prior.has_indels
    agree = survey.frequencies_agree(choice.keys)
    return replace(
        choice,
        trust_frequencies=have_indels and agree,
        across_builds=across_builds,
        positions_agree=survey.positions_agree(choice),
        frequencies_tell_strands=agree,
    )


def rows_without_key(current: StagedVariants, prior: StagedVariants, choice: Choice) -> int:
    """Count the prior's rows that have neither a position nor an id by which they could be matched."""
    if "position" in choice.keys and prior.placed == prior.rows:
        return 0
    usable_kinds = list(current.id_kinds) if "id" in choice.keys else []
    count = 0
    for index in range(prior.chunk_count):
        has_key = np.isin(kind_of(prior.columns.read(index, "id")), usable_kinds)
        if "position" in choice.keys:
            has_key |= coordinates.position_of(prior.columns.read(index, "coordinate")) > 0
        count += int(np.count_nonzero(~has_key))
    return count


def _choose(
    current: StagedVariants, prior: StagedVariants, asked: Key | None, survey: _KeySamples, lifted: bool
) -> Choice:
    has_ids = current.has("id") and prior.has("id")
    if not (current.has("position") and prior.has("position")):
        return Choice((asked or "id",), "as asked" if asked else "the only key in both files")
    has_genes = current.study.has.genes or prior.study.has.genes
    if has_genes and asked != "position" and survey.ids.named:
        # A gene's midpoint moves with its window, and two genes may have the same one.
        return Choice(("id",), "a gene has no one position", distrust_positions=True)
    evidence = survey.build_evidence(lifted=lifted)
    if asked == "id":
        return Choice(("id",), "as asked", evidence, distrust_positions=bool(evidence))
    by_chance = not asked and not evidence and survey.positions_match_by_chance()
    if not asked and (evidence or by_chance) and survey.ids.named:
        reason = "the builds differ" if evidence else "hardly any positions are shared"
        return Choice(("id",), reason, evidence, distrust_positions=True)
    names, shown = f"{current.study.name} and {prior.study.name}", examples(current, prior)
    lift, match = advice_on_chains(current.study, prior.study, lifted=lifted), prior.study.flag("match")
    if evidence:
        raise BuildsDiffer(
            f"{names} seem to be on different genome builds ({evidence}), so they cannot be matched by "
            f"position. {lift}" + (f" Or use {match} id." if survey.ids.named else f" {shown}"),
            evidence,
        )
    if by_chance and (survey.by_position.matched or len(survey.by_position.sample) > 1000):
        trial = survey.by_position
        evidence = f"only {trial.matched:,} of {len(trial.sample):,} sampled variants share a position"
        raise BuildsDiffer(
            f"{names} share no ids, and {evidence}, as happens by chance between different genome builds. "
            f"{lift} If the builds are the same, use {match} position. {shown}",
            evidence,
        )
    if asked or not has_ids:
        return Choice(("position",), "as asked" if asked else "the only key in both files")
    if survey.ids_are_local():
        return Choice(("position",), "each file has ids of its own")
    return Choice(("position", "id"), "both files have both keys")
