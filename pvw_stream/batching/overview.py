"""The batch folder's own files: overview.tsv for people, and the list of its studies for `pvw query`."""

from collections.abc import Iterable
from dataclasses import astuple, dataclass
from pathlib import Path

import pyarrow as pa

from pvw_stream.config.summary import Summary
from pvw_stream.errors import ResultError
from pvw_stream.files import new_file
from pvw_stream.inference.counts import Counts
from pvw_stream.schemas import SUMMARY
from pvw_stream.store.batch_folder import STUDIES
from pvw_stream.store.text import write_for_people

OVERVIEW = "overview.tsv"

_COUNTS = ("", "_unweighted", "_gained", "_lost")  # in the order of the fields of Counts
_SCHEMA = pa.schema(
    {
        "name": pa.string(),
        "status": pa.string(),
        "method": pa.string(),
        "alpha": pa.float64(),
        "threshold": pa.float64(),
        "variants": pa.int64(),
        "matched": pa.int64(),
        **{what + suffix: pa.int64() for what in ("hits", "loci") for suffix in _COUNTS},
        "warnings": pa.int64(),
        "error": pa.string(),
        "q": pa.float64(),
        **{what + suffix: pa.int64() for what in ("signals", "independent_signals") for suffix in _COUNTS},
    }
)


@dataclass(frozen=True)
class RowResult:
    """What became of one row of the manifest."""

    name: str
    status: str
    summary: Summary | None = None
    error: str | None = None


def _counts(what: str, counts: Counts) -> dict[str, int]:
    return {what + suffix: count for suffix, count in zip(_COUNTS, astuple(counts), strict=True)}


def _cells(outcome: RowResult) -> dict[str, object]:
    """Return one row of the overview by column. A column that is left out stays empty."""
    cells: dict[str, object] = {"name": outcome.name, "status": outcome.status, "error": outcome.error}
    if summary := outcome.summary:
        options, joined = summary.options, summary.joined
        cells |= {
            "method": options.weighting.method,
            "alpha": options.testing.alpha,
            "threshold": options.testing.threshold,
            "variants": joined.variants,
            "matched": joined.matching.matched if joined.matching else None,
            "warnings": len(summary.warnings),
            "q": summary.tested.weights.q,
        }
        cells |= _counts("hits", summary.tested.hits)
        for what in ("loci", "signals", "independent_signals"):
            if counts := getattr(summary.findings, what):
                cells |= _counts(what, counts)
    return cells


def as_table(outcomes: Iterable[RowResult]) -> pa.Table:
    return pa.Table.from_pylist([_cells(outcome) for outcome in outcomes], _SCHEMA)


def check_folder(folder: Path) -> None:
    """Refuse a folder in which a batch would replace something of the user's."""
    if (folder / SUMMARY).exists() or ((folder / OVERVIEW).exists() and not (folder / STUDIES).exists()):
        raise ResultError(
            f"{folder} holds a {SUMMARY} or {OVERVIEW} that no batch wrote. Name another folder."
        )


def write_overview(folder: Path, overview: pa.Table) -> None:
    with new_file(folder / OVERVIEW, force=True) as file:
        write_for_people(file, _SCHEMA, [overview])
