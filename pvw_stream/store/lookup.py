"""Find variants by id, by range and by the name of a scanned region."""

from bisect import bisect_left
from collections.abc import Iterable, Iterator
from functools import cache

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pvw_stream import genome
from pvw_stream.runtime.arrow_tables import numbers, whole
from pvw_stream.runtime.chunks import Bools, Ints, ordered_map
from pvw_stream.store.schemas import KEPT
from pvw_stream.store.stored import Stored
from pvw_stream.sumstats.chromosomes import parse_range


def _spellings(term: str) -> set[str]:
    return {term, "rs" + term[2:], "RS" + term[2:]} if term[:2].lower() == "rs" else {term}


class Lookup:
    """The variants that any term names, once each and in genome order. No terms name all variants.

    `missing` is complete when the iteration ends.
    """

    def __init__(self, stored: Stored, terms: Iterable[str] | None, threads: int) -> None:
        self._stored, self._threads, self._all = stored, threads, terms is None
        self._terms = list(dict.fromkeys(term.strip() for term in terms or ()))
        ranges = {term: found for term in self._terms if (found := parse_range(term))}
        # A single position, such as 1:12345, is often an id as well.
        names = [
            x for t in self._terms if t not in ranges or ranges[t][1] == ranges[t][2] for x in _spellings(t)
        ]
        self._names = pa.array(names, pa.string())
        self._owners, regions = list(ranges), genome.ranges_table(list(ranges.values()))
        if names:
            sets = stored.small_table("region_sets")
            by_name = {term.lower(): term for term in self._terms}
            named = sets.filter(pc.is_in(pc.utf8_lower(sets["name"]), pa.array(list(by_name), pa.string())))
            self._owners += [by_name.get(name.lower(), name) for name in named["name"].to_pylist()]
            regions = pa.concat_tables([regions, named.select(regions.column_names)])
        self._first, self._last = genome.region_places(regions, stored.chromosome_names)
        self._cover = genome.Cover(self._first, self._last)
        groups = {
            (KEPT + scan.level).lower() for scan in stored.summary.scanned.scans if scan.kind == "groups"
        }
        self._columns = [
            c for c in stored.schema("joined").names if names and (c == "id" or c.lower() in groups)
        ]
        self.missing: list[str] = []

    def _chunks_in_ranges(self) -> Bools:
        count = self._stored.chunk_count
        if len(self._first) * 2 * count.bit_length() > count:
            return np.full(count, len(self._first) > 0)
        last_place = cache(lambda index: self._stored.places(index)[-1])
        wanted = np.zeros(count, bool)
        for first, last in zip(self._first, self._last + 1, strict=True):
            wanted[
                bisect_left(range(count), first, key=last_place) : bisect_left(
                    range(count), last, key=last_place
                )
                + 1
            ] = True
        return wanted

    def _search(self, index: int, in_ranges: bool) -> tuple[pa.Table | None, set[str]]:
        stored, found = self._stored, set[str]()
        if self._all:
            return stored.variants.read(index), found
        start, stop = stored.span(index)
        wanted = np.zeros(stop - start, bool)
        text = stored.read("joined", index, self._columns) if self._columns else pa.table({})
        for column in text.columns:
            named = pc.is_in(column, self._names)
            wanted |= numbers(named)
            found.update(pc.unique(column.filter(named)).to_pylist())
        if in_ranges:
            place = stored.places(index)
            wanted |= self._cover.holds(place)
            filled = np.searchsorted(place, self._first) < np.searchsorted(place, self._last, side="right")
            found.update(self._owners[i] for i in np.flatnonzero(filled))
        rows: Ints = np.flatnonzero(wanted)
        ids = whole(text["id"]) if self._columns else None
        return stored.variants.read(index, rows, ids) if len(rows) else None, found

    def __iter__(self) -> Iterator[pa.Table]:
        """Tables of variants. The first is empty and gives the columns."""
        yield self._stored.variants.schema.empty_table()
        in_ranges, found = self._chunks_in_ranges(), set[str]()
        for table, terms in ordered_map(
            lambda i: self._search(i, in_ranges[i]), range(len(in_ranges)), self._threads
        ):
            found |= terms
            if table is not None:
                yield table
        self.missing = [term for term in self._terms if not _spellings(term) & found]
