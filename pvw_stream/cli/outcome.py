"""The few lines that end a run."""

from typing import TYPE_CHECKING

import click

from pvw_stream.cli.common import print_tables
from pvw_stream.inference.records import Counts
from pvw_stream.join.records import Joined
from pvw_stream.options import declared_options
from pvw_stream.quantities import counted, format_bases, printable

if TYPE_CHECKING:
    from pvw_stream.results import Results
    from pvw_stream.store.summary import Summary

_GROUPS_SHOWN = 12


def _variants(joined: Joined) -> str:
    text = f"{joined.variants:,} tested"
    if matching := joined.matching:
        text += f", {matching.matched:,} matched to the prior by {matching.by}"
        if matching.null_correlation is not None:
            what = "z" if matching.null_pairs_signed else "|z|"
            text += f" (null {what} correlation {matching.null_correlation:.3f})"
    return text


def _tuning(summary: "Summary") -> list[str]:
    """The options that the method uses, with their values."""
    values = summary.options.to_keywords() | {"direction": summary.tested.weights.direction}
    used = summary.options.weighting.scheme.option_names() - {"method"}
    said = []
    for name, option in declared_options("Weights").items():
        if name not in used or (value := values[name]) is None or value is False:
            continue
        shown = (
            format_bases(value)
            if option.metavar == "SIZE"
            else f"{value:g}"
            if isinstance(value, float)
            else value
        )
        said.append(name.replace("_", " ") + ("" if value is True else f" {shown}"))
    return said


def _method(summary: "Summary") -> str:
    testing, tuning = summary.options.testing, _tuning(summary)
    level = f"threshold {testing.threshold:g}" if testing.threshold else f"alpha {testing.alpha:g}"
    tuned = f" ({', '.join(tuning)})" if tuning else ""
    return f"{summary.options.weighting.method}{tuned}, {testing.procedure} at {level}"


def _change(counts: Counts, weighted: bool) -> str:
    if not weighted:
        return f"{counts.weighted:,}"
    return (
        f"{counts.weighted:,} with weights, {counts.unweighted:,} without: "
        f"{counts.gained:,} gained, {counts.lost:,} lost"
    )


def print_outcome(results: "Results") -> None:
    from pvw_stream.store.summary import from_document

    with results:
        summary = from_document(results.summary)
        weighted = summary.options.weighting.scheme.changes_weights
        lines = {
            "Variants": _variants(summary.joined),
            "Method": _method(summary),
            "Hits": _change(summary.tested.hits, weighted),
        }
        if summary.findings.loci:
            lines["Loci"] = _change(summary.findings.loci, weighted)
        if scans := summary.scanned.tested:
            regions = summary.scanned.regions
            lines["Regions"] = (
                f"{counted(regions.smallest, 'smallest significant region')}, "
                f"{regions.without_significant_variant:,} without a significant variant"
            )
            lines["Levels"] = (
                ", ".join(f"{scan.level} {scan.significant:,}/{scan.regions:,}" for scan in scans)
                + " significant"
            )
        has_report = "report.html" in results.summary["files"]
        lines["Results"] = str(results.path) + (" (start with report.html)" if has_report else "")
        for label, text in lines.items():
            click.echo(f"{label + ':':<10}{printable(text)}")
        if groups := summary.tested.groups:
            shown = min(groups, _GROUPS_SHOWN)
            click.echo(f"\nGroups by weight ({shown} of {groups:,}; all are in groups.tsv):")
            print_tables(
                [results.sql(f"SELECT * FROM groups ORDER BY weight DESC, name LIMIT {shown}")], "table"
            )
