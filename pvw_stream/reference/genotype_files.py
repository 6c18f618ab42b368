"""One set of PLINK files: its variants and their genotypes. It is .bed or .pgen."""

import os
import threading
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import closing, contextmanager
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from pvw_stream.errors import InputError
from pvw_stream.files import stamp
from pvw_stream.genome.numbered_files import uncompressed
from pvw_stream.reference.panel_files import PanelPaths
from pvw_stream.reference.panel_people import People
from pvw_stream.runtime.arrow_tables import numbers
from pvw_stream.runtime.chunks import Ints
from pvw_stream.sumstats.text.table import open_table

AlleleCounts = NDArray[np.int8]  # by variant and person; -1 where missing

_BED_MAGIC = b"\x6c\x1b\x01"
# The third byte of a file of genotypes is its storage mode. The first two modes are those of PLINK 1.
_BY_PERSON, _BY_VARIANT = 0x00, 0x01
_OWN_INDEX = (0x02, 0x03, 0x04, 0x10, 0x11)
_SEPARATE_INDEX = (0x20, 0x21)
_READ_BYTES = 1 << 18
_SKIPPED_BYTES = 1 << 14  # to read past so many is cheaper than to seek
# A byte of a .bed file holds four people, the first in its lowest two bits. Their counts make up one uint32.
_COUNT_OF_BITS = np.array([2, -1, 1, 0], np.int8)
_COUNTS_OF_BYTE = _COUNT_OF_BITS[(np.arange(256)[:, None] >> [0, 2, 4, 6]) & 3].view(np.uint32).ravel()
_PVAR_NAMES = {"chrom": "CHROM", "id": "ID", "pos": "POS", "effect_allele": "ALT", "other_allele": "REF"}
# Where those are in a file without a header, by its width. The sixth column is centimorgans.
_BIM_COLUMNS = {6: (0, 1, 3, 4, 5), 5: (0, 1, 2, 3, 4)}
_PGEN_BYTES_PER_VARIANT = 25  # pgenlib's index, and two lists of where each variant's alleles begin


class FileSet(ABC):
    """One set of a panel. Any thread may read its genotypes."""

    variants: int
    index_bytes = 0  # the memory that reading genotypes needs

    def __init__(self, paths: PanelPaths, people: People) -> None:
        self._stamps = {path: stamp(path) for path in (paths.genotypes, paths.variants)}
        self.paths, self.people = paths, people

    @contextmanager
    def _unchanged(self, path: str) -> Iterator[None]:
        """Refuse what was read of a file that has changed since the set was opened, whatever came of it."""
        try:
            yield
        except OSError as error:
            raise InputError(f"Cannot read {path}: {error.strerror}.") from None
        finally:
            if stamp(path) != self._stamps[path]:
                raise InputError(
                    f"{path} was changed, cut short or removed while pvw was reading it. "
                    "Run the command again when the panel is whole."
                ) from None

    def batches(self) -> Iterator[pa.RecordBatch]:
        """Yield the chrom, id, pos and both alleles as written, and each variant's `number`."""
        with self._unchanged(self.paths.variants):
            yield from self._rows()

    def _rows(self) -> Iterator[pa.RecordBatch]:
        path, first = self.paths.variants, 0
        is_bim = uncompressed(path).endswith(".bim")
        table = open_table(path, header=False) if is_bim else open_table(path, known=["CHROM"])
        if table.header and set(_PVAR_NAMES.values()) <= set(table.header):
            columns = tuple(table.header.index(name) for name in _PVAR_NAMES.values())
        elif not table.header and table.width in _BIM_COLUMNS:
            columns = _BIM_COLUMNS[table.width]
        else:
            raise InputError(f"{path} has neither the six columns of a .bim file nor the header of a .pvar.")
        with closing(table.numbered_batches(columns)) as batches:
            for batch, _ in batches:
                cells = dict(zip(_PVAR_NAMES, batch.columns, strict=True))
                yield pa.record_batch(cells | {"number": np.arange(first, first + len(batch))})
                first += len(batch)
        if first != self.variants:
            ending = os.path.splitext(self.paths.genotypes)[1]
            raise InputError(
                f"{path} lists {first:,} variants, but its {ending} file holds {self.variants:,}."
            )

    def counts(self, variant: Ints) -> AlleleCounts:
        """Return the copies of the effect allele of the variants with these numbers, in the people used."""
        with self._unchanged(self.paths.genotypes):
            return self._counts(variant)

    @abstractmethod
    def _counts(self, variant: Ints) -> AlleleCounts: ...


class BedSet(FileSet):
    """A set whose genotypes are stored as in PLINK 1, which a .pgen file may do too."""

    def __init__(self, paths: PanelPaths, people: People) -> None:
        super().__init__(paths, people)
        path, self._width = paths.genotypes, -(-self.people.count // 4)
        self.variants, rest = divmod(os.path.getsize(path) - len(_BED_MAGIC), self._width)
        if rest:
            ending = os.path.splitext(paths.people)[1]
            raise InputError(
                f"{path} is cut short, or is not for the {self.people.count:,} people of its {ending}."
            )

    def _counts(self, variant: Ints) -> AlleleCounts:
        width, used = self._width, self.people.used
        people = slice(len(used)) if len(used) == self.people.count else used
        counts = np.empty((len(variant), len(used)), np.int8)
        order = np.argsort(variant, kind="stable")
        offset = variant[order].astype(np.int64) * width
        apart = (np.diff(offset) > _SKIPPED_BYTES) | (np.diff(offset // _READ_BYTES) > 0)
        with open(self.paths.genotypes, "rb") as file:
            for rows in np.split(order, np.flatnonzero(apart) + 1):
                first, last = int(variant[rows[0]]), int(variant[rows[-1]])
                file.seek(len(_BED_MAGIC) + first * width)
                data = np.frombuffer(file.read((last + 1 - first) * width), np.uint8).reshape(-1, width)
                found: AlleleCounts = _COUNTS_OF_BYTE.take(data[variant[rows] - first]).view(np.int8)
                if len(rows) == len(variant) and (np.diff(variant) > 0).all():
                    return found[:, people]  # without a copy
                counts[rows] = found[:, people]
        return counts


class OpenPgen:
    """The one .pgen file of a panel that is open. pgenlib holds its index, and serves one thread."""

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.path: str | None = None
        self.reader: Any = None


class PgenSet(FileSet):
    """A set of PLINK 2, in which each ALT allele is a variant.

    A row's first has the row's number, and the others are numbered on from the last row.
    """

    def __init__(self, paths: PanelPaths, people: People, shared: OpenPgen, index: str) -> None:
        super().__init__(paths, people)
        self._open = shared
        self._further: Ints | None = None  # the row of each such allele, once the variants have been read
        path, listed = paths.genotypes, people.count
        with open(index, "rb") as file:
            start = file.read(11)
        if len(start) < 11 or start[:2] != _BED_MAGIC[:2]:
            raise InputError(f"{index} is cut short or damaged. Copy it again.")
        self.variants, stated_people = np.frombuffer(start, "<u4", 2, 3).tolist()
        if stated_people != listed:
            raise InputError(f"{path} holds {stated_people:,} people, but {paths.people} lists {listed:,}.")
        self.index_bytes = _PGEN_BYTES_PER_VARIANT * self.variants

    def batches(self) -> Iterator[pa.RecordBatch]:
        further, next_number = [np.empty(0, np.int64)], self.variants
        for batch in super().batches():
            if not pc.any(pc.match_substring(batch["effect_allele"], ",")).as_py():
                yield batch
                continue
            alleles = pc.split_pattern(batch["effect_allele"].fill_null("."), ",")
            split = batch.take(pc.list_parent_indices(alleles))
            number = numbers(split["number"]).copy()
            later = np.flatnonzero(np.diff(number) == 0) + 1
            further.append(number[later])
            number[later] = next_number + np.arange(len(later))
            next_number += len(later)
            cells = dict(zip(split.schema.names, split.columns, strict=True))
            yield pa.record_batch(cells | {"effect_allele": alleles.flatten(), "number": number})
        self._further = np.concatenate(further)

    def _further_alleles(self) -> Ints:
        if self._further is None:
            for _ in self.batches():
                pass
        assert self._further is not None
        return self._further

    def _reader(self) -> Any:
        import pgenlib  # type: ignore[import-untyped]

        shared, further = self._open, self._further_alleles()
        if shared.path != self.paths.genotypes:
            shared.path = shared.reader = offsets = None
            if len(further):
                offsets = np.full(self.variants + 1, 2, np.uintp)
                offsets[0] = 0
                np.add.at(offsets, further + 1, 1)
                np.cumsum(offsets, out=offsets)
            shared.reader = pgenlib.PgenReader(
                os.fsencode(self.paths.genotypes),
                sample_subset=self.people.used.astype(np.uint32),
                allele_idx_offsets=offsets,
            )
            shared.path = self.paths.genotypes
        return shared.reader

    def _counts(self, variant: Ints) -> AlleleCounts:
        counts = np.empty((len(variant), len(self.people.used)), np.int8)
        with self._open.lock:
            further = self._further_alleles()
            row, allele = variant.astype(np.uint32), np.ones(len(variant), int)
            later = np.flatnonzero(variant >= self.variants)
            place = variant[later] - self.variants
            row[later] = further[place]
            allele[later] = 2 + place - np.searchsorted(further, further[place])
            for index in np.unique(allele).tolist():
                chosen = np.flatnonzero(allele == index)
                found = np.empty((len(chosen), counts.shape[1]), np.int8)
                try:
                    self._reader().read_list(row[chosen], found, index)
                except RuntimeError as error:
                    raise InputError(
                        f"{self.paths.genotypes} is damaged, or does not fit {self.paths.variants} "
                        f"({str(error).strip()})."
                    ) from None
                counts[chosen] = found
        return np.maximum(counts, -1, out=counts)  # pgenlib has -9 for missing


def open_set(paths: PanelPaths, people: People, shared: OpenPgen) -> FileSet:
    """Open a set by the storage mode that its genotypes state, whatever their file's ending."""
    path = paths.genotypes
    with open(path, "rb") as file:
        start = file.read(len(_BED_MAGIC))
    if len(start) < len(_BED_MAGIC) or start[:2] != _BED_MAGIC[:2]:
        if path.endswith(".bed"):
            raise InputError(f"{path} is not a PLINK genotype file. `plink --make-bed` writes one.")
        raise InputError(f"{path} is not a PLINK 2 genotype file. `plink2 --make-pgen` writes one.")
    mode = start[2]
    if mode == _BY_VARIANT:
        return BedSet(paths, people)
    if mode in _OWN_INDEX:
        return PgenSet(paths, people, shared, index=path)
    if mode in _SEPARATE_INDEX:
        if not os.path.isfile(paths.index):
            raise InputError(f"{path} keeps its index in a file of its own, but there is no {paths.index}.")
        return PgenSet(paths, people, shared, index=paths.index)
    if mode == _BY_PERSON:
        raise InputError(f"{path} is in PLINK's old order, person by person. `plink --make-bed` rewrites it.")
    raise InputError(
        f"{path} has the storage mode {mode:#04x}, which pvw cannot read. `plink2 --make-pgen` rewrites it."
    )
