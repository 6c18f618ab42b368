"""The results that one server shows: a single one, or the studies of a folder."""

import threading
from contextlib import suppress
from pathlib import Path

from pvw_stream.errors import OptionError, ResultError
from pvw_stream.genome.builds import GenomeBuild
from pvw_stream.genome.chromosomes import parse_range
from pvw_stream.quantities import printable, shortened
from pvw_stream.query.finder import GENOME
from pvw_stream.query.formats import open_result
from pvw_stream.query.studies import StudyFolder, open_in_folder, study_names
from pvw_stream.runtime.job import Job
from pvw_stream.store.folder import read_summary
from pvw_stream.viewer.across import Across, Wanted, across
from pvw_stream.viewer.open_result import OpenResult, SearchResult
from pvw_stream.viewer.signal_list import JsonRow

_KEPT_OPEN = 2


class OpenResults:
    def __init__(self, folder: Path, job: Job) -> None:
        self.folder, self._job = folder, job
        self._open: dict[str, OpenResult] = {}  # the most recently used is last
        self._lock = threading.Lock()

    @property
    def names(self) -> list[str] | None:
        """Return the studies of a folder, or None for a single result."""
        return study_names(self.folder)

    def study(self, name: str = "") -> OpenResult:
        """Return the result as it is now. Another command may have replaced the one that was open."""
        names = self.names
        if names is not None and name not in names:
            raise OptionError(f"This folder has no study {shortened(name)}.")
        with self._lock:
            study = self._open.pop(name, None)
            if study is None or read_summary(study.stored.folder) != study.stored.document:
                stored = open_result(self.folder) if names is None else open_in_folder(self.folder, name)
                study = OpenResult(stored, self._job)
            self._open = dict([*self._open.items(), (name, study)][-_KEPT_OPEN:])
        return study

    def _all(self) -> StudyFolder:
        return StudyFolder(self.folder, self.names or [], quiet=True)

    def listings(self) -> list[JsonRow] | None:
        if self.names is None:
            return None
        rows = self._all().listing().to_pylist()
        return [row | {"problem": row["problem"] and printable(row["problem"])} for row in rows]

    def across(self, term: str, position: str, alleles: list[str], source: str) -> Across:
        """Return a search in every study; or, with a `position`, the variant that the `source` has there."""
        build = self.study(source).build.likely if source and position else None
        return across(self._all(), Wanted(term, position, frozenset(alleles), build), self._job, source)

    def follow(self, source: str, target: str, region: str, variant: str) -> SearchResult:
        """Return the view of one study that shows what a view of another did. "" stands for all studies."""
        wanted, build = Wanted(variant), GenomeBuild()
        with suppress(ResultError, OptionError):
            study = self.study(source)
            build = study.build
            if found := [each.row for each in study.details(variant)]:
                position = "" if found[0]["pos"] is None else f"{found[0]['chrom']}:{found[0]['pos']}"
                alleles = frozenset(filter(None, (found[0]["effect_allele"], found[0]["other_allele"])))
                wanted = Wanted(found[0]["id"] or position, position, alleles, build.likely)
        try:
            study = self.study(target)
        except (ResultError, OptionError):  # it has no page of its own, and the id serves the next study
            return SearchResult(GENOME, wanted.term)
        moved, term = study.build.differs_from(build), wanted.term
        if term:
            folder = StudyFolder(self.folder, [target], quiet=True)
            here = across(folder, wanted, self._job) if source else None
            row = here.rows[0] if here else {}
            if row.get("pos") is not None:
                position = f"{row['chrom']}:{row['pos']}"
                return (
                    SearchResult(region, position) if position == wanted.position else study.search(position)
                )
            if not source:
                with suppress(OptionError):
                    return study.search(term)
            term = "" if moved and parse_range(term) else term
        if region == GENOME:
            return SearchResult(GENOME, term)
        if moved:
            note = f"{target} is on another genome build than {source}, so this is its whole genome."
            return SearchResult(GENOME, term, note)
        if not study.covers(region):
            return SearchResult(
                GENOME, term, f"{target} has nothing on that chromosome, so this is its whole genome."
            )
        return SearchResult(region, term)
