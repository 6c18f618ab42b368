"""Look terms up in every study of a folder, with ranges and genes only at positions of the study's build."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, islice

import pyarrow as pa

from pvw_stream.errors import ResultError
from pvw_stream.genome.builds import GenomeBuild, build_of_regions
from pvw_stream.genome.chromosomes import parse_range
from pvw_stream.query.finder import LentGenes, RowFinder, distinct_terms
from pvw_stream.query.lookup import Hmp, QueryOptions, VariantQuery
from pvw_stream.query.selection import Selection
from pvw_stream.query.studies import ALIGNED, STUDY, StudyFolder, with_study
from pvw_stream.runtime.chunks import ordered_map
from pvw_stream.runtime.job import Job
from pvw_stream.schemas import table_path
from pvw_stream.store.stored import Stored
from pvw_stream.wording import look_ups
from pvw_stream.wording.message import Message

_RSID = re.compile(r"rs[0-9]+", re.I)
_AT_ONCE = 4  # studies that are open together, each with some twenty files


@dataclass(frozen=True)
class _Begun:
    """A study that is open, with the first of its rows read."""

    stored: Stored
    answer: VariantQuery | Hmp
    pieces: Iterator[tuple[int, pa.Table]]
    unplaced: Sequence[str]


class StudiesQuery:
    """Tables of the variants that the terms name in each study, or of each term's HMP there.

    The first table is empty and gives the columns. The other results are complete when the iteration ends.
    """

    def __init__(
        self,
        folder: StudyFolder,
        terms: Sequence[str],
        options: QueryOptions,
        job: Job,
        *,
        save_index: bool = True,
    ) -> None:
        self._folder, self._options, self._job, self._save_index = folder, options, job, save_index
        self._terms = self.missing = distinct_terms(terms)
        self._ranges = {term for term in self._terms if ":" in term and parse_range(term)}
        self._names = [term for term in self._terms if term not in self._ranges and not _RSID.fullmatch(term)]
        self._builds: dict[str, GenomeBuild] = {}
        self._genes: dict[int, LentGenes] = {}  # those among the terms, by the checksum of their table
        self.build = GenomeBuild.stated(options.build)  # of the ranges
        self.other_builds: dict[str, GenomeBuild] = {}  # the studies in which the ranges are not searched
        self.unplaced: dict[str, Sequence[str]] = {}  # by study, the names that have no position on its build
        self.weaker = 0  # rows that --max-p left out
        self.inflation: dict[str, float | None] = {}  # of the studies that have any of the terms
        self._aligned_messages: list[Message] = []

    def _survey(self, name: str, stored: Stored) -> Sequence[None]:
        """Note a study's build, and the genes among the terms that it can lend to others."""
        if self._ranges and stored.document["variants_with_position"]:
            self._builds[name] = stored.summary.genome
        entry = stored.files.get(table_path("genes"))
        if self._names and entry and entry.crc32 not in self._genes and len(stored.genes.table):
            record, autosomes = stored.summary.findings.genes, stored.options.reading.autosomes
            build = build_of_regions(stored.genes.table, record.build if record else None, autosomes)
            self._genes[entry.crc32] = LentGenes(RowFinder(stored, self._job).genes.only(self._names), build)
        return ()

    def _prepare(self) -> None:
        if self._ranges or self._names:
            list(self._folder.each(self._survey))
        known = Counter(build.likely for build in self._builds.values() if build.likely)
        if known and not self.build.name:
            self.build = GenomeBuild.stated(known.most_common(1)[0][0])
        self.other_builds = {name: x for name, x in self._builds.items() if x.differs_from(self.build)}

    def _select(self, name: str, finder: RowFinder) -> Selection:
        terms = [x for x in self._terms if name not in self.other_builds or x not in self._ranges]
        return finder.select(terms, wholes=self._options.hmp, lent_genes=list(self._genes.values()))

    def _begin(self, name: str) -> _Begun | ResultError:
        # Studies are read side by side, so each has one thread.
        job = Job(self._job.memory, 1, self._job.scratch, show_progress=False)
        try:
            stored = self._folder.open(name)
            selection = self._select(name, RowFinder(stored, job, save_index=self._save_index, once=True))
            answer = self._options.answer(selection, job.threads)
            pieces = answer.pieces()
            return _Begun(stored, answer, chain(list(islice(pieces, 1)), pieces), selection.unplaced)
        except ResultError as error:
            return error

    @property
    def schema(self) -> pa.Schema:
        if self._options.hmp:
            return Hmp.schema.insert(0, STUDY)
        columns = self._folder.variant_columns
        return pa.schema([STUDY, *columns.own, *ALIGNED, *columns.kept])

    def __iter__(self) -> Iterator[pa.Table]:
        from pvw_stream.query.alignment import StudyAligner  # on first use: it loads the join

        folder, schema, aligner = self._folder, self.schema, StudyAligner(self._folder)
        self._prepare()
        yield schema.empty_table()
        names = folder.sound
        begun = ordered_map(self._begin, names, min(self._job.threads, _AT_ONCE - 1))
        for name, study in zip(names, self._job.track(begun, len(names), "study"), strict=True):
            if isinstance(study, ResultError):
                folder.leave_out(name, str(study))
                continue
            with study.stored as stored:
                try:
                    for chunk, table in study.pieces:
                        if not self._options.hmp:
                            table = folder.variant_columns.conformed(table, stored)
                            aligned = aligner.columns(name, stored, chunk, table)
                            table = pa.table(
                                [*table.columns, *aligned], [*table.column_names, *ALIGNED.names]
                            )
                        yield with_study(name, table).select(schema.names)
                except ResultError as error:
                    folder.leave_out(name, f"{error} Any rows of it above are only a part.")
                    continue
            found = set(study.answer.terms) - set(study.answer.missing)
            self.missing = [term for term in self.missing if term not in found]
            if found:
                self.inflation[name] = study.stored.options.reading.inflation
            self.weaker += study.answer.weaker
            if unplaced := [term for term in study.unplaced if term not in found]:
                self.unplaced[name] = unplaced
        self._aligned_messages = list(aligner.messages())

    @property
    def unchecked(self) -> list[str]:
        """Return the studies in which the ranges were searched, though their build may be another."""
        if len(self._builds) < 2 and not self._options.build:
            return []
        searched = {name: x for name, x in self._builds.items() if name not in self.other_builds}
        return [name for name, build in searched.items() if not build.agrees_with(self.build)]

    def messages(self) -> Iterator[Message]:
        """Yield what was left out or could not be checked, but for the terms that are `missing`."""
        if self.other_builds:
            yield look_ups.ranges_withheld(self.build, self.other_builds, given=bool(self._options.build))
        if self.unchecked:
            yield look_ups.build_unknown(self.unchecked)
        yield from look_ups.names_withheld(self.unplaced)
        yield from self._aligned_messages
        yield from look_ups.divided(self.inflation)
        yield from look_ups.weaker_rows(self.weaker, self._options.max_p)
