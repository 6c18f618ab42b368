"""Look terms up in one result, or in every study of a batch."""

import logging
import sys
from collections.abc import Iterator
from pathlib import Path

import pyarrow as pa

from pvw_stream.batching.overview import studies_in
from pvw_stream.store.lookup import Lookup
from pvw_stream.store.schemas import SUMMARY, VARIANTS
from pvw_stream.store.stored import open_stored
from pvw_stream.sumstats.chromosomes import parse_range


def read_terms(source: str) -> list[str]:
    """A table's column of ids, every cell of a list without a header, or the lines of standard input."""
    if source == "-":
        return [term for line in sys.stdin if (term := line.strip())]
    from pvw_stream.sumstats.text.table import ID_NAMES, open_table

    table = open_table(source, known=ID_NAMES)
    if table.header:
        column = table.find(ID_NAMES)[0]
        return [term for batch in table.batches() for term in batch.column(column).drop_null().to_pylist()]
    terms: list[str] = []
    for batch in table.batches():
        for row in zip(*(column.to_pylist() for column in batch.columns), strict=True):
            cells = list(filter(None, row))
            terms += [joined] if parse_range(joined := ",".join(cells)) else cells  # commas in a range
    return terms


class Query:
    """Tables of the variants found; in a batch, with a `study` column. The first gives the columns.

    `rows` and `missing` are complete when the iteration ends.
    """

    log = logging.getLogger("pvw_stream")

    def __init__(self, folder: Path, terms: list[str], threads: int) -> None:
        self._folder, self._terms, self._threads = folder, terms, threads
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
        studies = studies_in(self._folder)
        if studies is None:
            yield from self._search(self._folder)
            return
        yield VARIANTS.insert(0, pa.field("study", pa.string())).empty_table()
        for name in studies:
            if not (self._folder / name / SUMMARY).exists():
                self.log.warning(f"{name} has no result. `pvw batch` runs it, or says why it fails.")
                continue
            for table in self._search(self._folder / name):
                yield table.select(VARIANTS.names).add_column(0, "study", pa.repeat(name, len(table)))
