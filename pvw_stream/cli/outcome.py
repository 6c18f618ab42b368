"""The few lines that end a run."""

from typing import TYPE_CHECKING, Any

import click

from pvw_stream.quantities import counted, format_bases, printable

if TYPE_CHECKING:
    from pvw_stream.results import Results

_GROUPS_SHOWN = 12


def _variants(summary: dict[str, Any]) -> str:
    text, matching = f"{summary['variants']:,} tested", summary["matching"]
    if matching:
        text += f", {matching['matched']:,} matched to the prior by {matching['by']}"
        if matching["null_correlation"] is not None:
            what = "z" if matching["null_pairs_signed"] else "|z|"
            text += f" (null {what} correlation {matching['null_correlation']:.3f})"
    return text


def _method(summary: dict[str, Any]) -> str:
    from pvw_stream.settings import options_of

    settings = summary["options"] | {"direction": summary["weights"]["direction"]}
    settings["bin_size"] = format_bases(settings["bin_size"])
    used = options_of(settings["method"]) - {"method", "breakpoints"}
    tuning = [
        name.replace("_", " ")
        + ("" if value is True else f" {value:g}" if isinstance(value, float) else f" {value}")
        for name, value in settings.items()
        if name in used and value is not None and value is not False
    ]
    level = (
        f"threshold {settings['threshold']:g}" if settings["threshold"] else f"alpha {settings['alpha']:g}"
    )
    tuned = f" ({', '.join(tuning)})" if tuning else ""
    return f"{settings['method']}{tuned}, {settings['procedure']} at {level}"


def _change(counts: dict[str, int], weighted: bool) -> str:
    if not weighted:
        return f"{counts['weighted']:,}"
    return "{weighted:,} with weights, {unweighted:,} without: {gained:,} gained, {lost:,} lost".format(
        **counts
    )


def print_outcome(results: "Results") -> None:
    with results:
        summary = results.summary
        weighted = summary["options"]["method"] != "unweighted"
        lines = {
            "Variants": _variants(summary),
            "Method": _method(summary),
            "Hits": _change(summary["hits"], weighted),
        }
        if summary["loci"]:
            lines["Loci"] = _change(summary["loci"], weighted)
        if scans := [scan for scan in summary["scans"] if scan["regions"]]:
            regions = summary["regions"]
            lines["Regions"] = (
                f"{counted(regions['smallest'], 'smallest significant region')}, "
                f"{regions['without_significant_variant']:,} without a significant variant"
            )
            lines["Levels"] = (
                ", ".join(f"{s['level']} {s['significant']:,}/{s['regions']:,}" for s in scans)
                + " significant"
            )
        lines["Results"] = str(results.path) + " (start with report.html)" * (
            "report.html" in summary["files"]
        )
        for label, text in lines.items():
            click.echo(f"{label + ':':<10}{printable(text)}")
        if summary["groups"]:
            from pvw_stream.cli.common import print_tables

            shown = min(summary["groups"], _GROUPS_SHOWN)
            click.echo(f"\nGroups by weight ({shown} of {summary['groups']:,}; all are in groups.tsv):")
            print_tables(
                [results.sql(f"SELECT * FROM groups ORDER BY weight DESC, name LIMIT {shown}")], "table"
            )
