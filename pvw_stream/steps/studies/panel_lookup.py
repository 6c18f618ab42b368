"""Find a result's variants in an LD panel, by the rules that find them in a prior."""

from dataclasses import dataclass

import numpy as np

from pvw_stream.genome.builds import GenomeBuild
from pvw_stream.genome.coordinates import Cover
from pvw_stream.join.records import Joined
from pvw_stream.reference.panel import Located, Panel
from pvw_stream.runtime.chunks import ALL_ROWS, Ints, Rows
from pvw_stream.runtime.job import Job
from pvw_stream.schemas import MATCHES
from pvw_stream.steps.studies.lookup import (
    FoundRows,
    Lookup,
    OtherTable,
    Wanted,
    look_up,
    look_up_some,
)
from pvw_stream.store.tables import Tables

_SIGNS = {"same": 1, "flipped": 1, "swapped": -1, "flipped_swapped": -1}
_SIGN = np.array([_SIGNS.get(name, 0) for name in MATCHES], np.int8)
_SAMPLE = 16_000  # variants from all over the study, to judge the panel's build, strands and worth by


def _located(found: FoundRows, rows: Rows = ALL_ROWS) -> Located:
    return Located.at(found.value[rows], found.moved[rows], _SIGN.take(found.match[rows]))


class PanelLookup:
    """Where the variants of the joined table are in a panel. Any thread may read it."""

    def __init__(self, lookup: Lookup, tables: Tables) -> None:
        self._lookup, self._tables, self.counts = lookup, tables, lookup.counts

    def chunk(self, index: int) -> Located:
        return _located(self._lookup.chunk(index))

    def rows(self, rows: Ints) -> Located:
        """Return where some ascending rows of the joined table are."""
        parts = (_located(self._lookup.chunk(index), some) for index, some in self._tables.by_chunk(rows))
        return Located(*map(np.concatenate, zip(*(vars(part).values() for part in parts), strict=True)))


@dataclass
class PanelFinder:
    """Finds a result's variants in a panel: all of them, or a few for less work."""

    tables: Tables
    joined: Joined
    panel: Panel
    job: Job
    genome: GenomeBuild = GenomeBuild()  # the panel's, once it has been read
    always_all: bool = False  # as the level needs, so that later commands find just the same
    _found: PanelLookup | None = None
    _has_all: bool = False

    @property
    def lookup(self) -> PanelLookup:
        """Return what `locate_within` found last, or else find all."""
        return self._found or self.locate_all()

    def sample(self, index: int) -> Ints:
        """Return the places in a chunk that are always looked for: more, where the panel can have but few."""
        start, stop = self.tables.span(index)
        step = min(self.tables.rows, self.panel.variants) // _SAMPLE | 1  # odd, and so never 0
        return np.arange(-start % step, stop - start, step)

    def _find(self, wanted: Wanted, count: int) -> PanelLookup:
        tables, panel = self.tables, self.panel
        other = OtherTable("the LD panel", panel.variant_batches(), frequencies=panel.frequencies)
        if 2 * count < panel.variants:
            lookup = look_up_some(tables, self.joined, other, wanted, autosomes=panel.autosomes, job=self.job)
            self._has_all = count == tables.rows
        else:
            lookup = look_up(tables, self.joined, other, autosomes=panel.autosomes, job=self.job)
            self._has_all = True
        self._found, self.genome = PanelLookup(lookup, tables), lookup.counts.genome
        return self._found

    def locate_all(self) -> PanelLookup:
        """Find every variant of the joined table. From then on, the panel's variants are not read again."""
        if self._found and self._has_all:
            return self._found
        return self._find(lambda index: np.arange(np.ptp(self.tables.span(index))), self.tables.rows)

    def locate_within(self, first: Ints, last: Ints) -> PanelLookup:
        """Find at least the variants in some ranges of coordinates, and the `sample`."""
        if self.always_all or self._has_all:
            return self.locate_all()
        cover, tables = Cover(first, last), self.tables

        def wanted(index: int) -> Ints:
            is_wanted = cover.holds(tables.coordinates(index))
            is_wanted[self.sample(index)] = True
            return np.flatnonzero(is_wanted)

        return self._find(wanted, sum(len(wanted(index)) for index in range(tables.chunk_count)))
