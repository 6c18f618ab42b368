"""What a user should be told about the regional tests."""

from collections.abc import Iterator

from pvw_stream.config.options import Options
from pvw_stream.config.summary import Summary
from pvw_stream.quantities import counted, format_p, shortened
from pvw_stream.wording.message import Message, notice

_FAR_LOOSER = 2  # times the level of a variant
_MOST_SETS_NAMED = 3


def leniency(summary: Summary) -> str:
    """Return by how much the regions' level was the looser, or nothing if it was not or none was found."""
    if not (summary.scanned.places and summary.scanned.places.found):
        return ""
    regional, single = summary.options.testing.alpha / summary.regional_tests, summary.tested.weights.q
    if regional <= single * (1 + 1e-9):
        return ""
    how = "a far looser" if regional >= _FAR_LOOSER * single else "a looser"
    return f"held to {how} level than hits: about {format_p(regional)} per variant, not {format_p(single)}"


def ranked_line(summary: Summary) -> str:
    """Return a line on the sets that are ranked by their regions' own p-values."""
    ranked, alpha = summary.scanned.ranked, summary.options.testing.alpha
    said = [
        f"{scan.within_fdr:,} of {scan.regions:,} in {shortened(scan.ranked_in, 100)}"
        for scan in ranked[:_MOST_SETS_NAMED]
    ]
    if len(ranked) > _MOST_SETS_NAMED:
        said.append(f"and {counted(len(ranked) - _MOST_SETS_NAMED, 'more set')}")
    return f"{', '.join(said)} (own p at a false discovery rate of {alpha:g})" if said else ""


def looser_level(options: Options, total_tests: int) -> list[str]:
    """Return a warning if formats 1 to 3 held the regions of such a result to less than its hits."""
    claimed = options.testing.regional_tests(total_tests)
    if claimed == total_tests:
        return []
    return [
        (
            f"An earlier pvw adjusted this result's regions for only {counted(total_tests, 'test')}, not for "
            f"the {claimed:,.0f} of --effective-tests. Their adjusted p-values are too small, and so are "
            "those of `pvw query --hmp` and the viewer, which agree with them. `pvw scan OUT` corrects them."
        )
    ]


def messages(summary: Summary) -> Iterator[Message]:
    if summary.provenance.unweighted_by_default:
        yield notice("No prior and no method were given, so the study was tested without weights.")
