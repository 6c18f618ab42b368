"""What a user should be told about how a prior met the current study."""

from collections.abc import Iterator, Sequence

from pvw_stream.config.summary import Summary
from pvw_stream.join import overlap
from pvw_stream.join.diagnosis import little_matched
from pvw_stream.join.options import PriorOptions
from pvw_stream.join.records import Joined, Matching, Prior, Votes
from pvw_stream.quantities import MOST_NAMED, counted, first_few
from pvw_stream.sumstats.records import Convention, StudyRecord
from pvw_stream.weights.registry import scheme_of
from pvw_stream.wording.builds import which_chain
from pvw_stream.wording.message import Message, about, notice, warning
from pvw_stream.wording.studies import lacks_direction

_NOTABLE_SIZE_CORRELATION = 0.01
_ATTENUATION = 0.76  # of a small correlation, by keeping only the null-looking pairs
_NOISE_THAT_HIDES_OVERLAP = 0.1
_FEWEST_MIRRORED = 20  # frequencies, to doubt the strands that they decided
_NOTABLE_SHARE = 0.05  # of a prior's rows
_FEWEST_SIGNS, _FEWEST_FREQUENCIES, _CLEAR_MAJORITY = 5, 10, 0.8


def _overlap_is_measured(joined: Joined, prior: Prior) -> bool:
    """Return whether LD score regression has replaced the check on null-looking z-scores."""
    found = joined.ld_score_regression
    return bool(found and found.overlap[joined.priors.index(prior)].usable())


def _overlap_warnings(joined: Joined, matching: Matching, given: float) -> Iterator[Message]:
    variants, has_scores = joined.variants, bool(joined.ld_score_regression)
    implied, observed, signed = (
        matching.implied_overlap,
        matching.null_correlation,
        matching.null_pairs_signed,
    )
    if implied is None or observed is None:
        return
    if signed:
        beyond_noise = abs(implied - given) > overlap.noise(matching.null_pairs) / _ATTENUATION
    else:
        beyond_noise = observed > max(_NOTABLE_SIZE_CORRELATION, overlap.noise(matching.null_pairs))
    cost = overlap.error_rate(overlap.left_over(implied, given), variants, signed=signed)
    if not beyond_noise or cost < overlap.NOTABLE_ERROR_RATE:
        return
    most = matching.overlap_from_signal
    if most is None:  # in a result of format 1
        verdict = "Shared signal looks the same"
    elif most >= abs(implied - given) / 2:
        verdict = "Both studies are rich enough in signal that shared signal alone may explain it"
    else:
        verdict = "The studies hold too little signal to explain it"
    remedy = "Without signs it can be neither measured nor corrected: use a prior that shares no samples."
    if signed and has_scores:
        remedy = "--overlap RHO corrects for an overlap that the design of the studies gives."
    elif signed:
        remedy = "--ld-scores measures the overlap, and --overlap auto or --overlap RHO corrects for it."
    yield warning(
        f"Null-looking {'z-scores' if signed else 'sizes |z|'} have correlation {observed:.3f} between the "
        f"studies, as shared samples with an overlap of {implied:.2f} would give"
        + (f", not --overlap {given:g}. " if given else ". ")
        + f"{verdict}. Shared samples to that extent would lift an error rate of 5% to about {cost:.1%} "
        "under the default weights. This check is rough: for polygenic traits it can be off by 0.2. " + remedy
    )


def _overlap_notices(matching: Matching) -> Iterator[Message]:
    if matching.null_correlation is None or overlap.noise(matching.null_pairs) > _NOISE_THAT_HIDES_OVERLAP:
        few = f"too few variants look null in both studies ({matching.null_pairs:,})"
        yield notice(
            f"Sample overlap could not be checked: {few}."
            if matching.null_correlation is None
            else f"Only a large overlap of samples can be noticed: {few} to show a small one."
        )
    elif not matching.null_pairs_signed:
        yield notice("Without signs, only a large overlap of samples can be noticed, and none corrected.")


def _cut_prior_warning(joined: Joined, shapes_weights: bool, given: float | None) -> Iterator[Message]:
    if joined.current.fates.get("unmatched"):
        cost = "With --unmatched drop, any shared samples void the error rate"
    elif shapes_weights and given:
        cost = "--overlap is not exact for such a prior"
    elif shapes_weights:
        cost = "Any shared samples void the error rate"
    else:
        return
    yield warning(
        f"The prior seems cut to its top hits, so sample overlap could not be checked. {cost}: use the whole "
        "prior, unless the studies share no one."
    )


def _is_clear(count: int, votes: Votes, fewest: int) -> bool:
    return count >= max(fewest, _CLEAR_MAJORITY * (votes.agree + votes.disagree))


def _signs_agree(matching: Matching) -> bool:
    return _is_clear(matching.strong_signs.agree, matching.strong_signs, _FEWEST_SIGNS)


def _conventions(current: StudyRecord, priors: Sequence[StudyRecord]) -> str:
    """Say what was taken for the effect allele in those of the studies that do not tell."""
    names: dict[Convention, list[str]] = {}
    for study in (current, *priors):
        if study.reading.convention:
            names.setdefault(study.reading.convention, []).append(study.name)
    said = [f"{x.taken} in {first_few(names[x], 'prior')} ({x.remedy} takes the other)" for x in names]
    more = ["and likewise in other priors"] if len(said) > MOST_NAMED else []
    return "; ".join([*said[:MOST_NAMED], *more])


def _sign_warning(joined: Joined, prior: Prior) -> str | None:
    signs, frequencies = prior.matching.strong_signs, prior.matching.frequencies
    opposite = _is_clear(signs.disagree, signs, _FEWEST_SIGNS)
    mirrored = _is_clear(frequencies.disagree, frequencies, _FEWEST_FREQUENCIES)
    of_signs = (
        f"{signs.disagree:,} of {signs.agree + signs.disagree:,} variants that are strong in both studies "
        "have opposite signs"
    )
    of_frequencies = (
        f"{frequencies.disagree:,} of {frequencies.agree + frequencies.disagree:,} effect alleles are the "
        "minor allele in one study and the major in the other"
    )
    if opposite and mirrored:
        found = f"{of_signs}, and {of_frequencies}. One study's allele columns are probably swapped."
    elif opposite:
        found = f"{of_signs}. The traits are inversely related, or one study's allele columns are swapped."
    elif mirrored and _signs_agree(prior.matching):
        return (
            f"{of_frequencies}, though the signs agree. One study's frequency column is probably that of its "
            "other allele. Nothing was changed; --column freq=none or --prior-column freq=none leaves it out."
        )
    elif mirrored:
        found = (
            f"{of_frequencies}. One study's allele columns are swapped, or its frequency is the other "
            "allele's."
        )
    else:
        return None
    if doubtful := _conventions(joined.current, [prior.study]):
        check = f"Only convention says that the effect allele is {doubtful}."
    else:
        check = (
            "Check the effect alleles with `pvw inspect`; --column or --prior-column effect_allele=NAME "
            "sets them."
        )
    return f"{found} Nothing was changed. {check}"


def _warnings(joined: Joined, prior: Prior, options: PriorOptions, shapes_weights: bool) -> Iterator[Message]:
    matching = prior.matching
    if matching.builds_differ:
        remedy = (
            "Check that --chain is for these builds."
            if matching.lift
            else "--chain FILE adds matches by position, and settles the strand of A/T and C/G variants."
        )
        yield warning(
            f"The studies seem to be on different genome builds ({matching.builds_differ}). They were "
            f"matched by id, and positions are the current study's. {remedy} "
            + which_chain(prior.study.genome, joined.current.genome)
        )
    lift = matching.lift
    if lift and lift.unmapped + lift.ambiguous > lift.lifted / 10:
        yield warning(
            f"--chain maps only {lift.lifted:,} of {lift.lifted + lift.unmapped + lift.ambiguous:,} rows. "
            "Check that it is for these genome builds."
        )
    if matching.rows_without_key > _NOTABLE_SHARE * prior.study.rows_read:
        yield warning(
            f"{matching.rows_without_key:,} of the prior's {counted(prior.study.rows_read, 'row')} have "
            "neither a position nor an id by which they could be matched. See `pvw inspect`, and name better "
            "columns with --prior-column."
        )
    misfits = matching.matches["allele_mismatch"]
    if misfits > 0.1 * (misfits + matching.matched):
        yield warning(
            f"{misfits:,} variants have other alleles in the prior and cannot use it. See `pvw inspect`."
        )
    if little_matched(matching.matched, joined.variants, prior.study):
        advice = matching.diagnosis or "`pvw inspect` shows the ids and positions of each study."
        yield warning(f"Only {counted(matching.matched, 'variant')} matched. {advice}")
    if matching.repeats_prior:
        yield warning(
            f"It holds the same z-scores as the prior {matching.repeats_prior}, so one study is given twice. "
            "Leave one of them out."
        )
    if about_signs := _sign_warning(joined, prior):
        yield warning(about_signs)
    votes = matching.frequencies
    is_mirrored = votes.disagree >= _FEWEST_MIRRORED and votes.disagree > (votes.agree + votes.disagree) / 10
    if is_mirrored and matching.palindromic and not matching.strands_agree:
        yield warning(
            f"A/T and C/G variants were aligned by frequency, but for {votes.disagree:,} of "
            f"{votes.agree + votes.disagree:,} other variants the frequencies contradict the alleles. If a "
            "column holds minor allele frequencies, many signs are wrong, and so is any --overlap auto: "
            "ignore it with --prior-column freq=none or --column freq=none."
        )
    if prior.study.cut_to_top_hits:
        yield from _cut_prior_warning(joined, shapes_weights, options.overlap)
    elif shapes_weights and not _overlap_is_measured(joined, prior):
        yield from _overlap_warnings(joined, matching, options.overlap or 0)


def _notices(joined: Joined, prior: Prior, wants_direction: bool) -> Iterator[Message]:
    matching = prior.matching
    lift = matching.lift
    if lift and lift.direction == "unused":
        yield notice("More positions agree without --chain than with it, so it was not used.")
    elif lift:
        way = "backwards" if lift.direction == "inverted" else "forwards"
        yield notice(
            f"--chain, read {way}, lifted {counted(lift.lifted, 'row')} of the prior; {lift.unmapped:,} are "
            f"unmapped and {lift.ambiguous:,} ambiguous."
        )
    if matching.contradicted:
        yield notice(
            f"For {counted(matching.contradicted, 'variant')} the id and the position contradict each other, "
            "so no prior was taken (match = 'ambiguous')."
        )
    # A cut prior has a warning of its own.
    if not (prior.study.cut_to_top_hits or _overlap_is_measured(joined, prior)):
        yield from _overlap_notices(matching)
    if matching.positions_from_prior:
        yield notice("The current study has no positions, so the prior's are used.")
    lacking = [lacks_direction(joined.current), lacks_direction(prior.study, by_role=len(joined.priors) > 1)]
    if wants_direction and any(lacking):
        yield notice(f"{' '.join(filter(None, lacking))} So the direction is ignored (--direction ignore).")
    elif matching.palindromic and not matching.strands_agree:
        yield notice(
            f"The studies do not clearly use the same strand, so {matching.palindromic:,} A/T and C/G "
            "variants were aligned by frequency where that is clear, and otherwise left without a sign."
        )
    elif matching.may_be_inverted:
        yield notice(
            f"Some stretches are inverted between genome builds, so {matching.may_be_inverted:,} A/T and C/G "
            "variants that no chain lifted were aligned by frequency where that is clear, and otherwise left "
            "without a sign."
        )


def _convention_notice(joined: Joined) -> Iterator[Message]:
    """Yield one notice for all the studies whose signs are used, and are neither confirmed nor warned of."""
    untested = [
        prior.study
        for prior in joined.priors
        if prior.matching.matched > prior.matching.matches["unsigned"]
        and not (_signs_agree(prior.matching) or _sign_warning(joined, prior))
    ]
    doubtful = _conventions(joined.current, untested)
    if untested and doubtful:
        yield notice(
            f"The effect allele is taken by convention alone to be {doubtful}. Too few strong signals are "
            "shared to confirm it, and a wrong one costs power."
        )


def messages(summary: Summary) -> Iterator[Message]:
    joined, priors, weighting = summary.joined, summary.options.priors, summary.options.weighting
    scheme = scheme_of(weighting)
    # The method would use signs where it could.
    wants_direction = "direction" in scheme.shared_options and weighting.direction != "ignore"
    for prior, options in zip(joined.priors, priors, strict=True):
        found = [
            *_warnings(joined, prior, options, scheme.needs_prior),
            *_notices(joined, prior, wants_direction),
        ]
        yield from about(prior.study, found) if len(priors) > 1 else found
    if wants_direction:
        yield from _convention_notice(joined)
    overlaps = {None if prior.overlap_estimated else prior.overlap for prior in priors}
    if scheme.needs_prior and len(priors) > 1 and len(overlaps) == 1 and any(overlaps):
        yield warning(
            f"All {len(priors)} priors are corrected for the same overlap. For a prior that shares "
            "no samples, that voids the error rate: give --overlap once for each prior, with 0 for that one."
        )
