"""Answers to search terms: the variants that they name, or the harmonic mean p-value of each."""

from collections.abc import Iterable, Iterator

import numpy as np
import pyarrow as pa

from pvw_stream.inference.region_sums import ranges
from pvw_stream.query.finder import RowFinder
from pvw_stream.query.selection import Selection, Spans
from pvw_stream.runtime.chunks import Ints, ordered_map
from pvw_stream.schemas import REGIONS
from pvw_stream.store.stored import Stored


class VariantQuery:
    """The selected variants, once each and in genome order. Without a selection, all variants.

    `missing`, the terms that name none, is complete when the iteration ends.
    """

    def __init__(self, stored: Stored, selection: Selection | None, threads: int) -> None:
        self._stored, self._threads = stored, threads
        self._selection = selection
        self.missing: list[str] = []

    @classmethod
    def of(cls, finder: RowFinder, terms: Iterable[str]) -> "VariantQuery":
        return cls(finder.stored, finder.select(terms), finder.job.threads)

    def _read(self, index: int) -> tuple[pa.Table | None, Ints]:
        """Return the selected variants in one chunk, and the terms that name them."""
        if self._selection is None:
            return self._stored.variants.read(index), np.zeros(0, np.int64)
        spans = self._selection.in_chunk(index)
        once = Spans(np.zeros_like(spans.term), spans.first, spans.stop).disjoint()
        rows = ranges(once.first, once.stop - once.first)
        return self._stored.variants.read(index, rows) if len(rows) else None, spans.term

    def __iter__(self) -> Iterator[pa.Table]:
        """Yield tables of variants. The first is empty and gives the columns."""
        selection = self._selection
        yield self._stored.variants.schema.empty_table()
        terms = selection.terms if selection else []
        chunks = selection.chunks if selection else range(self._stored.chunk_count)
        found = np.zeros(len(terms), bool)
        for table, named in ordered_map(self._read, chunks, min(self._threads, len(chunks))):
            found[named] = True
            if table is not None:
                yield table
        self.missing = [terms[number] for number in np.flatnonzero(~found).tolist()]


class Hmp:
    """An answer like `VariantQuery`, but with one row for each term: its weighted HMP and test."""

    _NAMES = ("name", "num_variants", "weight", "neg_log10_hmp", "neg_log10_p_adjusted", "significant")
    schema = pa.schema(map(REGIONS.field, _NAMES))

    def __init__(self, selection: Selection, threads: int) -> None:
        from pvw_stream.query.range_hmp import selection_hmp  # on first use: plain look-ups need less

        self.table = selection_hmp(selection, threads).cast(self.schema)
        found = set(self.table["name"].to_pylist())
        self.missing = [term for term in selection.terms if term not in found]

    @classmethod
    def of(cls, finder: RowFinder, terms: Iterable[str]) -> "Hmp":
        return cls(finder.select(terms, wholes=True), finder.job.threads)

    def __iter__(self) -> Iterator[pa.Table]:
        yield self.table
