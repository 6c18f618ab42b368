"""A folder of results as one database: which studies it has, and the columns that its views have."""

import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import asdict
from functools import cached_property
from pathlib import Path
from typing import TypeVar

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from pvw_stream.errors import ResultError
from pvw_stream.query.formats import open_result
from pvw_stream.schemas import (
    EFFECTS,
    KEPT,
    SUMMARY,
    VARIANTS,
    VIEW_SCHEMAS,
    prior_table,
    table_path,
)
from pvw_stream.store.batch_folder import studies_in
from pvw_stream.store.folder import COMMIT, visit
from pvw_stream.store.stored import Stored
from pvw_stream.store.variants_view import extra_prior_columns
from pvw_stream.wording.message import say, warning

T = TypeVar("T")

STUDY = pa.field("study", pa.string())
ALIGNED = pa.schema({"aligned_allele": pa.string(), "aligned_beta": pa.float64(), "aligned_z": pa.float64()})
_COUNTS = {"weighted": "", "unweighted": "_unweighted", "gained": "_gained", "lost": "_lost"}
_COUNTED = ("hits", "signals", "independent_signals")
STUDIES = pa.schema(
    {
        "study": pa.string(),
        "build": pa.string(),
        "variants": pa.int64(),
        "n": pa.float64(),
        "method": pa.string(),
        "priors": pa.int64(),
        **{what + suffix: pa.int64() for what in _COUNTED for suffix in _COUNTS.values()},
        "warnings": pa.int64(),
        "problem": pa.string(),
    }
)
_CHUNKS_FOR_N = 4


def _holds_result(folder: Path) -> bool:
    """Return whether a folder is a result, or what is left of one."""
    return any(
        os.path.exists(folder / name) for name in (SUMMARY, f"{COMMIT}/{SUMMARY}", table_path("joined"))
    )


def study_names(folder: Path) -> list[str] | None:
    """Return the studies in a folder, or None if it is a result itself or holds none.

    The rows of a batch come first, as in its manifest. Those of a batch inside the folder are BATCH/ROW.
    """
    if _holds_result(folder):
        return None
    rows, found = studies_in(folder), []
    with suppress(OSError):  # opening it as a result will say what is wrong
        for inner in sorted(folder.iterdir()):
            if inner.name.startswith("."):
                continue
            if _holds_result(inner):
                found.append(inner.name)
                continue
            try:
                found += [f"{inner.name}/{row}" for row in studies_in(inner) or ()]
            except (OSError, ResultError):  # it may be a study, so it is named with its problem
                found.append(inner.name)
    return None if rows is None and not found else list(dict.fromkeys([*(rows or ()), *found]))


def open_in_folder(folder: Path, name: str, *, quiet: bool = False) -> Stored:
    path = folder / name
    if not _holds_result(path) and studies_in(path.parent) is not None:
        raise ResultError(f"{name} has no result. `pvw batch` runs it, or says why it fails.")
    return open_result(path, quiet=quiet)


def _prior_fields(priors: int) -> list[pa.Field]:
    return [
        VARIANTS.field(stored).with_name(name)
        for number in range(1, priors)
        for stored, name in extra_prior_columns(number).items()
    ]


class SharedColumns:
    """The columns of `variants` in any of the studies. One that a study lacks is null in its rows.

    Here pvw's own columns have first claim to a name, so that a name means the same in every study.
    """

    def __init__(self, folders: Iterable[Path]) -> None:
        priors, kept = 1, []
        for folder in folders:
            with suppress(OSError, pa.ArrowException):  # the damage is named when the study is opened
                kept += visit(folder, table_path("joined"), self._kept_in)
                while any((x / table_path(prior_table(priors))).exists() for x in (folder, folder / COMMIT)):
                    priors += 1
        self.own = pa.schema([*VARIANTS, *((name, pa.float64()) for name in EFFECTS), *_prior_fields(priors)])
        taken = {STUDY.name, *ALIGNED.names, *self.own.names}
        self._kept: dict[str, str] = {}  # the name here, by the stored name in lower case
        for stored_name in kept:
            if stored_name.lower() not in self._kept:
                name = stored_name.removeprefix(KEPT)
                while name.lower() in taken:
                    name = f"input_{name}"
                taken.add(name.lower())
                self._kept[stored_name.lower()] = name
        self.kept = pa.schema((name, pa.string()) for name in self._kept.values())
        self.schema = pa.schema([*self.own, *self.kept])

    @staticmethod
    def _kept_in(path: Path) -> list[str]:
        with pa.OSFile(os.fspath(path)) as file:
            return [name for name in pq.read_metadata(file).schema.names if name.startswith(KEPT)]

    def sources(self, stored: Stored) -> dict[str, str]:
        """Return the name in one study's own view of each column that it has."""
        view = stored.variants
        kept = {self._kept.get(name.lower(), ""): own for name, own in view.kept_columns.items()}
        return {name: name for name in VARIANTS.names} | view.added_columns | kept

    def conformed(self, table: pa.Table, stored: Stored) -> pa.Table:
        """Return rows of one study's view with these columns."""
        own = self.sources(stored)
        columns = [table[own[x.name]] if x.name in own else pa.nulls(len(table), x.type) for x in self.schema]
        return pa.table(columns, schema=self.schema)


def with_study(name: str, table: pa.Table) -> pa.Table:
    return table.add_column(0, STUDY, pa.repeat(pa.scalar(name, pa.string()), len(table)))


def _typical_n(stored: Stored) -> float | None:
    """Return the median effective sample size in a few chunks across the genome."""
    indices = np.unique(np.linspace(0, stored.chunk_count - 1, _CHUNKS_FOR_N).astype(int)).tolist()
    n = np.concatenate([stored.column("joined", index, "n")[::16] for index in indices])
    return None if np.isnan(n).all() else float(np.nanmedian(n))


def _listing(name: str, stored: Stored) -> list[dict[str, object]]:
    summary = stored.summary
    row: dict[str, object] = {
        "study": name,
        "build": summary.genome.name,
        "variants": summary.joined.variants,
        "n": _typical_n(stored),
        "method": summary.options.weighting.method,
        "priors": len(summary.options.priors),
        "warnings": len(summary.warnings),
    }
    found = (summary.tested.hits, summary.findings.signals, summary.findings.independent_signals)
    for what, counts in zip(_COUNTED, found, strict=True):
        if counts:
            row |= {what + _COUNTS[kind]: count for kind, count in asdict(counts).items()}
    return [row]


class StudyFolder:
    """The studies of a folder, for one question. Only a few are open at a time.

    One that cannot be read is named in a warning, and takes no further part.
    """

    def __init__(self, path: Path, names: Sequence[str], *, quiet: bool = False) -> None:
        self.path, self.names, self._quiet = path, names, quiet
        self.problems: dict[str, str] = {}
        self._opened: set[str] = set()

    @classmethod
    def at(cls, path: Path, *, quiet: bool = False) -> "StudyFolder":
        names = study_names(path)
        if names is None:
            cause = "it is one result" if _holds_result(path) else "no folder in it is a result"
            cause = cause if path.exists() else "there is no such folder"
            raise ResultError(f"{path} is not a folder of results: {cause}.")
        return cls(path, names, quiet=quiet)

    @property
    def sound(self) -> list[str]:
        """Return the studies in which no problem has been found yet."""
        return [name for name in self.names if name not in self.problems]

    def open(self, name: str) -> Stored:
        again = name in self._opened  # and so its warnings have been given
        self._opened.add(name)
        return open_in_folder(self.path, name, quiet=again or self._quiet)

    def leave_out(self, name: str, problem: str) -> None:
        self.problems[name] = problem
        if not self._quiet:
            say(warning(f"{name} is left out. {problem}"))

    @contextmanager
    def reading(self, name: str) -> Iterator[None]:
        """Leave a study out if it fails in this block."""
        try:
            yield
        except ResultError as error:
            self.leave_out(name, str(error))

    def each(self, read: Callable[[str, Stored], Iterable[T]]) -> Iterator[T]:
        """Yield what `read` gives for the name and the result of each study."""
        for name in self.sound:
            with self.reading(name), self.open(name) as stored:
                yield from read(name, stored)

    @cached_property
    def variant_columns(self) -> SharedColumns:
        return SharedColumns(self.path / name for name in self.names)

    def schema(self, view: str) -> pa.Schema:
        if view == "studies":
            return STUDIES
        return (self.variant_columns.schema if view == "variants" else VIEW_SCHEMAS[view]).insert(0, STUDY)

    def listing(self) -> pa.Table:
        """Return the view `studies`. One that cannot be read has only its name and its `problem`."""
        rows = {row["study"]: row for row in self.each(_listing)}
        rows |= {name: {"study": name, "problem": problem} for name, problem in self.problems.items()}
        return pa.Table.from_pylist([rows[name] for name in self.names], STUDIES)


def open_any(path: Path) -> Stored | StudyFolder:
    """Open a result, or else a folder of results."""
    names = study_names(path)
    return open_result(path) if names is None else StudyFolder(path, names)
