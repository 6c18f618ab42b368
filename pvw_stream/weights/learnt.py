"""What adaptive weights learnt about the priors and the covariate, as summary.json holds it."""

from dataclasses import dataclass
from typing import Literal

SIGNAL_Z = 4.5  # a prior's signal, for these figures, is its variants with at least this |z|


@dataclass(frozen=True)
class Boundary:
    """The weight of each side of the test, by the prior's |z|: the median over the folds.

    At the level q per variant, a side with weight w rejects where its one-sided p is at most q·w/2.
    """

    variants: Literal["leads", "others"]
    prior_z: tuple[float, ...]
    along: tuple[float, ...]  # the side on which the current z has the prior's sign
    against: tuple[float, ...]


@dataclass(frozen=True)
class PriorLearnt:
    signals: int  # variants with |z| ≥ SIGNAL_Z in the prior
    shared: float | None  # the part of them that has an effect in the current study too; None without any
    same_sign: float | None  # the part of those whose effects agree in sign; None without signs
    budget: float  # the weight above 1 that this prior gave out, over the number of variants weighted
    leads: int  # of its peaks, with --target loci
    lead_value: float  # what a hit on a lead was taken to be worth, in hits elsewhere
    signed: bool  # whether most of its variants had aligned signs. The boundaries are for that kind
    boundaries: tuple[Boundary, ...]


@dataclass(frozen=True)
class SumLearnt:
    """The sum of the priors. Each fold has its own, so these are means over the folds."""

    folds: int  # that had any variant of a prior
    folds_used: int  # those that took the sum rather than the separate priors
    coefficients: tuple[float, ...]  # of each prior's z. The sum has variance 1 under the null
    null_correlation: tuple[tuple[float, ...], ...]  # of the priors with each other
    as_prior: PriorLearnt | None  # None if no fold took it

    @property
    def parts(self) -> list[float]:
        """Return each prior's share of the squared coefficients."""
        total = sum(value**2 for value in self.coefficients)
        return [value**2 / total if total else 0.0 for value in self.coefficients]


@dataclass(frozen=True)
class StratumLearnt:
    name: str
    variants: int
    signals: int  # loci, or with --target variants the variants, whose p is near the level or below it
    enrichment: float  # how much likelier a signal was taken to be than on average; the mean over the folds
    weight: float  # the mean weight of its variants, with what the priors gave them


@dataclass(frozen=True)
class CovariateLearnt:
    kind: Literal["score", "classes"]
    strata: tuple[StratumLearnt, ...]
    missing: int  # variants without a value
    dependence: float  # from 0 to 1: how far it predicts the weak current statistics, which it should not
    mirrors_hits: bool = False  # it looks like a list of the current study's own hits or loci


@dataclass(frozen=True)
class Learnt:
    target: str
    trust: float  # 1 if the rules were used in full; 0 if the weights were drawn all the way back to 1
    priors: tuple[PriorLearnt, ...]
    sum: SumLearnt | None = None  # with --sum-priors, if there were two priors and signs
    covariate: CovariateLearnt | None = None
    folds_kept: tuple[int, ...] | None = None  # how many folds kept each prior, if so many were screened
