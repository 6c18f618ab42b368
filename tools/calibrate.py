"""Measure error rates and power by simulation: `python tools/calibrate.py [--runs N] [--out FILE]`.

Writes docs/calibration.md. Each run goes through the pipeline's own weighting, testing and scanning code;
only the stored tables are replaced by arrays in memory.
"""

import argparse
import math
from collections import defaultdict
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, replace
from pathlib import Path
from types import SimpleNamespace

import calibrate_loci
import calibrate_regions
import calibrate_signals
import numpy as np
import pyarrow as pa
from calibrate_overlap import estimate_overlap
from scipy.special import log_ndtr
from scipy.stats import beta

from pvw_stream.config.options import Options
from pvw_stream.config.priors import ListedPrior
from pvw_stream.config.request import resolve
from pvw_stream.config.scan_plan import plan_scans
from pvw_stream.config.testing import RegionOptions
from pvw_stream.inference.procedures import at_most
from pvw_stream.runtime.job import Job
from pvw_stream.schemas import prior_table
from pvw_stream.steps.regions.levels import ChunkEvidence, make_level
from pvw_stream.steps.regions.scanning import log_p_values
from pvw_stream.steps.weigh.fitting import fit_weights
from pvw_stream.steps.weigh.moments import derived_moments
from pvw_stream.steps.weigh.variants import StoredVariants
from pvw_stream.steps.weigh.weighing import Decider
from pvw_stream.store.chunk import Chunk
from pvw_stream.store.tables import Tables
from pvw_stream.store.variants_view import PriorScale
from pvw_stream.weights.registry import scheme_named, scheme_of

ALPHA = 0.05
CHROMOSOMES, BLOCK, VARIANTS, SPACING = 4, 20, 2000, 5000
RHO = 0.4
# The LD blocks from which an overlap is estimated, for standard errors of about 0.01 and 0.025.
SCORED_BLOCKS = {"estimated": 18_000, "estimated roughly": 1000}
RUNS_PER_PRIOR = 50
PRIORS = 3  # the first is as the scenario says, the second has half its signals, the third others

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
# These are fitted anew to every study, so they get fewer runs.
ADAPTIVE = {
    name: {"method": "adaptive", **given}
    for name, given in {
        "adaptive": {},
        **{f"adaptive, {name}": {"procedure": name} for name in ("holm", "bh", "by")},
        "adaptive, target variants": {"target": "variants"},
        "adaptive, direction prior": {"direction": "prior"},
        "adaptive, three priors": {"priors": PRIORS},
        "adaptive, three priors, bh": {"priors": PRIORS, "procedure": "bh", "target": "loci"},
        "adaptive, one chromosome": {"layout": "one chromosome"},
        "adaptive, no positions": {"layout": "no positions"},
        **{f"adaptive, regions, {name}": {"combine": name} for name in ("hmp", "simes", "bonferroni")},
    }.items()
}
_SUM, _COVARIATE = {"priors": PRIORS, "sum_priors": True}, {"covariate_column": "group"}
MORE_EVIDENCE = {
    name: {"method": "adaptive", **given}
    for name, given in {
        "sum of three priors": _SUM,
        "covariate alone": _COVARIATE | {"priors": 0},
        "sum and covariate": _SUM | _COVARIATE,
    }.items()
}
DEFAULTS = ["bayes (the default)", "regions, hmp"]

INTRODUCTION = """\
# Calibration

`python tools/calibrate.py` writes this page; [error rates](error-rates.md) says what follows from it.

Up to [the dense studies](#loci-under-dense-ld), a study has 2,000 variants on four chromosomes, and is
tested at α = 5% by the pipeline's own code. The error is the family-wise rate, or the false discovery rate
for `bh` and `by`; for regions, any significant one without a signal. It is pooled over the scenarios, and
given for the worst of them, which chance alone puts high. Brackets are 95% Clopper-Pearson intervals, and
**bold** rates are above 5% even at 99.9% confidence. Ignored overlap has a fifth of the studies. Power is the
share of the variants or regions with a signal that are found under LD, by the kind of prior.

- **LD**: blocks of 20 variants, with correlations from 0.36 to 1.
- **Signals**: 5% of the variants or blocks, with a mean z of 3 to 5 (less for a block's weaker members). In a
  null scenario only the prior has them.
- **Prior**: a study of the same size with the same signals (helpful), others (unrelated) or their negatives
  (reversed). Half of its signals are in one of ten groups, which `custom` weighs five times and which are
  the covariate. Of three priors, the second has half the signals of the first, and the third is unrelated.
- **Overlap**: the noise of the current study and each prior has correlation 0.4, and `--overlap` is given
  (corrected) or not (ignored). Or each study's LD score regression, on its own variants and on polygenic
  ones, gives it with a standard error near 0.01 (estimated) or 0.025 (estimated roughly).
- **One chromosome**: the folds cut through LD blocks. **No positions**: the variants are shuffled.
"""


@dataclass(frozen=True)
class Scenario:
    signals: bool
    ld: bool
    prior: str = "helpful"
    overlap: str | None = None  # "ignored", "corrected" or one of SCORED_BLOCKS

    def __str__(self) -> str:
        parts = ["LD" if self.ld else "independent", self.prior if self.signals else "null"]
        return ", ".join(parts + ([f"overlap {self.overlap}"] if self.overlap else []))


SCENARIOS = [
    *(Scenario(False, ld) for ld in (False, True)),
    *(Scenario(False, False, overlap=overlap) for overlap in ("corrected", "ignored")),
    *(Scenario(True, ld, prior) for ld in (False, True) for prior in ("helpful", "unrelated", "reversed")),
    *(Scenario(True, True, overlap=overlap) for overlap in ("corrected", "ignored")),
]
ESTIMATED = [
    *(Scenario(False, False, overlap=overlap) for overlap in SCORED_BLOCKS),
    Scenario(True, True, overlap="estimated"),
]


class InMemory(Tables):
    """A result of one chunk. Its rows are the simulated variants in the order `order`."""

    rows = chunk_rows = VARIANTS
    chunk_count = 1

    def __init__(self, layout: str) -> None:
        super().__init__(Path(), pa.OSFile)
        chromosomes, self.order = {
            "chromosomes": (CHROMOSOMES, np.arange(VARIANTS)),
            "one chromosome": (1, np.roll(np.arange(VARIANTS), BLOCK // 2)),  # so that folds cut LD blocks
            "no positions": (0, np.random.default_rng(0).permutation(VARIANTS)),
        }[layout]
        study = SimpleNamespace(
            path=None,
            cut_to_top_hits=False,
            has=SimpleNamespace(directions=True),
            reading=SimpleNamespace(decimal_comma=False, columns={}),
        )
        prior = SimpleNamespace(study=study, matching=SimpleNamespace(matches={"unsigned": 0}))
        self.joined = SimpleNamespace(
            current=study, priors=[prior] * PRIORS, variants_with_position=VARIANTS if chromosomes else 0
        )
        size, numbers = VARIANTS // max(1, chromosomes), np.arange(chromosomes)
        self.chromosomes = pa.table(
            {
                "chrom": (numbers + 1).astype(str),
                "first_row": numbers * size,
                "num_variants": np.full(chromosomes, size),
                "start_pos": np.full(chromosomes, SPACING),
                "end_pos": np.full(chromosomes, size * SPACING),
            }
        )
        self.columns = {
            "pos": pa.array((np.arange(VARIANTS) % size + 1) * SPACING),
            "match": pa.repeat("same", VARIANTS).dictionary_encode(),
        }
        self.prior_z = {}
        self.set(n=np.ones(VARIANTS), prior_n=np.ones(VARIANTS))

    def set(self, **columns):
        self.columns |= {
            name.replace("extra_", "extra:"): pa.array(x[self.order]) for name, x in columns.items()
        }

    def set_priors(self, priors):
        self.prior_z = {prior_table(number): pa.array(z[self.order]) for number, z in enumerate(priors)}

    def read(self, table, index, columns=None, *, coded=False, rows=None):
        arrays = [self.prior_z[table] if name == "prior_z" else self.columns[name] for name in columns]
        whole = pa.Table.from_arrays(arrays, list(columns))
        return whole if rows is None else whole.take(rows)

    def schema(self, table):
        return pa.table(self.columns).schema


class World:
    """True means, an annotation and the priors, all of which stay as they are for some runs."""

    def __init__(self, scenario: Scenario, random: np.random.Generator, stores: list[InMemory]) -> None:
        self._scenario, self._random, self._stores = scenario, random, stores
        width = BLOCK if scenario.ld else 1
        self._unit = np.arange(VARIANTS) // width
        self._loading = random.uniform(0.6, 1, VARIANTS) if scenario.ld else np.ones(VARIANTS)
        ours = self._effects()
        theirs = {"helpful": ours, "reversed": -ours, "unrelated": self._effects()}[scenario.prior]
        self.mean = ours * scenario.signals
        halved = np.where(self._unit % 2, theirs, self._effects())
        self._priors = [(mean, self._noise()) for mean in (theirs, halved, self._effects())]
        # Half of the prior's signals are in the first of ten groups.
        units = self._unit[-1] + 1
        group = np.where(
            (theirs != 0) & (random.random(units) < 0.5)[self._unit],
            0,
            random.integers(0, 10, units)[self._unit],
        )
        for stored in stores:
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
        priors = [mean + rho * noise + math.sqrt(1 - rho**2) * own for mean, own in self._priors]
        for stored in self._stores:
            stored.set(z=z, neg_log10_p=-(log_ndtr(-np.abs(z)) + math.log(2)) / math.log(10))
            stored.set_priors(priors)
        self._drawn = z, priors[0]

    def with_estimated_overlap(self, all_options: dict[str, Options]) -> dict[str, Options]:
        """The options, with the overlap that the last draw gives for the first prior."""
        shared = self._loading**2
        score = 1 + shared * (np.bincount(self._unit, shared)[self._unit] - shared)
        blocks = SCORED_BLOCKS[self._scenario.overlap]
        overlap = estimate_overlap(self._random, (score, *self._drawn), RHO, blocks)
        return {
            name: replace(options, priors=(replace(options.priors[0], overlap=overlap),))
            for name, options in all_options.items()
        }


def _regions(stored: InMemory, weighted, signal, combine: str, job: Job) -> tuple[float, float]:
    """Whether any region without a signal is significant, and the share of the others that are."""
    stored.set(
        weight=np.exp(weighted.log_weight),
        log10_weight=weighted.log_weight / math.log(10),
        neg_log10_p_test=-weighted.log_p_test / math.log(10),
    )
    plan, chunk, signals_before = (
        plan_scans(RegionOptions(combine=combine)),
        ChunkEvidence.of(Chunk(stored, 0), VARIANTS),
        np.append(0, np.cumsum(signal)),
    )
    hit, true = [], []
    for level in (make_level(scan, plan, stored, job) for scan in plan.scans):
        sums = np.concatenate([level.add(level.part(chunk), chunk.coordinate[-1]), level.rest()])
        hit.append(at_most(log_p_values(stored, level, sums, VARIANTS, None)[0], ALPHA))
        true.append(signals_before[sums["first_row"] + sums["count"]] > signals_before[sums["first_row"]])
    hit, true = np.concatenate(hit), np.concatenate(true)
    return float((hit & ~true).any()), (hit & true).sum() / max(1, true.sum())


def _options(given: dict, scenario: Scenario) -> Options:
    keywords = {key: value for key, value in given.items() if key not in ("combine", "layout", "priors")}
    if scenario.overlap == "corrected" and scheme_named(given.get("method", "bayes")).needs_prior:
        keywords["overlap"] = RHO
    options = resolve(keywords, priors=[ListedPrior(None, "prior")])
    return replace(options, priors=options.priors * given.get("priors", 1))


def measure(
    scenario: Scenario, cases: list[str], runs: int, seed: int = 1, threshold: float | None = None
) -> dict[str, np.ndarray]:
    """For each case, each run's error (any false rejection, or their share for bh and by) and power.

    With a `threshold`, the error is the false hits over the most that the level allows on average.
    """
    random = np.random.default_rng([seed, (SCENARIOS + ESTIMATED).index(scenario)])
    job, found = Job.plan(threads=1, quiet=True), defaultdict(list)
    given = {name: (CASES | ADAPTIVE | MORE_EVIDENCE)[name] for name in cases}
    if threshold:
        given = {name: options | {"threshold": threshold} for name, options in given.items()}
    all_options = {name: _options(given[name], scenario) for name in cases}
    layouts = {name: given[name].get("layout", "chromosomes") for name in cases}
    stores = {layout: InMemory(layout) for layout in layouts.values()}
    for run in range(runs):
        if run % RUNS_PER_PRIOR == 0:
            world, lasting_fits = World(scenario, random, list(stores.values())), {}
        world.draw()
        if scenario in ESTIMATED:
            all_options = world.with_estimated_overlap(all_options)
        new_fits = {}
        for name, options in all_options.items():
            stored, weighting, testing = stores[layouts[name]], options.weighting, options.testing
            # A fit is kept while its inputs stay the same, which the correction for overlap restores.
            scheme = scheme_of(weighting).for_procedure(testing.procedure)
            follows_z = weighting.method in ("grouped", "adaptive") or (
                scenario.overlap in ("ignored", *SCORED_BLOCKS) and scheme.needs_prior
            )
            fits = new_fits if follows_z else lasting_fits
            key = scheme, repr(replace(weighting, tuning={})), len(options.priors), layouts[name]
            if key not in fits:
                moments = derived_moments(PriorScale.of(options), stored)
                variants = StoredVariants(stored, stored.joined, moments, weighting, options.priors, job)
                fits[key] = fit_weights(variants, weighting, testing, job)
            decided = Decider(fits[key], testing, job)(Chunk(stored, 0))
            signal = world.mean[stored.order] != 0
            if "combine" in given[name]:
                found[name].append(_regions(stored, decided.weighted, signal, given[name]["combine"], job))
                continue
            false, true = (decided.significant & ~signal).sum(), (decided.significant & signal).sum()
            error = false / max(1, false + true) if testing.procedure in ("bh", "by") else float(false > 0)
            if threshold:
                error = false / (threshold * VARIANTS)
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


@dataclass(frozen=True)
class Section:
    """One section of the page."""

    title: str
    cases: list[str]
    scenarios: list[Scenario]
    runs: int
    seed: int

    def runs_of(self, scenario: Scenario) -> int:
        return max(1, self.runs // 5) if scenario.overlap == "ignored" else self.runs


OVERLAP_IGNORED = Scenario(True, True, overlap="ignored")
POWER_SCENARIOS = [Scenario(True, True), Scenario(True, True, "unrelated")]


def studies(runs: int) -> list[Section]:
    nulls, corrected = SCENARIOS[:2], Scenario(True, True, overlap="corrected")
    signals = [Scenario(True, False), Scenario(True, True), Scenario(True, True, "unrelated"), corrected]
    valid = [scenario for scenario in SCENARIOS if scenario.overlap != "ignored"]
    closely = ["unweighted", "adaptive", "adaptive, regions, hmp"]
    return [
        Section("The default method, closely", DEFAULTS, SCENARIOS[:3], 16 * runs, 2),
        Section("Adaptive weights, closely", closely, [nulls[0], signals[0], corrected], 3 * runs, 3),
        Section("Adaptive weights", list(ADAPTIVE), [*nulls, *signals, OVERLAP_IGNORED], runs // 2, 4),
        Section("An estimated overlap", ["bayes (the default)", "adaptive"], ESTIMATED, 2 * runs, 5),
        Section("A sum of priors, and a covariate", list(MORE_EVIDENCE), [*nulls, corrected], runs // 5, 5),
        Section("The other methods", list(CASES), [*valid, OVERLAP_IGNORED], runs, 1),
    ]


def _measure(task: tuple[Section, Scenario]) -> dict[str, np.ndarray]:
    study, scenario = task
    return measure(scenario, study.cases, study.runs_of(scenario), study.seed)


def _table(caption: str, rows: dict[str, dict[str, str]]) -> list[str]:
    headings = list(next(iter(rows.values())))
    lines = [" | ".join([name, *cells.values()]) for name, cells in rows.items()]
    lines = [" | ".join([caption, *headings]), " | ".join(["---"] * (len(headings) + 1)), *lines]
    return [*(f"| {line} |" for line in lines), ""]


def _row(name: str, results: dict[Scenario, dict[str, np.ndarray]]) -> dict[str, str]:
    valid = [found[name][0] for scenario, found in results.items() if scenario.overlap != "ignored"]
    cells = {"Error": _error_cell(np.concatenate(valid)), "At worst": _error_cell(max(valid, key=np.mean))}
    if OVERLAP_IGNORED in results:
        cells["Overlap ignored"] = _error_cell(results[OVERLAP_IGNORED][name][0])
    for scenario in POWER_SCENARIOS:
        if scenario in results:
            cells[f"Power, {scenario.prior}"] = f"{100 * results[scenario][name][1].mean():.0f}"
    return cells


def _heading(study: Section) -> list[str]:
    valid = [scenario for scenario in study.scenarios if scenario.overlap != "ignored"]
    listed = (
        "; ".join(map(str, valid)) if len(valid) < len(SCENARIOS) - 2 else "ten, with every kind of prior"
    )
    return [f"## {study.title}", "", f"{study.runs:,} studies for each of these scenarios: {listed}.", ""]


def _section(study: Section, results: dict[Scenario, dict[str, np.ndarray]]) -> list[str]:
    return _heading(study) + _table("%", {name: _row(name, results) for name in study.cases})


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=500, help="per scenario in the last table; others scale")
    parser.add_argument("--out", type=Path, default=Path(__file__).parents[1] / "docs" / "calibration.md")
    given = parser.parse_args()
    lines, planned = [INTRODUCTION], studies(max(2, given.runs))
    with ProcessPoolExecutor() as pool:
        results = pool.map(_measure, [(study, scenario) for study in planned for scenario in study.scenarios])
        for study in planned:
            lines += _section(study, {scenario: next(results) for scenario in study.scenarios})
    given.out.write_text(
        "\n".join(
            lines + calibrate_loci.section() + calibrate_signals.section() + calibrate_regions.section()
        ),
        encoding="utf-8",
    )


if __name__ == "__main__":
    main()
