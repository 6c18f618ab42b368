"""What LD score regression says of the joined studies. summary.json holds it as `ld_score_regression`."""

from collections.abc import Mapping
from dataclasses import dataclass, field

LARGEST_SE = 0.1  # with a larger one, an estimate is neither applied nor taken for a check
_LEAST_FOR_RATIO = 1.02  # mean χ². Nearer to 1, the ratio is noise


@dataclass(frozen=True)
class FittedLine:
    """What a plot of a regression needs, beside its intercept. Scores are scaled to the mean sample size."""

    slope: float
    scores: tuple[float, ...]  # the means of groups of variants
    products: tuple[float, ...]  # and their means of z², or of z·z₀


@dataclass(frozen=True)
class Intercept:
    estimate: float | None = None
    se: float | None = None
    variants: int = 0
    chromosomes: int | None = None  # None without positions
    problem: str | None = None  # why there is no estimate
    line: FittedLine | None = None
    mean_chi_square: float | None = None  # for inflation, over all variants that have a score

    @property
    def ratio(self) -> float | None:
        """Return LDSC's ratio: the share of the mean χ²'s excess over 1 that is not put down to signal."""
        if self.estimate is None or self.mean_chi_square is None or self.mean_chi_square <= _LEAST_FOR_RATIO:
            return None
        return max(0.0, self.estimate - 1) / (self.mean_chi_square - 1)

    def usable(self) -> tuple[float, float] | None:
        """Return the estimate and its standard error, if they say enough to act on."""
        if self.estimate is None or self.se is None or self.se > LARGEST_SE:
            return None
        return self.estimate, self.se

    def gives(self, inflation: float | None) -> bool:
        """Return whether --inflation auto would divide by this `inflation`, which is None for 1."""
        return self.estimate is not None and max(1, self.estimate) == (inflation or 1)


@dataclass(frozen=True)
class CrossIntercept(Intercept):
    prior_inflation: float | None = None  # the prior's own intercept
    outlying: tuple[str, ...] = ()  # the strongest variant of each block that was left out for its sway


@dataclass(frozen=True)
class ScoreRegression:
    scores_read: int
    scores_matched: int  # the variants that have one
    inflation: Intercept  # before --inflation
    overlap: tuple[CrossIntercept, ...]  # for each prior, after --inflation
    scores_left_out: Mapping[str, int] = field(default_factory=dict)  # by reason, beside those not matched
    inflation_from: str | None = None  # the earlier scores that --inflation auto was taken from, if not these
