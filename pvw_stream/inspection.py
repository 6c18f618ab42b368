"""`pvw inspect`: how a file is read."""

import math
import os
from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass
from typing import Any

import pyarrow as pa

from pvw_stream.config.options import parse_options
from pvw_stream.errors import OptionError
from pvw_stream.genome.builds import GenomeBuild
from pvw_stream.option_fields import AUTO, Keywords, from_keywords
from pvw_stream.paths import is_result
from pvw_stream.quantities import LN_10
from pvw_stream.steps.studies.result_study import ResultStudy
from pvw_stream.sumstats.records import StudyRecord
from pvw_stream.sumstats.study import FATES, ReadableStudy, ReadOptions, open_study
from pvw_stream.wording import builds
from pvw_stream.wording.studies import convention_notice, inflation_warnings, unread_columns

_UNWRITTEN = {"pvw-result": "folder"}  # the form of a study that is no text


@dataclass(frozen=True)
class Inspection:
    """What pvw makes of a file. `str()` gives it as text."""

    name: str
    dialect: str
    columns: dict[str, str]
    first_rows: pa.Table
    rows_read: int
    rows_used: int
    dropped: dict[str, int]
    notes: dict[str, int]
    notices: list[str]
    warnings: list[str]
    details: dict[str, Any]
    lambda_gc: float | None = None
    genome: GenomeBuild = GenomeBuild()  # its `name` is the build, where that is sure

    def __str__(self) -> str:
        details = self.details
        form = [details["compression"], details["encoding"]]
        if details["separator"]:
            form.append(f"separated by {details['separator']}")
        if details["decimal_comma"]:
            form.append("decimal commas")
        facts = [
            ["File", self.name],
            ["Dialect", details["dialect_title"]],
            [
                "Form",
                ", ".join(part for part in form if part) or _UNWRITTEN.get(self.dialect, "table in memory"),
            ],
            ["Build", str(self.genome)],
            ["Sample size", details["n_source"] or "not found"],
            ["Inflation λ", "not estimated" if self.lambda_gc is None else f"{self.lambda_gc:.3f}"],
        ]
        counts = [[f"{self.rows_read:,}", "read"], [f"{self.rows_used:,}", "used"]]
        counts += [[f"{count:,}", f"left out: {FATES[fate]}"] for fate, count in self.dropped.items()]
        counts += [[f"{count:,}", f"used, {FATES[fate]}"] for fate, count in self.notes.items()]
        rows = [[_cell(value) for value in row.values()] for row in self.first_rows.to_pylist()]
        sections = [
            _aligned(facts, ""),
            "Columns\n" + _aligned([[role, name] for role, name in self.columns.items()]),
            "First rows\n" + _aligned([self.first_rows.column_names, *rows]) if rows else "",
            "Rows\n" + _aligned(counts),
            "\n".join(
                [*(f"Notice: {text}" for text in self.notices), *(f"Warning: {t}" for t in self.warnings)]
            ),
        ]
        text = "\n\n".join(filter(None, sections))
        return "".join(char if char.isprintable() or char == "\n" else "?" for char in text)


def _cell(value: object) -> str:
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return "NA"
    if isinstance(value, float):
        return f"{value:.0f}" if 1e5 <= value < 1e15 else f"{value:.6g}"
    text = str(value)
    return text if len(text) <= 40 else text[:39] + "…"


def _aligned(rows: list[list[str]], indent: str = "  ") -> str:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join((indent + "  ".join(map(str.ljust, row, widths))).rstrip() for row in rows)


def _shown(batches: list[pa.RecordBatch]) -> pa.Table:
    table = pa.Table.from_batches(batches)
    columns = {name: table[name] for name in ("id", "chrom", "pos", "effect_allele", "other_allele", "z")}
    columns["chrom"] = columns["chrom"].cast(pa.string())
    neg_log10_p = table["log_p"].to_numpy() / -LN_10 + 0.0  # adding 0 turns -0.0 into 0.0
    return pa.table(columns | {"neg_log10_p": neg_log10_p, "n": table["n"]})


def _gaps(study: StudyRecord) -> list[str]:
    notices = []
    if study.reading.convention:
        notices.append(convention_notice(study.reading.convention))
    if not study.has.n:
        notices.append(
            "No sample size was found. Weighting by a prior needs one: give --n, or for a prior "
            "`pvw run --prior-n`."
        )
    if not study.has.directions:
        lacking = "effect allele" if study.has.signs else "signed effect"
        notices.append(
            f"No {lacking} was found, so directions cannot be compared with another study."
            + unread_columns(study)
        )
    if not study.has.positions:
        notices.append("No positions were found. Regions need them, from this study or the other.")
    if study.has.row_numbers:
        notices.append("The ids only number the rows, so they cannot match another study's.")
    return notices


def _read(study: ReadableStudy, rows: int) -> tuple[list[pa.RecordBatch], int]:
    """Return the first `rows` rows, and the number of all."""
    first: list[pa.RecordBatch] = []
    used = 0
    for batch in study.batches():
        if used < rows or not first:
            first.append(batch.slice(0, rows - used))
        used += len(batch)
    return first, used


def inspect(
    source: Any,
    *,
    format: str | None = None,
    column: Mapping[str, str] | None = None,
    n: float | None = None,
    rows: int = 5,
    min_maf: float | None = None,
    min_info: float | None = None,
    where: str | Iterable[str] | Mapping[str, Any] | None = None,
    inflation: float | None = None,
    autosomes: int | None = None,
) -> Inspection:
    """Read all of `source` as `run` would, and report the dialect, columns, first `rows` rows and counts."""
    if rows < 0:
        raise OptionError(f"--rows must not be negative, but is {rows}.")
    given: Keywords = {"format": format, "column": column, "n": n, "min_maf": min_maf, "min_info": min_info}
    given |= {"where": where, "inflation": inflation, "autosomes": autosomes}
    given = parse_options(given, "Reading")
    if given.get("inflation") == AUTO:
        raise OptionError("--inflation auto is for `pvw run`, with --ld-scores. Here it takes a number.")
    options = from_keywords(ReadOptions, given)
    study: ReadableStudy
    study = ResultStudy(os.fspath(source), options) if is_result(source) else open_study(source, options)
    first, used = _read(study, rows)
    if autosomes is None and (implied := study.record().implied_autosomes):
        study = study.with_autosomes(implied)
        first, used = _read(study, rows)
    record = study.record()
    warnings = [*record.warnings, *map(str, inflation_warnings(record))]
    warnings += map(str, builds.study_messages(record))
    if record.cut_to_top_hits:
        warnings.append(
            "The file seems cut to its top hits. As the current study it needs `pvw run --total-tests`, the "
            "number of variants that were tested."
        )
    return Inspection(
        name=study.name,
        dialect=record.reading.dialect,
        columns=dict(record.reading.columns),
        first_rows=_shown(first),
        rows_read=record.rows_read,
        rows_used=used,
        dropped=dict(record.fates),
        notes=dict(record.notes),
        notices=[*record.notices, *_gaps(record)],
        warnings=warnings,
        details=asdict(record.reading),
        lambda_gc=record.lambda_gc,
        genome=record.genome,
    )
