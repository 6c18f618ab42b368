"""Fit a mixture of effects to all the variants, and give some of them their posterior.

A lead was selected for its own z and for its weight. So its posterior is also given what shaped the weight.
"""

from collections.abc import Iterator
from functools import cache

import numpy as np

from pvw_stream.config.options import Options
from pvw_stream.join.records import Joined
from pvw_stream.runtime.chunks import Bools, Ints, ordered_map
from pvw_stream.runtime.job import Job
from pvw_stream.store.tables import Tables
from pvw_stream.weights.adaptive.mixture import HISTOGRAM_SHAPE, Mixture
from pvw_stream.weights.adaptive.posterior import EffectMixture, Pairs, Posterior
from pvw_stream.weights.adaptive.prior_sum import PriorSum
from pvw_stream.weights.learnt import Learnt
from pvw_stream.weights.registry import scheme_of


def sum_in_use(learnt: Learnt | None) -> PriorSum | None:
    """Return the sum of the priors, if any fold followed one."""
    if not (learnt and learnt.sum and learnt.sum.folds_used):
        return None
    return PriorSum(np.array(learnt.sum.coefficients), np.array(learnt.sum.null_correlation))


class _PairedPriors:
    """What a variant's z may be paired with: each prior that the method used, their sum, and last nothing."""

    def __init__(self, tables: Tables, joined: Joined, options: Options, learnt: Learnt | None) -> None:
        self._tables, self._options = tables, options
        self.priors = len(joined.priors) if scheme_of(options.weighting).needs_prior else 0
        self.sum = sum_in_use(learnt)
        self.count = self.priors + (2 if self.sum else 1)

    def read(self, index: int) -> Iterator[Pairs]:
        """Yield the pairs of a chunk with each source."""
        tables, z = self._tables, self._tables.column("joined", index, "z")
        terms = np.zeros((self.priors if self.sum else 0, len(z)), np.float32)
        for number in range(self.priors):
            prior = tables.prior(index, number, overlap=self._options.priors[number].overlap)
            if self.sum:
                terms[number] = np.nan_to_num(prior.signed)
            yield Pairs(z, prior.z, ~prior.unsigned)
        if self.sum:
            yield Pairs(z, self.sum.of(terms), np.ones(len(z), bool))
        yield Pairs.alone(z)


def _sweep(sources: _PairedPriors, tables: Tables, rows: Ints, job: Job) -> tuple[Ints, list[Pairs]]:
    """Return for each source the histogram of all the variants, and the pairs of some `rows`."""
    kept = [Pairs.alone(np.zeros(len(rows))) for _ in range(sources.count)]

    def count(index: int) -> list[Ints]:
        start, stop = tables.span(index)
        here, histograms = np.flatnonzero((rows >= start) & (rows < stop)), []
        for pairs, target in zip(sources.read(index), kept, strict=True):
            histograms.append(pairs.histogram())
            some = pairs.take(rows[here] - start)
            target.z[here], target.prior_z[here], target.signed[here] = some.z, some.prior_z, some.signed
        return histograms

    totals = np.zeros((sources.count, *HISTOGRAM_SHAPE), np.int64)
    for histograms in ordered_map(count, range(tables.chunk_count), job.threads):
        totals += histograms
    return totals, kept


def _most_informative_first(histograms: Ints) -> list[int]:
    if len(histograms) == 1:
        return [0]
    evidence = [Mixture.fit(histogram).evidence(histogram) for histogram in histograms]
    return sorted(range(len(histograms)), key=lambda number: -evidence[number])


def shrink(
    tables: Tables,
    joined: Joined,
    options: Options,
    learnt: Learnt | None,
    *,
    rows: Ints,
    best_prior: Ints,
    job: Job,
) -> Posterior:
    """Return the posterior of the mean z of some `rows` of the result, or NaN where there is none.

    Each is given the first of these that has it: the sum of the priors; its `best_prior`, which raised its
    weight; the other priors, from the most informative on; and none. A study that was cut to its top hits has
    lost the variants that show how far to shrink, and gets no posterior.
    """
    found = Posterior(np.full(len(rows), np.nan), np.full(len(rows), np.nan))
    if not len(rows) or not joined.current.has.signs or joined.current.cut_to_top_hits:
        return found
    sources = _PairedPriors(tables, joined, options, learnt)
    histograms, pairs = _sweep(sources, tables, rows, job)

    @cache
    def model(source: int) -> EffectMixture:
        return EffectMixture.fit(histograms[source])

    def fill(source: int, allowed: Bools | bool = True) -> None:
        is_there = (np.abs(pairs[source].z) > 0) & ~np.isnan(pairs[source].prior_z)
        wanted = np.flatnonzero(allowed & is_there & np.isnan(found.mean))
        if len(wanted):
            some = model(source).posterior(pairs[source].take(wanted))
            found.mean[wanted], found.variance[wanted] = some.mean, some.variance

    if sources.sum:
        fill(sources.priors)
    for prior in range(sources.priors):
        fill(prior, best_prior == prior)
    for prior in _most_informative_first(histograms[: sources.priors]):
        fill(prior)
    fill(sources.count - 1)
    return found
