"""What a user should be told about inflation and shared samples, where LD scores have measured them."""

import math
from collections.abc import Iterator

from pvw_stream.config.summary import Summary
from pvw_stream.inference.ld_score_regression import BLOCKS
from pvw_stream.join import overlap
from pvw_stream.join.estimates import LARGEST_SE, CrossIntercept, Intercept, ScoreRegression
from pvw_stream.quantities import counted, file_name, listed
from pvw_stream.weights.registry import scheme_of
from pvw_stream.wording.message import Message, about, notice, warning

_DOUBTFUL_SE = 0.03
_FEW_VARIANTS = 50_000
_NOTABLE_INFLATION = 1.05
_BLOCKS_NAMED = 5
_BEYOND_NOISE = 3  # standard errors


def _doubts(intercept: Intercept, what: str) -> Iterator[Message]:
    """Yield what speaks against an estimate. `what` is its name."""
    if intercept.problem:
        yield warning(f"The {what} was not estimated: {intercept.problem}.")
    elif not intercept.usable():
        yield warning(
            f"The {what}, {intercept.estimate}, is not used: its standard error, {intercept.se}, is above "
            f"{LARGEST_SE}."
        )
    elif intercept.chromosomes == 1 or intercept.variants < _FEW_VARIANTS:
        where = " on one chromosome" if intercept.chromosomes == 1 else ""
        yield warning(
            f"The {what} rests on only {counted(intercept.variants, 'variant')}{where}, so it can be further "
            "off than its standard error says. Use whole studies, and the scores of all chromosomes."
        )


def earlier_scores(summary: Summary) -> str | None:
    """Return what to call the scores behind --inflation auto, if `pvw weigh` has since been given others."""
    found, options = summary.joined.ld_score_regression, summary.options
    if not (found and options.confounding.inflation_estimated) or found.inflation.gives(
        options.reading.inflation
    ):
        return None
    return f"the scores of {file_name(found.inflation_from)}" if found.inflation_from else "earlier scores"


def _ratio(intercept: Intercept) -> str:
    """Return a sentence on LDSC's ratio, after a space, or nothing."""
    ratio = intercept.ratio
    if not ratio or ratio >= 1:
        return ""
    return (
        f" LDSC's ratio is {ratio:.2f}: {1 - ratio:.0%} of the rise in mean χ², from 1 to "
        f"{intercept.mean_chi_square:.2f}, goes with LD as polygenic signal does."
    )


def _inflation(summary: Summary, regression: ScoreRegression) -> Iterator[Message]:
    intercept, applied = regression.inflation, summary.options.reading.inflation or 1
    yield from _doubts(intercept, "LD score intercept")
    usable, done = intercept.usable(), f"divided χ² by {applied:g}" if applied > 1 else "changed nothing"
    if earlier := earlier_scores(summary):
        now = f" These scores give an intercept of {usable[0]:.3f} (SE {usable[1]:.3f})." if usable else ""
        yield warning(
            f"--inflation auto {done} on {earlier}, and `pvw weigh` cannot change that.{now} To apply them, "
            "use `pvw run` again with the new --ld-scores."
        )
        return
    if not usable:
        return
    estimate, se = usable
    found, variants = f"The LD score intercept is {estimate:.3f} (SE {se:.3f})", summary.joined.variants
    if estimate / applied > _NOTABLE_INFLATION and estimate - applied > _BEYOND_NOISE * se:
        more = f", more than the --inflation of {applied:g}" if applied > 1 else ""
        cost = overlap.inflated_error_rate(estimate / applied, variants)
        yield warning(
            f"{found}{more}. If it comes from population structure or relatedness, an error rate of 5% is "
            f"about {cost:.1%}.{_ratio(intercept)} `pvw run --inflation auto` divides χ² by the intercept."
        )
    elif summary.options.confounding.inflation_estimated:
        cost = overlap.inflated_error_rate(max(1, (estimate + 2 * se) / applied), variants)
        kind = warning if se / applied > _DOUBTFUL_SE else notice
        yield kind(
            f"{found}, and --inflation auto {done}. If the truth is two standard errors higher, an error "
            f"rate of 5% is about {cost:.1%}.{_ratio(intercept)}"
        )


def left_out_blocks(intercept: CrossIntercept) -> str:
    """Return the blocks that a regression left out, named by their strongest variants."""
    count, shown = len(intercept.outlying), list(intercept.outlying[:_BLOCKS_NAMED])
    places = listed([*shown, f"{count - len(shown)} more"] if count > len(shown) else shown)
    return f"{count} of its {BLOCKS} blocks (around {places})"


def _overlap(summary: Summary, number: int, intercept: CrossIntercept) -> Iterator[Message]:
    options, variants = summary.options.priors[number], summary.joined.variants
    yield from _doubts(intercept, "cross-trait LD score intercept")
    if intercept.outlying:
        yield notice(
            f"The cross-trait intercept leaves out {left_out_blocks(intercept)}, which alone would sway it, "
            "as a locus of large effect in both studies does. Those variants are still tested."
        )
    usable, applied = intercept.usable(), options.overlap or 0
    if not usable:
        return
    estimate, se = usable
    found = f"The cross-trait LD score intercept is {estimate:.3f} (SE {se:.3f})"
    if options.overlap_estimated:
        cost = overlap.error_rate(
            overlap.left_over(estimate + math.copysign(2 * se, estimate), applied), variants
        )
        kind = warning if se > _DOUBTFUL_SE else notice
        yield kind(
            f"{found}, and --overlap auto corrected for it. If it is off by two standard errors, an error "
            f"rate of 5% can be about {cost:.1%} under the default weights."
        )
        return
    cost = overlap.error_rate(overlap.left_over(estimate, applied), variants)
    if abs(estimate - applied) > _BEYOND_NOISE * se and cost >= overlap.NOTABLE_ERROR_RATE:
        meaning = (
            f"not the --overlap of {applied:g}" if applied else "so the studies share people or confounding"
        )
        yield warning(
            f"{found}, {meaning}. That can lift an error rate of 5% to about {cost:.1%} under the default "
            "weights. Correct for it with --overlap auto, which `pvw weigh` takes too."
        )


def messages(summary: Summary) -> Iterator[Message]:
    joined, found = summary.joined, summary.joined.ld_score_regression
    if not found:
        return
    yield from about(joined.current, _inflation(summary, found))
    if not scheme_of(summary.options.weighting).needs_prior:
        return
    for number, (prior, intercept) in enumerate(zip(joined.priors, found.overlap, strict=True)):
        yield from about(prior.study, _overlap(summary, number, intercept))
