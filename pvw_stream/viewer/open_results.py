"""The results that one server shows: a single one, or the studies of a batch."""

import threading
from dataclasses import dataclass
from pathlib import Path

from pvw_stream.config.summary import from_document
from pvw_stream.errors import OptionError, PvwError, ResultError
from pvw_stream.inference.counts import Counts
from pvw_stream.quantities import printable, shortened
from pvw_stream.runtime.job import Job
from pvw_stream.schemas import SUMMARY
from pvw_stream.store.batch_folder import studies_in
from pvw_stream.store.folder import read_summary
from pvw_stream.viewer.open_result import JsonRow, OpenResult

_KEPT_OPEN = 2
_NO_RESULT = "no result; `pvw batch` runs it, or says why it fails"
_ACROSS = ("id", "chrom", "pos", "effect_allele", "other_allele", "z", "neg_log10_p", "weight")
_VERDICT = ("neg_log10_p_weighted", "significant", "significant_unweighted")


@dataclass(frozen=True)
class Listing:
    name: str
    problem: str | None = None
    method: str | None = None
    variants: int | None = None
    hits: Counts | None = None
    signals: Counts | None = None


@dataclass(frozen=True)
class Wanted:
    """One variant, as another study of the batch or the user knows it."""

    term: str  # its id, or else its position
    position: str = ""
    alleles: frozenset[str] = frozenset()


class OpenResults:
    def __init__(self, folder: Path, job: Job) -> None:
        self.folder, self._job = folder, job
        self._open: dict[Path, OpenResult] = {}  # the most recently used is last
        self._lock = threading.Lock()

    @property
    def names(self) -> list[str] | None:
        """Return the studies of a batch, or None for a single result."""
        return studies_in(self.folder)

    def _folder_of(self, name: str) -> Path:
        names = self.names
        if names is None:
            return self.folder
        if name not in names:
            raise OptionError(f"This batch has no study {shortened(name)}.")
        return self.folder / name

    def study(self, name: str = "") -> OpenResult:
        """Return the result as it is now. Another command may have replaced the one that was open."""
        folder = self._folder_of(name)
        with self._lock:
            study = self._open.pop(folder, None)
            if study is None or read_summary(folder) != study.stored.document:
                study = OpenResult(folder, self._job)
            self._open = dict([*self._open.items(), (folder, study)][-_KEPT_OPEN:])
        return study

    def _listing(self, name: str) -> Listing:
        if not (self.folder / name / SUMMARY).exists():
            return Listing(name, _NO_RESULT)
        try:
            summary = from_document(read_summary(self.folder / name))
        except ResultError as error:
            return Listing(name, printable(str(error)))
        method, variants = summary.options.weighting.method, summary.joined.variants
        return Listing(name, None, method, variants, summary.tested.hits, summary.findings.signals)

    def listings(self) -> list[Listing] | None:
        names = self.names
        return None if names is None else [self._listing(name) for name in names]

    def _in_study(self, name: str, wanted: Wanted) -> list[JsonRow]:
        folder = self.folder / name
        if not (folder / SUMMARY).exists():
            raise ResultError(_NO_RESULT)
        study = self._open.get(folder)
        if study is None or read_summary(folder) != study.stored.document:
            study = OpenResult(folder, self._job, once=True)
        here = [
            row
            for row in study.at(wanted.position)
            if not wanted.alleles or {row["effect_allele"], row["other_allele"]} - {None} <= wanted.alleles
        ]
        # The position is tried first because it needs no index. An id also finds it on another build.
        rows = [row for row in here if row["id"] == wanted.term] or study.variants(wanted.term) or here
        added = study.stored.variants.added_columns
        return [
            {"study": name}
            | {column: row[column] for column in (*_ACROSS, *_VERDICT)}
            | {column: row[added[column]] for column in ("beta", "se")}
            for row in rows
        ]

    def across(self, wanted: Wanted) -> list[JsonRow]:
        """Return the variant's rows in every study. A study without it has a row that says why."""
        rows: list[JsonRow] = []
        for name in self.names or ():
            try:
                rows += self._in_study(name, wanted) or [{"study": name, "problem": "not in this study"}]
            except PvwError as error:
                rows.append({"study": name, "problem": printable(str(error))})
        return rows
