"""Estimate inflation and shared samples from --ld-scores, and put the estimates in place of `auto`."""

import math
from dataclasses import replace

from pvw_stream.config.options import Options
from pvw_stream.config.summary import Summary
from pvw_stream.errors import InputError
from pvw_stream.join.estimates import LARGEST_SE, CrossIntercept, Intercept, ScoreRegression
from pvw_stream.join.records import Joined, SideTable
from pvw_stream.paths import scores_passed_over
from pvw_stream.reference.chain import read_chain
from pvw_stream.reference.ld_scores import Scores
from pvw_stream.runtime.job import Job
from pvw_stream.steps.studies.lookup import Lookup, OtherTable, look_up
from pvw_stream.steps.studies.score_regression import ScoredVariants
from pvw_stream.steps.studies.side_tables import describe_table
from pvw_stream.store.tables import Tables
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


def _look_up_scores(
    prefix: str, tables: Tables, joined: Joined, options: Options, job: Job
) -> tuple[Lookup, SideTable]:
    autosomes, chain = options.reading.autosomes, options.confounding.ld_scores_chain
    scores = Scores(prefix, options.confounding.ld_scores_column)
    other = OtherTable("--ld-scores", scores.batches(), chain=read_chain(chain, autosomes) if chain else None)
    lookup = look_up(tables, joined, other, autosomes=autosomes, job=job)
    scores.check_totals()
    record = describe_table(prefix, scores.table, lookup.counts)
    return lookup, replace(
        record, scores_below_one=scores.below_one, files_passed_over=scores_passed_over(prefix)
    )


def estimate(
    tables: Tables, joined: Joined, options: Options, old: Summary | None, job: Job
) -> tuple[ScoreRegression | None, float | None, SideTable | None]:
    """Return the estimates from any --ld-scores, what the current χ² are to be divided by, and their counts.

    Only a new result settles --inflation auto. One that replaces an `old` one keeps its divisor.
    """
    prefix, divisor = options.confounding.ld_scores, options.reading.inflation
    if not prefix:
        return None, divisor, None
    with job.stage(_STAGE):
        scores, record = _look_up_scores(prefix, tables, joined, options, job)
        scored = ScoredVariants(tables, scores, joined.studies, job, divided_by=divisor or 1)
        inflation = scored.inflation()
        if options.confounding.inflation_estimated and not old:
            divisor = _inflation_to_apply(inflation)
        overlaps = scored.overlaps(divisor or 1)
    counts = scores.counts
    left_out = {
        "duplicate": counts.rows_left_out.get("duplicate", 0),
        "conflicting_duplicate": counts.rows_left_out.get("conflicting_duplicate", 0),
        "ambiguous": counts.ambiguous,
        "empty": scored.empty_scores,
    }
    found = ScoreRegression(
        scores_read=counts.rows_read,
        scores_matched=scored.count,
        inflation=inflation,
        overlap=overlaps,
        scores_left_out={reason: count for reason, count in left_out.items() if count},
        inflation_from=_scores_behind_inflation(old, options, inflation),
    )
    return found, divisor, record
