"""What a user should be told about the replication study and the shrunk effects."""

from collections.abc import Callable, Iterator

from pvw_stream.config.replication_records import PowerBasis, ReplicationCounts, ReplicationStudy
from pvw_stream.config.summary import Summary
from pvw_stream.genome.builds import GenomeBuild
from pvw_stream.inference.counts import Replicated
from pvw_stream.join.records import Resemblance
from pvw_stream.quantities import counted, file_name, first_few, shortened, span
from pvw_stream.weights.registry import scheme_of
from pvw_stream.wording.builds import which_chain
from pvw_stream.wording.message import Message, about, notice, warning
from pvw_stream.wording.studies import lacks_direction, study_messages
from pvw_stream.wording.terms import signal_noun

_NOTABLE_OVERLAP = 0.05
_FEWEST_OPPOSED = 5  # to suspect the allele columns
_POWER: dict[PowerBasis, str] = {
    "standard errors": (
        "Expected counts are sums of the power to replicate each shrunk effect, given the replication "
        "study's standard errors. They assume the same trait, scale and effects in both studies."
    ),
    "sample sizes": (
        "Expected counts are sums of the power to replicate each shrunk effect, given the two sample sizes. "
        "They assume effective sizes, and the same trait, allele frequencies and effects in both studies."
    ),
    "no signs": "No count can be expected from power, which needs signed effects in both studies.",
    "no sizes": "No count can be expected from power, which needs standard errors or sample sizes.",
    "no shrunk effects": "No count can be expected from power, as the current study is cut to its top hits.",
    "scales differ": (
        "No count can be expected from power: the standard errors and the sample sizes disagree on how much "
        "more precise one study is. The effects are on different scales, or a size is not the effective one."
    ),
    "effects differ": (
        "No count can be expected from power: the effects in the two studies differ more than twofold in "
        "size. They are on different scales, or they do not replicate."
    ),
}


def _shares_samples(found: Resemblance) -> bool:
    return found.least_overlap > found.overlap_from_signal + _NOTABLE_OVERLAP


def _alike(
    summary: Summary, study: ReplicationStudy, test: Callable[[Resemblance], bool]
) -> Iterator[tuple[str, str]]:
    """Yield the name and overlap of the current study, and of the priors together, that pass a test."""
    of_current, *of_priors = study.resemblances
    if test(of_current):
        yield "the current study", f"{of_current.implied_overlap or 0:.2f}"
    priors = zip(summary.options.priors, of_priors, strict=True)
    overlaps = {prior.name: found.implied_overlap or 0 for prior, found in priors if test(found)}
    if overlaps:
        names = f"the prior{'s' if len(overlaps) > 1 else ''} {first_few(list(overlaps), 'prior')}"
        yield names if len(of_priors) > 1 else "the prior", span(overlaps.values(), 2)


def _may_share_samples(found: Resemblance) -> bool:
    return found.least_overlap > _NOTABLE_OVERLAP and not _shares_samples(found)


def _independence(summary: Summary, study: ReplicationStudy) -> Iterator[Message]:
    for name, _ in _alike(summary, study, lambda found: found.is_same):
        yield warning(f"it holds the same z-scores as {name}, so this is no replication. Give a third study.")
    for name, overlap in _alike(summary, study, lambda found: _shares_samples(found) and not found.is_same):
        yield warning(
            f"it seems to share samples with {name} (an overlap of about {overlap}, more than shared signal "
            "could feign). False signals would then replicate too."
        )
    for name, overlap in _alike(summary, study, _may_share_samples):
        yield notice(
            f"it goes with {name} as an overlap of samples of {overlap} would. Shared signal alone may "
            "explain that, so check that they share no people."
        )


def _matching_warnings(study: ReplicationStudy, ours: GenomeBuild) -> Iterator[Message]:
    if study.builds_differ:
        yield warning(
            "it seems to be on another genome build, and was matched by id alone. "
            "The right --replication-chain adds matches by position. " + which_chain(study.study.genome, ours)
        )
    lift = study.lift
    if lift and lift.unmapped + lift.ambiguous > lift.lifted / 10:
        yield warning(f"--replication-chain maps only {counted(lift.lifted, 'row')}. Is it for these builds?")
    misfits = study.matches["allele_mismatch"]
    if misfits > 0.1 * (misfits + study.matched):
        yield warning(
            f"{misfits:,} variants have other alleles in it, and count as not found. See `pvw inspect`."
        )


def _count_warnings(study: ReplicationStudy, counts: ReplicationCounts, what: str) -> Iterator[Message]:
    groups = counts.groups.values()
    along, opposed = sum(group.nominal for group in groups), sum(group.opposed or 0 for group in groups)
    if opposed >= max(_FEWEST_OPPOSED, 4 * along):
        yield warning(
            f"{opposed:,} of the {along + opposed:,} {what}s with p < 0.05 in it have the opposite sign. The "
            "traits are inversely related, or its allele columns are swapped "
            "(--replication-column effect_allele=NAME). Nothing was changed."
        )
    if study.study.cut_to_top_hits and counts.found < sum(group.total for group in groups):
        yield warning(
            f"it may be cut to its top hits. If so, the {what}s that it lacks are those that failed, and the "
            f"share that replicates is too high: count against all the {what}s, or use the whole study."
        )


def _unchecked_scales(summary: Summary, study: ReplicationStudy) -> Message:
    both = (summary.joined.current, study.study)
    lacking = [each for each in both if not each.has.n] or both
    return warning(
        "the scale of its effects could not be checked against the current study's, which takes both sample "
        "sizes. Expected counts would be wrong if, say, one has a linear model of a binary trait. "
        f"Give the effective size with {' and '.join(each.flag('n') for each in lacking)}."
    )


def _without_sign(counts: ReplicationCounts, what: str) -> Iterator[Message]:
    groups = counts.groups.values()
    unsigned = sum(group.found - group.with_sign for group in groups)
    if not unsigned:
        return
    rounded = sum(group.rounded_to_zero for group in groups)
    causes = []
    if rounded:
        causes.append(f"the effect is rounded to 0, or the ratio to 1, for {counted(rounded, what)}")
    if unsigned > rounded:
        causes.append(f"no sign could be aligned for {counted(unsigned - rounded, what)}")
    failed = sum(group.failed_without_sign for group in groups)
    fates = {"as failed, since p ≥ 0.05": failed, "only as found": unsigned - failed}
    told = ", and ".join(f"{count:,} {fate}" for fate, count in fates.items() if count)
    yield notice(f"{', and '.join(causes)}. Without a sign to compare, pvw counts {told}.")


def _notices(summary: Summary, study: ReplicationStudy, counts: ReplicationCounts) -> Iterator[Message]:
    if study.lift and study.lift.direction == "unused":
        yield notice("more positions agree without --replication-chain than with it, so it was not used.")
    if study.doubtful_indels:
        yield notice(
            f"{counted(study.doubtful_indels, 'indel')} matched with swapped alleles, and neither REF nor "
            "frequencies tell the insertion from the deletion there. Check any that was looked up."
        )
    if not study.signed:
        lacking = [lacks_direction(summary.joined.current), lacks_direction(study.study)]
        yield notice(
            " ".join(filter(None, [*lacking, "Replication is judged by p alone, and has no expected count."]))
        )
    else:
        yield from _without_sign(counts, unit(summary))
    if study.signed and counts.found and not any(group.expected for group in counts.groups.values()):
        yield notice(about_power(counts))


def messages(summary: Summary) -> Iterator[Message]:
    study = summary.findings.replication_study
    if not (study and (counts := study.shown_counts)):
        return
    yield from study_messages(study.study)
    yield from about(study.study, _independence(summary, study))
    yield from about(study.study, _matching_warnings(study, summary.genome))
    yield from about(study.study, _count_warnings(study, counts, unit(summary)))
    if counts.scales_unchecked:
        yield from about(study.study, [_unchecked_scales(summary, study)])
    yield from about(study.study, _notices(summary, study, counts))


def unit(summary: Summary) -> str:
    """Return what was looked up."""
    return signal_noun(summary) if summary.joined.variants_with_position else "hit"


def about_power(counts: ReplicationCounts) -> str:
    return _POWER[counts.power_basis]


def shown_groups(summary: Summary, counts: ReplicationCounts) -> dict[str, Replicated]:
    """Return the groups by name. Without weights there is one, with an empty name."""
    return counts.groups if scheme_of(summary.options.weighting).changes_weights else {"": counts.other}


def replication_line(summary: Summary, *, with_shadows: bool = False) -> str:
    """Return a line on the replication study, or "" without one."""
    study = summary.findings.replication_study
    counts = study and (study.counts if with_shadows else study.shown_counts)
    if not (study and counts):
        return ""
    total = sum(group.total for group in counts.groups.values())
    what = "signal" if with_shadows and summary.findings.signals else unit(summary)
    found = f"{counts.found:,} of {total:,} {what}s found"
    parts = []
    for name, group in shown_groups(summary, counts).items():
        if group.found:
            compared = group.judged
            expected = f" ({group.expected.nominal:,.1f} expected)" if group.expected else ""
            parts.append(f"{group.nominal:,}/{compared:,} {name}".rstrip() + expected)
    if not parts:
        return found
    return f"{found}; p < 0.05 {'with the same sign' if study.signed else '(no signs)'} in {', '.join(parts)}"


def describe_follow_up(summary: Summary, *, has_shrunk_effects: bool) -> list[str]:
    """Return the sentences of the methods paragraph."""
    said, study = [], summary.findings.replication_study
    if has_shrunk_effects:
        given = (
            ", given the lead's z in the prior"
            if summary.options.priors and scheme_of(summary.options.weighting).needs_prior
            else ""
        )
        said.append(
            "Effects were corrected for the winner's curse by taking their posterior mean under a mixture of "
            f"centred normal distributions that was fitted to all variants{given}."
        )
    if not (study and (counts := study.shown_counts)):
        return said
    lifted = ", lifted to the current build," if study.lift and study.lift.direction != "unused" else ","
    how = " by its lead variant or, failing that, its next strongest hit" if unit(summary) != "hit" else ""
    said.append(
        f"Each {unit(summary)} was looked up{how} in {shortened(file_name(study.study.name))}{lifted} "
        "which had no part in the weights or the tests."
    )
    sign = "with the sign of the discovery" if study.signed else "whatever the sign"
    said.append(f"We counted two-sided p-values below 0.05 and below 0.05/{max(1, counts.found):,}, {sign}.")
    if any(group.failed_without_sign for group in counts.groups.values()):
        said.append("A look-up without a comparable sign was counted as a failure if its p was 0.05 or more.")
    if any(group.expected for group in counts.groups.values()):
        said.append(about_power(counts))
    return said
