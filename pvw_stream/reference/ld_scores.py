"""Read LD scores as LDSC writes them, or from any table with its column L2."""

from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from pvw_stream.errors import InputError, log
from pvw_stream.paths import score_files
from pvw_stream.quantities import shortened
from pvw_stream.sumstats.text.numbers import read_numbers
from pvw_stream.sumstats.text.table import ID_NAMES, Table, open_table

# In order of preference. baseL2 is the total score in a file that also has those of annotations.
_SCORE_NAMES = ("L2", "baseL2", "ld_score")
_NAMING = {"id": ID_NAMES, "chrom": ("CHR", "chrom", "chromosome"), "pos": ("BP", "pos", "position")}


@dataclass(frozen=True)
class _ScoreFile:
    table: Table
    columns: dict[str, int]  # `value`, and those of `id`, `chrom` and `pos` that it has


def _open(path: str) -> _ScoreFile:
    table = open_table(path, known=[*_SCORE_NAMES, *(name for names in _NAMING.values() for name in names)])
    columns = {}
    for role, names in {**_NAMING, "value": _SCORE_NAMES}.items():
        found = [index for name in names for index in table.find([name])]
        if found:
            columns[role] = found[0]
    names_variants = "id" in columns or {"chrom", "pos"} <= columns.keys()
    if "value" not in columns or not names_variants:
        header = shortened(", ".join(table.header or ["no header"]), 200)
        raise InputError(
            f"{table.name}: --ld-scores needs the column L2, and SNP or both CHR and BP. It has {header}."
        )
    return _ScoreFile(table, columns)


def _batches(file: _ScoreFile) -> Iterator[pa.RecordBatch]:
    table = file.table
    with closing(table.numbered_batches(list(file.columns.values()))) as batches:
        for batch, lines in batches:
            columns = dict(zip(file.columns, batch.columns, strict=True))
            scores, unreadable = read_numbers(columns["value"], "statistic", table.decimal_comma)
            bad = np.flatnonzero(unreadable | np.isinf(scores))
            if len(bad):
                cell = shortened(columns["value"][bad[0]].as_py())
                raise InputError(f"{table.name}, line {lines[bad[0]]:,}: {cell!r} is not an LD score.")
            yield pa.record_batch(columns | {"value": scores})
    for notice in table.notices:
        log.info(f"{table.name}: {notice}")


def check_scores(prefix: str) -> None:
    """Refuse a first file that cannot hold LD scores, from its first lines."""
    _open(score_files(prefix)[0])


def read_scores(prefix: str) -> Iterator[pa.RecordBatch]:
    """Yield the rows of all files in order: the score as `value`, and any of `id`, `chrom` and `pos`.

    LDSC's M files are not read. They scale the slope to a heritability, and leave the intercept as it is.
    """
    first = None
    for file in map(_open, score_files(prefix)):
        first = first or file
        if file.columns.keys() != first.columns.keys():
            raise InputError(f"--ld-scores: {first.table.name} and {file.table.name} have different columns.")
        yield from _batches(file)
