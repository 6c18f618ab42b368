"""Counts of hits, loci and regions. Each field of `Findings` and `Scanned` is a key of summary.json."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from pvw_stream.config.replication_records import ReplicationStudy
from pvw_stream.genome.builds import GenomeBuild
from pvw_stream.inference.counts import Counts

ScanKind = Literal["windows", "chromosome", "genome", "regions", "groups"]


@dataclass(frozen=True)
class Replication:
    """The signals, by what the priors had at p ≤ 5e-8."""

    in_prior: int  # one of the signal's own hits
    near_prior_hit: int  # only other variants, within its reach
    new: int  # near none. Only --known can show that a signal is new
    not_covered: int  # no prior has any of its hits


@dataclass(frozen=True)
class Novelty:
    """The signals, or the independent ones where those are known, by whether --known has one near."""

    known: int
    new: int
    new_and_gained: int


@dataclass(frozen=True)
class GeneRecord:
    genes: int
    protein_coding: int  # 0 if the file does not tell
    build: str | None
    chromosomes: Sequence[str]  # its first few
    chromosomes_lacking: Sequence[str]  # the study's first few that have no gene
    variants_lacking: int  # on all such chromosomes
    rows_left_out: int = 0  # of the file, as they name no gene
    rows_named: int | None = None  # of a study of genes, how many rows have an id that the file knows


@dataclass(frozen=True)
class PanelRecord:
    people: int
    variants: int
    hits: int = 0  # with or without weights
    hits_found: int = 0
    hits_moved: int = 0  # found by id, at another position
    leads_lacking: int = 0
    non_founders: int = 0  # who were left out
    genome: GenomeBuild = GenomeBuild()
    hits_little_typed: int = 0  # few people are typed at both the hit and a lead
    effective_people: float | None = None  # its worth in people of the study's population
    frequencies_of: str | None = None  # the allele that the study's fit; None if they could not be compared
    other_population: bool = False  # by the frequencies
    people_typed: int | None = None  # at a variant
    people_unrelated: int | None = None  # that the r² between distant variants amounts to
    super_populations: tuple[str, ...] = ()  # that its .psam states for the people used


@dataclass(frozen=True)
class Independence:
    """What limits the conditional analysis."""

    signs_in_doubt: int  # independent signals that explain no other, for want of a sure sign
    judged_by_distance: int  # signals with no hit in the panel
    variant_spacing: int | None  # bases for each variant of the study, around the signals


@dataclass(frozen=True)
class Crowding:
    """What suggests shadows, where there is no panel to tell."""

    reach: int  # in bases
    near_stronger: int  # signals within that of a stronger one
    in_long_ld: int  # signals on chromosomes where hits crowd the flanks of the strongest lead
    flank_hits: int  # in those flanks, which lie past the clump distance and within reach
    flank_variants: int


@dataclass(frozen=True)
class Findings:
    """What was found among the hits. The counts are None without positions."""

    loci: Counts | None
    signals: Counts | None = None  # on one partition: weighted - unweighted = gained - lost
    replication: Replication | None = None
    genes: GeneRecord | None = None
    panel: PanelRecord | None = None
    replication_study: ReplicationStudy | None = None
    independent_signals: Counts | None = None  # None without a panel or signs
    independence: Independence | None = None
    novelty: Novelty | None = None
    independent_replication: Replication | None = None  # `replication`, of the independent signals alone
    crowding: Crowding | None = None  # None with a panel, for genes, and with fewer than two signals

    @property
    def shown_signals(self) -> Counts | None:
        """Return the counts for people: of the independent signals where those are known, or else of all."""
        return self.independent_signals or self.signals

    @property
    def shown_replication(self) -> Replication | None:
        return self.independent_replication or self.replication

    @property
    def shadows(self) -> int:
        """Return how many rows of `signals` a stronger signal explains."""
        if not (self.signals and self.independent_signals):
            return 0
        return self.signals.weighted - self.independent_signals.weighted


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
    build: str | None = None  # `genome.name`
    genome: GenomeBuild = GenomeBuild()  # of the file
    rows_left_out: int = 0  # of the file, as they name no gene
    ranked_in: str = ""  # the file that lists a named set by own p. Formats 1 to 3 have none
    within_fdr: int = 0  # of a named set, how many have a BH value of at most α

    @property
    def is_named(self) -> bool:
        """Return whether its regions are the user's own, from a file or a column."""
        return self.kind in ("regions", "groups")


@dataclass(frozen=True)
class RegionCounts:
    smallest: int
    without_significant_variant: int


@dataclass(frozen=True)
class PlaceCounts:
    """The smallest regions, grouped by place."""

    found: int
    regional_only: int


@dataclass(frozen=True)
class Scanned:
    scans: tuple[Scan, ...]
    regions: RegionCounts
    places: PlaceCounts | None = None
    regional_tests: float | None = None  # L. Formats 1 to 3 lack it, and took the number of variants

    @property
    def tested(self) -> list[Scan]:
        """Return the levels that have any region."""
        return [scan for scan in self.scans if scan.regions]

    @property
    def ranked(self) -> list[Scan]:
        """Return the levels whose regions have their own p-values."""
        return [scan for scan in self.tested if scan.ranked_in]
