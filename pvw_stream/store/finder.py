"""Turn search terms into rows: ids, ranges, genes, and the names of scanned regions and groups."""

from bisect import bisect_left
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pvw_stream import genome
from pvw_stream.join.ids import term_keys
from pvw_stream.runtime.arrow_tables import numbers, whole
from pvw_stream.runtime.chunks import Ints, ordered_map
from pvw_stream.runtime.job import Job
from pvw_stream.store.id_index import IdIndex
from pvw_stream.store.schemas import KEPT
from pvw_stream.store.stored import Stored
from pvw_stream.store.upgrade import genes_of
from pvw_stream.sumstats.chromosomes import canonical_chrom, parse_range

GENOME = "genome"
_EXTENT = ["chrom", "start_pos", "end_pos"]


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
        """The parts that lie in these rows, counted from `start`."""
        at = np.flatnonzero((self.first < stop) & (self.stop > start) & (self.stop > self.first))
        return Spans(
            self.term[at], np.maximum(self.first[at], start) - start, np.minimum(self.stop[at], stop) - start
        )

    def disjoint(self) -> "Spans":
        """The same rows for each term, each of them once, by term and then by row."""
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

    @property
    def chunks(self) -> list[int]:
        """Those that may hold any of the rows."""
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


class Finder:
    """Keeps what makes the next look-up in an open result fast. Any thread may call any method."""

    def __init__(self, stored: Stored, job: Job, *, save_index: bool = True) -> None:
        self.stored, self.job = stored, job
        self._ids = IdIndex(stored, job, save=save_index)
        stored.spread_look_ups = job.threads > 1
        self._last_places: dict[int, int] = {}

    @property
    def _autosomes(self) -> int:
        return self.stored.summary.options.reading.autosomes

    def close(self) -> None:
        self._ids.close()

    def parse_range(self, term: str) -> tuple[str, int, int] | None:
        return parse_range(term, self._autosomes)

    def chromosome_number(self, name: str) -> int | None:
        number: int = pc.index(self.stored.chromosome_names, canonical_chrom(name, self._autosomes)).as_py()
        return number if number >= 0 else None

    def _last_place(self, index: int) -> int:
        if index not in self._last_places:
            self._last_places[index] = self.stored.last_place(index)
        return self._last_places[index]

    def rows_before(self, places: Ints) -> Ints:
        """How many variants come before each place."""
        stored, indices = self.stored, range(self.stored.chunk_count)
        chunk = np.array([bisect_left(indices, x, key=self._last_place) for x in places.tolist()], np.int64)
        rows = np.full(len(places), stored.rows)

        def search(index: int) -> None:
            here = chunk == index
            rows[here] = stored.span(index)[0] + np.searchsorted(stored.places(index), places[here])

        needed = sorted(set(chunk.tolist()) - {stored.chunk_count})
        list(ordered_map(search, needed, min(self.job.threads, len(needed))))
        return rows

    def spans_of(self, term: Ints, regions: pa.Table) -> Spans:
        """The rows in a table of ranges."""
        first, last = genome.region_places(regions, self.stored.chromosome_names)
        rows = self.rows_before(np.append(first, last + 1))
        return Spans(term, rows[: len(first)], rows[len(first) :])

    @cached_property
    def _named_regions(self) -> pa.Table:
        """The extents of everything that has a name, with that name in lower case."""
        sets, genes = self.stored.small_table("region_sets"), genes_of(self.stored).table
        return pa.concat_tables(
            table.select(_EXTENT).append_column("name", pc.utf8_lower(table[column]))
            for table, column in ((genes, "name"), (genes, "gene_id"), (sets, "name"))
        )

    def named(self, names: Sequence[str]) -> tuple[Ints, pa.Table]:
        """For each gene or scanned region with one of these names: the name's number, and its extent."""
        known = self._named_regions
        if len(known):
            lowered = pc.utf8_lower(pa.array(names, pa.string()))
            known = known.filter(pc.is_in(known["name"], lowered))
        if not len(known):
            return np.zeros(0, np.int64), known.select(_EXTENT)
        owners: dict[str, list[int]] = {}
        for number, name in enumerate(lowered.to_pylist()):
            owners.setdefault(name, []).append(number)
        pairs = [(term, row) for row, name in enumerate(known["name"].to_pylist()) for term in owners[name]]
        term, rows = np.array(pairs).T
        return term, known.select(_EXTENT).take(rows)

    @cached_property
    def _group_names(self) -> dict[str, pa.Array]:
        """The names of the scanned groups, by the stored column that holds them."""
        stored, names = self.stored, {}
        columns = {name.lower(): name for name in stored.schema("joined").names}
        for scan in stored.summary.scanned.scans:
            if scan.kind == "groups":
                pieces = stored.pieces("regions", ["level", "name"])
                parts = [whole(t["name"].filter(pc.equal(t["level"], scan.level))) for t in pieces]
                names[columns[(KEPT + scan.level).lower()]] = pa.chunked_array(parts, pa.string())
        return names

    def _by_id(self, owners: Ints, names: Sequence[str]) -> Spans:
        """A name that is nobody's id as it stands is tried as each of the ids in it."""
        exact, further = term_keys(names)
        term, rows = self._ids.find(exact)
        found = np.zeros(len(names), bool)
        found[term] = True
        more_terms, more_rows = self._ids.find(further.take(~found[further.rows]))
        return Spans.of_rows(owners[term], rows) + Spans.of_rows(owners[more_terms], more_rows)

    def whole_rows(self, term: str) -> tuple[int, int] | None:
        """The first row and the stop row of the chromosome with this name, or of the "genome"."""
        if term.lower() == GENOME:
            return 0, self.stored.rows
        number = self.chromosome_number(term)
        if number is None:
            return None
        first, count = (self.stored.chromosomes[c][number].as_py() for c in ("first_row", "num_variants"))
        return first, first + count

    def select(self, terms: Iterable[str], *, wholes: bool = False) -> Selection:
        """The rows of the distinct terms. With `wholes`, a term can be a chromosome or the genome."""
        distinct = distinct_terms(terms)
        spans, ranges, names = Spans.none(), {}, {}
        for number, term in enumerate(distinct):
            if wholes and (rows := self.whole_rows(term)):
                spans += Spans(*np.array([[number], [rows[0]], [rows[1]]]))
                continue
            if found := self.parse_range(term):
                ranges[number] = found
            if not found or found[1] == found[2]:  # a single position, such as 1:12345, is often an id too
                names[number] = term
        if ranges:
            spans += self.spans_of(np.array(list(ranges)), genome.ranges_table(list(ranges.values())))
        if not names:
            return Selection(self.stored, distinct, spans)
        owners, texts = np.array(list(names)), list(names.values())
        spans += self._by_id(owners, texts)
        which, regions = self.named(texts)
        if len(regions):
            spans += self.spans_of(owners[which], regions)
        wanted = pa.array(texts, pa.string())
        groups = [
            name for name, known in self._group_names.items() if pc.any(pc.is_in(known, wanted)).as_py()
        ]
        return Selection(self.stored, distinct, spans, groups)


def distinct_terms(terms: Iterable[str]) -> list[str]:
    """Bytes that are not UTF-8, which a command line can hold, become question marks."""
    return list(dict.fromkeys(term.strip().encode(errors="replace").decode() for term in terms))
