"""Counts of hits, loci and regions. Each field of `Findings` and `Scanned` is a key of summary.json."""

from dataclasses import dataclass
from typing import Literal

ScanKind = Literal["windows", "chromosome", "genome", "regions", "groups"]


@dataclass(frozen=True)
class Counts:
    """Discoveries with and without weights, and those found only one way."""

    weighted: int = 0
    unweighted: int = 0
    gained: int = 0
    lost: int = 0

    def __add__(self, other: "Counts") -> "Counts":
        return Counts(
            self.weighted + other.weighted,
            self.unweighted + other.unweighted,
            self.gained + other.gained,
            self.lost + other.lost,
        )


@dataclass(frozen=True)
class Findings:
    loci: Counts | None  # None without positions


@dataclass(frozen=True)
class Scan:
    """One level of regions."""

    level: str
    kind: ScanKind
    combine: str
    size: int = 0  # of windows
    step: int = 0
    file: str = ""  # of regions
    flank: int = 0
    regions: int = 0  # how many were tested
    significant: int = 0


@dataclass(frozen=True)
class RegionCounts:
    smallest: int
    without_significant_variant: int


@dataclass(frozen=True)
class Scanned:
    scans: tuple[Scan, ...]
    regions: RegionCounts

    @property
    def tested(self) -> list[Scan]:
        """The levels that have any region."""
        return [scan for scan in self.scans if scan.regions]
