"""Normalise the columns that name variants in any table, by the rules for studies."""

import numpy as np
import pyarrow as pa

from pvw_stream.runtime.arrow_tables import masked
from pvw_stream.sumstats import variants
from pvw_stream.sumstats.limits import MAX_POSITION
from pvw_stream.sumstats.text.numbers import read_numbers
from pvw_stream.sumstats.text.strings import as_text, flags, like, present_text

ALLELES = ("effect_allele", "other_allele")
_NAMING = ("id", "chrom", "pos", *ALLELES)


class VariantColumns:
    """Reads one table's batches in their order. The first tells how its ids and alleles are written."""

    def __init__(self, first: pa.RecordBatch, autosomes: int) -> None:
        self._names, self._autosomes = set(first.schema.names), autosomes
        self.ids_are_row_numbers = "id" in self._names and variants.are_row_numbers(present_text(first["id"]))
        self._has_positions = {"chrom", "pos"} <= self._names
        # 1 to 4 mean A, C, G, T only in a table that uses 3 or 4: alone, 1 and 2 are just two labels.
        written = [_decoded(first[name]) for name in ALLELES if name in self._names]
        has_bases = any(like(column, "[ACGT]").any() for column in written)
        self._coded = not has_bases and any(like(column, "[34]").any() for column in written)

    def read(self, batch: pa.RecordBatch) -> pa.RecordBatch:
        """Return id, chrom, pos and both alleles as a study's reader gives them, and the other columns.

        What is lacking comes from cells such as 1:13273:G:C: those of `locus`, or else the ids.
        """
        unknown = pa.nulls(len(batch), pa.string())
        cells = {name: _decoded(batch[name]) if name in self._names else unknown for name in _NAMING}
        ids = present_text(cells["id"]) if "id" in self._names else unknown
        effect, other = (
            variants.alleles(cells[name], self._coded) if name in self._names else unknown for name in ALLELES
        )
        lacks_other = "other_allele" not in self._names
        compound = present_text(batch["locus"]) if "locus" in self._names else ids
        locus = variants.parse_ids(compound) if lacks_other or not self._has_positions else None
        if locus and lacks_other and "effect_allele" in self._names:
            other = variants.counterpart(effect, locus.first, locus.second)
        elif locus and lacks_other:
            effect, other = locus.second, locus.first
        if locus and not self._has_positions:
            written, pos = locus.chrom, locus.pos
        else:
            written, pos = cells["chrom"], read_numbers(cells["pos"], "count", False)[0]
        chrom = variants.chromosomes(written, {}, self._autosomes)[0]
        placed = (pos >= 1) & (pos <= MAX_POSITION) & (np.floor(pos) == pos) & flags(chrom.is_valid())
        position = masked(np.where(placed, pos, 0).astype(np.int64), placed)
        columns = dict(zip(_NAMING, (ids, chrom, position, effect, other), strict=True))
        others = sorted(self._names - {*_NAMING, "locus"})
        return pa.record_batch(columns | {name: batch[name] for name in others})


def _decoded(column: pa.Array) -> pa.Array:
    return as_text(column) if pa.types.is_dictionary(column.type) else column
