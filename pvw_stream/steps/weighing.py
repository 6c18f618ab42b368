"""Both passes: find the weights, apply the procedure, and store η, σ, weights, k and decisions."""

import math
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pyarrow as pa

from pvw_stream.inference.procedures import adjuster, at_most
from pvw_stream.options import Settings
from pvw_stream.quantities import LN_10
from pvw_stream.runtime.chunks import Bools, Chunks, Floats, ordered_map
from pvw_stream.runtime.job import Job
from pvw_stream.steps.fitting import Problem, Weighted, prior_moments
from pvw_stream.store.schemas import ARRAYS, GROUPS, TESTED
from pvw_stream.store.stored import Stored
from pvw_stream.store.transaction import Transaction
from pvw_stream.weights.registry import SCHEMES

if TYPE_CHECKING:
    from pvw_stream.store.zarr_arrays import Arrays

_MOMENTS = {"eta": ["overlap"], "sigma": ["overlap", "phi"]}  # and the options that they depend on
FILES = (ARRAYS, "groups.tsv", "tables/groups.", "tables/tested.")


@dataclass(frozen=True)
class Decided:
    weighted: Weighted
    log_p: Floats
    log_adjusted: Floats
    significant: Bools
    significant_unweighted: Bools

    def counts(self) -> Counter[str]:
        ours, plain = self.significant, self.significant_unweighted
        found = {"weighted": ours, "unweighted": plain, "gained": ours & ~plain, "lost": plain & ~ours}
        return Counter({name: int(np.count_nonzero(which)) for name, which in found.items()})


def decider(problem: Problem, stored: Stored, settings: Settings, job: Job) -> Callable[[int], Decided]:
    """Prepare the procedure with and without weights, and give the function that decides a chunk."""
    procedure, alpha = settings["procedure"], settings["alpha"]

    def with_weights(index: int) -> tuple[Floats, Floats]:
        chunk = problem.weigh(index, problem.log_p(index))
        return chunk.log_p_test - chunk.log_weight, chunk.log_weight

    def without_weights(index: int) -> tuple[Floats, Floats]:
        log_p = problem.log_p(index)
        return log_p, np.zeros(len(log_p))

    adjust, adjust_plain = (
        adjuster(
            procedure,
            Chunks(stored.chunk_count, read, job.threads),
            problem.total_tests,
            job.scratch,
            ceiling,
        )
        for read, ceiling in ((with_weights, math.inf), (without_weights, math.log(alpha) + 1e-9))
    )

    def decide(index: int) -> Decided:
        log_p = problem.log_p(index)
        chunk = problem.weigh(index, log_p)
        log_ratio = chunk.log_p_test - chunk.log_weight
        adjusted = adjust(index, log_ratio)
        if procedure == "bonferroni":
            return Decided(chunk, log_p, adjusted, at_most(log_ratio, problem.q), at_most(log_p, problem.q))
        return Decided(
            chunk, log_p, adjusted, at_most(adjusted, alpha), at_most(adjust_plain(index, log_p), alpha)
        )

    return decide


def _second_pass(change: Transaction, problem: Problem, arrays: "Arrays", unchanged: list[str]) -> None:
    stored, settings, job = change.stored, change.summary["options"], change.job
    scheme, decide = SCHEMES[settings["method"]], decider(problem, stored, settings, job)
    weights = arrays.create("weight")
    moments = {side: arrays.create(name) for side, name in enumerate(_MOMENTS) if name not in unchanged}
    wanted = scheme.uses_sigma and (settings["breakpoints"] or problem.fit.general)
    breakpoints = [arrays.create(name) for name in ("k", "k_opposite")[: problem.sides] if wanted]
    # The exponential of a bound's logarithm can round to just past the bound.
    low = settings["min_weight"] if "min_weight" in scheme.options else 0.0
    high = settings["max_weight"] or math.inf

    def work(index: int) -> tuple[pa.Table, Counter[str], Floats]:
        decided = decide(index)
        chunk = decided.weighted
        weight = np.exp(chunk.log_weight).clip(low, high)
        weights.write(index, weight)
        values = list(prior_moments(stored, settings, index)) if moments else []
        for side, column in moments.items():
            column.write(index, values[side])
        for column, k in zip(breakpoints, problem.breakpoints(chunk.posed) if wanted else (), strict=True):
            column.write(index, k)
        columns = [
            weight,
            chunk.log_weight / LN_10,
            chunk.log_p_test / -LN_10 + 0.0,
            decided.log_adjusted / -LN_10 + 0.0,
            decided.significant,
            decided.significant_unweighted,
        ]
        extent = np.array([weight.min(), weight.max(), weight.sum(), np.count_nonzero(chunk.posed.weighted)])
        return pa.table(columns, schema=TESTED), decided.counts(), extent

    hits, extents = Counter[str](), []

    def tables() -> Iterator[pa.Table]:
        for table, counts, extent in job.track(
            ordered_map(work, range(stored.chunk_count), job.threads), stored.chunk_count
        ):
            hits.update(counts)
            extents.append(extent)
            yield table

    change.write_table("tested", tables(), TESTED)
    smallest, largest, total, weighted = np.transpose(extents)
    change.summary["hits"] = dict(hits)
    change.summary["weights"] = {
        "method": settings["method"],
        "direction": problem.direction,
        "variants_weighted": int(weighted.sum()),
        "total_tests": problem.total_tests,
        "q": problem.q,
        "q_star": problem.q_star,
        "log_lambda": x if (x := problem.fit.log_lambda) is not None and math.isfinite(x) else None,
        "general_case": bool(problem.fit.general),
        "exact_sweeps": problem.fit.sweeps,
        "smallest": float(smallest.min()),
        "largest": float(largest.max()),
        "mean": float(total.sum() / stored.rows),
        "folds": problem.folds,
        **problem.fit.details,
    }


def weigh(change: Transaction, old: Settings | None = None) -> None:
    """`old` holds the settings of an earlier result on the same join, whose η and σ may still hold."""
    stored, settings, job = change.stored, change.summary["options"], change.job
    unchanged = [
        name for name, inputs in _MOMENTS.items() if old and all(old[x] == settings[x] for x in inputs)
    ]
    with job.stage("pass 1"):
        problem = Problem(stored, settings, job)
    with job.stage("pass 2"):
        from pvw_stream.store.zarr_arrays import Arrays  # `pvw scan` and `pvw compare` do without Zarr

        arrays = Arrays(change.path(ARRAYS), stored.rows, stored.chunk_rows)
        change.carry(*(f"{ARRAYS}/{name}/" for name in unchanged))
        _second_pass(change, problem, arrays, unchanged)
        arrays.finish()
    groups = problem.group_table()
    change.write_table("groups", [] if groups is None else [groups], GROUPS)
    change.summary["groups"] = None if groups is None else len(groups)
    if groups is not None:
        change.write_tsv("groups.tsv", GROUPS, [groups])
