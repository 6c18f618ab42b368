"""What a user should be told about how a prior met the current study."""

import math
from collections.abc import Iterator

from pvw_stream.join.options import PriorOptions
from pvw_stream.join.records import Joined, Matching, Prior
from pvw_stream.quantities import counted

_NOTABLE_OVERLAP, _NOTABLE_SIZE_CORRELATION = 0.05, 0.01
_ATTENUATION = 0.76  # of a small correlation, by keeping only the null-looking pairs
# Variants in LD repeat each other, so the correlation is as noisy as that of fewer independent pairs.
_PAIRS_PER_INDEPENDENT_PAIR = 4


def _overlap_warnings(matching: Matching, given: float) -> Iterator[str]:
    implied, observed = matching.implied_overlap, matching.null_correlation
    if implied is None or observed is None:
        return
    noise = min(0.7, 3 * math.sqrt(_PAIRS_PER_INDEPENDENT_PAIR / matching.null_pairs))  # 3 standard errors
    if matching.null_pairs_signed:
        notable = abs(implied - given) > max(_NOTABLE_OVERLAP, noise / _ATTENUATION)
    else:
        notable = observed > max(_NOTABLE_SIZE_CORRELATION, noise)
    if notable:
        yield (
            f"Null-looking {'z-scores' if matching.null_pairs_signed else 'sizes |z|'} have correlation "
            f"{observed:.3f} between the studies, as shared samples with an overlap of {implied:.2f} would "
            "give"
            + (f", not --overlap {given:g}. " if given else ". ")
            + "Shared samples void the error rate unless --overlap RHO corrects for them, which takes signs. "
            "Shared polygenic signal looks the same, so take RHO from the study design or a cross-trait LD "
            "score intercept."
        )


def prior_warnings(
    joined: Joined, prior: Prior, options: PriorOptions, *, shapes_weights: bool
) -> Iterator[str]:
    matching = prior.matching
    if matching.builds_differ:
        yield (
            f"The studies seem to be on different genome builds ({matching.builds_differ}). They were "
            "matched by id, and positions are the current study's."
        )
    misfits = matching.matches["allele_mismatch"]
    if misfits > 0.1 * (misfits + matching.matched):
        yield f"{misfits:,} variants have other alleles in the prior and get weight 1. See `pvw inspect`."
    if matching.matched < 0.1 * min(joined.variants, prior.study.rows_read):
        yield f"Only {counted(matching.matched, 'variant')} matched. Check the ids and the genome builds."
    if shapes_weights:
        yield from _overlap_warnings(matching, options.overlap or 0)


def prior_notices(joined: Joined, prior: Prior, *, wants_direction: bool) -> Iterator[str]:
    """`wants_direction` says whether the method would use the prior's signs if it could."""
    matching = prior.matching
    if not matching.null_pairs_signed:
        yield "Without signs, only a large overlap of samples can be noticed, and none corrected."
    if matching.positions_from_prior:
        yield "The current study has no positions, so the prior's are used."
    if wants_direction and not (joined.current.has.directions and prior.study.has.directions):
        yield "A study lacks signs or effect alleles, so the direction is ignored (--direction ignore)."
    elif matching.palindromic and not matching.strands_agree:
        yield (
            f"The studies do not clearly use the same strand, so {matching.palindromic:,} A/T and C/G "
            "variants were aligned by frequency where that is clear, and otherwise left without a sign."
        )
