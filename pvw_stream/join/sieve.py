"""Rule out the rows of a large table that cannot match any row of a small one, before they are staged."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pvw_stream.genome.ids import matching_keys
from pvw_stream.genome.keys import Hashes
from pvw_stream.join.staged import Chromosomes, StagedVariants
from pvw_stream.runtime.arrow_tables import numbers, whole
from pvw_stream.runtime.chunks import Bools, Ints

_BITS_PER_KEY = 64
_FEWEST_BITS, _MOST_BITS = 24, 27  # as powers of two: 2 and 16 MiB


class _KeyBits:
    """A bit for each range of hashes. It holds every key that was added, and few others."""

    def __init__(self, keys: int) -> None:
        bits = min(max((_BITS_PER_KEY * keys).bit_length(), _FEWEST_BITS), _MOST_BITS)
        self._shift = np.uint64(64 - bits)
        self._bytes = np.zeros(1 << (bits - 3), np.uint8)

    def _places(self, keys: Hashes) -> tuple[Ints, Ints]:
        bit = (keys >> self._shift).view(np.int64)
        return bit >> 3, np.uint8(1) << (bit.astype(np.uint8) & np.uint8(7))

    def add(self, keys: Hashes) -> None:
        byte, mask = self._places(keys[keys != 0])
        self._bytes[byte] |= mask  # quick, but of two keys in one byte only the last is set
        missed = self._bytes.take(byte) & mask == 0
        np.bitwise_or.at(self._bytes, byte[missed], mask[missed])

    def may_hold(self, keys: Hashes) -> Bools:
        byte, mask = self._places(keys)
        found: Bools = (self._bytes.take(byte) & mask != 0) & (keys != 0)
        return found


def _is_long(alleles: pa.Array) -> Bools:
    """Return which alleles have more than one letter."""
    if not pa.types.is_dictionary(alleles.type):
        return numbers(pc.binary_length(alleles), missing=0) > 1
    is_long = _is_long(alleles.dictionary)
    if not is_long.any():
        return np.zeros(len(alleles), bool)
    return np.append(is_long, False).take(numbers(alleles.indices, missing=len(is_long)))


def can_sieve(small: StagedVariants, large_rows: int, *, is_lifted: bool) -> bool:
    """Return whether a sieve helps. The keys are chosen from the smaller side, which must stay whole."""
    return small.rows < 0.9 * large_rows and not is_lifted


class Sieve:
    """The ids and positions of the small table. Any thread may use it."""

    def __init__(self, small: StagedVariants) -> None:
        self._ids = _KeyBits(small.rows) if small.has("id") else None
        self._sites = _KeyBits(small.placed) if small.has("position") else None
        for index in range(small.chunk_count):
            if self._ids:
                self._ids.add(small.columns.read(index, "id"))
            if self._ids and index in small.aliases.sizes:
                self._ids.add(small.aliases.read(index, "id"))
            if self._sites:
                trimmed = small.columns.read(index, "coordinate") + small.columns.read(index, "shift")
                self._sites.add(small.chromosomes.site(trimmed))

    def candidates(self, table: pa.Table, chromosomes: Chromosomes) -> Ints:
        """Return the rows that may share a key with the small table, and the first, so that there is one."""
        kept = np.zeros(len(table), bool)
        kept[0] = True
        if self._sites:
            kept |= self._sites.may_hold(chromosomes.site(numbers(table["coordinate"])))
            # Trimming such alleles may move them to any position.
            kept |= _is_long(whole(table["effect_allele"])) & _is_long(whole(table["other_allele"]))
        if self._ids:
            _, keys, aliases = matching_keys(whole(table["id"]))
            kept |= self._ids.may_hold(keys)
            kept[aliases.rows[self._ids.may_hold(aliases.keys)]] = True
        return np.flatnonzero(kept)
