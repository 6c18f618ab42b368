"""The rule of one fold: which prior each side of a variant follows, and the weight that it gets there."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np

from pvw_stream.runtime.chunks import Floats, Ints
from pvw_stream.weights.adaptive import mixture, peaks
from pvw_stream.weights.adaptive.codes import Codes
from pvw_stream.weights.adaptive.covariate_fit import FoldCovariate
from pvw_stream.weights.adaptive.histograms import PriorHistograms
from pvw_stream.weights.adaptive.mixture import AGAINST, ALONG, UNSIGNED, Mixture
from pvw_stream.weights.adaptive.tails import ThresholdFit, critical_values, rising
from pvw_stream.weights.solvers.budget import Budget

_PARTS = Codes.within_a_fold()

# Weights are drawn toward those without a prior by the factor exp(-evidence / _DOUBT).
_DOUBT = 4.0
# A prior other than the most informative is eligible only where it makes a hit this many times likelier.
_LEAST_LIFT = 2.0
# An eligible prior's priority is minus its critical value, and so far above this.
_FALLBACK_PRIORITY = -1e3


def _chance_of_signal(model: Mixture) -> Floats:
    """Return for each bin of |z₀| the chance that the current effect is larger than the noise."""
    variance = 1 + mixture.PRIOR_SPREAD**2
    joint = np.exp(-0.5 * mixture.CENTRES[:, None] ** 2 / variance) / np.sqrt(variance) * model.proportions
    is_signal = mixture.CURRENT_SPREAD > 1
    chances: Floats = joint[:, is_signal].sum(axis=1) / joint.sum(axis=1)
    return chances


@dataclass(frozen=True)
class PriorModel:
    """What the other folds teach one fold about one prior."""

    log_ratios: Floats
    log_ratios_of_leads: Floats  # they are unlike other variants with their z₀, and have their own fit
    log_lifts: Floats
    evidence: float
    values: Floats  # of a hit in each role
    chance_of_signal: Floats  # for each role and bin of |z₀|
    credence: float  # 1, or less for one of many priors, which may look informative by chance

    @classmethod
    def of(cls, prior: PriorHistograms, fold: int, credence: float) -> "PriorModel":
        others = np.delete(prior.histograms, fold, axis=0).sum(axis=0)
        model = Mixture.fit(others)
        models = [model] * peaks.ROLES
        if len(prior.leads):
            leads = np.delete(prior.lead_histograms, fold, axis=0).sum(axis=0)
            models[peaks.LEAD] = model.refit(leads, peaks.PEAK_Z)
        log_ratios = rising(model.log_ratios)
        of_leads = rising(models[peaks.LEAD].log_ratios) if len(prior.leads) else log_ratios
        chances = np.stack([_chance_of_signal(each) for each in models])
        evidence = model.evidence(others)
        return cls(log_ratios, of_leads, model.log_lifts, evidence, prior.values, chances, credence)

    @classmethod
    def of_no_relation(cls, priors: Sequence[PriorHistograms], fold: int) -> "PriorModel":
        """Return one model for some priors that are set aside, in which z₀ says nothing of z."""
        total = reduce(np.add, (prior.histograms for prior in priors))
        others = np.delete(total, fold, axis=0).sum(axis=0)
        model = Mixture.fit(others)
        log_ratios = rising(model.log_ratios - model.log_lifts)
        chances = np.full((peaks.ROLES, mixture.BINS), model.proportions[mixture.CURRENT_SPREAD > 1].sum())
        log_lifts, values = np.zeros_like(log_ratios), np.ones(peaks.ROLES)
        return cls(log_ratios, log_ratios, log_lifts, -np.inf, values, chances, 0.0)


def models_of(priors: Sequence[PriorHistograms], credence: Floats, fold: int) -> list[PriorModel]:
    """Return a fold's model of each prior. Those without `credence` share one."""
    models = {k: PriorModel.of(priors[k], fold, credence[k]) for k in np.flatnonzero(credence).tolist()}
    if aside := np.flatnonzero(credence == 0).tolist():
        models |= dict.fromkeys(aside, PriorModel.of_no_relation([priors[k] for k in aside], fold))
    return [models[k] for k in range(len(priors))]


class FoldRule:
    """It takes and gives its fold's part of a table. Counts and weights have a last axis for the strata.

    A side follows the prior whose entry has the highest of the `priorities`. At first that is the sum, which
    is the last of the `models` if the rule `has_sum`, and failing that the most informative prior.
    """

    def __init__(
        self,
        models: Sequence[PriorModel],
        covariate: FoldCovariate | None,
        budget: Budget,
        *,
        one_sided: bool,
        has_sum: bool = False,
    ) -> None:
        self._models, self._covariate, self._budget, self.has_sum = models, covariate, budget, has_sum
        self._log_enrichment = covariate.log_enrichment if covariate else np.zeros(1)
        self._shape = len(models), Codes.PER_FOLD
        self._log_values = np.log([model.values for model in models])
        self._chances = np.stack([model.chance_of_signal for model in models])
        # A one-sided test puts a variant's whole budget on the prior's side, so both codes are that side.
        against = _PARTS.negative & (not one_sided)
        self._relation = np.select([_PARTS.unsigned, against], [UNSIGNED, AGAINST], ALONG)
        self._tails = np.where(one_sided & ~_PARTS.unsigned, 1.0, 2.0)
        evidence = np.array([model.evidence for model in models])
        credence = models[-1].credence if has_sum else max(model.credence for model in models)
        self.trust = float(credence * -np.expm1(-max(evidence.max(), 0.0) / _DOUBT))
        if has_sum:
            evidence[-1] = np.inf
        self._evidence_rank = np.argsort(np.argsort(-evidence, kind="stable"))[:, None]  # 0 for the best
        self.priorities = np.broadcast_to(
            _FALLBACK_PRIORITY - self._evidence_rank.astype(np.float64), self._shape
        )
        self._fit: ThresholdFit | None = None
        self.without_prior = np.ones(len(self._log_enrichment))  # what each stratum would get

    def _curves(self, prior: int, code: Ints) -> Floats:
        """Return log(v·L) over the bins of |z|. A prior is taken at a time, since all would be large."""
        model, role = self._models[prior], _PARTS.role[code]
        cell = _PARTS.prior_bin[code], self._relation[code]
        curves: Floats = np.where(
            role[:, None] == peaks.LEAD, model.log_ratios_of_leads[cell], model.log_ratios[cell]
        )
        curves += self._log_values[prior, role, None]
        return curves

    def _log_factors(self, prior: Ints | int, code: Ints, log_enrichment: Floats) -> Floats:
        """Return as a column the log of what a stratum multiplies L by.

        Its enrichment multiplies the odds of a signal, and so matters less the surer the prior is of one.
        """
        chance = self._chances[prior, _PARTS.role[code], _PARTS.prior_bin[code]]
        logs: Floats = log_enrichment - np.log1p(np.expm1(log_enrichment) * chance)
        return logs[:, None]

    def fit_threshold(self, counts: Ints) -> None:
        """Find the threshold at which the weights average 1, given how many sides follow each entry."""
        self.counts = counts
        prior, code, stratum = np.nonzero(counts)
        if len(prior):
            curves = np.concatenate([self._curves(each, code[prior == each]) for each in np.unique(prior)])
            curves += self._log_factors(prior, code, self._log_enrichment[stratum])
            self._fit = ThresholdFit.solve(
                curves, self._tails[code], counts[prior, code, stratum], self._budget
            )
        if self._covariate:
            self.without_prior = self._covariate.weights(counts.sum(axis=(0, 1)), self._budget)

    def let_priors_compete(self) -> None:
        """Let a prior take over from the most informative where it is eligible and gives a wider tail."""
        if self._fit is None:
            return
        code = np.arange(Codes.PER_FOLD)
        critical, lift = np.empty((2, *self._shape))
        for prior, model in enumerate(self._models):
            critical[prior] = critical_values(self._curves(prior, code), self._fit.threshold)
            lift[prior] = model.log_lifts[_PARTS.prior_bin, self._relation, mixture.bin_of(critical[prior])]
        eligible = (self._evidence_rank == 0) | (lift >= np.log(_LEAST_LIFT))
        self.priorities = np.where(eligible, -critical, self.priorities)

    def _weights_at(self, log_enrichment: Floats, without_prior: Floats) -> Floats:
        if self._fit is None:
            return np.ones((*self._shape, len(log_enrichment)))
        code, learnt = np.arange(Codes.PER_FOLD), np.empty((*self._shape, len(log_enrichment)))
        for prior in range(len(self._models)):
            curves = self._curves(prior, code)
            for stratum, each in enumerate(log_enrichment):
                factors = self._log_factors(prior, code, each)
                learnt[prior, :, stratum] = self._fit.weights(curves + factors, self._tails)
        return (1 - self.trust) * without_prior + self.trust * learnt

    def weights(self) -> Floats:
        return self._weights_at(self._log_enrichment, self.without_prior)

    def typical_weights(self) -> Floats:
        """Return the weights in a stratum that is neither rich nor poor in signals."""
        return self._weights_at(np.zeros(1), np.ones(1))[..., 0]
