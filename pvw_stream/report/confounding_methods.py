"""The sentences of the methods paragraph on inflation, and on LD score regression."""

from pvw_stream.config.summary import Summary
from pvw_stream.join.estimates import Intercept
from pvw_stream.quantities import counted, file_name, listed, shortened
from pvw_stream.wording.confounding import earlier_scores, left_out_blocks

REFERENCES = {
    "Bulik-Sullivan et al. 2015a": (
        "Bulik-Sullivan BK, Loh P-R, Finucane HK, et al. (2015a). LD Score regression distinguishes "
        "confounding from polygenicity in genome-wide association studies. Nat Genet 47:291–295."
    ),
    "Bulik-Sullivan et al. 2015b": (
        "Bulik-Sullivan B, Finucane HK, Anttila V, et al. (2015b). An atlas of genetic correlations across "
        "human diseases and traits. Nat Genet 47:1236–1241."
    ),
}


def _with_se(intercept: Intercept) -> str:
    return f"{intercept.estimate:.4f} (SE {intercept.se:.4f})".replace("-", "−")


def sentences(summary: Summary) -> list[str]:
    """Return what was estimated, and by what the χ² were divided."""
    options, found, said = summary.options, summary.joined.ld_score_regression, []
    if found and found.inflation.estimate is not None:
        variants = counted(found.inflation.variants, "variant")
        said.append(
            f"LD score regression (Bulik-Sullivan et al. 2015a) on {variants}, with the scores of "
            f"{file_name(options.confounding.ld_scores or '')} and a block jackknife, gave an intercept of "
            f"{_with_se(found.inflation)}."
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
