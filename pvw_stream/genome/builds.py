"""Which human genome build a file's positions are on.

No variant lies past its chromosome's end, or on the unsequenced short arm of chromosome 13, 14, 15, 21 or 22.
Those limits differ between builds by up to 5 Mb, so at least 0.2% of a genome-wide file is impossible in a
wrong build. Other species and simulated positions are impossible in all three, or rule none out.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pyarrow as pa

from pvw_stream.genome import coordinates
from pvw_stream.genome.chromosomes import HUMAN_AUTOSOMES
from pvw_stream.runtime.arrow_tables import numbers, whole
from pvw_stream.runtime.chunks import Ints

BUILDS = ("NCBI36", "GRCh37", "GRCh38")

# The lengths in each of BUILDS, and in T2T-CHM13 v2.0, which must not be taken for one of them.
_LENGTHS = {
    "1": (247_249_719, 249_250_621, 248_956_422, 248_387_328),
    "2": (242_951_149, 243_199_373, 242_193_529, 242_696_752),
    "3": (199_501_827, 198_022_430, 198_295_559, 201_105_948),
    "4": (191_273_063, 191_154_276, 190_214_555, 193_574_945),
    "5": (180_857_866, 180_915_260, 181_538_259, 182_045_439),
    "6": (170_899_992, 171_115_067, 170_805_979, 172_126_628),
    "7": (158_821_424, 159_138_663, 159_345_973, 160_567_428),
    "8": (146_274_826, 146_364_022, 145_138_636, 146_259_331),
    "9": (140_273_252, 141_213_431, 138_394_717, 150_617_247),
    "10": (135_374_737, 135_534_747, 133_797_422, 134_758_134),
    "11": (134_452_384, 135_006_516, 135_086_622, 135_127_769),
    "12": (132_349_534, 133_851_895, 133_275_309, 133_324_548),
    "13": (114_142_980, 115_169_878, 114_364_328, 113_566_686),
    "14": (106_368_585, 107_349_540, 107_043_718, 101_161_492),
    "15": (100_338_915, 102_531_392, 101_991_189, 99_753_195),
    "16": (88_827_254, 90_354_753, 90_338_345, 96_330_374),
    "17": (78_774_742, 81_195_210, 83_257_441, 84_276_897),
    "18": (76_117_153, 78_077_248, 80_373_285, 80_542_538),
    "19": (63_811_651, 59_128_983, 58_617_616, 61_707_364),
    "20": (62_435_964, 63_025_520, 64_444_167, 66_210_255),
    "21": (46_944_323, 48_129_895, 46_709_983, 45_090_682),
    "22": (49_691_432, 51_304_566, 50_818_468, 51_324_926),
    "X": (154_913_754, 155_270_560, 156_040_895, 154_259_566),
}
# No sequence lies before these.
_STARTS = {
    "13": (17_800_000, 19_000_000, 16_000_000, 0),
    "14": (18_000_000, 19_000_000, 16_000_000, 0),
    "15": (18_200_000, 20_000_000, 17_000_000, 0),
    "21": (5_000_000, 9_400_000, 5_000_000, 0),
    "22": (14_300_000, 16_000_000, 10_500_000, 0),
}
_NUMBERS = {name: number for number, name in enumerate(_LENGTHS)}
_OTHER = len(_NUMBERS)  # the number of any other chromosome
_LAST = np.array(list(_LENGTHS.values()))
_FIRST = np.array([_STARTS.get(name, (0, 0, 0, 0)) for name in _LENGTHS])

_NEAR_THE_END = 3_000_000
_FEWEST_ENDS = 3  # that a file must come near, as one or two may be another species' by chance
_MOST_ENDS = 18  # a file that comes near so many covers the genome
_FEWEST_TO_RULE_OUT = 3
_STRAY_SHARE = 1 / 2000  # of rows, in a build that fits
_FOREIGN_SHARE = 1 / 500  # of rows that fit no build. Simulated positions and other species have 2% or more
# The limits cut each chromosome into stretches in which all positions count alike. These are their starts.
_LIMITS = np.column_stack([np.ones(_OTHER, np.int64), _FIRST, _LAST + 1, _LAST + 1 - _NEAR_THE_END])
_STRETCHES = np.unique(coordinates.coordinate_of(np.arange(_OTHER)[:, np.newaxis], np.maximum(_LIMITS, 1)))
_SOURCES = {
    "positions": "told from its positions",
    "stated": "as it states",
    "shared": "as its positions are those of another file",
}


@dataclass(frozen=True)
class GenomeBuild:
    """What is known of the build of a file's positions."""

    name: str | None = None  # if it is sure
    source: str | None = None  # of the name: a key of _SOURCES
    fitting: tuple[str, ...] = BUILDS  # those that its positions leave possible
    contradicted: str | None = None  # a build that the file states, and its positions rule out

    @classmethod
    def stated(cls, name: str | None) -> "GenomeBuild":
        return cls(name, "stated" if name else None)

    @property
    def likely(self) -> str | None:
        """Return its name, or else the only one of BUILDS that fits."""
        return self.name or (self.fitting[0] if len(self.fitting) == 1 else None)

    def differs_from(self, other: "GenomeBuild") -> bool:
        """Return whether the two surely differ: the one is known, and the other cannot be the same."""
        if self.name and other.name:
            return self.name != other.name
        return any(one.name and one.name not in two.fitting for one, two in ((self, other), (other, self)))

    def __str__(self) -> str:
        if self.name:
            return f"{self.name}, {_SOURCES[self.source or 'stated']}"
        ruled_out = [name for name in BUILDS if name not in self.fitting]
        if self.likely:
            return f"probably {self.likely}, as its positions rule out {' and '.join(ruled_out)}"
        return f"not known, but its positions rule out {ruled_out[0]}" if ruled_out else "not known"

    @property
    def on(self) -> str:
        """Return what follows "is" in a sentence on a build that differs from another."""
        if self.name:
            return f"on {self.name}"
        return f"not on {' or '.join(name for name in BUILDS if name not in self.fitting)}"

    def agrees_with(self, other: "GenomeBuild") -> bool:
        return self.likely is not None and self.likely == other.likely

    def beside(self, other: "GenomeBuild", positions_agree: bool | None) -> "GenomeBuild":
        """Return this build, given another file that has the same variants at the same or other positions."""
        if self.name or positions_agree is None or self.differs_from(other):
            return self
        if not positions_agree:
            return replace(self, fitting=tuple(x for x in self.fitting if x != other.name) or self.fitting)
        fitting = tuple(name for name in self.fitting if name in other.fitting) or self.fitting
        return replace(self, name=other.name, source=other.name and "shared", fitting=fitting)


def _zeros(*shape: int) -> Ints:
    return np.zeros(shape, np.int64)


@dataclass
class PositionCounts:
    """Counts of positions on the human chromosomes, which add up over the parts of a file."""

    rows: int = 0
    foreign: int = 0  # impossible in all of BUILDS
    impossible: Ints = field(default_factory=lambda: _zeros(4))  # of the others, by assembly
    near_the_end: Ints = field(default_factory=lambda: _zeros(_OTHER, 4))  # by chromosome and assembly

    @classmethod
    def of(cls, coordinate: Ints, names: Sequence[str]) -> "PositionCounts":
        """Count coordinates whose chromosomes are numbered by these canonical `names`."""
        return cls._of(coordinates.chromosome_of(coordinate), names, coordinates.position_of(coordinate))

    @classmethod
    def of_columns(
        cls, chrom: pa.Array | pa.ChunkedArray, pos: pa.Array | pa.ChunkedArray
    ) -> "PositionCounts":
        """Count positions beside the canonical names of their chromosomes."""
        coded = whole(chrom).dictionary_encode()
        names = coded.dictionary.to_pylist()
        return cls._of(numbers(coded.indices, missing=len(names)), names, numbers(pos, missing=0))

    @classmethod
    def _of(cls, number: Ints, names: Sequence[str], position: Ints) -> "PositionCounts":
        ours = np.array([*(_NUMBERS.get(name, _OTHER) for name in names), _OTHER])
        key = coordinates.coordinate_of(ours.take(number, mode="clip"), position)
        key = key[position > 0]
        if (key[1:] < key[:-1]).any():
            key.sort()
        rows = np.diff(np.searchsorted(key, np.append(_STRETCHES, _OTHER << coordinates.POSITION_BITS)))
        chromosome, start = (
            coordinates.chromosome_of(_STRETCHES),
            coordinates.position_of(_STRETCHES)[:, np.newaxis],
        )
        impossible = (start < _FIRST[chromosome]) | (start > _LAST[chromosome])
        foreign = impossible[:, : len(BUILDS)].all(axis=1)
        is_near = ~impossible & (start > _LAST[chromosome] - _NEAR_THE_END)
        near_the_end = _zeros(_OTHER, 4)
        np.add.at(near_the_end, chromosome, is_near * rows[:, np.newaxis])
        return cls(
            int(rows.sum()), int(rows[foreign].sum()), rows[~foreign] @ impossible[~foreign], near_the_end
        )

    def add(self, other: "PositionCounts") -> None:
        self.rows += other.rows
        self.foreign += other.foreign
        self.impossible += other.impossible
        self.near_the_end += other.near_the_end

    def build(self, stated: str | None = None, autosomes: int = HUMAN_AUTOSOMES) -> GenomeBuild:
        """Return the build of these positions. They overrule what the file states, if they rule that out."""
        best = int(self.impossible[: len(BUILDS)].argmin())
        strays, allowed = int(self.impossible[best]), self.rows * _STRAY_SHARE
        fits_none = self.foreign > 1 + self.rows * _FOREIGN_SHARE or strays > 1 + allowed
        if fits_none or autosomes != HUMAN_AUTOSOMES:
            return GenomeBuild.stated(stated)
        ends = np.count_nonzero(self.near_the_end[:, best])
        needed = _FEWEST_TO_RULE_OUT + 4 * strays
        # In part of a genome, strays may be all that tells against the true build.
        ruled_out = self.impossible >= (needed if ends >= _MOST_ENDS else max(needed, allowed))
        fitting = tuple(name for name, is_out in zip(BUILDS, ruled_out, strict=False) if not is_out)
        contradicted = None if stated in fitting else stated
        is_alone = np.count_nonzero(~ruled_out) == 1
        if is_alone and ends >= _FEWEST_ENDS:
            return GenomeBuild(BUILDS[best], "positions", fitting, contradicted)
        if stated in fitting:
            return GenomeBuild(stated, "stated", fitting)
        return GenomeBuild(None, None, fitting, contradicted)


def build_of_regions(regions: pa.Table, stated: str | None, autosomes: int) -> GenomeBuild:
    """Return the build of a table with `chrom`, `start_pos` and `end_pos`."""
    counts = PositionCounts()
    for column in ("start_pos", "end_pos"):
        counts.add(PositionCounts.of_columns(regions["chrom"], regions[column]))
    return counts.build(stated, autosomes)


def build_with_length(chrom: str, length: int) -> str | None:
    """Return the build in which a chromosome has this length, if any."""
    return dict(zip(_LENGTHS.get(chrom, ()), BUILDS, strict=False)).get(length)


def fetching_a_chain(source: GenomeBuild, target: GenomeBuild) -> str:
    """Return a sentence on how to get the chain between two builds."""
    if source.likely and target.likely and source.likely != target.likely:
        return f"`pvw fetch {chain_name(source.likely, target.likely)}` gives the chain."
    return "`pvw fetch` lists chains between the human builds."


def chain_name(source: str, target: str) -> str:
    """Return what `pvw fetch` calls the chain that lifts positions from one build to another."""
    if (source, target) == ("GRCh38", "NCBI36"):  # a chain serves in both directions
        source, target = target, source
    return f"chain-{source}-{target}"


def genes_name(build: str) -> str:
    """Return what `pvw fetch` calls the genes of a build."""
    return f"genes-{build}"
