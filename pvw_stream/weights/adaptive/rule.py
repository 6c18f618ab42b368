"""Adaptive weights from start to end: the sweeps of pass 1 in their order, and pass 2."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from pvw_stream.runtime.chunks import Chunks, Floats, Ints
from pvw_stream.weights.adaptive import contest, prior_sum, screen
from pvw_stream.weights.adaptive.codes import FOLDS, NO_FOLD, Codes
from pvw_stream.weights.adaptive.covariate_fit import CovariateFit
from pvw_stream.weights.adaptive.cross_fit import CrossFit, Swept, apply_sides
from pvw_stream.weights.adaptive.fold_rule import FoldRule, PriorModel, models_of
from pvw_stream.weights.adaptive.histograms import Histograms, StudyChunk, indices_of
from pvw_stream.weights.covariate import Covariate
from pvw_stream.weights.scheme import Weighted
from pvw_stream.weights.solvers.budget import Budget

NO_PRIOR = -1


@dataclass(frozen=True, kw_only=True)
class AdaptiveInputs:
    """The variants, and what may be used to weigh them."""

    chunks: Chunks[StudyChunk]  # with coordinates if the target is loci
    priors: int
    target: str
    direction: str  # with "ignore", no prior may be signed
    sum_priors: bool = False
    covariate: Covariate | None = None
    coordinate: Callable[[int], Ints] | None = None  # of a chunk, whatever the target; None without positions
    scratch: Path | None = None


class AdaptiveRule:
    """The fitted weights of any chunk. Making one is pass 1."""

    def __init__(self, inputs: AdaptiveInputs, budget: Budget) -> None:
        self.inputs, self._budget, self.one_sided = inputs, budget, inputs.direction == "prior"
        self.sweeps = 0  # that fitted a threshold
        self.covariate: CovariateFit | None = None
        if inputs.covariate:
            self.covariate = CovariateFit(
                inputs.chunks,
                inputs.covariate,
                budget.level,
                coordinate=inputs.coordinate,
                for_loci=inputs.target == "loci",
                scratch=inputs.scratch,
            )
        can_sum = inputs.sum_priors and inputs.priors > 1 and inputs.direction != "ignore"
        self.sums = prior_sum.fit_sums(inputs.chunks, inputs.priors) if can_sum else []
        self.fit = self._fit_priors() if inputs.priors else None
        if self.covariate:
            # The variants that no prior has share a budget of their own. Rows are folds, and columns strata.
            self.unmatched_sizes = self.covariate.sizes.copy()
            if self.fit:
                self.unmatched_sizes -= [rule.counts.sum(axis=(0, 1)) // 2 for rule in self.fit.rules]
            pairs = zip(self.covariate.folds, self.unmatched_sizes, strict=True)
            self.unmatched_weights = np.array([model.weights(sizes, budget) for model, sizes in pairs])

    def _fitted(self, sources: Swept, rules: list[FoldRule]) -> CrossFit:
        self.sweeps += 1
        return CrossFit.fitted(sources, rules)

    def _fit_priors(self) -> CrossFit:
        chunks, scratch = self.inputs.chunks, self.inputs.scratch
        histograms, sums = Histograms(chunks, self.inputs.priors, scratch), None
        if self.sums:
            sums = Histograms(prior_sum.with_sums_as_priors(chunks, self.sums), FOLDS, scratch)
        sources = Swept(indices_of(chunks), histograms, sums, self.covariate)
        self.credence = screen.credence_of(chunks, histograms, self.inputs.coordinate)  # by fold and prior
        separate_rules, summed_rules = [], []
        for fold in range(FOLDS):
            models = models_of(histograms.priors, self.credence[fold], fold)
            covariate = self.covariate.folds[fold] if self.covariate else None
            separate_rules.append(FoldRule(models, covariate, self._budget, one_sided=self.one_sided))
            if sums:
                credence = screen.credence_of_sum(self.sums[fold], sources.priors)
                models = [*models, PriorModel.of(sums.priors[fold], fold, credence)]
                rule = FoldRule(models, covariate, self._budget, one_sided=self.one_sided, has_sum=True)
                summed_rules.append(rule)

        separate = self._fitted(sources, separate_rules)
        if sources.priors > 1:  # that sweep gave the threshold at which to compare the priors
            for rule in separate_rules:
                rule.let_priors_compete()
            separate = self._fitted(sources, separate_rules)
        if not sums:
            return separate
        summed = self._fitted(sources, summed_rules)
        wins = contest.better_with_sum(chunks, separate, summed, self._budget.level, one_sided=self.one_sided)
        return CrossFit(sources, [(summed_rules if wins[k] else separate_rules)[k] for k in range(FOLDS)])

    def _by_stratum(self, index: int, weights: Floats) -> Floats:
        """Return each variant's log weight from a table of folds and strata; 0 outside the folds."""
        assert self.covariate
        with np.errstate(divide="ignore"):
            logs = np.log(np.vstack([weights, np.ones(weights.shape[1])]))  # the last row is that of NO_FOLD
        found: Floats = logs[self.covariate.folds_of(index), self.covariate.strata_of(index)]
        return found

    def _credit_the_sum(self, index: int, best_prior: Ints) -> None:
        """Replace the sum, among the best priors, by the prior that added most to it."""
        by_sum = np.flatnonzero(best_prior == self.inputs.priors)
        if len(by_sum):
            chunk = self.inputs.chunks.read(index)
            z = prior_sum.signed_z(chunk, self.inputs.priors, by_sum)
            for fold, its_sum in enumerate(self.sums):
                in_fold = chunk.fold[by_sum] == fold
                best_prior[by_sum[in_fold]] = its_sum.largest_term(z[:, in_fold])

    def weigh(self, index: int, z: Floats, log_p: Floats) -> Weighted:
        """Return a chunk's weights (pass 2). The current z and log p shape only its other fields."""
        if not self.fit:
            assert self.covariate
            count = int(np.count_nonzero(self.covariate.folds_of(index) != NO_FOLD))
            log_weight = self._by_stratum(index, self.unmatched_weights)
            return Weighted(log_weight, log_p.copy(), count, np.full(len(z), NO_PRIOR))
        sides = self.fit.sides(index)
        plus, minus = self.fit.log_weights(sides, self.fit.sources.strata_of(index))
        log_weight, log_test = apply_sides(z, log_p, sides, (plus, minus), one_sided=self.one_sided)
        on_plus = np.where(np.abs(z) > 0, z > 0, plus < minus)  # no sign takes the less favourable side
        on_its_side, weighted = np.where(on_plus, plus, minus), Codes.is_present(sides.plus)
        helped = on_its_side > 0
        if self.covariate:
            without_prior = np.array([rule.without_prior for rule in self.fit.rules])
            helped &= on_its_side > self._by_stratum(index, without_prior)
            log_weight = np.where(weighted, log_weight, self._by_stratum(index, self.unmatched_weights))
            weighted = self.covariate.folds_of(index) != NO_FOLD
        best_prior = np.where(helped, Codes.prior_of(np.where(on_plus, sides.plus, sides.minus)), NO_PRIOR)
        self._credit_the_sum(index, best_prior)
        return Weighted(log_weight, log_test, int(np.count_nonzero(weighted)), best_prior)
