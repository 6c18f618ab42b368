"""Find a result's variants in an LD panel, by the rules that find them in a prior."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from pvw_stream.genome.alleles import INDEL, encode_alleles
from pvw_stream.genome.builds import GenomeBuild
from pvw_stream.join.records import Joined
from pvw_stream.reference.panel import Located, Panel
from pvw_stream.runtime.arrow_tables import whole
from pvw_stream.runtime.chunks import ALL_ROWS, Ints, Rows
from pvw_stream.runtime.job import Job
from pvw_stream.schemas import MATCHES
from pvw_stream.steps.studies.lookup import (
    FoundRows,
    Lookup,
    OtherTable,
    look_up,
    look_up_some,
    naming_columns,
)
from pvw_stream.store.tables import Tables

_SIGNS = {"same": 1, "flipped": 1, "swapped": -1, "flipped_swapped": -1}
_SIGN = np.array([_SIGNS.get(name, 0) for name in MATCHES], np.int8)
_ENOUGH_TO_JUDGE = 100  # variants, to judge the panel's build and the study's frequencies by
_NEIGHBOURS = 20  # on either side of each, where there are fewer


def _as_table(panel: Panel) -> OtherTable:
    return OtherTable(
        "the LD panel", panel.variant_batches(), frequencies=panel.frequencies, rows=panel.variants
    )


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
    _all: PanelLookup | None = None

    def locate_all(self) -> PanelLookup:
        """Find every variant of the joined table. From then on, `locate` need not read the panel."""
        if self._all is None:
            other, autosomes = _as_table(self.panel), self.panel.autosomes
            lookup = look_up(self.tables, self.joined, other, autosomes=autosomes, job=self.job)
            self._all = PanelLookup(lookup, self.tables)
            self.genome = lookup.counts.genome
        return self._all

    def _context(self, variants: pa.Table, coordinate: Ints) -> list[pa.Table]:
        """Return other variants that the rules must see: those at an indel's position, or neighbours."""
        if len(variants) < _ENOUGH_TO_JUDGE:
            wanted, reach = np.unique(coordinate), _NEIGHBOURS
        else:
            alleles = encode_alleles(whole(variants["effect_allele"]), whole(variants["other_allele"]))
            wanted, reach = np.unique(coordinate[alleles.a & INDEL != 0]), 0
        tables, parts = self.tables, []
        for index in range(tables.chunk_count if len(wanted) else 0):
            stored = tables.coordinates(index)
            first, stop = np.searchsorted(stored, wanted), np.searchsorted(stored, wanted, side="right")
            telling = stop - first > (0 if reach else 1)
            edges = np.zeros(len(stored) + 1, np.int64)
            np.add.at(edges, np.maximum(first[telling] - reach, 0), 1)
            np.add.at(edges, np.minimum(stop[telling] + reach, len(stored)), -1)
            rows = np.flatnonzero(np.cumsum(edges))
            if len(rows):
                part = tables.read("joined", index, naming_columns(tables), rows=rows)
                parts.append(part.append_column("coordinate", [stored[rows]]))
        return parts

    def locate(self, variants: pa.Table, coordinate: Ints, rows: Ints) -> Located:
        """Find some `rows` of the result, at least one. `variants` has their `naming_columns`."""
        if self._all:
            distinct, place = np.unique(rows, return_inverse=True)
            return Located(*(values[place] for values in vars(self._all.rows(distinct)).values()))
        types = {
            name: pa.float32() if name == "freq" else pa.string() for name in naming_columns(self.tables)
        }
        schema = pa.schema(types | {"coordinate": pa.int64()})
        own = variants.append_column("coordinate", [coordinate]).select(schema.names).cast(schema)
        context = [part.select(schema.names).cast(schema) for part in self._context(own, coordinate)]
        found, counts = look_up_some(
            pa.concat_tables([own, *context]),
            self.tables.chromosome_names,
            self.joined.current,
            _as_table(self.panel),
            autosomes=self.panel.autosomes,
            job=self.job,
        )
        self.genome = counts.genome
        return _located(found, slice(len(own)))
