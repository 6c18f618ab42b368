"""What the two passes found. Each field of `Tested` is a key of summary.json."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

from pvw_stream.inference.counts import Counts
from pvw_stream.weights.learnt import Learnt

# A prior's top loci are its strongest 100 with p < 0.001. The current study confirms one with p < 0.05.
TOP_LOCI, TOP_P, CONFIRMING_P = 100, 0.001, 0.05
RELATED = 1.5  # the relevance that unrelated traits can have, as some loci bear on many traits
SURE_SIGNS = 0.01  # the p of a sign test that shows a relation


@dataclass(frozen=True)
class WeightsRecord:
    method: str
    direction: str
    variants_weighted: int  # the others keep weight 1
    total_tests: int
    q: float  # the level: a hit has p_test ≤ q·w. For holm, bh and by it is only that of the fit
    q_star: float
    log_lambda: float | None
    general_case: bool
    exact_sweeps: int
    smallest: float
    largest: float
    mean: float
    folds: str | None  # what cross-fitted weights were fitted over: chromosomes, blocks or random
    details: Mapping[str, int | float | str] = field(default_factory=dict)  # the scheme's own figures
    learnt: Learnt | None = None  # by adaptive weights


@dataclass(frozen=True)
class LociLevel:
    """A level at which the errors are counted by locus."""

    q: float
    tests: float  # S, the null loci per unit of q. For bh-loci only its null part, and from a panel its bound
    leads: int | None = None  # that bh-loci found
    estimate: float | None = None  # of S in a panel, at this level
    se: float | None = None


@dataclass(frozen=True)
class PanelUse:
    """The panel in which the levels were measured."""

    path: str
    people: int
    draws: int
    variants_lacking: int
    share_unknown: float  # of the variants, with those that the panel has too few copies of; from the draws
    weight_share_unknown: float
    people_typed: int | None = None  # at a variant
    people_unrelated: int | None = None  # that the r² between distant variants amounts to


@dataclass(frozen=True)
class LociLevels:
    """What --effective-tests and --procedure bh-loci led to."""

    weighted: LociLevel
    unweighted: LociLevel
    panel: PanelUse | None = None


@dataclass(frozen=True)
class Relevance:
    """How the current study bears out a prior's top loci. Without positions, each variant is a locus."""

    loci: int
    confirmed: int  # at the prior's lead variant
    expected: float  # of as many variants taken at random from those in both studies
    ratio: float  # confirmed over expected: 1 for an unrelated prior
    low: float  # its 95% interval, for independent loci
    high: float
    p: float  # of so many confirmed, or more, by chance
    signed: int  # the loci that have a sign in both studies
    same_sign: int  # half of them, for an unrelated prior
    sign_p: float  # of a two-sided sign test

    @property
    def relation(self) -> Literal["clear", "slight", "not shown"]:
        """What the ratio and the signs show. A weak study on either side can hide a relation."""
        if self.low > RELATED or self.sign_p < SURE_SIGNS:
            return "clear"
        return "slight" if self.low > 1 else "not shown"


@dataclass(frozen=True)
class Tested:
    __test__ = False  # not a pytest class

    weights: WeightsRecord
    hits: Counts
    groups: int | None
    levels: LociLevels | None = None
    # Under --threshold: the most by which these weights can multiply the false loci.
    false_loci_factor: float | None = None
    # Of each prior; None for one without a top locus. Weights stored before format 4 have none.
    relevance: tuple[Relevance | None, ...] = ()

    @property
    def q_unweighted(self) -> float:
        """Return the level per test without weights."""
        return self.levels.unweighted.q if self.levels else self.weights.q
