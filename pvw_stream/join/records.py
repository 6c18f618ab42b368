"""What the join found."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal

from pvw_stream.genome.builds import GenomeBuild
from pvw_stream.join.estimates import ScoreRegression
from pvw_stream.sumstats.records import StudyRecord


@dataclass(frozen=True)
class Resemblance:
    """What their z-scores say of two studies that should be independent."""

    is_same: bool
    implied_overlap: float | None = None  # the null correlation that would explain the null-looking pairs
    least_overlap: float = 0.0  # its size, less what noise could give
    overlap_from_signal: float = 0.0  # the most that shared signal could feign


@dataclass(frozen=True)
class Lift:
    """What a chain did with the prior's rows."""

    direction: str  # "forward", "inverted", or "unused" if the studies are on one build already
    lifted: int = 0
    reverse_strand: int = 0  # of the lifted
    unmapped: int = 0
    ambiguous: int = 0
    from_build: str | None = None  # as the chain's own lengths of chromosomes tell
    to_build: str | None = None


@dataclass(frozen=True)
class SideTable:
    """How LD scores, a covariate, groups or weights met the current study."""

    name: str
    kind: Literal["table", "list", "regions"]
    column: str | None  # of the values
    rows_read: int
    matched: int  # the variants that got a value, or that lie on the list or in a region
    rows_left_out: Mapping[str, int]  # by reason. Every other row gave a variant its value
    allele_mismatch: int = 0  # variants that got none, as are the next
    ambiguous: int = 0
    several: int = 0  # of the matched, those that took one of several values
    has_classes: bool = False  # of a covariate
    scores_below_one: int = 0  # of LD scores
    builds_differ: str | None = None  # the evidence
    genome: GenomeBuild = GenomeBuild()  # of the file, before any lift
    lift: Lift | None = None  # for regions, it counts the study's variants
    notices: Sequence[str] = ()  # on the file's form
    files: Sequence[str] = ()  # the names of those that were read
    files_passed_over: int = 0  # of another kind, in the same folder or under the same prefix


@dataclass(frozen=True)
class Votes:
    """Matched variants that speak for and against the way in which the alleles were aligned."""

    agree: int = 0
    disagree: int = 0


@dataclass(frozen=True)
class Matching:
    """How one prior met the current study."""

    by: str  # the key that matched more
    reason: str
    builds_differ: str | None  # the evidence
    positions_from_prior: bool
    palindromic: int
    matched: int
    matches: Mapping[str, int]  # variants by their value of `match`
    strands_agree: bool
    null_pairs: int
    null_pairs_signed: bool
    null_correlation: float | None
    implied_overlap: float | None
    matched_by: Mapping[str, int] = field(default_factory=dict)  # "position" counts those without a shared id
    contradicted: int = 0  # the id and the position lead to different rows. Their `match` is ambiguous
    lift: Lift | None = None
    frequencies: Votes = Votes()
    strong_signs: Votes = Votes()
    overlap_from_signal: float | None = None  # the most that shared signal could feign
    diagnosis: str = ""  # where little matched: examples from both files, and the likely cause
    repeats_prior: str | None = None  # the name of an earlier prior with the same z-scores
    may_be_inverted: int = 0  # A/T and C/G variants that come from another build without having been lifted
    rows_without_key: int = 0  # of the prior: neither an id nor a position by which they could be matched


@dataclass(frozen=True)
class Prior:
    study: StudyRecord
    matching: Matching


@dataclass(frozen=True)
class Joined:
    current: StudyRecord
    priors: tuple[Prior, ...]
    variants: int
    variants_with_position: int
    ld_score_regression: ScoreRegression | None = None

    @property
    def studies(self) -> list[StudyRecord]:
        """Return the current study, and then the priors."""
        return [self.current, *(prior.study for prior in self.priors)]

    @property
    def matching(self) -> Matching | None:
        """Return how the first prior met the current study, if there is one."""
        return self.priors[0].matching if self.priors else None
