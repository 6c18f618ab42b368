"""A methods section with one run's settings, and the works that it cites."""

import os
import re

from pvw_stream.config.records import Scan
from pvw_stream.config.summary import Summary
from pvw_stream.join.estimates import Intercept
from pvw_stream.join.options import PriorOptions
from pvw_stream.quantities import counted, file_name, format_bases, format_p, listed, shortened
from pvw_stream.report.sizes import MedianSizes
from pvw_stream.report.tables import format_real
from pvw_stream.sumstats.options import ReadOptions
from pvw_stream.weights.records import LociLevels
from pvw_stream.weights.registry import scheme_of
from pvw_stream.wording.confounding import earlier_scores, left_out_blocks
from pvw_stream.wording.genes import in_study_terms
from pvw_stream.wording.level import share_lacking
from pvw_stream.wording.replication import describe_follow_up
from pvw_stream.wording.terms import matched_by

# By the form in which the text cites them. A scheme brings its own.
REFERENCES = {
    "Bulik-Sullivan et al. 2015a": (
        "Bulik-Sullivan BK, Loh P-R, Finucane HK, et al. (2015a). LD Score regression distinguishes "
        "confounding from polygenicity in genome-wide association studies. Nat Genet 47:291–295."
    ),
    "Bulik-Sullivan et al. 2015b": (
        "Bulik-Sullivan B, Finucane HK, Anttila V, et al. (2015b). An atlas of genetic correlations across "
        "human diseases and traits. Nat Genet 47:1236–1241."
    ),
    "Owen et al. 2019": (
        "Owen AB, Maximov Y, Chertkov M (2019). Importance sampling the union of rare events with an "
        "application to power systems analysis. Electron J Stat 13:231–254."
    ),
    "Siegmund et al. 2011": (
        "Siegmund DO, Zhang NR, Yakir B (2011). False discovery rate for scanning statistics. Biometrika "
        "98:979–985."
    ),
    "Benjamini and Hochberg 1995": (
        "Benjamini Y, Hochberg Y (1995). Controlling the false discovery rate: a practical and powerful "
        "approach to multiple testing. J R Stat Soc B 57:289–300."
    ),
    "Benjamini and Yekutieli 2001": (
        "Benjamini Y, Yekutieli D (2001). The control of the false discovery rate in multiple testing under "
        "dependency. Ann Stat 29:1165–1188."
    ),
    "Genovese et al. 2006": (
        "Genovese CR, Roeder K, Wasserman L (2006). False discovery control with p-value weighting. "
        "Biometrika 93:509–524."
    ),
    "Holm 1979": (
        "Holm S (1979). A simple sequentially rejective multiple test procedure. Scand J Stat 6:65–70."
    ),
    "Simes 1986": (
        "Simes RJ (1986). An improved Bonferroni procedure for multiple tests of significance. Biometrika "
        "73:751–754."
    ),
    "Wakefield 2009": (
        "Wakefield J (2009). Bayes factors for genome-wide association studies: comparison with P-values. "
        "Genet Epidemiol 33:79–86."
    ),
    "Yang et al. 2012": (
        "Yang J, Ferreira T, Morris AP, et al. (2012). Conditional and joint multiple-SNP analysis of GWAS "
        "summary statistics identifies additional variants influencing complex traits. Nat Genet 44:369–375."
    ),
    "Wilson 2019": (
        "Wilson DJ (2019). The harmonic mean p-value for combining dependent tests. PNAS 116:1195–1200."
    ),
}
_DIRECTIONS = {
    "both": (
        "Each direction of effect had its own weight, and the two "
        "one-sided tests were combined into one p-value and one weight per variant."
    ),
    "prior": "Variants with a signed prior were tested one-sided, in the prior's direction.",
    "ignore": "The weights applied to two-sided p-values, whatever the direction of the prior effect.",
}
_PROCEDURES = {
    "bonferroni": ("Bonferroni procedure", "family-wise error rate", []),
    "holm": ("Holm procedure", "family-wise error rate", ["Holm 1979"]),
    "bh": ("Benjamini–Hochberg procedure", "false discovery rate", ["Benjamini and Hochberg 1995"]),
    "by": ("Benjamini–Yekutieli procedure", "false discovery rate", ["Benjamini and Yekutieli 2001"]),
}
_COMBINATIONS = {
    "hmp": "harmonic mean p-value (Wilson 2019)",
    "simes": "Simes test (Simes 1986)",
    "bonferroni": "Bonferroni test",
}
# Numbers on their own, and not in the name of a file.
_POWER_OF_TEN = re.compile(r"(?<![\w.-])(-?\d(?:\.\d+)?)e([-+]\d+)(?![\w-]|\.\w)")
_HYPHEN_FOR_MINUS = re.compile(r"(?<=[ (])-(?=\d)")
_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


def _typeset(text: str) -> str:
    """Return the text with its numbers as a journal prints them: 5 × 10⁻⁸, and −0.01."""
    text = _POWER_OF_TEN.sub(lambda found: f"{found[1]} × 10{str(int(found[2])).translate(_RAISED)}", text)
    return _HYPHEN_FOR_MINUS.sub("−", text)


def _rule(level: float, weighted: bool) -> str:
    return f"{'a weighted ' * weighted}p ≤ {format_p(level)}"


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
        text += ". With weights we allowed for the worst case, in which those tests have the largest weights"
    return [f"{text}."]


def _level_sentences(summary: Summary, levels: LociLevels, weighted: bool) -> list[str]:
    """Return the sentences on a level that was set for loci."""
    options, said = summary.options, _effective_tests(summary, levels, weighted)
    rule = _rule(levels.weighted.q, weighted)
    if weighted and format_p(levels.unweighted.q) != format_p(levels.weighted.q):
        rule += f" (without weights, p ≤ {format_p(levels.unweighted.q)})"
    if levels.weighted.leads is None:
        aim = f"For an approximate family-wise error rate of {options.testing.alpha:g}"
        return [*said, f"{aim}, significance required {rule}."]
    order = "weighted p" if weighted else "p"
    return [
        *said,
        f"For an approximate false discovery rate of {options.testing.alpha:g} among loci (Siegmund et al. "
        f"2011), variants were clumped within {format_bases(options.loci.locus_distance)} in order of "
        f"{order}, and the Benjamini–Hochberg procedure (Benjamini and Hochberg 1995) was applied to the "
        f"leads with an estimated {levels.weighted.tests:,.0f} null tests. Every variant with {rule} was "
        "significant.",
    ]


def _with_se(intercept: Intercept) -> str:
    return f"{intercept.estimate:.4f} (SE {intercept.se:.4f})"


def _ratio(intercept: Intercept) -> str:
    if intercept.ratio is None:
        return ""
    return f" at a mean χ² of {intercept.mean_chi_square:.2f}, and so a ratio of {intercept.ratio:.2f}"


def confounding_sentences(summary: Summary) -> list[str]:
    """Return what was estimated, and by what the χ² were divided."""
    options, found, said = summary.options, summary.joined.ld_score_regression, []
    if found and found.inflation.estimate is not None:
        variants = counted(found.inflation.variants, "variant")
        said.append(
            f"LD score regression (Bulik-Sullivan et al. 2015a) on {variants}, with the scores of "
            f"{file_name(options.confounding.ld_scores or '')} and a block jackknife, gave an intercept of "
            f"{_with_se(found.inflation)}{_ratio(found.inflation)}."
        )
    if options.reading.inflation:
        source = ", an estimate from LD score regression" if options.confounding.inflation_estimated else ""
        if earlier := earlier_scores(summary):
            source += f" with {earlier}"
        said.append(
            f"The current study's χ² statistics were divided by {options.reading.inflation:g}{source}."
        )
    overlaps = []
    for prior, intercept in zip(options.priors, found.overlap if found else (), strict=False):
        if intercept.estimate is not None:
            name = shortened(prior.name) if len(options.priors) > 1 else "the prior"
            without = f", leaving out {left_out_blocks(intercept)} as outlying" if intercept.outlying else ""
            overlaps.append(f"{_with_se(intercept)} with {name}{without}")
    if overlaps:
        said.append(f"The cross-trait intercept (Bulik-Sullivan et al. 2015b) was {listed(overlaps)}.")
    return said


def _filters(reading: ReadOptions, study: str) -> list[str]:
    kept = [shortened(condition) for condition in reading.where]
    if reading.min_maf:
        kept.append(f"a minor allele frequency of at least {reading.min_maf:g}")
    if reading.min_info:
        kept.append(f"an imputation quality of at least {reading.min_info:g}")
    return [f"Rows of {study} were filtered for {listed(kept)}."] if kept else []


def _rho(prior: PriorOptions) -> str:
    return f"{'the estimate ' if prior.overlap_estimated else ''}ρ = {prior.overlap:g}"


def _sample_sizes(summary: Summary, sizes: MedianSizes) -> list[str]:
    priors = summary.options.priors
    names = ["the current study", *(shortened(x.name) if len(priors) > 1 else "the prior" for x in priors)]
    named = [*zip(names, (sizes.current, *sizes.priors), strict=False)]
    named.append(("the replication study", sizes.replication))
    said = [f"{float(f'{size:.3g}'):,.0f} in {name}" for name, size in named if size]
    if not said:
        return []
    return [
        f"The median sample size was about {listed(said)}; for a study that gave its cases and controls, "
        "that is the effective size."
    ]


def _data(summary: Summary, sizes: MedianSizes | None) -> list[str]:
    options, matching = summary.options, summary.joined.matching
    version = summary.provenance.versions["pvw_stream"]
    said = [f"We tested {counted(summary.joined.variants, 'variant')} with pvw_stream {version}."]
    said += _sample_sizes(summary, sizes) if sizes else []
    said += _filters(options.reading, "the current study")
    for its in options.priors:
        said += _filters(its.reading, f"the prior {shortened(its.name)}")
    said += _filters(options.replication.reading, "the replication study")
    said += confounding_sentences(summary)
    if excluded := options.matching.exclude:
        items = [
            f"the regions in {file_name(x)}" if os.path.isabs(x) else shortened(x) for x in excluded[:10]
        ]
        if len(excluded) > 10:
            items.append(f"{len(excluded) - 10:,} more")
        said.append(f"Variants in {listed(items)} had been excluded.")
    if len(options.priors) > 1 and scheme_of(options.weighting).needs_prior:
        supplied = []
        for its, prior in zip(options.priors, summary.joined.priors, strict=True):
            corrected = f" (corrected for shared samples, with {_rho(its)})" if its.overlap else ""
            supplied.append(f"{shortened(its.name)} for {prior.matching.matched:,}{corrected}")
        said.append(f"The {len(supplied)} prior studies supplied matches for variants: {listed(supplied)}.")
    elif matching and scheme_of(options.weighting).needs_prior:
        absent = summary.joined.variants > matching.matched
        learnt = summary.tested.weights.learnt
        fate = "were weighted by the covariate, on" if learnt and learnt.covariate else "kept weight 1 and"
        said.append(
            f"The prior study supplied a match, {matched_by(matching)}, for {matching.matched:,} variants"
            + (f"; the others {fate} their two-sided p-value." if absent else ".")
        )
        if options.overlap:
            said.append(f"Prior z-scores were corrected for shared samples, with {_rho(options.priors[0])}.")
    for its, prior in zip(options.priors, summary.joined.priors, strict=True):
        if prior.matching.lift and prior.matching.lift.direction != "unused":
            said.append(f"The positions of {shortened(its.name)} were lifted to the current study's build.")
    if matching and options.matching.unmatched == "drop":
        said.append("Variants without a match in the prior study had been dropped.")
    return said


def _weights(summary: Summary) -> list[str]:
    options, weights = summary.options.weighting, summary.tested.weights
    scheme = scheme_of(options)
    if not scheme.changes_weights:
        return []
    said = scheme.describe(options, summary.tested)
    limits = (("min_weight", "at least", options.min_weight), ("max_weight", "at most", options.max_weight))
    bounds = [
        f"{words} {value:g}" for name, words, value in limits if name in scheme.shared_options and value
    ]
    constrained = f"were constrained to be {listed(bounds)}, " if bounds else ""
    said.append(
        f"Weights {constrained}averaged 1 and ranged from {format_real(weights.smallest)} to "
        f"{format_real(weights.largest)}."
    )
    if scheme.needs_prior and summary.joined.priors:
        said.append(_DIRECTIONS[weights.direction])
    return [*said, "A variant's weighted p was the p-value tested, divided by its weight."]


def _independence(summary: Summary) -> list[str]:
    """Return the sentences on the conditional analysis and the credible sets."""
    panel, counts = summary.findings.panel, summary.findings.independent_signals
    if not (panel and counts):
        if summary.of_genes or panel:
            return ["The signals were not tested for independence."]
        return ["Without an LD panel, the signals were not tested for independence."]
    worth = "its size"
    if panel.frequencies_of and panel.effective_people:
        worth = f"{format_real(panel.effective_people)} people, by its allele frequencies"
    said = [
        "Signals were then selected stepwise on each chromosome by a conditional analysis of the summary "
        "statistics (Yang et al. 2012), with the variance of each conditional z widened for the error of the "
        f"panel's correlations. For that the panel's worth was taken as {worth}. A signal was independent if "
        "one of its variants was still significant given the signals selected before it, and we count only "
        "those.",
        "Each independent signal's 95% credible set is the fewest variants that hold 95% of the approximate "
        "Bayes factors (Wakefield 2009) among those in LD with it, given the other signals and assuming one "
        "causal variant.",
    ]
    if summary.options.priors and scheme_of(summary.options.weighting).needs_prior:
        said.append(
            "Where the prior allowed, a second set used its evidence too, with the chance that both studies "
            "have the same causal variant estimated over all signals."
        )
    return said


def _signals(summary: Summary) -> list[str]:
    options, findings = summary.options.loci, summary.findings
    order = "weighted p" if scheme_of(summary.options.weighting).changes_weights else "p"
    clumped = f"Hits were clumped into signals in order of {order}: each lead took the remaining hits"
    clumped += f" within {format_bases(options.signal_distance)}"
    if panel := findings.panel:
        clumped += (
            f" that had r² ≥ {options.clump_r2:g} with it in {panel.people:,} people of the panel "
            f"{file_name(options.ld_reference or '')}, or that the panel lacked"
        )
    said = [clumped + ".", *_independence(summary)]
    if genes := findings.genes:
        kind = "protein-coding gene" if genes.protein_coding else "gene"
        how = "the name that its id has" if summary.of_genes else f"the nearest {kind}"
        said.append(f"Each lead was given {how} in {file_name(options.genes or '')}.")
    if options.known:
        said.append(
            f"A signal was called new if nothing in {file_name(options.known)} lay within "
            f"{format_bases(options.signal_distance)} of its lead."
        )
    return said


def _procedure(summary: Summary, weighted: bool) -> str:
    """Return the sentence on a procedure that counts variants."""
    testing, weights = summary.options.testing, summary.tested.weights
    name, rate, works = _PROCEDURES[testing.procedure]
    level = _rule(weights.q, weighted)
    if weighted:
        name = f"weighted {name}"
        if rate == "false discovery rate":
            works = [*works, "Genovese et al. 2006"]
    if testing.threshold:
        return f"Significance required {level}."
    sentence = f"Significance was decided by the {name}"
    if works:
        sentence += f" ({'; '.join(works)})"
    sentence += f" at a {rate} of {testing.alpha:g} over {counted(weights.total_tests, 'test')}"
    if testing.procedure == "bonferroni":
        sentence += f", that is, at {level}"
    if rate == "false discovery rate":
        sentence += "; that rate is for variants, not for signals or loci"
    return sentence + "."


def _testing(summary: Summary) -> list[str]:
    options, levels = summary.options, summary.tested.levels
    weighted = scheme_of(options.weighting).changes_weights
    said = _level_sentences(summary, levels, weighted) if levels else [_procedure(summary, weighted)]
    if summary.findings.loci:
        near = f"at most {format_bases(options.loci.locus_distance)} apart"
        said.append(
            f"Loci were the hits in one block of {file_name(options.loci.blocks)}, or elsewhere {near}."
            if options.loci.blocks
            else f"Significant variants (hits) {near} were merged into loci."
        )
        said += _signals(summary)
    if weighted:
        said.append(
            "Gains and losses are relative to the same test of the two-sided p-values without weights."
        )
    return said


def _window(scan: Scan) -> str:
    size = format_bases(scan.size)
    has_own_step = "/" in scan.level
    return f"{size} (in steps of {format_bases(scan.step)})" if has_own_step else size


def _scanned(scans: list[Scan]) -> str:
    windows = [_window(scan) for scan in scans if scan.kind == "windows"]
    items = [f"sliding windows of {listed(windows)}"] if windows else []
    for scan in scans:
        if scan.kind == "regions":
            flank = f" widened by {format_bases(scan.flank)} on each side" if scan.flank else ""
            items.append(f"the regions in {file_name(scan.file)}{flank}")
        elif scan.kind == "groups":
            items.append(f"the groups in the column {shortened(scan.level)}")
        elif scan.kind != "windows":
            items.append("each chromosome" if scan.kind == "chromosome" else "the whole genome")
    return listed(items)


def _regions(summary: Summary) -> list[str]:
    options, said = summary.options, []
    weighted = "weighted " if scheme_of(options.weighting).changes_weights else ""
    for combine, test in _COMBINATIONS.items():
        scans = [scan for scan in summary.scanned.tested if scan.combine == combine]
        if scans:
            said.append(f"We tested {_scanned(scans)} with the {weighted}{test}.")
    if said:
        tests = counted(round(summary.regional_tests), "test")
        said.append(
            f"Their p-values were adjusted for {tests}, at a family-wise level of {options.testing.alpha:g}."
        )
    if summary.scanned.ranked:
        said.append(
            "Named regions and groups were ranked by the same test of each on its own, and its false "
            "discovery rate was found within each set (Benjamini and Hochberg 1995)."
        )
    return said


def _taken_together(summary: Summary, *, has_slope: bool) -> list[str]:
    study = summary.findings.replication_study
    if not (study and study.signed):
        return []
    said = ["The agreement of signs was tested by a one-sided binomial test."]
    if has_slope:
        said.append(
            "The replication's effects were regressed through the origin on the discovery's, with "
            "inverse-variance weights and an interval that was widened for any excess scatter."
        )
    return said


def methods(
    summary: Summary,
    *,
    has_shrunk_effects: bool = False,
    has_slope: bool = False,
    sizes: MedianSizes | None = None,
) -> tuple[str, list[str]]:
    """Return the methods, a paragraph on each line, and the references that they cite."""
    follow_up = describe_follow_up(summary, has_shrunk_effects=has_shrunk_effects)
    follow_up += _taken_together(summary, has_slope=has_slope)
    paragraphs = [_data(summary, sizes), _weights(summary), _testing(summary), follow_up, _regions(summary)]
    text = _typeset("\n".join(" ".join(sentences) for sentences in paragraphs if sentences))
    known = {**REFERENCES, **scheme_of(summary.options.weighting).references}
    return in_study_terms(summary, text), [known[cited] for cited in sorted(known) if cited in text]
