"""The few lines that end a run on a terminal: what was found, at what error rate, and where to look.

They are plain ASCII, which every terminal can show. `facts.py` has the longer list.
"""

from pvw_stream.config.summary import Summary
from pvw_stream.quantities import counted, printable
from pvw_stream.weights.registry import scheme_of
from pvw_stream.wording.facts import division, panel_line
from pvw_stream.wording.genes import in_study_terms
from pvw_stream.wording.known import novelty_line
from pvw_stream.wording.level import error_rate
from pvw_stream.wording.regions import leniency, ranked_line
from pvw_stream.wording.terms import signal_noun


def _found(summary: Summary) -> str:
    signals = summary.findings.shown_signals
    counts = signals or summary.tested.hits
    noun = signal_noun(summary) if signals else "significant variant"
    found = counted(counts.weighted, in_study_terms(summary, noun))
    if not scheme_of(summary.options.weighting).changes_weights:
        return f"{found}, without weights"
    method = summary.options.weighting.method
    return f"{found}; the weights ({method}) gained {counts.gained:,} and lost {counts.lost:,}"


def _shadows(summary: Summary) -> str:
    findings = summary.findings
    if findings.shadows:
        return f"{findings.shadows:,} more, which stronger signals explain, are not counted"
    if findings.crowding and findings.crowding.near_stronger:
        return (
            f"not checked: {findings.crowding.near_stronger:,} near a stronger signal may only echo it "
            "(give --ld-reference)"
        )
    if findings.panel and findings.signals and findings.signals.weighted > 1 and not findings.independence:
        return "not checked: a signal near a stronger one may only echo it"
    return ""


def _replicated(summary: Summary) -> str:
    """Return how the findings fared in a replication study. Lost ones are left to the report."""
    study = summary.findings.replication_study
    if not (study and (counts := study.shown_counts)):
        return ""
    gained, groups = counts.gained, (counts.gained, counts.other)
    judged, total = sum(group.judged for group in groups), sum(group.total for group in groups)
    if not judged:
        return "none could be judged" if total else ""
    sign = "with the same sign" if study.signed else "(no signs to compare)"
    text = f"p < 0.05 {sign} for {sum(group.nominal for group in groups):,} of {judged:,}"
    if gained.judged:
        text += f", and for {gained.nominal:,} of the {gained.judged:,} gained"
    return text + (f"; {total - judged:,} more could not be judged" if total > judged else "")


def _error_rate(summary: Summary) -> str:
    doubt = ", but see the warnings above" if summary.warnings else ""
    return in_study_terms(summary, error_rate(summary)) + doubt


def _regions(summary: Summary) -> str:
    places = summary.scanned.places
    if not (places and places.found):
        return ""
    text = f"significant at {counted(places.found, 'place')} in the genome"
    if places.regional_only:
        text += f", {places.regional_only:,} found only by the regional test"
    if caveat := leniency(summary):
        text += f" ({in_study_terms(summary, caveat)})"
    return text


def brief_outcome(summary: Summary) -> dict[str, str]:
    """Return the lines by label."""
    lines = {
        "Found": _found(summary),
        "Shadows": _shadows(summary),
        "LD panel": panel_line(summary),
        "New": novelty_line(summary),
        "Replication": _replicated(summary),
        "Regions": _regions(summary),
        "Ranked": ranked_line(summary),
        "Error rate": _error_rate(summary),
        "Inflation": division(summary, plain_text=True),
    }
    return {label: printable(text) for label, text in lines.items() if text}
