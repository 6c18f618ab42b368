"""The rules of all the folds together, applied to the variants.

A variant has two sides, z > 0 and z < 0. Each side follows one prior, and takes its weight from a table.
codes.py says how tables and their entries are numbered.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pvw_stream.inference import direction
from pvw_stream.runtime.chunks import Chunks, Floats, Ints
from pvw_stream.weights.adaptive.codes import Codes
from pvw_stream.weights.adaptive.covariate_fit import CovariateFit
from pvw_stream.weights.adaptive.fold_rule import FoldRule
from pvw_stream.weights.adaptive.histograms import Histograms


@dataclass(frozen=True)
class Swept:
    """What the sweeps found, and the codes and strata that they left for each chunk."""

    indices: Chunks[int]
    histograms: Histograms
    sums: Histograms | None  # its priors are the sums of the folds
    covariate: CovariateFit | None

    @property
    def priors(self) -> int:
        return len(self.histograms.priors)

    @property
    def strata(self) -> int:
        return len(self.covariate.strata) if self.covariate else 1

    def strata_of(self, index: int) -> Ints | None:
        return self.covariate.strata_of(index) if self.covariate else None


@dataclass(frozen=True)
class Sides:
    """The entries that the two sides of some variants follow."""

    plus: Ints
    minus: Ints


def apply_sides(
    z: Floats, log_p: Floats, sides: Sides, log_weights: tuple[Floats, Floats], *, one_sided: bool
) -> tuple[Floats, Floats]:
    """Return the log weights and log p_test, from the log weights of the sides z > 0 and z < 0."""
    plus, minus = log_weights
    if one_sided:
        return plus, direction.prior_direction(z, log_p, Codes.sign_of(sides.plus), None)
    return direction.both_directions(z, log_p, minus, plus)


class CrossFit:
    """The tables of one rule for each fold. If any rule has a sum, that is the prior after the last."""

    def __init__(self, sources: Swept, rules: Sequence[FoldRule]) -> None:
        self.sources, self.rules = sources, rules
        self.folds_with_sum = [fold for fold, rule in enumerate(rules) if rule.has_sum]
        priorities = Codes.table([rule.priorities for rule in rules], absent=-np.inf)
        self._by_rank = np.argsort(priorities, axis=None, kind="stable")
        self._rank = np.argsort(self._by_rank).astype(np.int32).reshape(priorities.shape)

    @classmethod
    def fitted(cls, sources: Swept, rules: Sequence[FoldRule]) -> "CrossFit":
        """Fit each rule's threshold to the variants of its fold, in one sweep."""
        fit = cls(sources, rules)

        def places(index: int) -> tuple[Ints, Ints]:
            sides, stratum = fit.sides(index), sources.strata_of(index)
            return fit._place(sides.plus, stratum), fit._place(sides.minus, stratum)

        counts = np.zeros((*fit._rank.shape, sources.strata), np.int64)
        for both_sides in sources.indices.map(places):
            for side in both_sides:
                np.add.at(counts.reshape(-1), side, 1)
        for fold, rule in enumerate(rules):
            rule.fit_threshold(Codes.part_of(counts, fold))
        return fit

    def _place(self, entries: Ints, stratum: Ints | None) -> Ints:
        return entries if stratum is None else Codes.in_strata(entries, stratum, self.sources.strata)

    @cached_property
    def weights(self) -> Floats:
        return Codes.table([rule.weights() for rule in self.rules], absent=1.0)

    @cached_property
    def _log_weights(self) -> Floats:
        with np.errstate(divide="ignore"):
            return np.log(self.weights).ravel()

    def log_weights(self, sides: Sides, stratum: Ints | None) -> tuple[Floats, Floats]:
        """Return the log weights of the sides z > 0 and z < 0. They are 0 where no prior has the variant."""
        plus, minus = self._place(sides.plus, stratum), self._place(sides.minus, stratum)
        return self._log_weights.take(plus), self._log_weights.take(minus)

    def _codes(self, index: int) -> Iterator[Ints]:
        for prior in range(self.sources.priors):
            yield self.sources.histograms.codes(index, prior)
        if self.sources.sums and self.folds_with_sum:
            own = np.array(Codes.ABSENT)
            for fold in self.folds_with_sum:
                codes = self.sources.sums.codes(index, fold)
                own = np.where(Codes.fold_of(codes) == fold, codes, own)
            yield own

    def sides(self, index: int) -> Sides:
        """Return the entries that the variants of a chunk follow."""
        return self.sides_of(self._codes(index))

    def sides_of(self, codes_by_prior: Iterable[Ints]) -> Sides:
        """Return the entries of highest priority among some variants' codes in each prior."""
        remaining = iter(codes_by_prior)
        codes = next(remaining)
        if len(self._rank) == 1:
            return Sides(codes, Codes.other_side(codes))
        plus, minus = self._rank[0].take(codes), self._rank[0].take(Codes.other_side(codes))
        for prior, codes in enumerate(remaining, start=1):
            np.maximum(plus, self._rank[prior].take(codes), out=plus)
            np.maximum(minus, self._rank[prior].take(Codes.other_side(codes)), out=minus)
        return Sides(self._by_rank.take(plus), self._by_rank.take(minus))
