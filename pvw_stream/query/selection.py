"""Sets of a result's rows, each of which belongs to a search term."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pvw_stream.runtime.arrow_tables import numbers
from pvw_stream.runtime.chunks import Ints
from pvw_stream.store.stored import Stored


@dataclass(frozen=True)
class Spans:
    """Runs of rows from `first` to before `stop`, and the number of the term that names each."""

    term: Ints
    first: Ints
    stop: Ints

    @classmethod
    def of_rows(cls, term: Ints, rows: Ints) -> "Spans":
        return cls(term, rows, rows + 1)

    @classmethod
    def none(cls) -> "Spans":
        return cls.of_rows(np.zeros(0, np.int64), np.zeros(0, np.int64))

    def __add__(self, other: "Spans") -> "Spans":
        return Spans(
            np.append(self.term, other.term),
            np.append(self.first, other.first),
            np.append(self.stop, other.stop),
        )

    def within(self, start: int, stop: int) -> "Spans":
        """Return the parts that lie in these rows, counted from `start`."""
        at = np.flatnonzero((self.first < stop) & (self.stop > start) & (self.stop > self.first))
        return Spans(
            self.term[at], np.maximum(self.first[at], start) - start, np.minimum(self.stop[at], stop) - start
        )

    def disjoint(self) -> "Spans":
        """Return the same rows for each term, each of them once, by term and then by row."""
        offset = self.term * (int(self.stop.max(initial=0)) + 1)
        order = np.argsort(offset + self.first)
        offset, first, stop = offset[order], self.first[order], self.stop[order]
        covered = np.append(0, np.maximum.accumulate(offset + stop))[:-1] - offset
        first = np.maximum(first, covered)
        return Spans(self.term[order][first < stop], first[first < stop], stop[first < stop])


@dataclass(frozen=True)
class Selection:
    """The rows that some terms name. The members of a group are known only when a chunk is read."""

    stored: Stored
    terms: Sequence[str]
    spans: Spans
    group_columns: Sequence[str] = ()
    unplaced: Sequence[str] = ()  # genes that other results know, but not on this one's build

    @property
    def chunks(self) -> list[int]:
        """Return the chunks that may hold any of the rows."""
        stored, spans = self.stored, self.spans.within(0, self.stored.rows)
        if self.group_columns:
            return list(range(stored.chunk_count))
        begun = np.bincount(spans.first // stored.chunk_rows, minlength=stored.chunk_count + 1)
        ended = np.bincount((spans.stop - 1) // stored.chunk_rows + 1, minlength=stored.chunk_count + 1)
        chunks: list[int] = np.flatnonzero(np.cumsum(begun - ended)).tolist()
        return chunks

    def in_chunk(self, index: int) -> Spans:
        spans = self.spans.within(*self.stored.span(index))
        for name in self.group_columns:
            labels = self.stored.read("joined", index, [name])[name]
            term = numbers(pc.index_in(labels, pa.array(self.terms, pa.string())), missing=-1)
            spans += Spans.of_rows(term[term >= 0], np.flatnonzero(term >= 0))
        return spans
