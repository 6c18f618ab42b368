"""What a user should be told about how well the LD panel fits the study, and what rests on that."""

from collections.abc import Iterator
from dataclasses import dataclass

from pvw_stream.config.records import Independence, PanelRecord
from pvw_stream.config.summary import Summary
from pvw_stream.quantities import counted, file_name, format_bases, listed, shortened
from pvw_stream.wording.message import Message, notice, warning

_ENOUGH_PEOPLE = 200
_MOSTLY_UNRELATED = 0.7  # of those typed, which leaves room for the error of the estimate
# Frequencies that are so many times closer than the panel's unrelated people could give show that the study
# has the same families or strata.
_SHARED_STRUCTURE = 2
_MOST_HITS = 0.9  # that a panel must have, not to be thin
_DENSE = 1000  # bases for each variant, at most, in a study that has most common ones
_FEWEST_FOR_SETS, _ENOUGH_FOR_EXACT_LD = 50, 2000  # effective people
_MANY_SIGNALS = 1 / 3  # in long LD, for a warning. One stretch such as the MHC is seldom enough


@dataclass(frozen=True)
class LeftOut:
    """The variants that an exported locus goes without."""

    lacking: int
    in_doubt: int
    strongest: bool


def _has_own_structure(panel: PanelRecord) -> bool:
    """Return whether distant variants are correlated in the panel, for a reason that the study may lack."""
    unrelated, typed = panel.people_unrelated, panel.people_typed or panel.people
    if not unrelated or unrelated >= min(_ENOUGH_PEOPLE, _MOSTLY_UNRELATED * typed):
        return False
    return not (panel.frequencies_of and (panel.effective_people or 0) >= _SHARED_STRUCTURE * unrelated)


def _fit(panel: PanelRecord, name: str, *, sets_level: bool) -> Iterator[Message]:
    groups = [shortened(group, 30) for group in panel.super_populations]
    too_loose = ", and the level is too loose" if sets_level else ""
    if len(groups) > 1:
        yield warning(
            f"The LD panel {name} is a mixture of the ancestries {listed(groups)}. Unless the study mixes "
            f"them alike, unlinked variants look linked, so signals are merged{too_loose}. Keep the study's "
            f"ancestry with --ld-population, as in --ld-population {groups[0]}."
        )
    elif _has_own_structure(panel):
        yield warning(
            f"Distant variants are as correlated in {name} as in only {panel.people_unrelated} unrelated "
            "people. If it has duplicates, relatives or mixed ancestries that the study lacks or corrects "
            f"for, signals are merged{too_loose}. Use unrelated people of the study's ancestry."
        )
    if panel.other_population:
        level = " The level that was measured in it may be too loose or too strict." if sets_level else ""
        yield warning(
            f"By its allele frequencies, the LD panel {name} is of another population than the study, or a "
            f"mixture: its {panel.people:,} people are worth {panel.effective_people:.2g} of the study's. "
            f"Its LD does not hold there, so real signals are missed and shadows can pass.{level} Give "
            "--ld-reference a panel of the study's ancestry."
        )
    elif panel.effective_people and panel.people_typed and not panel.frequencies_of:
        yield notice(
            f"Whether the LD panel {name} is of the study's population was not checked, as the study has too "
            "few allele frequencies to compare. Name them with --column freq=NAME, if it has any."
        )


def _doubts_about_sets(panel: PanelRecord, limits: Independence) -> Iterator[str]:
    if panel.other_population:
        yield "the LD panel is of another population"
    elif (panel.effective_people or panel.people) < _FEWEST_FOR_SETS:
        yield f"the LD panel is worth only {panel.effective_people:.0f} people"
    if panel.hits_found < _MOST_HITS * panel.hits:
        yield f"the LD panel is thin, and lacks {1 - panel.hits_found / panel.hits:.0%} of the hits"
    if (limits.variant_spacing or 0) > _DENSE:
        spacing = format_bases(int(float(f"{limits.variant_spacing:.2g}")))
        yield f"the study is thin, with one variant in {spacing}, and may lack the causal one"


def _limits(panel: PanelRecord, limits: Independence) -> Iterator[Message]:
    if limits.signs_in_doubt:
        signals = counted(limits.signs_in_doubt, "independent signal")
        yield warning(
            f"The sign is in doubt for {signals}, as for an A/T or C/G variant of unknown strand, a "
            "frequency that belies the LD panel's alleles, or an effect that is missing or rounded to 0. No "
            "other signal was conditioned on such a one, so its shadows count as independent. Give the "
            "study with all its signs, on the panel's strand and build."
        )
    if limits.judged_by_distance:
        yield notice(
            f"The LD panel has no hit of {counted(limits.judged_by_distance, 'signal')}. Such a signal "
            "counts as independent only if every other one within 1Mb has under a tenth of its χ²."
        )
    if limits.variant_spacing and (doubts := list(_doubts_about_sets(panel, limits))):
        yield warning(
            f"The credible sets are doubtful, and may hold the causal variant less often than 95%: "
            f"{'; '.join(doubts)}."
        )


def _without_a_panel(summary: Summary) -> Iterator[Message]:
    found, signals = summary.findings.crowding, summary.findings.signals
    if not (found and signals):
        return
    reach, distance = format_bases(found.reach), format_bases(summary.options.loci.signal_distance)
    if found.in_long_ld >= _MANY_SIGNALS * signals.weighted:
        yield warning(
            f"LD seems to reach far beyond the clump distance of {distance}: around the strongest signals, "
            f"{found.flank_hits / found.flank_variants:.0%} of the variants {distance} to {reach} away are "
            f"hits too. Many of the {signals.weighted:,} signals, and of any gained, are then shadows of a "
            "few. Give --ld-reference genotypes of this population, or else a longer --clump-distance."
        )
    elif found.near_stronger:
        yield notice(
            f"A signal near a strong one may be its shadow, significant only through LD with it. Of the "
            f"{signals.weighted:,} signals, {found.near_stronger:,} had a stronger one within {reach}. "
            "--ld-reference tells which are independent."
        )


def messages(summary: Summary) -> Iterator[Message]:
    panel, path, levels = summary.findings.panel, summary.options.loci.ld_reference, summary.tested.levels
    if not (panel and path):
        yield from _without_a_panel(summary)
        return
    yield from _fit(panel, file_name(path), sets_level=bool(levels and levels.panel))
    if summary.findings.independence:
        yield from _limits(panel, summary.findings.independence)
    elif panel.hits and not summary.joined.current.has.directions:
        yield notice(
            "Whether the signals are independent was not checked, and they have no credible sets: that needs "
            "the study's signed effects and effect alleles. A signal near a strong one may be its shadow."
        )
    elif panel.hits and panel.effective_people is None:
        yield notice(
            "Whether the signals are independent was not checked, as the result is from an earlier version "
            "and its LD panel is gone. `pvw scan` with --ld-reference does so."
        )


def of_locus(panel: PanelRecord, name: str, left_out: LeftOut) -> Iterator[Message]:
    """Yield what a user should know of an exported locus."""
    yield from _fit(panel, name, sets_level=False)
    reasons = {
        "that the LD panel lacks or holds constant": left_out.lacking,
        "whose sign is in doubt": left_out.in_doubt,
    }
    if parts := [f"{counted(count, 'variant')} {reason}" for reason, count in reasons.items() if count]:
        yield notice(f"Left out {listed(parts)}.")
    if left_out.strongest:
        yield warning("The strongest variant of the locus is left out, so a set may lack the causal one.")
    if (panel.effective_people or 0) < _ENOUGH_FOR_EXACT_LD:
        yield warning(
            f"The LD panel is worth {panel.effective_people:,.0f} people. SuSiE takes r as exact, and with "
            f"fewer than {_ENOUGH_FOR_EXACT_LD:,} it can find false sets beside a strong signal."
        )
