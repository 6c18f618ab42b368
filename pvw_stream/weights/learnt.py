"""What adaptive weights learnt about each prior, as summary.json holds it."""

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
class Learnt:
    target: str
    trust: float  # 1 if the rules were used in full; 0 if the weights were drawn all the way back to 1
    priors: tuple[PriorLearnt, ...]
