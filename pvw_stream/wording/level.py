"""What a user should be told about the level that the variants were tested at."""

from collections.abc import Iterator

from pvw_stream.config.summary import Summary
from pvw_stream.quantities import counted, file_name, format_bases, format_p
from pvw_stream.steps.weigh.level import USUAL_ALPHA
from pvw_stream.steps.weigh.panel_level import MOSTLY_TYPED
from pvw_stream.weights.records import PanelUse
from pvw_stream.weights.registry import scheme_of
from pvw_stream.wording.message import Message, notice, warning

_WELL_ABOVE = 1.25  # times the false loci without weights
_ENOUGH_PEOPLE = 200
_MUCH_UNKNOWN = 0.25  # of the weight
_USUAL_THRESHOLD, _USUAL_TESTS = 5e-8, 1_000_000
_USUAL_REACH_OF_LD = 250_000


def _panel_warnings(panel: PanelUse) -> Iterator[Message]:
    name = file_name(panel.path)
    if panel.people < _ENOUGH_PEOPLE:
        yield warning(
            f"The level was measured in only {panel.people} people of {name}. Their chance correlations make "
            "it too loose: with 100, the error rate was 15% above α. Use a panel of 200 or more."
        )
    typed = panel.people_typed or panel.people
    if typed < min(_ENOUGH_PEOPLE, MOSTLY_TYPED * panel.people):
        yield warning(
            f"Only about {typed} of the {panel.people:,} people of {name} have a genotype at a variant. "
            "Their chance correlations can make the level too loose. Use a panel with 200 or more typed."
        )
    if panel.weight_share_unknown > _MUCH_UNKNOWN:
        yield warning(
            f"{panel.weight_share_unknown:.0%} of the weight is on variants that {name} lacks or has "
            "under five copies of, or that the study tests more than once. They count as independent, so "
            "the level is stricter than it need be."
        )


def messages(summary: Summary) -> Iterator[Message]:
    testing, tested, weights = summary.options.testing, summary.tested, summary.tested.weights
    factor = tested.false_loci_factor
    if testing.threshold and factor and factor > _WELL_ABOVE:
        independent = f"{max(1.0, USUAL_ALPHA / testing.threshold):.3g}".replace("e+0", "e")
        yield warning(
            f"With these weights, --threshold {format_p(testing.threshold)} can give up to {factor:.1f} "
            "times as many false loci as without weights, because weight moves from proxies in LD to "
            f"independent variants. --effective-tests {independent} keeps that threshold's error rate."
        )
    if tested.levels and tested.levels.panel:
        yield from _panel_warnings(tested.levels.panel)
    distance = summary.options.loci.locus_distance
    if testing.procedure == "bh-loci" and distance < _USUAL_REACH_OF_LD:
        yield warning(
            f"bh-loci counts leads {format_bases(distance)} apart as different loci. If LD reaches further, "
            "a true signal counts several times, and the false discovery rate does not hold. "
            f"Set --locus-distance to the reach of LD, in people at least {format_bases(_USUAL_REACH_OF_LD)}."
        )
    if testing.procedure in ("bh", "by"):
        remedy = "; --procedure bh-loci counts loci" if summary.joined.variants_with_position else ""
        yield notice(
            f"The false discovery rate of --procedure {testing.procedure} is for variants, not for signals "
            f"or loci. Under LD a far larger share of those can be false{remedy}."
        )
    by_variants = testing.procedure in ("bonferroni", "holm") and not (
        testing.threshold or testing.counts_loci
    )
    if by_variants and weights.total_tests > _USUAL_TESTS and weights.q < _USUAL_THRESHOLD:
        remedy = "--effective-tests 1e6" + (" --procedure bonferroni" if testing.procedure == "holm" else "")
        yield notice(
            f"α over {counted(weights.total_tests, 'variant')} is {format_p(weights.q)}, which is stricter "
            f"than the usual 5e-8 because it ignores LD. {remedy} has the error rate of 5e-8."
        )


def error_rate(summary: Summary) -> str:
    """Return in plain words what the procedure holds, and on what condition."""
    testing = summary.options.testing
    rate = f"{100 * testing.alpha:.3g}%"
    if testing.threshold:
        weighted = scheme_of(summary.options.weighting).changes_weights
        return f"that of a threshold of {format_p(testing.threshold)} for {'the weighted ' * weighted}p"
    if testing.procedure in ("bh", "by"):
        return f"a false discovery rate of {rate} among variants; that among signals can be far higher"
    if testing.procedure == "bh-loci":
        text = f"a false discovery rate of {rate} among loci"
    else:
        text = f"at most a {rate} chance of any false {'locus' if testing.counts_loci else 'signal'}"
    if tests := testing.independent_tests:
        usual = (testing.procedure, testing.alpha, tests) == ("bonferroni", USUAL_ALPHA, _USUAL_TESTS)
        return f"{text}, given {tests:,.0f} effective tests" + (" (as for 5e-8)" if usual else "")
    if testing.effective_tests:
        return f"{text}, by the LD in the panel"
    if testing.counts_loci:
        return text
    return f"{text}, over {counted(summary.tested.weights.total_tests, 'variant')}"


def tested_p(summary: Summary) -> str:
    """Return what the p of the plain `level_reached` is, where that is not the study's own."""
    weighted = scheme_of(summary.options.weighting).changes_weights
    if not (summary.tested.levels and weighted) or summary.tested.weights.direction == "ignore":
        return ""
    return "with weights, the p of Level is neg_log10_p_test, which takes the effect's side into account"


def level_reached(summary: Summary, weighted: bool, *, plain_text: bool = True) -> str:
    """Return a line on the level for loci, or nothing if the level is for variants."""
    levels = summary.tested.levels
    if not levels:
        return ""
    at_most, plus_or_minus = ("<=", "+/-") if plain_text else ("≤", "±")
    text = f"p {at_most} {format_p(levels.weighted.q)}"
    if weighted and plain_text:
        text += f" x weight, and {format_p(levels.unweighted.q)} without weights"
    elif weighted:
        text = f"weighted {text}, and p ≤ {format_p(levels.unweighted.q)} without weights"
    if levels.weighted.leads is not None:
        leads = counted(levels.weighted.leads, "leads" if plain_text else "lead", "leads")  # as released
        text += f"; {leads} passed"
    if levels.panel:
        text += (
            f"; the variants amount to {levels.unweighted.estimate:,.0f} {plus_or_minus} "
            f"{levels.unweighted.se:,.0f} tests in {file_name(levels.panel.path)}"
            f", which lacks {share_lacking(summary):.1%} of them"
        )
    return text


def share_lacking(summary: Summary) -> float:
    """Return the share of the variants that the panel of --effective-tests lacks."""
    levels = summary.tested.levels
    return levels.panel.variants_lacking / summary.joined.variants if levels and levels.panel else 0.0
