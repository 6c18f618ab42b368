"""Look terms up in one result, or in every study of a batch."""

import sys
from collections.abc import Iterator
from pathlib import Path

import pyarrow as pa

from pvw_stream.config.summary import options_in
from pvw_stream.genome.chromosomes import parse_range
from pvw_stream.query.finder import RowFinder, distinct_terms
from pvw_stream.query.formats import open_result
from pvw_stream.query.lookup import Hmp, VariantQuery
from pvw_stream.runtime.job import Job
from pvw_stream.schemas import EFFECTS, SUMMARY, VARIANTS
from pvw_stream.store.batch_folder import studies_in
from pvw_stream.store.folder import read_summary
from pvw_stream.store.stored import Stored
from pvw_stream.store.variants_view import extra_prior_columns
from pvw_stream.wording.message import say, warning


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


def _batch_schema(folders: list[Path]) -> pa.Schema:
    """Return the columns of `variants` in any of the studies, but for those kept from their files."""
    priors = max((len(options_in(read_summary(folder)).priors) for folder in folders), default=0)
    of_extra_priors = [
        VARIANTS.field(stored).with_name(name)
        for number in range(1, priors)
        for stored, name in extra_prior_columns(number).items()
    ]
    return pa.schema([*VARIANTS, *((name, pa.float64()) for name in EFFECTS), *of_extra_priors])


class Query:
    """Tables of the variants that the terms name, or of each term's `hmp`. The first gives the columns.

    In a batch they have a `study` column. `rows` and `missing` are complete when the iteration ends.
    """

    def __init__(self, folder: Path, terms: list[str], job: Job, *, hmp: bool = False) -> None:
        self._folder, self._terms, self._job, self._hmp = folder, terms, job, hmp
        self.rows = 0
        self.missing = distinct_terms(terms)

    def _search(self, stored: Stored) -> Iterator[pa.Table]:
        answer = (Hmp if self._hmp else VariantQuery).of(RowFinder(stored, self._job, once=True), self._terms)
        for table in answer:
            self.rows += len(table)
            yield table
        here = set(answer.missing)
        self.missing = [term for term in self.missing if term in here]

    def _search_batch(self, studies: list[str]) -> Iterator[pa.Table]:
        finished = [name for name in studies if (self._folder / name / SUMMARY).exists()]
        for name in studies:
            if name not in finished:
                say(warning(f"{name} has no result. `pvw batch` runs it, or says why it fails."))
        schema = Hmp.schema if self._hmp else _batch_schema([self._folder / name for name in finished])
        yield schema.insert(0, pa.field("study", pa.string())).empty_table()
        for name in finished:
            with open_result(self._folder / name) as stored:
                own = {name: name for name in (Hmp.schema if self._hmp else VARIANTS).names}
                own |= stored.variants.added_columns
                for table in self._search(stored):
                    columns = [
                        table[own[field.name]] if field.name in own else pa.nulls(len(table), field.type)
                        for field in schema
                    ]
                    yield pa.table([pa.repeat(name, len(table)), *columns], ["study", *schema.names])

    def __iter__(self) -> Iterator[pa.Table]:
        studies = studies_in(self._folder)
        if studies is not None:
            yield from self._search_batch(studies)
            return
        with open_result(self._folder) as stored:
            yield from self._search(stored)
