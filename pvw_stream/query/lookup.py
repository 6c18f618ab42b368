"""Answers to search terms: the variants that they name, or the harmonic mean p-value of each."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from pvw_stream.errors import OptionError
from pvw_stream.inference.procedures import at_most
from pvw_stream.inference.region_sums import ranges
from pvw_stream.option_fields import number
from pvw_stream.quantities import LN_10
from pvw_stream.query.finder import RowFinder
from pvw_stream.query.selection import Selection, Spans
from pvw_stream.runtime.chunks import Ints, ordered_map
from pvw_stream.schemas import REGIONS
from pvw_stream.store.stored import Stored


class VariantQuery:
    """The selected variants, once each and in genome order. Without a selection, all variants.

    `missing`, the terms that name none, is complete when the iteration ends. So is `weaker`, the number of
    rows that were left out for a p above `max_p`.
    """

    def __init__(
        self, stored: Stored, selection: Selection | None, threads: int, max_p: float | None = None
    ) -> None:
        self._stored, self._threads = stored, threads
        self._selection, self._max_p = selection, max_p
        self.terms = selection.terms if selection else []
        self.missing: list[str] = []
        self.weaker = 0

    @classmethod
    def of(cls, finder: RowFinder, terms: Iterable[str]) -> "VariantQuery":
        return cls(finder.stored, finder.select(terms), finder.job.threads)

    def _read(self, index: int) -> tuple[pa.Table | None, Ints, int]:
        """Return the selected variants in one chunk, the terms that name any, and how many are too weak."""
        stored = self._stored
        rows: Ints
        named: Ints = np.zeros(0, np.int64)
        if self._selection is None and self._max_p is None:
            return stored.variants.read(index), named, 0
        if self._selection is None:
            start, stop = stored.span(index)
            rows = np.arange(stop - start)
        else:
            spans = self._selection.in_chunk(index)
            once = Spans(np.zeros_like(spans.term), spans.first, spans.stop).disjoint()
            rows, named = ranges(once.first, once.stop - once.first), spans.term
        selected = len(rows)
        if self._max_p is not None and selected:
            rows = rows[at_most(stored.column("joined", index, "neg_log10_p")[rows] * -LN_10, self._max_p)]
        return stored.variants.read(index, rows) if len(rows) else None, named, selected - len(rows)

    def pieces(self) -> Iterator[tuple[int, pa.Table]]:
        """Yield the index of each chunk that has any of the variants, with those."""
        chunks = self._selection.chunks if self._selection else range(self._stored.chunk_count)
        found = np.zeros(len(self.terms), bool)
        parts = ordered_map(self._read, chunks, min(self._threads, len(chunks)))
        for index, (table, named, weaker) in zip(chunks, parts, strict=True):
            found[named] = True
            self.weaker += weaker
            if table is not None:
                yield index, table
        self.missing = [self.terms[number] for number in np.flatnonzero(~found).tolist()]

    def __iter__(self) -> Iterator[pa.Table]:
        """Yield tables of variants. The first is empty and gives the columns."""
        yield self._stored.variants.schema.empty_table()
        yield from (table for _, table in self.pieces())


class Hmp:
    """An answer like `VariantQuery`, but with one row for each term: its weighted HMP and test."""

    _NAMES = ("name", "num_variants", "weight", "neg_log10_hmp", "neg_log10_p_adjusted", "significant")
    schema = pa.schema(map(REGIONS.field, _NAMES))

    def __init__(self, selection: Selection, threads: int) -> None:
        from pvw_stream.query.range_hmp import selection_hmp  # on first use: plain look-ups need less

        self.table = selection_hmp(selection, threads).cast(self.schema)
        self.terms, self.weaker = selection.terms, 0
        found = set(self.table["name"].to_pylist())
        self.missing = [term for term in selection.terms if term not in found]

    def pieces(self) -> Iterator[tuple[int, pa.Table]]:
        yield 0, self.table

    def __iter__(self) -> Iterator[pa.Table]:
        yield self.table


@dataclass(frozen=True)
class QueryOptions:
    """The options of `pvw query` for terms."""

    hmp: bool = False
    max_p: float | None = None
    build: str | None = None  # of the positions among the terms

    @classmethod
    def parse(cls, *, hmp: bool = False, max_p: Any = None, build: str | None = None) -> "QueryOptions":
        if max_p is not None:
            max_p = number("a p-value from 1e-323 to 1", lambda x: 0 < x <= 1)(max_p, "--max-p")
            if hmp:
                raise OptionError("--max-p chooses variants, and does not go with --hmp.")
        if build is not None:
            from pvw_stream.sumstats.columns.metadata import build_in

            named = build_in(f"build{build}" if str(build).isdigit() else build)
            if not named:
                raise OptionError(f"--build must be NCBI36, GRCh37 or GRCh38, not {build!r}.")
            build = named
        return cls(hmp, max_p, build)

    def answer(self, selection: Selection, threads: int) -> VariantQuery | Hmp:
        if self.hmp:
            return Hmp(selection, threads)
        return VariantQuery(selection.stored, selection, threads, self.max_p)
