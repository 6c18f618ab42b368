"""Estimate inflation and shared samples from --ld-scores, and put the estimates in place of `auto`."""

import math
from dataclasses import replace

from pvw_stream.config.options import Options
from pvw_stream.errors import InputError
from pvw_stream.join.deflate import with_inflation
from pvw_stream.join.estimates import LARGEST_SE, CrossIntercept, Intercept, ScoreRegression
from pvw_stream.join.records import Joined
from pvw_stream.reference.ld_scores import read_scores
from pvw_stream.runtime.job import Job
from pvw_stream.steps.studies.joining import MatchedStudies
from pvw_stream.steps.studies.lookup import LookupCounts, OtherTable, look_up, look_up_staged
from pvw_stream.steps.studies.score_regression import ScoredVariants
from pvw_stream.steps.studies.tested_statistics import MatchedStatistics, StoredStatistics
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


def _scores(options: Options) -> OtherTable:
    prefix = options.confounding.ld_scores
    assert prefix
    return OtherTable("--ld-scores", read_scores(prefix))


def _record(
    counts: LookupCounts, scored: ScoredVariants, inflation: Intercept, overlaps: tuple[CrossIntercept, ...]
) -> ScoreRegression:
    left_out = {
        "duplicate": counts.duplicates,
        "conflicting_duplicate": counts.conflicting_duplicates,
        "ambiguous": counts.ambiguous,
        "empty": scored.empty_scores,
    }
    left_out = {reason: count for reason, count in left_out.items() if count}
    return ScoreRegression(counts.rows_read, scored.count, inflation, overlaps, left_out)


def estimate_before_joining(
    studies: MatchedStudies, options: Options, job: Job
) -> tuple[ScoreRegression, MatchedStudies, Options]:
    """Return the estimates for a new result, and its studies and options under any `--inflation auto`."""
    with job.stage(_STAGE):
        current, autosomes = studies.current, options.reading.autosomes
        scores = look_up_staged(current, _scores(options), autosomes=autosomes, job=job)
        statistics = MatchedStatistics(studies, job, divided_by=options.reading.inflation or 1)
        records = [current.study, *(prior.study for prior in studies.priors)]
        scored = ScoredVariants(statistics, scores, records, job)
        inflation = scored.inflation()
        if options.confounding.inflation_estimated:
            divisor = _inflation_to_apply(inflation)
            options = replace(options, reading=replace(options.reading, inflation=divisor))
            if divisor:
                studies = replace(studies, current=with_inflation(current, divisor))
        overlaps = scored.overlaps(options.reading.inflation or 1)
    return _record(scores.counts, scored, inflation, overlaps), studies, options


def estimate_in_result(tables: Tables, joined: Joined, options: Options, job: Job) -> ScoreRegression:
    """Return the estimates for a joined table, whose --inflation stays as it is."""
    with job.stage(_STAGE):
        scores = look_up(tables, joined, _scores(options), autosomes=options.reading.autosomes, job=job)
        statistics = StoredStatistics(tables, len(joined.priors), divided_by=options.reading.inflation or 1)
        scored = ScoredVariants(statistics, scores, joined.studies, job)
        inflation = scored.inflation()
        overlaps = scored.overlaps(options.reading.inflation or 1)
    return _record(scores.counts, scored, inflation, overlaps)
