"""Look terms up in one result, or in every study of a batch."""

import logging
import sys
from collections.abc import Iterator
from pathlib import Path

import pyarrow as pa

from pvw_stream.batching.overview import finished_studies
from pvw_stream.options import Settings
from pvw_stream.settings import plan_job
from pvw_stream.store.layout import VARIANTS
from pvw_stream.store.lookup import Lookup
from pvw_stream.store.stored import open_stored


def read_terms(source: str) -> list[str]:
    """The ids in a list or in a table's id column, or the lines of standard input."""
    if source == "-":
        return [term for line in sys.stdin if (term := line.strip())]
    from pvw_stream.sumstats.table import ID_NAMES, open_table

    table = open_table(source, known=ID_NAMES)
    column = next((i for i, name in enumerate(table.header or []) if name.lower() in ID_NAMES), 0)
    return [term for batch in table.batches() for term in batch.column(column).drop_null().to_pylist()]


class Query:
    """Tables of the variants found; in a batch, with a `study` column. The first gives the columns.

    `rows` and `missing` are complete when the iteration ends.
    """

    log = logging.getLogger("pvw_stream")

    def __init__(self, folder: Path, terms: list[str], resources: Settings) -> None:
        self._folder, self._terms, self._threads = folder, terms, plan_job(resources).threads
        self.rows = 0
        self.missing = list(dict.fromkeys(term.strip() for term in terms))

    def _search(self, folder: Path) -> Iterator[pa.Table]:
        with open_stored(folder) as stored:
            lookup = Lookup(stored, self._terms, self._threads)
            for table in lookup:
                self.rows += len(table)
                yield table
        here = set(lookup.missing)
        self.missing = [term for term in self.missing if term in here]

    def __iter__(self) -> Iterator[pa.Table]:
        studies = finished_studies(self._folder)
        if studies is None:
            yield from self._search(self._folder)
            return
        yield VARIANTS.insert(0, pa.field("study", pa.string())).empty_table()
        for name in studies:
            for table in self._search(self._folder / name):
                yield table.select(VARIANTS.names).add_column(0, "study", pa.repeat(name, len(table)))
