"""Measure error rates and power by simulation: `python tools/calibrate.py [--runs N]`.

Prints the tables of docs/error-rates.md. Each run goes through the pipeline's own weighting, testing and
scanning code; only the stored tables are replaced by arrays in memory.
"""

import argparse
import math
from collections import defaultdict
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pyarrow as pa
from scipy.special import log_ndtr
from scipy.stats import beta

from pvw_stream.inference.options import RegionOptions
from pvw_stream.inference.procedures import at_most
from pvw_stream.runtime.job import Job
from pvw_stream.steps.fitting import fit_weights
from pvw_stream.steps.levels import Chunk, make_level
from pvw_stream.steps.moments import derived_moments
from pvw_stream.steps.priors import ListedPrior
from pvw_stream.steps.request import resolve
from pvw_stream.steps.scan_plan import plan_scans
from pvw_stream.steps.scanning import log_adjusted_p
from pvw_stream.steps.variants import StoredVariants
from pvw_stream.steps.weighing import decider
from pvw_stream.store.tables import Tables
from pvw_stream.store.variants_view import PriorScale
from pvw_stream.weights.registry import scheme_named

ALPHA = 0.05
CHROMOSOMES, BLOCK, VARIANTS, SPACING = 4, 20, 2000, 5000
RHO = 0.4
RUNS_PER_PRIOR = 50

CASES = {
    "unweighted": {"method": "unweighted"},
    "bayes (the default)": {},
    **{f"bayes, {name}": {"procedure": name} for name in ("holm", "bh", "by")},
    **{
        f"{method}, direction {direction}": {"method": method, "direction": direction}
        for method in ("bayes", "spjotvoll", "monotone")
        for direction in ("both", "prior", "ignore")
        if (method, direction) != ("bayes", "both")
    },
    **{name: {"method": name} for name in ("spjotvoll-two-sided", "exponential", "filter", "smooth")},
    "stratified": {"method": "stratified", "group_column": "group"},
    "grouped": {"method": "grouped", "group_column": "group"},
    "grouped, bh": {"method": "grouped", "group_column": "group", "procedure": "bh"},
    "grouped, in sample": {"method": "grouped", "group_column": "group", "in_sample": True},
    "custom": {"method": "custom", "weight_column": "weight"},
    **{f"regions, {name}": {"combine": name} for name in ("hmp", "simes", "bonferroni")},
}
DEFAULTS = ["bayes (the default)", "regions, hmp"]


@dataclass(frozen=True)
class Scenario:
    signals: bool
    ld: bool
    prior: str = "helpful"
    overlap: str | None = None  # "ignored" or "corrected"

    def __str__(self) -> str:
        parts = ["LD" if self.ld else "independent", self.prior if self.signals else "null"]
        return ", ".join(parts + ([f"overlap {self.overlap}"] if self.overlap else []))


SCENARIOS = [
    *(Scenario(False, ld) for ld in (False, True)),
    *(Scenario(False, False, overlap=overlap) for overlap in ("corrected", "ignored")),
    *(Scenario(True, ld, prior) for ld in (False, True) for prior in ("helpful", "unrelated", "reversed")),
    *(Scenario(True, True, overlap=overlap) for overlap in ("corrected", "ignored")),
]


class InMemory(Tables):
    """A result of one chunk."""

    rows = chunk_rows = VARIANTS
    chunk_count = 1

    def __init__(self) -> None:
        super().__init__(Path(), pa.OSFile)
        study = SimpleNamespace(
            has=SimpleNamespace(directions=True), reading=SimpleNamespace(decimal_comma=False)
        )
        prior = SimpleNamespace(study=study, matching=SimpleNamespace(matches={"unsigned": 0}))
        self.joined = SimpleNamespace(
            current=study, priors=[prior], studies=[study, study], variants_with_position=VARIANTS
        )
        size = VARIANTS // CHROMOSOMES
        self.chromosomes = pa.Table.from_pylist(
            [
                {
                    "chrom": str(i + 1),
                    "first_row": i * size,
                    "num_variants": size,
                    "start_pos": SPACING,
                    "end_pos": size * SPACING,
                }
                for i in range(CHROMOSOMES)
            ]
        )
        self.columns = {}
        self.set(
            pos=(np.arange(VARIANTS) % size + 1) * SPACING, n=np.ones(VARIANTS), prior_n=np.ones(VARIANTS)
        )
        self.set(match=pa.repeat("same", VARIANTS).dictionary_encode())

    def set(self, **columns):
        self.columns |= {name.replace("extra_", "extra:"): pa.array(x) for name, x in columns.items()}

    def read(self, table, index, columns=None, coded=()):
        return pa.Table.from_arrays([self.columns[name] for name in columns], list(columns))

    def schema(self, table):
        return pa.table(self.columns).schema


class World:
    """True means, an annotation and a prior, all of which stay as they are for some runs."""

    def __init__(self, scenario: Scenario, random: np.random.Generator, stored: InMemory) -> None:
        self._scenario, self._random, self._stored = scenario, random, stored
        width = BLOCK if scenario.ld else 1
        self._unit = np.arange(VARIANTS) // width
        self._loading = random.uniform(0.6, 1, VARIANTS) if scenario.ld else np.ones(VARIANTS)
        ours = self._effects()
        theirs = {"helpful": ours, "reversed": -ours, "unrelated": self._effects()}[scenario.prior]
        self.mean = ours * scenario.signals
        self._prior_mean, self._prior_noise = theirs, self._noise()
        # Half of the prior's signals are in the first of ten groups.
        units = self._unit[-1] + 1
        group = np.where(
            (theirs != 0) & (random.random(units) < 0.5)[self._unit],
            0,
            random.integers(0, 10, units)[self._unit],
        )
        stored.set(extra_group=group.astype(str), extra_weight=np.where(group == 0, "5", "1"))

    def _effects(self):
        units = self._unit[-1] + 1
        size = np.zeros(units)
        chosen = self._random.choice(units, units // 20, replace=False)
        size[chosen] = self._random.uniform(3, 5, len(chosen)) * self._random.choice([-1, 1], len(chosen))
        return size[self._unit] * self._loading

    def _noise(self):
        common = self._random.normal(size=self._unit[-1] + 1)[self._unit]
        return self._loading * common + np.sqrt(1 - self._loading**2) * self._random.normal(size=VARIANTS)

    def draw(self) -> None:
        noise, rho = self._noise(), RHO if self._scenario.overlap else 0
        z = self.mean + noise
        prior_z = self._prior_mean + rho * noise + math.sqrt(1 - rho**2) * self._prior_noise
        self._stored.set(
            z=z, prior_z=prior_z, neg_log10_p=-(log_ndtr(-np.abs(z)) + math.log(2)) / math.log(10)
        )


def _regions(stored: InMemory, weighted, signal, combine: str) -> tuple[float, float]:
    """Whether any region without a signal is significant, and the share of the others that are."""
    stored.set(
        log10_weight=weighted.log_weight / math.log(10), neg_log10_p_test=-weighted.log_p_test / math.log(10)
    )
    plan, chunk, signals_before = (
        plan_scans(RegionOptions(combine=combine)),
        Chunk.read(stored, 0, VARIANTS),
        np.append(0, np.cumsum(signal)),
    )
    hit, true = [], []
    for level in (make_level(scan, plan, stored) for scan in plan.scans):
        sums = np.concatenate([level.add(level.part(chunk), chunk.place[-1]), level.rest()])
        hit.append(at_most(log_adjusted_p(stored, level, sums, VARIANTS, None), ALPHA))
        true.append(signals_before[sums["first_row"] + sums["count"]] > signals_before[sums["first_row"]])
    hit, true = np.concatenate(hit), np.concatenate(true)
    return float((hit & ~true).any()), (hit & true).sum() / max(1, true.sum())


def measure(scenario: Scenario, cases: list[str], runs: int, seed: int = 1) -> dict[str, np.ndarray]:
    """For each case, each run's error (any false rejection, or their share for bh and by) and power."""
    random = np.random.default_rng([seed, SCENARIOS.index(scenario)])
    stored, job, fits, found = InMemory(), Job.plan(threads=1, quiet=True), {}, defaultdict(list)
    for run in range(runs):
        if run % RUNS_PER_PRIOR == 0:
            world, fits = World(scenario, random, stored), {}
        world.draw()
        signal = world.mean != 0
        for name in cases:
            given = {key: value for key, value in CASES[name].items() if key != "combine"}
            scheme = scheme_named(given.get("method", "bayes"))
            if scenario.overlap == "corrected" and scheme.needs_prior:
                given["overlap"] = RHO
            options = resolve(given, priors=[ListedPrior(None, "prior")])
            # A fit is kept while its inputs stay the same, which the correction for overlap restores.
            follows_z = given.get("method") == "grouped" or (
                scenario.overlap == "ignored" and scheme.needs_prior
            )
            key = repr(replace(options, testing=None)), run if follows_z else 0
            if key not in fits:
                moments = derived_moments(PriorScale.of(options), stored)
                variants = StoredVariants(
                    stored, stored.joined, moments, options.weighting, options.priors, job
                )
                fits[key] = fit_weights(variants, options.weighting, options.testing, job)
            decided = decider(fits[key], options.testing, job)(0)
            if "combine" in CASES[name]:
                found[name].append(_regions(stored, decided.weighted, signal, CASES[name]["combine"]))
                continue
            false, true = (decided.significant & ~signal).sum(), (decided.significant & signal).sum()
            error = (
                false / max(1, false + true)
                if options.testing.procedure in ("bh", "by")
                else float(false > 0)
            )
            found[name].append((error, true / max(1, signal.sum())))
    return {name: np.array(values).T for name, values in found.items()}


def interval(errors: np.ndarray, confidence: float = 0.95) -> tuple[float, float]:
    """Clopper-Pearson for a rate of events; for a mean of shares, the same is conservative."""
    total, runs, tail = errors.sum(), len(errors), (1 - confidence) / 2
    low = beta.ppf(tail, total, runs - total + 1) if total else 0.0
    return low, beta.isf(tail, total + 1, runs - total) if total < runs else 1.0


def _error_cell(errors: np.ndarray) -> str:
    low, high = interval(errors)
    text = f"{100 * errors.mean():.1f} ({100 * low:.1f}–{100 * high:.1f})"
    return f"**{text}**" if interval(errors, 0.999)[0] > ALPHA else text


def _print_table(title: str, results: dict, scenarios: list[Scenario], cell) -> None:
    print(
        f"\n### {title}\n\n| | " + " | ".join(map(str, scenarios)) + " |\n|" + "---|" * (len(scenarios) + 1)
    )
    for name in results[scenarios[0]]:
        print(f"| {name} | " + " | ".join(cell(*results[scenario][name]) for scenario in scenarios) + " |")


def _measure_all(runs: int, scenario: Scenario) -> dict[str, np.ndarray]:
    return measure(scenario, list(CASES), max(1, runs // 8) if scenario.overlap == "ignored" else runs)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--runs", type=int, default=2000, help="per scenario; an eighth where overlap is ignored"
    )
    runs, valid_nulls = parser.parse_args().runs, SCENARIOS[:3]
    with ProcessPoolExecutor() as pool:
        closer = pool.map(partial(measure, cases=DEFAULTS, runs=10 * runs, seed=2), valid_nulls)
        results = dict(zip(SCENARIOS, pool.map(partial(_measure_all, runs), SCENARIOS), strict=True))
        closer = dict(zip(valid_nulls, closer, strict=True))
    _print_table(
        "The defaults over ten times the runs, in percent",
        closer,
        valid_nulls,
        lambda errors, _: _error_cell(errors),
    )
    null, signals = ([s for s in SCENARIOS if s.signals == wanted] for wanted in (False, True))
    _print_table(
        "Error rate under the global null, in percent", results, null, lambda errors, _: _error_cell(errors)
    )
    _print_table(
        "Error rate with signals, in percent", results, signals, lambda errors, _: _error_cell(errors)
    )
    _print_table("Power, in percent", results, signals, lambda _, power: f"{100 * power.mean():.0f}")


if __name__ == "__main__":
    main()
