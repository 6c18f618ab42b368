"""Look terms up in one result, or in every study of a folder."""

import sys
from collections.abc import Iterator, Sequence
from pathlib import Path

import pyarrow as pa

from pvw_stream.genome.builds import GenomeBuild
from pvw_stream.genome.chromosomes import parse_range
from pvw_stream.query.across import StudiesQuery
from pvw_stream.query.finder import RowFinder
from pvw_stream.query.lookup import QueryOptions
from pvw_stream.query.studies import StudyFolder, open_any
from pvw_stream.runtime.job import Job
from pvw_stream.wording import look_ups
from pvw_stream.wording.message import Message


def read_terms(source: str) -> list[str]:
    """Read a table's column of ids, every cell of a list without a header, or standard input's lines."""
    if source == "-":
        return [line.strip() for line in sys.stdin if line.strip()]
    from pvw_stream.sumstats.text.table import ID_NAMES, open_table

    table = open_table(source, known=ID_NAMES)
    if table.header:
        column = table.find(ID_NAMES)[0]
        return [term for batch in table.batches() for term in batch.column(column).drop_null().to_pylist()]
    terms: list[str] = []
    for batch in table.batches():
        for row in zip(*(column.to_pylist() for column in batch.columns), strict=True):
            cells = list(filter(None, row))
            line = ",".join(cells)  # a range may have commas in its numbers
            terms += [line] if parse_range(line) else cells
    return terms


class ResultQuery:
    """Like `StudiesQuery`, but in one result, and so without `study` and aligned effects."""

    def __init__(self, finder: RowFinder, terms: Sequence[str], options: QueryOptions) -> None:
        self._finder, self._terms, self._options = finder, terms, options
        self.missing: list[str] = []
        self._messages: list[Message] = []

    def _withheld(self, name: str) -> list[str]:
        """Return the ranges among the terms, if they are said to be on another build than the result."""
        ranges = [term for term in self._terms if self._options.build and parse_range(term)]
        if ranges:
            wanted, own = GenomeBuild.stated(self._options.build), self._finder.stored.summary.genome
            if own.differs_from(wanted):
                self._messages.append(look_ups.ranges_withheld(wanted, {name: own}, given=True))
                return ranges
            if not own.agrees_with(wanted):
                self._messages.append(look_ups.build_unknown([name]))
        return []

    def __iter__(self) -> Iterator[pa.Table]:
        finder, options, name = self._finder, self._options, self._finder.stored.folder.absolute().name
        withheld = dict.fromkeys(self._withheld(name))
        selection = finder.select([x for x in self._terms if x not in withheld], wholes=options.hmp)
        answer = options.answer(selection, finder.job.threads)
        yield from answer
        self.missing = [*withheld, *answer.missing]
        if answer.missing and finder.lacks_its_genes:
            from pvw_stream.wording import builds  # a look-up that finds its terms does without it

            self._messages += builds.misfits(finder.stored.summary)
        if len(answer.missing) < len(answer.terms):
            self._messages += look_ups.divided({name: finder.stored.options.reading.inflation})
        self._messages += look_ups.weaker_rows(answer.weaker, options.max_p)

    def messages(self) -> Iterator[Message]:
        return iter(self._messages)


def query_in(
    folder: Path, terms: Sequence[str], options: QueryOptions, job: Job
) -> ResultQuery | StudiesQuery:
    """Return the answer to one look-up in a result, or in a folder of results."""
    source = open_any(folder)
    if isinstance(source, StudyFolder):
        return StudiesQuery(source, terms, options, job)
    return ResultQuery(RowFinder(source, job, once=True), terms, options)
