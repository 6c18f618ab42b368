"""An LD panel of PLINK file sets: list its variants, and read the genotypes of some of them."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache, partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pvw_stream.errors import InputError
from pvw_stream.genome.keys import Hashes, hash_text, mix
from pvw_stream.inference import linkage
from pvw_stream.inference.linkage import Packed
from pvw_stream.quantities import listed
from pvw_stream.reference.genotype_files import AlleleCounts, FileSet, OpenPgen, open_set
from pvw_stream.reference.panel_files import file_sets
from pvw_stream.reference.panel_people import read_people
from pvw_stream.runtime.arrow_tables import numbers
from pvw_stream.runtime.chunks import Bools, Floats, Ints
from pvw_stream.sumstats.text.strings import encoded
from pvw_stream.sumstats.variants import chromosomes

FEW_PEOPLE = 50  # with so many, unlinked variants reach an r² of 0.1 one time in 40
_BLOCK = 512  # variants whose genotypes are read together
_CACHE_BYTES = 48 << 20
_PER_SET = 1 << 32  # a variant's address is its set's number times this, plus its own number
_SKETCH = 20_000
_SETS_NAMED = 12


@dataclass(frozen=True)
class Located:
    """Where some variants are in a panel."""

    file_set: Ints  # -1 for a variant that the panel lacks
    variant: Ints
    moved: Bools  # found by its id, at another position
    sign: Ints  # +1 if the panel counts the study's effect allele, -1 if the other, and 0 if that is unknown

    @classmethod
    def at(cls, address: Floats, moved: Bools, sign: Ints) -> "Located":
        """Return the places of these values of `Panel.variant_batches`, which are NaN for no variant."""
        found = ~np.isnan(address)
        file_set, variant = np.divmod(np.where(found, address, -1).astype(np.int64), _PER_SET)
        return cls(file_set, np.where(found, variant, -1), moved, sign)


class Panel:
    def __init__(self, reference: str, autosomes: int, population: str | None = None) -> None:
        self.autosomes, open_pgen = autosomes, OpenPgen()
        try:
            self._sets = [
                open_set(paths, read_people(paths.people, population), open_pgen)
                for paths in file_sets(reference)
            ]
        except OSError as error:
            raise InputError(f"Cannot read {error.filename}: {error.strerror}.") from None
        self.people = max(len(each.people.used) for each in self._sets)
        self.non_founders = max(each.people.non_founders for each in self._sets)
        self.super_populations = max((each.people.super_populations for each in self._sets), key=len)
        self.variants = sum(each.variants for each in self._sets)
        self.index_bytes = max(each.index_bytes for each in self._sets)
        self._sketches: dict[FileSet, Hashes] = {}

    def variant_batches(self) -> Iterator[pa.RecordBatch]:
        """Yield the variants of all sets, each with its address as `value`. Sets that clash are refused."""
        holders: dict[str, list[FileSet]] = {}
        for number, file_set in enumerate(self._sets):
            for batch in file_set.batches():
                for name in self._chromosomes(encoded(batch["chrom"]).dictionary).drop_null().to_pylist():
                    if file_set not in holders.setdefault(name, []):
                        self._check_apart(file_set, holders[name], name)
                        holders[name].append(file_set)
                address = numbers(batch["number"]) + number * _PER_SET
                yield batch.drop_columns("number").append_column("value", pa.array(address))

    def _chromosomes(self, written: pa.Array) -> pa.Array:
        return chromosomes(written, {}, self.autosomes)[0].dictionary_decode()

    def _sketch(self, file_set: FileSet) -> Hashes:
        """Return the smallest hashes of a set's variants. Sets with many in common share some."""
        if file_set not in self._sketches:
            sketch = np.empty(0, np.uint64)
            for batch in file_set.batches():
                site = mix(hash_text(self._chromosomes(batch["chrom"]))) + hash_text(batch["pos"])
                first, second = (
                    hash_text(pc.ascii_upper(batch[x])) for x in ("effect_allele", "other_allele")
                )
                sketch = np.union1d(sketch, mix(mix(site) + first + second))[:_SKETCH]
            self._sketches[file_set] = sketch
        return self._sketches[file_set]

    def _check_apart(self, file_set: FileSet, others: list[FileSet], chrom: str) -> None:
        """Refuse sets on one chromosome, unless they hold different variants of the same people."""
        for other in others:
            if other.people.identity != file_set.people.identity:
                clash = f"hold chromosome {chrom} of different people"
            elif len(np.intersect1d(self._sketch(other), self._sketch(file_set))):
                clash = "hold the same variants"
            else:
                continue
            names = [each.paths.name for each in self._sets]
            shown = names if len(names) <= _SETS_NAMED else [*names[:_SETS_NAMED], "more"]
            raise InputError(
                f"--ld-reference names the sets {listed(shown)}, of which {other.paths.name} and "
                f"{file_set.paths.name} {clash}. Give the prefix of one panel, of the study's ancestry."
            )

    def counts(self, file_set: Ints, variant: Ints) -> AlleleCounts:
        """Return the copies of the first allele, by variant and person, and -1 where they are missing.

        A variant that the panel lacks is missing in everybody. Any thread may call this.
        """
        sets: list[int] = np.unique(file_set).tolist()
        if len(sets) == 1 and sets[0] >= 0 and len(self._sets[sets[0]].people.used) == self.people:
            return self._sets[sets[0]].counts(variant)  # a copy would take longer than the reading
        counts = np.full((len(variant), self.people), -1, np.int8)
        for number in np.unique(file_set[file_set >= 0]).tolist():
            rows, each = np.flatnonzero(file_set == number), self._sets[number]
            counts[rows, : len(each.people.used)] = each.counts(variant[rows])
        return counts

    def read(self, file_set: Ints, variant: Ints) -> Packed:
        return linkage.pack(self.counts(file_set, variant))

    def frequencies(self, address: Floats) -> Floats:
        """Return the frequency of the first allele of these variants, or NaN if nobody is typed."""
        unknown = np.zeros(len(address), np.int8)
        return Genotypes(self, Located.at(address, unknown.astype(bool), unknown)).frequency


def _read_block(panel: Panel, located: Located, block: int) -> Packed:
    rows = slice(block * _BLOCK, (block + 1) * _BLOCK)
    return panel.read(located.file_set[rows], located.variant[rows])


class Genotypes:
    """The genotypes of located variants, read a block at a time and held only while there is room."""

    def __init__(self, panel: Panel, located: Located) -> None:
        self._panel = panel
        room = _CACHE_BYTES // (_BLOCK * linkage.packed_bytes(panel.people))
        # Not a method, whose cache would make a cycle and so hold the genotypes past their use.
        self._block = lru_cache(max(2, room))(partial(_read_block, panel, located))
        tallies = np.zeros((len(located.variant), 3), np.int64)
        for block, start in enumerate(range(0, len(tallies), _BLOCK)):
            tallies[start : start + _BLOCK] = linkage.tallies(self._block(block))
        # A variant that does not vary in the panel has no r², so the panel might as well lack it.
        self.usable: Bools = linkage.varies(tallies)
        self.typed: Ints = tallies[:, 0].copy()  # people
        # Of the first allele, or NaN if nobody is typed.
        self.frequency: Floats = tallies[:, 1:].sum(axis=1) / np.where(self.typed, 2 * self.typed, np.nan)
        # For each variant, the fewest people behind any r² that was asked of it as one of the `others`.
        self.fewest_typed = np.full(len(self.usable), panel.people)

    def read(self, rows: Ints) -> Packed:
        """Return the genotypes of some of the variants, in any order."""
        packed = np.empty((len(rows), 3, linkage.packed_bytes(self._panel.people) // 24), np.uint64)
        blocks, within = np.divmod(rows, _BLOCK)
        for block in set(blocks.tolist()):
            here = np.flatnonzero(blocks == block)
            packed[here] = self._block(block)[within[here]]
        return packed

    def r2(self, lead: int, others: Ints) -> Floats:
        """Return the r² of one variant with others, which ascend. It is NaN where it is not known."""
        ours, result = self._block(lead // _BLOCK)[lead % _BLOCK], np.empty(len(others))
        start = 0
        while start < len(others):
            block = int(others[start]) // _BLOCK
            stop = int(others.searchsorted((block + 1) * _BLOCK))
            rows = others[start:stop]
            theirs = self._block(block)[rows % _BLOCK]
            result[start:stop] = linkage.r2(ours, theirs)
            both_typed = np.bitwise_count(ours[0] & theirs[:, 0]).sum(axis=1, dtype=np.int64)
            self.fewest_typed[rows] = np.minimum(self.fewest_typed[rows], both_typed)
            start = stop
        return result
