"""What the page, the figures and the run's last lines call things."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from pvw_stream.config.summary import Summary
    from pvw_stream.join.records import Matching

COMBINATIONS = {"hmp": "HMP", "simes": "Simes", "bonferroni": "Bonferroni"}


def matched_by(matching: "Matching") -> str:
    """Say which keys matched the variants: "by id", or "by id (9,000) and by position (100)"."""
    used = [f"by {key} ({count:,})" for key, count in matching.matched_by.items() if count]
    return " and ".join(used) if len(used) > 1 else f"by {matching.by}"


HMP_CAVEAT = (
    "A significant region holds at least one signal, but does not say which variant. The harmonic mean "
    "p-value is approximate under LD; --combine simes and --combine bonferroni are the cautious alternatives."
)


def signal_noun(summary: "Summary") -> str:
    """Return what `Findings.shown_signals` counts."""
    return "independent signal" if summary.findings.independent_signals else "signal"
