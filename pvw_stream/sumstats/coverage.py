"""Which chromosomes a study has rows on, and what that says of its species, its build and missing files."""

import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa

from pvw_stream.genome.builds import PositionCounts
from pvw_stream.genome.chromosomes import HUMAN_AUTOSOMES

_MAX_NAMES = 1_000
_MAX_AUTOSOMES = 90  # larger numbers are codes, such as 99 for unplaced


@dataclass
class Coverage:
    rows: Counter[str] = field(default_factory=Counter)  # by canonical name
    written: set[str] = field(default_factory=set)  # short names, before 23 became X
    positions: PositionCounts = field(default_factory=PositionCounts)

    @classmethod
    def of(cls, chrom: pa.DictionaryArray, pos: pa.Array, written: Iterable[str]) -> "Coverage":
        names = chrom.dictionary[:_MAX_NAMES].to_pylist()
        if len(names) == 1:
            counts = [len(chrom) - chrom.null_count]
        else:
            counts = np.bincount(chrom.indices.drop_null().to_numpy()).tolist()
        rows = Counter({name: count for name, count in zip(names, counts, strict=False) if count})
        return cls(rows, {name for name in written if len(name) <= 2}, PositionCounts.of_columns(chrom, pos))

    def add(self, other: "Coverage") -> None:
        self.written |= other.written
        self.positions.add(other.positions)
        for name, count in other.rows.items():
            if name in self.rows or len(self.rows) < _MAX_NAMES:
                self.rows[name] += count

    def _numbers(self) -> set[int]:
        return {int(name) for name in self.written if name.isascii() and name.isdecimal()}

    def implied_autosomes(self, autosomes: int) -> int | None:
        """Return the highest number, if it shows that those read as X, Y and MT are autosomes."""
        highest = max((number for number in self._numbers() if number < _MAX_AUTOSOMES), default=0)
        renamed = any(autosomes < number <= autosomes + 4 for number in self._numbers())
        return highest if renamed and highest > autosomes + 4 else None

    def species_warnings(self, autosomes: int) -> list[str]:
        numbers = self._numbers()
        renamed = {autosomes + 1: "X", autosomes + 2: "Y", autosomes + 3: "X", autosomes + 4: "MT"}
        present = {number: name for number, name in renamed.items() if number in numbers}
        # Y and MT hold far fewer variants than the last autosome, unless they are autosomes themselves.
        last = self.rows[str(autosomes)]
        too_large = any(name != "X" and 0 < last <= 4 * self.rows[name] for name in present.values())
        twice = any(name in self.written for number, name in present.items() if number != autosomes + 3)
        implied = self.implied_autosomes(autosomes)
        if not present or not (implied or too_large or twice):
            return []
        read_as = ", ".join(f"{number} as {name}" for number, name in present.items())
        return [
            f"Chromosome numbers were read as for {autosomes} autosomes ({read_as}), but they may be "
            f"autosomes too. If so, give their number, as in --autosomes {implied or max(present)}."
        ]

    def gap_warnings(self, files: list[str], autosomes: int) -> list[str]:
        """Return a warning if a study in several files lacks an autosome.

        Where the rows have no chromosomes, they are taken from the files' names.
        """
        found = {int(name) for name in self.rows if name.isascii() and name.isdecimal()}
        if not self.rows:
            found = {int(number) for file in files for number in re.findall(r"(?i)chr_?([0-9]{1,2})", file)}
        missing = [str(number) for number in range(1, autosomes + 1) if number not in found]
        if not found or not missing:
            return []
        is_human = autosomes == HUMAN_AUTOSOMES
        species = " (--autosomes is for another species.)" if is_human and max(found) < autosomes else ""
        return [f"Its files have no row on chromosome {', '.join(missing)}. Is a file missing?{species}"]
