"""What a user should be told about a result, derived from its summary."""

import logging
import math
from collections.abc import Iterator
from typing import Any

from pvw_stream.quantities import counted
from pvw_stream.weights.registry import SCHEMES

Summary = dict[str, Any]

log = logging.getLogger("pvw_stream")

HMP_CAVEAT = (
    "A significant region holds at least one signal, but does not say which variant. The harmonic mean "
    "p-value is approximate under LD; --combine simes and --combine bonferroni are the cautious alternatives."
)
_NOTABLE_OVERLAP, _NOTABLE_SIZE_CORRELATION = 0.05, 0.01
_ATTENUATION = 0.76  # of a small correlation, by keeping only the null-looking pairs
# Variants in LD repeat each other, so the correlation is as noisy as that of fewer independent pairs.
_PAIRS_PER_INDEPENDENT_PAIR = 4


def _about(facts: Summary, message: str) -> str:
    return message if facts["name"] in message else f"{facts['name']}: {message}"


def _input_warnings(summary: Summary) -> Iterator[str]:
    settings = summary["options"]
    for role, facts in summary["inputs"].items():
        if facts is None:
            continue
        yield from (_about(facts, message) for message in facts["warnings"])
        if conflicts := facts["fates"].get("conflicting_duplicate"):
            hint = " If a column tells them apart, name it with --by or --keep-column." * (role == "current")
            yield _about(
                facts, f"{conflicts:,} rows repeat a variant with other statistics and were left out.{hint}"
            )
    current = summary["inputs"]["current"]
    if current["cut_to_top_hits"] and not settings["total_tests"]:
        what = (
            "Regions and adjusted p-values are wrong"
            if settings["threshold"]
            else "The error rate does not hold"
        )
        yield _about(
            current,
            f"the file seems cut to its top hits. {what} unless --total-tests gives the number of variants "
            "in the whole study.",
        )
    if settings["exclude"] and not current["fates"].get("excluded"):
        yield "--exclude left no variant out. Check its chromosome names and genome build."
    elif settings["exclude"] and (unplaced := summary["variants"] - summary["variants_with_position"]):
        yield f"--exclude could not be applied to {counted(unplaced, 'variant')} without a position."
    if current["cut_to_top_hits"] and settings["method"] != "unweighted":
        yield _about(
            current,
            "the weights were fitted to variants that seem chosen by their own p-values, which voids the "
            "error rate. Use the whole study, or --method unweighted with --total-tests.",
        )


def _matching_warnings(summary: Summary) -> Iterator[str]:
    matching, settings = summary["matching"], summary["options"]
    if matching["builds_differ"]:
        yield (
            f"The studies seem to be on different genome builds ({matching['builds_differ']}). They were "
            "matched by id, and positions are the current study's."
        )
    misfits = matching["matches"]["allele_mismatch"]
    if misfits > 0.1 * (misfits + matching["matched"]):
        yield f"{misfits:,} variants have other alleles in the prior and get weight 1. See `pvw inspect`."
    smaller = min(summary["variants"], summary["inputs"]["prior"]["rows_read"])
    if matching["matched"] < 0.1 * smaller:
        yield f"Only {counted(matching['matched'], 'variant')} matched. Check the ids and the genome builds."
    if matching["implied_overlap"] is not None and SCHEMES[settings["method"]].needs_prior:
        yield from _overlap_warnings(matching, settings["overlap"] or 0)


def _overlap_warnings(matching: Summary, given: float) -> Iterator[str]:
    implied, observed = matching["implied_overlap"], matching["null_correlation"]
    noise = min(0.7, 3 * math.sqrt(_PAIRS_PER_INDEPENDENT_PAIR / matching["null_pairs"]))  # 3 standard errors
    if matching["null_pairs_signed"]:
        notable = abs(implied - given) > max(_NOTABLE_OVERLAP, noise / _ATTENUATION)
    else:
        notable = observed > max(_NOTABLE_SIZE_CORRELATION, noise)
    if notable:
        yield (
            f"Null-looking {'z-scores' if matching['null_pairs_signed'] else 'sizes |z|'} have correlation "
            f"{observed:.3f} between the studies, as shared samples with an overlap of {implied:.2f} would "
            "give"
            + (f", not --overlap {given:g}. " if given else ". ")
            + "Shared samples void the error rate unless --overlap RHO corrects for them, which takes signs. "
            "Shared polygenic signal looks the same, so take RHO from the study design or a cross-trait LD "
            "score intercept."
        )


def warnings_of(summary: Summary) -> list[str]:
    settings, weights = summary["options"], summary["weights"]
    found = [*_input_warnings(summary), *(_matching_warnings(summary) if summary["matching"] else ())]
    if settings["in_sample"]:
        found.append(
            "--in-sample fits the weights to the tests that they weigh, so the error rate does not hold."
        )
    if weights["folds"] == "random":
        found.append(
            "Without chromosomes or positions the folds are arbitrary, so LD can inflate the error rate."
        )
    if confined := weights.get("groups_within_one_fold"):
        found.append(
            f"Cross-fitting can learn nothing of a group within one chromosome or block, so {confined:,} of "
            f"{summary['groups']:,} groups keep weight 1. Use groups that span the genome."
        )
    if summary["groups"] == 1:
        found.append(
            "All variants are in one group, so all weights are 1. A BED file needs names in column 4."
        )
    unweighted = summary["variants"] - weights["variants_weighted"]
    if settings["method"] == "custom" and unweighted:
        found.append(f"{settings['weights']} lacks {counted(unweighted, 'variant')}, which get weight 1.")
    return found


def notices_of(summary: Summary) -> list[str]:
    settings, matching, weights = summary["options"], summary["matching"], summary["weights"]
    found = []
    for facts in filter(None, summary["inputs"].values()):
        found += [_about(facts, message) for message in facts["notices"]]
        left_out = {k: v for k, v in facts["fates"].items() if k not in ("used", "not_matched")}
        if left_out:
            reasons = ", ".join(f"{count:,} {reason.replace('_', ' ')}" for reason, count in left_out.items())
            found.append(_about(facts, f"of {facts['rows_read']:,} rows, these were left out: {reasons}."))
        if filled := facts.get("filled_n"):
            rows = counted(filled["rows"], "row")
            found.append(
                _about(
                    facts, f"the median sample size, {filled['value']:,.0f}, stands in on {rows} without one."
                )
            )
    if matching:
        if not matching["null_pairs_signed"]:
            found.append("Without signs, only a large overlap of samples can be noticed, and none corrected.")
        if matching["positions_from_prior"]:
            found.append("The current study has no positions, so the prior's are used.")
        if SCHEMES[settings["method"]].value == "signed_mean" and weights["direction"] != (
            settings["direction"] or "both"
        ):
            found.append(
                "A study lacks signs or effect alleles, so the direction is ignored (--direction ignore)."
            )
        elif matching["palindromic"] and not matching["strands_agree"]:
            found.append(
                f"The studies do not clearly use the same strand, so {matching['palindromic']:,} A/T and C/G "
                "variants were aligned by frequency where that is clear, and otherwise left without a sign."
            )
    unplaced = summary["variants"] - summary["variants_with_position"]
    if unplaced == summary["variants"]:
        found.append("There are no positions, so windows, regions and loci were skipped.")
    elif unplaced:
        found.append(
            f"No position is known for {counted(unplaced, 'variant')}: tested, but in no window or locus."
        )
    if any(scan["combine"] == "hmp" and scan["significant"] for scan in summary["scans"]):
        found.append(HMP_CAVEAT)
    return found


def announce(summary: Summary) -> None:
    for message in summary["notices"]:
        log.info(message)
    for message in summary["warnings"]:
        log.warning(message)
