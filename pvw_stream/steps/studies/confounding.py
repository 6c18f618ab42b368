"""Estimate inflation and shared samples from --ld-scores, and put the estimates in place of `auto`."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

from pvw_stream.config.options import Options
from pvw_stream.config.summary import Summary
from pvw_stream.errors import InputError
from pvw_stream.join.estimates import LARGEST_SE, CrossIntercept, Intercept, ScoreRegression
from pvw_stream.join.records import Joined, SideTable
from pvw_stream.paths import scores_passed_over
from pvw_stream.reference.chain import read_chain
from pvw_stream.reference.ld_scores import Scores
from pvw_stream.runtime.job import Job
from pvw_stream.steps.studies.joining import MatchedStudies, write_draft
from pvw_stream.steps.studies.lookup import OtherTable, StagedTable
from pvw_stream.steps.studies.score_regression import ScoredVariants
from pvw_stream.steps.studies.side_tables import describe_table
from pvw_stream.store.tables import Tables
from pvw_stream.store.transaction import Transaction
from pvw_stream.sumstats.records import StudyRecord

_SAME_STUDY = 0.95  # a null correlation from which the prior has next to nothing of its own
_STAGE = "LD score regression"


def _trusted(intercept: Intercept, refusal: str, remedy: str) -> float:
    """Return an estimate that is good enough to apply, or refuse it."""
    usable = intercept.usable()
    if usable:
        return usable[0]
    problem = intercept.problem or (
        f"the estimate, {intercept.estimate}, has a standard error of {intercept.se}, and the limit is "
        f"{LARGEST_SE}"
    )
    raise InputError(f"{refusal}: {problem}. {remedy}")


def _inflation_to_apply(intercept: Intercept) -> float | None:
    estimate = _trusted(intercept, "--inflation auto cannot be used", "Give a number, or leave it out.")
    return estimate if estimate > 1 else None


def _overlap_to_apply(intercept: CrossIntercept, prior: StudyRecord, inflation_left: float) -> float:
    refusal = f"--overlap auto cannot be used for {prior.name}"
    estimate = _trusted(intercept, refusal, "Give its --overlap as a number, from the design of the studies.")
    # Where the χ² are deflated, as by genomic control, even a study and its copy have an intercept below 1.
    of_a_copy = math.sqrt(max(0, inflation_left * (intercept.prior_inflation or 1)))
    if abs(estimate) >= _SAME_STUDY * min(1, of_a_copy):
        raise InputError(
            f"{refusal}: the cross-trait intercept is {estimate:.2f}, so it is nearly the same study as the "
            "current one, and holds too little of its own to weigh by. Use another prior."
        )
    return estimate


def with_estimated_overlaps(options: Options, joined: Joined) -> Options:
    """Return the options with each `--overlap auto` filled in."""
    found = joined.ld_score_regression
    if found is None:
        return options
    inflation_left = (found.inflation.estimate or 1) / (options.reading.inflation or 1)
    priors = []
    for prior, study, intercept in zip(options.priors, joined.studies[1:], found.overlap, strict=True):
        if prior.overlap_estimated:
            prior = replace(prior, overlap=_overlap_to_apply(intercept, study, inflation_left))
        priors.append(prior)
    return replace(options, priors=tuple(priors))


def _scores_behind_inflation(old: Summary | None, options: Options, found: Intercept) -> str | None:
    """Return the scores that gave a stored result's --inflation auto, if others give another intercept."""
    before = old.joined.ld_score_regression if old else None
    if not (old and before and options.confounding.inflation_estimated) or found.gives(
        options.reading.inflation
    ):
        return None
    return before.inflation_from or old.options.confounding.ld_scores


@dataclass(frozen=True)
class Estimates:
    """What the --ld-scores say."""

    regression: ScoreRegression
    divisor: float | None  # of the current χ²
    scores: SideTable


class _ScoreTable:
    """The --ld-scores, once they have been read."""

    def __init__(self, prefix: str, current: StudyRecord, options: Options, job: Job) -> None:
        autosomes, chain_path = options.reading.autosomes, options.confounding.ld_scores_chain
        self._prefix, self._scores = prefix, Scores(prefix, options.confounding.ld_scores_column)
        self._inflation, self._job = options.reading.inflation, job
        chain = read_chain(chain_path, autosomes) if chain_path else None
        other = OtherTable("--ld-scores", self._scores.batches(), chain=chain)
        self.staged = StagedTable(other, current, autosomes, job)
        self._scores.check_totals()

    def regress(
        self, tables: Tables, joined: Joined, studies: Sequence[StudyRecord], *, settle_inflation: bool
    ) -> Estimates:
        """Return the estimates for a join. To `settle_inflation`, its χ² must not be divided yet."""
        lookup = self.staged.look_up(tables, joined)
        counts, divisor = lookup.counts, None if settle_inflation else self._inflation
        scored = ScoredVariants(tables, lookup, studies, self._job, divided_by=divisor or 1)
        inflation = scored.inflation()
        if settle_inflation:
            divisor = _inflation_to_apply(inflation)
        left_out = {
            "duplicate": counts.rows_left_out.get("duplicate", 0),
            "conflicting_duplicate": counts.rows_left_out.get("conflicting_duplicate", 0),
            "ambiguous": counts.ambiguous,
            "empty": scored.empty_scores,
        }
        regression = ScoreRegression(
            scores_read=counts.rows_read,
            scores_matched=scored.count,
            inflation=inflation,
            overlap=scored.overlaps(divisor or 1),
            scores_left_out={reason: count for reason, count in left_out.items() if count},
        )
        described = replace(
            describe_table(self._prefix, self._scores.table, counts),
            scores_below_one=self._scores.below_one,
            files_passed_over=scores_passed_over(self._prefix),
        )
        return Estimates(regression, divisor, described)


def estimate(
    tables: Tables, joined: Joined, options: Options, old: Summary | None, job: Job
) -> Estimates | None:
    """Return the estimates for a joined table, whose --inflation is settled. It may replace an `old` one."""
    prefix = options.confounding.ld_scores
    if not prefix:
        return None
    with job.stage(_STAGE):
        scores = _ScoreTable(prefix, joined.current, options, job)
        found = scores.regress(tables, joined, joined.studies, settle_inflation=False)
    earlier_scores = _scores_behind_inflation(old, options, found.regression.inflation)
    return replace(found, regression=replace(found.regression, inflation_from=earlier_scores))


def estimate_in_draft(studies: MatchedStudies, options: Options, folder: Transaction, job: Job) -> Estimates:
    """Return the same estimates before the join is written, with the divisor that --inflation auto gives it.

    They are taken from a draft of the join, which leaves out the variants that can have no score.
    """
    prefix, current = options.confounding.ld_scores, studies.current
    assert prefix
    with job.stage(_STAGE):
        scores = _ScoreTable(prefix, current.study, options, job)
        sieve = scores.staged.sieve(current.rows)
        draft = write_draft(studies, sieve, folder, job)
        if sieve and not scores.staged.sieve(draft.variants):  # far fewer are tested than were read
            draft = write_draft(studies, None, folder, job)
        return scores.regress(folder.tables, draft, studies.records, settle_inflation=True)
