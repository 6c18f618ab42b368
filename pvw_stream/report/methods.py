"""A methods paragraph with one run's settings, and the works that it cites."""

import os
from typing import Any

from pvw_stream.quantities import counted, format_bases
from pvw_stream.report.wording import file_name, listed, shortened
from pvw_stream.weights.registry import SCHEMES

Summary = dict[str, Any]

# By the form in which the text cites them.
REFERENCES = {
    "Benjamini and Hochberg 1995": (
        "Benjamini Y, Hochberg Y (1995). Controlling the false discovery rate: a practical and powerful "
        "approach to multiple testing. J R Stat Soc B 57:289–300."
    ),
    "Benjamini and Yekutieli 2001": (
        "Benjamini Y, Yekutieli D (2001). The control of the false discovery rate in multiple testing under "
        "dependency. Ann Stat 29:1165–1188."
    ),
    "Dobriban 2018": (
        "Dobriban E (2018). Weighted mining of massive collections of p-values by convex optimization. Inf "
        "Inference 7:251–275."
    ),
    "Dobriban et al. 2015": (
        "Dobriban E, Fortney K, Kim SK, Owen AB (2015). Optimal multiple testing under a Gaussian prior on "
        "the effect sizes. Biometrika 102:753–766."
    ),
    "Genovese et al. 2006": (
        "Genovese CR, Roeder K, Wasserman L (2006). False discovery control with p-value weighting. "
        "Biometrika 93:509–524."
    ),
    "Holm 1979": (
        "Holm S (1979). A simple sequentially rejective multiple test procedure. Scand J Stat 6:65–70."
    ),
    "Roeder and Wasserman 2009": (
        "Roeder K, Wasserman L (2009). Genome-wide significance levels and weighted hypothesis testing. "
        "Stat Sci 24:398–413."
    ),
    "Roeder et al. 2006": (
        "Roeder K, Bacanu S-A, Wasserman L, Devlin B (2006). Using linkage genome scans to improve power of "
        "association in genome scans. Am J Hum Genet 78:243–252."
    ),
    "Roeder et al. 2007": (
        "Roeder K, Devlin B, Wasserman L (2007). Improving power in genome-wide association studies: "
        "weights tip the scale. Genet Epidemiol 31:741–747."
    ),
    "Simes 1986": (
        "Simes RJ (1986). An improved Bonferroni procedure for multiple tests of significance. Biometrika "
        "73:751–754."
    ),
    "Spjøtvoll 1972": (
        "Spjøtvoll E (1972). On the optimality of some multiple comparison procedures. Ann Math Stat "
        "43:398–411."
    ),
    "Wilson 2019": (
        "Wilson DJ (2019). The harmonic mean p-value for combining dependent tests. PNAS 116:1195–1200."
    ),
}
_SCHEMES = {
    "bayes": (
        "Bayes weights (Dobriban et al. 2015), which maximise the expected number of discoveries under a "
        "Gaussian prior on each effect, with dispersion φ = {phi:g}"
    ),
    "spjotvoll": (
        "Spjøtvoll weights (Spjøtvoll 1972; Roeder and Wasserman 2009), which maximise the expected number "
        "of discoveries if the prior's effects are exact"
    ),
    "spjotvoll-two-sided": (
        "Spjøtvoll weights for two-sided tests (Spjøtvoll 1972; Dobriban 2018), which take the prior's "
        "effects as exact"
    ),
    "monotone": (
        "monotone weights (Dobriban 2018), the most powerful that never fall as the prior effect grows"
    ),
    "exponential": "exponential weights (Roeder et al. 2006) with tilt β = {beta:g}",
    "filter": (
        "a filter, with equal weights for variants with a prior p below {cutoff:g} and weight 0 for the "
        "others that have a prior"
    ),
    "stratified": (
        "stratified weights (Dobriban 2018), the most powerful that are equal within each group of {source}"
    ),
    "smooth": (
        "smooth weights (Dobriban 2018), equal within bins of {bins}, with a total variation between "
        "neighbouring bins of at most {total_variation:g} per bin"
    ),
    "grouped": (
        "grouped weights, adapted from Roeder et al. 2007 and estimated under the {statistic} model from "
        "the current statistics in each group of {source}"
    ),
    "custom": "the weights in {source}, rescaled",
}
_FOLDS = {
    "chromosomes": "They were cross-fitted: each chromosome's weights came from other chromosomes.",
    "blocks": "They were cross-fitted over contiguous blocks of the chromosome.",
    "random": "They were cross-fitted over arbitrary folds, which do not allow for LD.",
}
_DIRECTIONS = {
    "both": (
        "Each direction of effect had its own weight, which favoured the prior's direction, and the two "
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


def _data(summary: Summary) -> list[str]:
    options, matching = summary["options"], summary["matching"]
    version = summary["versions"]["pvw_stream"]
    said = [f"We tested {counted(summary['variants'], 'variant')} with pvw_stream {version}."]
    if excluded := options["exclude"]:
        items = [
            f"the regions in {file_name(x)}" if os.path.isabs(x) else shortened(x) for x in excluded[:10]
        ]
        items += [f"{len(excluded) - 10:,} more"] * (len(excluded) > 10)
        said.append(f"Variants in {listed(items)} had been excluded.")
    if matching and SCHEMES[options["method"]].needs_prior:
        absent = summary["variants"] > matching["matched"]
        said.append(
            f"The prior study supplied a match, by {matching['by']}, for {matching['matched']:,} variants"
            + ("; the others kept weight 1 and their two-sided p-value." if absent else ".")
        )
        if options["overlap"]:
            said.append(f"Prior z-scores were corrected for shared samples, with ρ = {options['overlap']:g}.")
    if matching and options["unmatched"] == "drop":
        said.append("Variants without a match in the prior study had been dropped.")
    return said


def _weights(summary: Summary) -> list[str]:
    options, weights = summary["options"], summary["weights"]
    method, scheme = options["method"], SCHEMES[options["method"]]
    if method == "unweighted":
        return []
    file, column = ("weights", "weight_column") if method == "custom" else ("groups", "group_column")
    source = file_name(options[file]) if options[file] else f"the column {shortened(options[column] or '')}"
    statistic = "χ²" if options["model"] == "chi2" else "normal"
    template = _SCHEMES.get(method, "the method “{method}”")
    bins = format_bases(options["bin_size"])
    said = [f"We used {template.format(**options, source=source, statistic=statistic, bins=bins)}."]
    if method == "filter":
        said.append(
            f"It kept {counted(weights['kept'], 'variant')}; the cut-off is relaxed where too few pass "
            "to use the whole error budget."
        )
    if method == "grouped":
        said.append(
            _FOLDS.get(weights["folds"], "They were fitted in sample, which inflates the error rate.")
        )
    bounds = [
        f"{words} {options[name]:g}"
        for name, words in (("min_weight", "at least"), ("max_weight", "at most"))
        if name in scheme.options and options[name]
    ]
    said.append(
        "Weights "
        + f"were constrained to be {listed(bounds)}, " * bool(bounds)
        + f"averaged 1 and ranged from {weights['smallest']:.4g} to {weights['largest']:.4g}."
    )
    return [*said, _DIRECTIONS[weights["direction"]]] if scheme.needs_prior else said


def _testing(summary: Summary) -> list[str]:
    options, weights = summary["options"], summary["weights"]
    weighted = options["method"] != "unweighted"
    name, rate, works = _PROCEDURES[options["procedure"]]
    works = works + ["Genovese et al. 2006"] * (weighted and rate == "false discovery rate")
    level = f"p ≤ {weights['q']:.3g}" + " × weight" * weighted
    if options["threshold"]:
        said = [f"A variant was significant at {level}."]
    else:
        said = [
            f"Significance was decided by the {'weighted ' * weighted}{name}"
            + f" ({'; '.join(works)})" * bool(works)
            + f" at a {rate} of {options['alpha']:g} over {counted(weights['total_tests'], 'test')}"
            + f", that is, at {level}" * (options["procedure"] == "bonferroni")
            + "."
        ]
    if summary["loci"]:
        near = f"at most {format_bases(options['locus_distance'])} apart"
        said.append(
            f"Loci were the hits in one block of {file_name(options['blocks'])}, or elsewhere {near}."
            if options["blocks"]
            else f"Hits {near} were merged into loci."
        )
    if weighted:
        said.append(
            "Gains and losses are relative to the same test of the two-sided p-values without weights."
        )
    return said


def _scanned(scans: list[Summary]) -> str:
    windows = [
        format_bases(scan["size"]) + f" (in steps of {format_bases(scan['step'])})" * ("/" in scan["level"])
        for scan in scans
        if scan["kind"] == "windows"
    ]
    items = [f"sliding windows of {listed(windows)}"] if windows else []
    for scan in scans:
        if scan["kind"] == "regions":
            flank = f" widened by {format_bases(scan['flank'])} on each side" * bool(scan["flank"])
            items.append(f"the regions in {file_name(scan['file'])}{flank}")
        elif scan["kind"] == "groups":
            items.append(f"the groups in the column {shortened(scan['level'])}")
        elif scan["kind"] != "windows":
            items.append("each chromosome" if scan["kind"] == "chromosome" else "the whole genome")
    return listed(items)


def _regions(summary: Summary) -> list[str]:
    options, said = summary["options"], []
    for combine, test in _COMBINATIONS.items():
        if scans := [scan for scan in summary["scans"] if scan["regions"] and scan["combine"] == combine]:
            weighted = "weighted " * (options["method"] != "unweighted")
            said.append(f"We tested {_scanned(scans)} with the {weighted}{test}.")
    if said:
        tests = counted(summary["weights"]["total_tests"], "test")
        said.append(
            f"Their p-values were adjusted for {tests}, at a family-wise level of {options['alpha']:g}."
        )
    if summary["regions"]["smallest"]:
        said.append(
            "A region's 95% credible set is the smallest set of variants that holds 95% of its sum of "
            "weight over p-value (Wilson 2019)."
        )
    return said


def methods(summary: Summary) -> tuple[str, list[str]]:
    """The paragraph, and its references."""
    text = " ".join(sentence for part in (_data, _weights, _testing, _regions) for sentence in part(summary))
    return text, [reference for cited, reference in REFERENCES.items() if cited in text]
