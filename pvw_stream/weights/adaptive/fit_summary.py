"""Describe what a cross-fit learnt. These figures use all the data, and shape no weight."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy.special import ndtr

from pvw_stream.runtime.chunks import Bools, Floats, Ints
from pvw_stream.weights.adaptive import peaks
from pvw_stream.weights.adaptive.codes import FOLDS, Codes
from pvw_stream.weights.adaptive.histograms import PriorHistograms
from pvw_stream.weights.adaptive.mixture import (
    BINS,
    CENTRES,
    CORRELATION,
    CURRENT_SPREAD,
    EDGES,
    UNSIGNED,
    Mixture,
)
from pvw_stream.weights.adaptive.rule import AdaptiveRule
from pvw_stream.weights.adaptive.screen import MOST_UNSCREENED
from pvw_stream.weights.learnt import (
    SIGNAL_Z,
    Boundary,
    CovariateLearnt,
    Learnt,
    PriorLearnt,
    StratumLearnt,
    SumLearnt,
)

# An uncorrelated effect smaller than the noise is the model's way to absorb mild inflation, and is no signal.
_IS_SHARED = (CORRELATION != 0) | (CURRENT_SPREAD > 1)
_SIGNS_AGREE = ndtr(CORRELATION / np.sqrt(1 - CORRELATION**2))  # for a prior effect of the typical size


@dataclass(frozen=True)
class _FoldTables:
    """The tables of a cross-fit."""

    typical_weights: Floats  # without strata
    weights: Floats
    counts: Ints
    sides: Ints  # of each fold
    one_sided: bool


def learnt(rule: AdaptiveRule) -> Learnt:
    covariate = _covariate(rule) if rule.covariate else None
    if not rule.fit:
        return Learnt(rule.inputs.target, 1.0, (), covariate=covariate)
    fit = rule.fit
    tables = _FoldTables(
        typical_weights=Codes.table([each.typical_weights() for each in fit.rules], absent=1.0),
        weights=fit.weights,
        counts=Codes.table([each.counts for each in fit.rules], absent=0),
        sides=np.array([each.counts.sum() for each in fit.rules]),
        one_sided=rule.one_sided,
    )
    in_use = tables.sides > 0
    trusts = [each.trust for each in fit.rules]
    trust = float(np.average(trusts, weights=tables.sides)) if in_use.any() else 0.0
    priors = (_prior(tables, k, prior, in_use) for k, prior in enumerate(fit.sources.histograms.priors))
    folds_kept = (
        tuple((rule.credence[in_use] > 0).sum(axis=0).tolist())
        if rule.inputs.priors > MOST_UNSCREENED
        else None
    )
    return Learnt(rule.inputs.target, trust, tuple(priors), _sum(rule, tables), covariate, folds_kept)


def _sum(rule: AdaptiveRule, tables: _FoldTables) -> SumLearnt | None:
    if not (rule.fit and rule.fit.sources.sums and tables.sides.any()):
        return None
    in_use = tables.sides > 0
    used = in_use & np.isin(np.arange(FOLDS), rule.fit.folds_with_sum)
    sums = [rule.sums[fold] for fold in np.flatnonzero(used if used.any() else in_use)]
    coefficients = np.mean([each.coefficients for each in sums], axis=0).round(4)
    correlation = np.mean([each.null_correlation for each in sums], axis=0).round(3)
    as_prior = None
    if used.any():  # the folds' sums are much alike, so the first stands for them
        as_prior = _prior(tables, rule.inputs.priors, rule.fit.sources.sums.priors[used.argmax()], used)
    return SumLearnt(
        folds=int(in_use.sum()),
        folds_used=int(used.sum()),
        coefficients=tuple(coefficients.tolist()),
        null_correlation=tuple(map(tuple, correlation.tolist())),
        as_prior=as_prior,
    )


def _covariate(rule: AdaptiveRule) -> CovariateLearnt:
    fit = rule.covariate
    assert fit
    assert rule.inputs.covariate
    sizes = fit.sizes.sum(axis=0)
    spent = (rule.unmatched_weights * rule.unmatched_sizes).sum(axis=0)
    if rule.fit:
        counts = Codes.table([each.counts for each in rule.fit.rules], absent=0)
        spent += (rule.fit.weights * counts).sum(axis=(0, 1)) / 2  # a variant has two sides
    enriched = (np.exp([fold.log_enrichment for fold in fit.folds]) * fit.sizes).sum(axis=0)
    strata = (
        StratumLearnt(
            name=fit.strata.names[k],
            variants=int(sizes[k]),
            signals=round(float(fit.signals[k])),
            enrichment=float(enriched[k] / sizes[k]),
            weight=float(spent[k] / sizes[k]),
        )
        for k in np.flatnonzero(sizes)
    )
    kind: Literal["score", "classes"] = "score" if rule.inputs.covariate.classes is None else "classes"
    return CovariateLearnt(
        kind, tuple(strata), missing=int(sizes[-1]), dependence=fit.dependence, mirrors_hits=fit.mirrors_hits
    )


def _prior(tables: _FoldTables, number: int, prior: PriorHistograms, folds: Bools) -> PriorLearnt:
    """Describe one prior, with the boundaries of these `folds`."""
    histogram = prior.histograms.sum(axis=0)
    signed = bool(2 * histogram[:, UNSIGNED].sum() < histogram.sum())
    signals = histogram * (EDGES >= SIGNAL_Z)[:, None, None]
    shared = same_sign = None
    if signals.any():
        members = Mixture.fit(histogram).members(signals)
        shared = float(members[_IS_SHARED].sum() / members.sum())
        if signed:
            same_sign = float(np.average(_SIGNS_AGREE[_IS_SHARED], weights=members[_IS_SHARED]))
    # Not a dot product, whose last digit would follow the number of threads.
    given_out = (np.maximum(tables.weights[number] - 1, 0) * tables.counts[number]).sum()

    # By role, bin of |z₀| and side.
    weights = Codes.by_parts(tables.typical_weights[number])[:, 0 if signed else 1]
    weights = np.median(weights[folds] if folds.any() else weights, axis=0)
    if tables.one_sided and signed:
        weights = weights * [2.0, 0.0]
    bins = np.arange(BINS)
    reached = bins <= np.flatnonzero(histogram.any(axis=(1, 2))).max(initial=0)
    in_peak = (EDGES >= peaks.PEAK_Z) & (len(prior.leads) > 0)
    boundaries = [_boundary("others", weights[np.where(in_peak, peaks.PROXY, peaks.ORDINARY), bins], reached)]
    if len(prior.leads):
        boundaries.append(_boundary("leads", weights[peaks.LEAD], reached & in_peak))
    return PriorLearnt(
        signals=int(signals.sum()),
        shared=shared,
        same_sign=same_sign,
        budget=float(given_out / max(1, tables.sides.sum())),
        leads=len(prior.leads),
        lead_value=float(prior.values[peaks.LEAD]),
        signed=signed,
        boundaries=tuple(boundaries),
    )


def _boundary(variants: Literal["leads", "others"], weights: Floats, bins: Bools) -> Boundary:
    along, against = (tuple(float(f"{weight:.4g}") for weight in side) for side in weights[bins].T)
    return Boundary(variants, tuple(CENTRES[bins].tolist()), along, against)
