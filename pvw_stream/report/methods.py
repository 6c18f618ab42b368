"""A methods paragraph with one run's settings, and the works that it cites."""

import os

from pvw_stream.inference.records import Scan
from pvw_stream.quantities import counted, file_name, format_bases, listed, shortened
from pvw_stream.store.summary import Summary

# By the form in which the text cites them. A scheme brings its own.
REFERENCES = {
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
    "Wilson 2019": (
        "Wilson DJ (2019). The harmonic mean p-value for combining dependent tests. PNAS 116:1195–1200."
    ),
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
    options, matching = summary.options, summary.joined.matching
    version = summary.provenance.versions["pvw_stream"]
    said = [f"We tested {counted(summary.joined.variants, 'variant')} with pvw_stream {version}."]
    if excluded := options.matching.exclude:
        items = [
            f"the regions in {file_name(x)}" if os.path.isabs(x) else shortened(x) for x in excluded[:10]
        ]
        items += [f"{len(excluded) - 10:,} more"] * (len(excluded) > 10)
        said.append(f"Variants in {listed(items)} had been excluded.")
    if matching and options.weighting.scheme.needs_prior:
        absent = summary.joined.variants > matching.matched
        said.append(
            f"The prior study supplied a match, by {matching.by}, for {matching.matched:,} variants"
            + ("; the others kept weight 1 and their two-sided p-value." if absent else ".")
        )
        if options.overlap:
            said.append(f"Prior z-scores were corrected for shared samples, with ρ = {options.overlap:g}.")
    if matching and options.matching.unmatched == "drop":
        said.append("Variants without a match in the prior study had been dropped.")
    return said


def _weights(summary: Summary) -> list[str]:
    options, weights = summary.options.weighting, summary.tested.weights
    scheme = options.scheme
    if not scheme.changes_weights:
        return []
    said = scheme.describe(options, summary.tested)
    limits = (("min_weight", "at least", options.min_weight), ("max_weight", "at most", options.max_weight))
    bounds = [
        f"{words} {value:g}" for name, words, value in limits if name in scheme.shared_options and value
    ]
    said.append(
        "Weights "
        + f"were constrained to be {listed(bounds)}, " * bool(bounds)
        + f"averaged 1 and ranged from {weights.smallest:.4g} to {weights.largest:.4g}."
    )
    return [*said, _DIRECTIONS[weights.direction]] if scheme.needs_prior else said


def _testing(summary: Summary) -> list[str]:
    options, weights = summary.options, summary.tested.weights
    weighted = options.weighting.scheme.changes_weights
    name, rate, works = _PROCEDURES[options.testing.procedure]
    works = works + ["Genovese et al. 2006"] * (weighted and rate == "false discovery rate")
    level = f"p ≤ {weights.q:.3g}" + " × weight" * weighted
    if options.testing.threshold:
        said = [f"A variant was significant at {level}."]
    else:
        said = [
            f"Significance was decided by the {'weighted ' * weighted}{name}"
            + f" ({'; '.join(works)})" * bool(works)
            + f" at a {rate} of {options.testing.alpha:g} over {counted(weights.total_tests, 'test')}"
            + f", that is, at {level}" * (options.testing.procedure == "bonferroni")
            + "."
        ]
    if summary.findings.loci:
        near = f"at most {format_bases(options.loci.locus_distance)} apart"
        said.append(
            f"Loci were the hits in one block of {file_name(options.loci.blocks)}, or elsewhere {near}."
            if options.loci.blocks
            else f"Hits {near} were merged into loci."
        )
    if weighted:
        said.append(
            "Gains and losses are relative to the same test of the two-sided p-values without weights."
        )
    return said


def _scanned(scans: list[Scan]) -> str:
    windows = [
        format_bases(scan.size) + f" (in steps of {format_bases(scan.step)})" * ("/" in scan.level)
        for scan in scans
        if scan.kind == "windows"
    ]
    items = [f"sliding windows of {listed(windows)}"] if windows else []
    for scan in scans:
        if scan.kind == "regions":
            flank = f" widened by {format_bases(scan.flank)} on each side" * bool(scan.flank)
            items.append(f"the regions in {file_name(scan.file)}{flank}")
        elif scan.kind == "groups":
            items.append(f"the groups in the column {shortened(scan.level)}")
        elif scan.kind != "windows":
            items.append("each chromosome" if scan.kind == "chromosome" else "the whole genome")
    return listed(items)


def _regions(summary: Summary) -> list[str]:
    options, said = summary.options, []
    for combine, test in _COMBINATIONS.items():
        if scans := [scan for scan in summary.scanned.scans if scan.regions and scan.combine == combine]:
            weighted = "weighted " * (options.weighting.scheme.changes_weights)
            said.append(f"We tested {_scanned(scans)} with the {weighted}{test}.")
    if said:
        tests = counted(summary.tested.weights.total_tests, "test")
        said.append(
            f"Their p-values were adjusted for {tests}, at a family-wise level of {options.testing.alpha:g}."
        )
    if summary.scanned.regions.smallest:
        said.append(
            "A region's 95% credible set is the smallest set of variants that holds 95% of its sum of "
            "weight over p-value (Wilson 2019)."
        )
    return said


def methods(summary: Summary) -> tuple[str, list[str]]:
    """The paragraph, and its references."""
    text = " ".join(sentence for part in (_data, _weights, _testing, _regions) for sentence in part(summary))
    known = {**REFERENCES, **summary.options.weighting.scheme.references}
    return text, [known[cited] for cited in sorted(known) if cited in text]
