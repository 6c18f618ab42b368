"""Pass 2: give each variant its weight, apply the procedure, and store the weights and decisions."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pyarrow as pa

from pvw_stream.config.testing import ProcedureOptions
from pvw_stream.inference.counts import Counts
from pvw_stream.quantities import LN_10, neg_log10_of
from pvw_stream.runtime.chunks import Bools, Floats, ordered_map
from pvw_stream.runtime.job import Job
from pvw_stream.schemas import GROUPS, TESTED
from pvw_stream.steps.weigh.fitting import FirstPass
from pvw_stream.steps.weigh.level import LociSetting, WeighedOnce, decision_rules
from pvw_stream.steps.weigh.relevance import Relevances
from pvw_stream.store.chunk import Chunk, Collector, Together
from pvw_stream.store.tables import Tables
from pvw_stream.store.transaction import Transaction
from pvw_stream.weights.records import Tested, WeightsRecord
from pvw_stream.weights.registry import scheme_of
from pvw_stream.weights.scheme import Weighted


@dataclass(frozen=True)
class Decided:
    """One chunk, with p-values as natural logarithms."""

    weighted: Weighted
    log_p: Floats
    log_adjusted: Floats
    significant: Bools
    significant_unweighted: Bools

    def counts(self) -> Counts:
        ours, plain = self.significant, self.significant_unweighted
        return Counts(*(int(np.count_nonzero(hit)) for hit in (ours, plain, ours & ~plain, plain & ~ours)))


@dataclass(frozen=True)
class _WeightTotals:
    """The hits and the weights of some chunks, which add up."""

    hits: Counts = field(default_factory=Counts)
    weighted: int = 0
    smallest: float = math.inf
    largest: float = 0.0
    total: float = 0.0

    def __add__(self, other: "_WeightTotals") -> "_WeightTotals":
        return _WeightTotals(
            self.hits + other.hits,
            self.weighted + other.weighted,
            min(self.smallest, other.smallest),
            max(self.largest, other.largest),
            self.total + other.total,
        )


class Decider:
    """Decides chunks with and without weights. Making one sets the level, which can take several sweeps."""

    def __init__(
        self, fit: FirstPass, options: ProcedureOptions, job: Job, setting: LociSetting | None = None
    ) -> None:
        self._fit, self._weighed = fit, WeighedOnce(fit, job)
        with job.stage("level"):
            self.rules = decision_rules(fit, options, self._weighed, job, setting)

    def __call__(self, chunk: Chunk) -> Decided:
        index, rules = chunk.index, self.rules
        log_p = chunk.column("joined", "neg_log10_p") * -LN_10
        weighted = self._weighed(index) if index in self._weighed else self._fit.fitted.weigh(index, log_p)
        log_ratio = weighted.log_p_test - weighted.log_weight
        log_adjusted = rules.weighted.adjust(index, log_ratio)
        significant = rules.weighted.significant(index, log_ratio, log_adjusted)
        return Decided(weighted, log_p, log_adjusted, significant, rules.unweighted.significant(index, log_p))


def _record(fit: FirstPass, q: float, tally: _WeightTotals) -> WeightsRecord:
    fitted, found = fit.fitted, fit.fitted.fit
    log_lambda = found.log_lambda
    return WeightsRecord(
        method=fit.options.method,
        direction=fitted.direction,
        variants_weighted=tally.weighted,
        total_tests=fit.total_tests,
        q=q,
        q_star=fitted.q_star,
        log_lambda=log_lambda if log_lambda is not None and math.isfinite(log_lambda) else None,
        general_case=bool(found.general),
        exact_sweeps=found.sweeps,
        smallest=tally.smallest,
        largest=tally.largest,
        mean=tally.total / fit.variants.rows,
        folds=fitted.folds,
        details=found.details,
        learnt=fitted.learnt,
    )


def _discard(*_: object) -> None:
    """Keep nothing."""


def weigh_and_test(
    fit: FirstPass,
    decide: Decider,
    collector: Collector[Any],
    tables: Tables,
    job: Job,
    *,
    write_weights: Callable[[int, Floats], None] = _discard,
    write_table: Callable[[pa.Table], None] = _discard,
) -> Tested:
    """Weigh and test every variant, with and without weights. The `collector` sees each chunk on its way."""
    count = tables.chunk_count
    # The exponential of a bound's logarithm can round to just past the bound.
    low = fit.options.min_weight if "min_weight" in scheme_of(fit.options).shared_options else 0.0
    high = fit.options.max_weight or math.inf

    def weigh(chunk: Chunk) -> tuple[pa.Table, _WeightTotals]:
        decided = decide(chunk)
        weighted = decided.weighted
        weight = np.exp(weighted.log_weight).clip(low, high)
        write_weights(chunk.index, weight)
        columns = [
            weight,
            weighted.log_weight / LN_10,
            neg_log10_of(weighted.log_p_test),
            neg_log10_of(decided.log_adjusted),
            decided.significant,
            decided.significant_unweighted,
        ]
        extent = float(weight.min()), float(weight.max()), float(weight.sum())
        table = pa.table(columns, schema=TESTED)
        if weighted.best_prior is not None:
            table = table.append_column("best_prior", [weighted.best_prior.astype(np.int16)])
        return table, _WeightTotals(decided.counts(), weighted.count, *extent)

    def work(index: int) -> tuple[pa.Table, _WeightTotals, Any]:
        chunk = Chunk(tables, index)
        table, tally = weigh(chunk)
        chunk.hold("tested", table)
        return table, tally, collector.part(chunk)

    total = _WeightTotals()
    for table, tally, part in job.track(ordered_map(work, range(count), job.threads), count):
        write_table(table)
        total += tally
        collector.add(part)
    levels = decide.rules.levels
    return Tested(
        weights=_record(fit, levels.weighted.q if levels else fit.q, total),
        hits=total.hits,
        groups=None,
        levels=levels,
        false_loci_factor=decide.rules.false_loci_factor,
    )


def apply_weights(
    fit: FirstPass, decide: Decider, collectors: Sequence[Collector[Any]], folder: Transaction, job: Job
) -> Tested:
    """Weigh and test every variant, and write the weights and the tables `tested` and `groups`.

    The `collectors` are filled on the way, which spares the later steps sweeps of their own.
    """
    relevances = Relevances(fit.variants)
    arrays = fit.variants.arrays
    assert arrays
    weights = arrays.create("weight")
    together = Together(relevances, *collectors)  # in this order, the hits' rows come from what it decoded
    with job.stage("pass 2"):
        with folder.table_writer("tested") as write:
            tested = weigh_and_test(
                fit, decide, together, folder.tables, job, write_weights=weights.write, write_table=write
            )
        arrays.finish()
    groups = fit.group_table()
    folder.write_table("groups", [] if groups is None else [groups], GROUPS)
    if groups is not None:
        folder.write_tsv("groups.tsv", GROUPS, [groups])
    return replace(tested, groups=None if groups is None else len(groups), relevance=relevances.found())
