"""Chain files, as UCSC and Ensembl publish them, and the lifting of positions between two genome builds."""

import gzip
import zlib
from array import array
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from pvw_stream.errors import InputError
from pvw_stream.genome import coordinates
from pvw_stream.genome.builds import build_with_length
from pvw_stream.genome.chromosomes import HUMAN_AUTOSOMES, canonical_chrom
from pvw_stream.runtime.chunks import Bools, Ints

MAX_BLOCKS = 1_000_000
_LONGEST_USUAL_NAME = 2  # 22, X, MT


@dataclass(frozen=True)
class Lifted:
    coordinate: Ints  # coordinates.NOWHERE unless exactly one block holds it
    reverse: Bools  # on the other strand
    blocks: Ints  # how many hold it


@dataclass(frozen=True)
class Chain:
    """Aligned blocks, by their lowest coordinate in either build. `names` numbers the chromosomes."""

    names: Mapping[str, int]
    source: Ints
    target: Ints
    size: Ints
    reverse: Bools
    builds: tuple[str | None, str | None] = (None, None)  # from and to, where they are human ones

    def inverted(self) -> "Chain":
        return replace(self, source=self.target, target=self.source, builds=(self.builds[1], self.builds[0]))

    def without_haplotypes(self, wanted: Collection[str]) -> "Chain":
        """Return the chain without blocks that lead to unwanted contigs, which repeat other sequence."""
        usable = np.array([len(name) <= _LONGEST_USUAL_NAME or name in wanted for name in self.names])
        return self._filter(usable[coordinates.chromosome_of(self.target)])

    def leaving(self, chrom: str) -> "Chain":
        """Return the chain in which this chromosome keeps its positions, and no other leads to it."""
        names = dict(self.names)
        number = names.setdefault(chrom, len(names))
        rest = self._filter(
            (coordinates.chromosome_of(self.source) != number)
            & (coordinates.chromosome_of(self.target) != number)
        )
        first = (number << coordinates.POSITION_BITS) + 1
        return Chain(
            names=names,
            source=np.append(rest.source, first),
            target=np.append(rest.target, first),
            size=np.append(rest.size, coordinates.MAX_POSITION),
            reverse=np.append(rest.reverse, False),
            builds=self.builds,
        )

    def _filter(self, kept: Bools) -> "Chain":
        blocks = (self.source[kept], self.target[kept], self.size[kept], self.reverse[kept])
        return Chain(self.names, *blocks, self.builds)


class Lifter:
    """The source build cut into stretches, each held by the same blocks throughout."""

    def __init__(self, chain: Chain) -> None:
        edges = np.concatenate([[-1], chain.source, chain.source + chain.size])
        order = np.argsort(edges, kind="stable")
        steps = np.concatenate([[0], np.ones(len(chain.size), np.int64), np.full(len(chain.size), -1)])
        every_block = np.arange(len(chain.size))
        numbers = np.concatenate([[0], every_block, every_block])
        self._edges, self._blocks = edges[order], np.cumsum(steps[order])
        # Where one block holds a stretch, the sum of the blocks' numbers is its number.
        block = np.where(self._blocks == 1, np.cumsum((steps * numbers)[order]), len(chain.size))
        offset = np.where(
            chain.reverse, chain.target + chain.size - 1 + chain.source, chain.target - chain.source
        )
        self._offset = np.append(offset, 0)[block]
        self._reverse = np.append(chain.reverse, False)[block]

    def lift(self, coordinate: Ints) -> Lifted:
        stretch = np.searchsorted(self._edges, coordinate, side="right") - 1
        reverse, blocks = self._reverse.take(stretch), self._blocks.take(stretch)
        lifted = self._offset.take(stretch) + np.where(reverse, -coordinate, coordinate)
        return Lifted(np.where(blocks == 1, lifted, coordinates.NOWHERE), reverse, blocks)


@dataclass
class _Side:
    """How far one chain has come in one build. Positions count from 0 along `strand`."""

    chromosome: int
    length: int
    is_reverse: bool
    at: int
    end: int
    build: str | None

    def lowest_coordinate(self, size: int) -> int:
        start = self.length - self.at - size if self.is_reverse else self.at
        return (self.chromosome << coordinates.POSITION_BITS) + start + 1


def _side(fields: list[str], names: dict[str, int], autosomes: int) -> _Side:
    name, length, strand, start, end = fields
    name = canonical_chrom(name, autosomes)
    number, build = names.setdefault(name, len(names)), build_with_length(name, int(length))
    side = _Side(number, int(length), strand == "-", int(start), int(end), build)
    if strand not in ("+", "-") or not 0 <= side.at <= side.end <= side.length < coordinates.MAX_POSITION:
        raise ValueError
    if len(names) > coordinates.MAX_CHROMOSOMES:
        raise ValueError
    return side


def _parse(lines: Iterable[str], path: str, autosomes: int) -> Chain:
    names: dict[str, int] = {}
    blocks, sides = array("q"), list[_Side]()
    builds: tuple[str | None, str | None] = (None, None)
    for number, line in enumerate(lines, 1):
        fields = line.split()
        if not fields or line.startswith("#"):
            continue
        try:
            if fields[0] == "chain" and not sides:
                sides = [_side(fields[start : start + 5], names, autosomes) for start in (2, 7)]
                builds = (builds[0] or sides[0].build, builds[1] or sides[1].build)
                continue
            (source, target), (size, *gaps) = sides, map(int, fields)
            blocks.extend([source.lowest_coordinate(size), target.lowest_coordinate(size), size])
            blocks.append(source.is_reverse != target.is_reverse)
            for side, gap in zip(sides, gaps or (0, 0), strict=True):
                side.at += size + gap
                if min(size, gap) < 0 or side.at > side.end or (not gaps and side.at != side.end):
                    raise ValueError
            sides = sides if gaps else []
        except (ValueError, OverflowError):
            raise InputError(
                f"{path} is no chain file, or is damaged: line {number:,} is {line.strip()[:60]!r}."
            ) from None
        if len(blocks) > 4 * MAX_BLOCKS:
            raise InputError(f"{path} has more than the limit of {MAX_BLOCKS:,} blocks.")
    if sides or not blocks:
        raise InputError(f"{path} {'ends within a chain' if sides else 'holds no chain'}. Download it again.")
    # Some files hold every chain twice, for 1 and for chr1.
    distinct = np.unique(np.frombuffer(blocks, np.int64).reshape(-1, 4), axis=0)
    source_coordinates, target_coordinates, sizes, reverse = distinct.T
    return Chain(names, source_coordinates, target_coordinates, sizes, reverse != 0, builds)


def read_chain(path: str, autosomes: int = HUMAN_AUTOSOMES) -> Chain:
    """Read a chain file, plain or gzipped."""
    try:
        with open(path, "rb") as file:
            opener = gzip.open if file.read(2) == b"\x1f\x8b" else open
        with opener(path, "rt", encoding="utf-8-sig", errors="replace") as lines:
            return _parse(iter(lambda: lines.readline(10_000), ""), path, autosomes)
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"{path} cannot be read ({error}). Download it again.") from error
