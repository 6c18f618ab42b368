"""Counts of discoveries with and without weights, and of those that replicate."""

from dataclasses import dataclass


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
class Expected:
    """The counts of `Replicated` that power would lead one to expect."""

    same_sign: float
    nominal: float
    bonferroni: float


@dataclass(frozen=True)
class Replicated:
    """One group of discoveries in a replication study."""

    total: int
    found: int
    by_lead: int  # of those found
    with_sign: int  # of those found
    same_sign: int | None  # None if the studies have no signs to compare
    nominal: int  # p < 0.05, and the same sign if they have
    bonferroni: int  # likewise
    opposed: int | None  # p < 0.05 and the opposite sign
    expected: Expected | None
    failed_without_sign: int = 0  # with p ≥ 0.05 in signed studies, so that no sign could have saved them
    rounded_to_zero: int = 0  # of those without a sign: the effect is written as 0, or the ratio as 1

    @property
    def judged(self) -> int:
        """How many have either replicated or failed."""
        return self.found if self.same_sign is None else self.with_sign + self.failed_without_sign
