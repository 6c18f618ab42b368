"""What the join found."""

from collections.abc import Mapping
from dataclasses import dataclass

from pvw_stream.sumstats.records import StudyRecord


@dataclass(frozen=True)
class Matching:
    """How one prior met the current study."""

    by: str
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

    @property
    def studies(self) -> list[StudyRecord]:
        """The current study, and then the priors."""
        return [self.current, *(prior.study for prior in self.priors)]

    @property
    def matching(self) -> Matching | None:
        """That of the first prior."""
        return self.priors[0].matching if self.priors else None
