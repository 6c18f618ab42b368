"""The methods paragraph's sentences on a level that was set for loci, and the works that they cite."""

from pvw_stream.config.summary import Summary
from pvw_stream.quantities import file_name, format_bases, format_p
from pvw_stream.weights.records import LociLevels
from pvw_stream.wording.level import share_lacking

REFERENCES = {
    "Owen et al. 2019": (
        "Owen AB, Maximov Y, Chertkov M (2019). Importance sampling the union of rare events with an "
        "application to power systems analysis. Electron J Stat 13:231–254."
    ),
    "Siegmund et al. 2011": (
        "Siegmund DO, Zhang NR, Yakir B (2011). False discovery rate for scanning statistics. Biometrika "
        "98:979–985."
    ),
}


def _effective_tests(summary: Summary, levels: LociLevels, weighted: bool) -> list[str]:
    if panel := levels.panel:
        text = (
            "The effective number of tests was measured by importance sampling (Owen et al. 2019) in the "
            f"LD of {panel.people:,} people of the panel {file_name(panel.path)}, which lacked "
            f"{share_lacking(summary):.1%} of the variants. It was {levels.unweighted.estimate:,.0f} "
            f"(standard error {levels.unweighted.se:,.0f})"
        )
        if weighted:
            text += (
                f" without weights and {levels.weighted.estimate:,.0f} ({levels.weighted.se:,.0f}) with them"
            )
        return [f"{text}; we used its upper 95% bound."]
    independent = summary.options.testing.independent_tests
    if not independent:
        return []
    text = f"The variants were taken to amount to {independent:,.0f} independent tests"
    if weighted:
        text += ", and the weights to the sum of as many of the largest"
    return [f"{text}."]


def describe_levels(summary: Summary, levels: LociLevels, weighted: bool) -> list[str]:
    """Return the sentences."""
    options, said = summary.options, _effective_tests(summary, levels, weighted)
    rule = f"p ≤ {format_p(levels.weighted.q)}"
    if weighted:
        rule += f" × weight ({format_p(levels.unweighted.q)} without weights)"
    if levels.weighted.leads is None:
        aim = f"For an approximate family-wise error rate of {options.testing.alpha:g}"
        return [*said, f"{aim}, a variant was significant at {rule}."]
    order = "weighted p" if weighted else "p"
    return [
        *said,
        f"For an approximate false discovery rate of {options.testing.alpha:g} among loci (Siegmund et al. "
        f"2011), variants were clumped within {format_bases(options.loci.locus_distance)} in order of "
        f"{order}, and the Benjamini–Hochberg procedure (Benjamini and Hochberg 1995) was applied to the "
        f"leads with an estimated {levels.weighted.tests:,.0f} null tests. Every variant with {rule} was "
        "significant.",
    ]
