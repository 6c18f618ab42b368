"""Match the studies and write the joined table."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa

from pvw_stream.errors import InputError, OptionError
from pvw_stream.genome import coordinates
from pvw_stream.genome.builds import GenomeBuild
from pvw_stream.genome.chromosomes import parse_range
from pvw_stream.join.align import Aligner, Tally
from pvw_stream.join.assemble import Assembly
from pvw_stream.join.choose_keys import choose_keys, rows_without_key
from pvw_stream.join.deflate import with_inflation
from pvw_stream.join.describe import MatchedPrior, after_join, describe_prior
from pvw_stream.join.diagnosis import examples, likely_cause
from pvw_stream.join.lift import builds_of_both, lift_prior
from pvw_stream.join.match import match
from pvw_stream.join.options import MatchOptions, PriorOptions
from pvw_stream.join.outcomes import Outcomes
from pvw_stream.join.pairing import LOST_VARIANTS, Relation
from pvw_stream.join.records import Joined
from pvw_stream.join.sampling import typical_n
from pvw_stream.join.sieve import Sieve
from pvw_stream.join.staged import Chromosomes, Staged
from pvw_stream.reference.chain import read_chain
from pvw_stream.reference.regions import RegionFile, read_region_file
from pvw_stream.runtime.job import Job
from pvw_stream.schemas import CHROMOSOMES, prior_table
from pvw_stream.steps.studies.extra_priors import prior_tables, repeated_priors
from pvw_stream.store.transaction import Transaction
from pvw_stream.sumstats.records import OpenedStudy, StudyRecord
from pvw_stream.sumstats.repeats import check_repeats


def check_joinable(
    studies: Sequence[OpenedStudy], options: MatchOptions, priors: Sequence[PriorOptions]
) -> None:
    """Refuse, before they are read through, studies that cannot be matched. The current one comes first."""
    current = studies[0]
    for prior, its_options in zip(studies[1:], priors, strict=True):
        lacking = {
            "id": [study for study in (current, prior) if not study.has.ids or study.has.row_numbers],
            "position": [study for study in (current, prior) if not study.has.positions],
        }
        keys = [options.match] if options.match else list(lacking)
        if all(lacking[key] for key in keys):
            wanted = f"{options.match}s" if options.match else "ids, or both positions"
            causes = "; ".join(f"{study.name} {_lacks(study, key)}" for key in keys for study in lacking[key])
            raise InputError(
                f"{current.name} and {prior.name} cannot be matched: they do not both have {wanted} "
                f"({causes}). See `pvw inspect`, and name a column with --column or --prior-column."
            )
        if its_options.chain and lacking["position"]:
            raise OptionError(f"--chain needs positions, which {lacking['position'][0].name} does not have.")
    if options.exclude and not any(study.has.positions for study in studies):
        raise OptionError("--exclude needs positions, and none were found.")


def _lacks(study: OpenedStudy, key: str) -> str:
    return "has row numbers for ids" if key == "id" and study.has.row_numbers else f"has no {key}s"


def check_cut_priors(
    studies: Sequence[StudyRecord], options: MatchOptions, priors: Sequence[PriorOptions]
) -> None:
    """Refuse to test only the top hits of a prior that shares samples. The current study comes first."""
    for study, its_options in zip(studies[1:], priors, strict=True):
        if study.cut_to_top_hits and its_options.overlap and options.unmatched == "drop":
            raise OptionError(
                f"{study.name} seems cut to its top hits. With shared samples, --unmatched drop then keeps "
                "variants for their own noise, and --overlap cannot undo that: false hits would be likely. "
                "Use `pvw run` with the whole prior, or with --unmatched keep."
            )


def _excluded_files(options: MatchOptions, autosomes: int) -> list[RegionFile]:
    """Return the files of --exclude, which have absolute paths. Its other items are ranges."""
    return [read_region_file(item, autosomes) for item in options.exclude if os.path.isabs(item)]


def _exclusions(options: MatchOptions, files: Sequence[RegionFile], autosomes: int) -> pa.Table:
    parsed = (parse_range(item, autosomes) for item in options.exclude if not os.path.isabs(item))
    ranges = coordinates.ranges_table([found for found in parsed if found])
    return pa.concat_tables([ranges, *(file.regions().select(ranges.column_names) for file in files)])


def _with_shared_builds(current: Staged, priors: list[MatchedPrior]) -> tuple[Staged, list[MatchedPrior]]:
    """Return the studies with what each tells of the others' builds. The current one's is the result's."""
    lent = (GenomeBuild().beside(prior.study.genome, True) for prior in priors if prior.lends_positions)
    ours = next(lent, current.study.genome)

    def both(prior: MatchedPrior) -> tuple[GenomeBuild, GenomeBuild]:
        return builds_of_both(ours, prior.study.genome, prior.choice.positions_agree, prior.lift)

    for prior in priors:
        ours = both(prior)[0]
    priors = [replace(prior, study=prior.study.on_build(both(prior)[1])) for prior in priors]
    return replace(current, study=current.study.on_build(ours)), priors


def _check_variants_remain(current: Staged, prior: Staged | None, outcomes: Outcomes) -> None:
    """Refuse a study that lost most of its variants because their rows disagree."""
    counts = outcomes.counts
    lost, lost_of_prior = counts.current_fates.pop(LOST_VARIANTS, 0), counts.prior_fates.pop(LOST_VARIANTS, 0)
    check_repeats(current.study, lost=lost, kept=int(counts.relations.sum()))
    if prior:
        check_repeats(prior.study, lost=lost_of_prior, kept=counts.prior_fates["distinct"])


def _without_prior(current: Staged, job: Job) -> Aligner:
    outcomes = match(current, None, None, job)
    _check_variants_remain(current, None, outcomes)
    return Aligner(current, outcomes, np.nan)


def _match_prior(
    current: Staged, prior: Staged, options: MatchOptions, its_options: PriorOptions, lends: bool, job: Job
) -> MatchedPrior:
    size, lift = typical_n(prior, job), None
    as_read = prior
    if its_options.chain:
        chain = read_chain(its_options.chain, its_options.reading.autosomes)
        prior, lift = lift_prior(current, prior, chain, job)
    choice = choose_keys(current, prior, options.match, job, lifted=lift is not None)
    outcomes = match(current, prior, choice, job, borrow_coordinates=lends)
    _check_variants_remain(current, prior, outcomes)
    cause = likely_cause(current, prior, outcomes.counts, options.match, lifted=lift is not None)
    diagnosis = f"{examples(current, prior)} {cause}"
    if not outcomes.counts.relations[: Relation.UNSIGNED + 1].sum():
        raise InputError(
            f"{current.study.name} and {prior.study.name} have no variant in common (zero overlap when "
            f"matched by {' and by '.join(choice.keys)}). {diagnosis}"
        )
    aligner = Aligner(current, outcomes, size)
    return MatchedPrior(
        study=prior.study,
        choice=choice,
        lift=lift,
        lends_positions=lends,
        diagnosis=diagnosis,
        aligner=aligner,
        rows_without_key=rows_without_key(current, as_read, choice),
    )


@dataclass(frozen=True)
class MatchedStudies:
    """The current study, whose rows have met those of each prior, and what decides which rows are tested."""

    current: Staged
    priors: Sequence[MatchedPrior]
    names: Sequence[str]  # of the priors
    aligners: Sequence[Aligner]  # one for each prior, or one that matches nothing
    typical_n: float
    lender: tuple[int, Chromosomes] | None
    drop_unmatched: bool
    exclude: pa.Table
    exclude_builds: Mapping[str, GenomeBuild]  # by file
    autosomes: int

    def with_inflation(self, divisor: float) -> "MatchedStudies":
        """Return the studies, to be joined as if the current one had been read with --inflation."""
        return replace(self, current=with_inflation(self.current, divisor))

    @property
    def records(self) -> list[StudyRecord]:
        """Return the current study and then the priors, as they were read."""
        return [self.current.study, *(prior.study for prior in self.priors)]

    def assembly(self, sieve: Sieve | None, job: Job) -> Assembly:
        return Assembly(
            self.current,
            self.aligners,
            job,
            typical_n=self.typical_n,
            lender=self.lender,
            drop_unmatched=self.drop_unmatched,
            exclude=self.exclude,
            autosomes=self.autosomes,
            sieve=sieve,
        )


def match_studies(
    staged: list[Staged], options: MatchOptions, priors: Sequence[PriorOptions], autosomes: int, job: Job
) -> MatchedStudies:
    """Give each variant of the current study its priors.

    `staged` holds the current study and then the priors. It is emptied, to free its scratch space early.
    """
    excluded = _excluded_files(options, autosomes)
    check_cut_priors([each.study for each in staged], options, priors)
    current = staged.pop(0)
    lenders = ((number, each.chromosomes) for number, each in enumerate(staged) if each.placed)
    lender = None if current.placed else next(lenders, None)
    matched = []
    for number, its_options in enumerate(priors):
        lends = lender is not None and lender[0] == number
        with job.stage("match"):
            matched.append(_match_prior(current, staged.pop(0), options, its_options, lends, job))
    current, matched = _with_shared_builds(current, matched)
    for file in excluded:
        file.check_build(current.study.genome, "--exclude")
    with job.stage("match"):
        return MatchedStudies(
            current=current,
            priors=matched,
            names=[prior.name for prior in priors],
            aligners=[prior.aligner for prior in matched] or [_without_prior(current, job)],
            typical_n=typical_n(current, job),
            lender=lender,
            drop_unmatched=options.unmatched == "drop",
            exclude=_exclusions(options, excluded, autosomes),
            exclude_builds={file.path: file.genome for file in excluded},
            autosomes=autosomes,
        )


def _write_tables(studies: MatchedStudies, sieve: Sieve | None, folder: Transaction, job: Job) -> Assembly:
    """Write the joined table and those of further priors, in place of any draft of them."""
    folder.forget_tables()
    for aligner in studies.aligners:
        aligner.tally = Tally()
    assembly = studies.assembly(sieve, job)
    folder.write_table("joined", assembly.tables())
    folder.write_table("chromosomes", [assembly.chromosomes()], CHROMOSOMES)
    if not assembly.fates["used"]:
        raise InputError(f"{studies.current.study.name}: no variant is left after --exclude.")
    for number in range(1, len(studies.names)):
        tables = prior_tables(studies.aligners[number], assembly.moves, folder.tables, job)
        folder.write_table(prior_table(number), tables)
    return assembly


def write_draft(studies: MatchedStudies, sieve: Sieve | None, folder: Transaction, job: Job) -> Joined:
    """Write the join of the variants that pass the `sieve`. The record counts all, and lacks the priors."""
    return Joined(studies.current.study, (), *_write_tables(studies, sieve, folder, job).totals)


def write_joined(studies: MatchedStudies, folder: Transaction, job: Job) -> Joined:
    """Write the variants and their priors in genome order as the joined table."""
    with job.stage("assemble"):
        assembly = _write_tables(studies, None, folder, job)
        repeats = repeated_priors(folder.tables, studies.names, job)
    variants, placed = assembly.totals
    fates = assembly.fates + studies.aligners[0].outcomes.counts.current_fates
    tested = after_join(studies.current.study, fates, assembly.without_n, studies.typical_n)
    described = (
        describe_prior(tested, variants, *each) for each in zip(studies.priors, repeats, strict=True)
    )
    return Joined(tested, tuple(described), variants, placed)
