"""Count the true loci that each method finds in simulated studies with LD: `python tools/power.py`.

Prints the simulated tables of docs/adaptive.md. Every figure comes from `pv.run` and `pv.weigh`.
A genome is 1,100 independent blocks of 500 variants, and a block counts once if it has a hit. It is a true
locus if it holds a causal variant of the current trait, and a false one if not.
"""

import argparse
import logging
import tempfile
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

import pvw_stream as pv

CHROMOSOMES, BLOCKS, WIDTH, KINDS, HAPLOTYPES = 22, 1100, 500, 20, 400
VARIANTS = BLOCKS * WIDTH
SAMPLE = 50_000
METHODS = {
    "Unweighted": {"method": "unweighted"},
    "`bayes`": {"method": "bayes"},
    "`adaptive`, variants": {"method": "adaptive", "target": "variants"},
    "`adaptive`": {"method": "adaptive", "target": "loci"},
}


@dataclass(frozen=True)
class Prior:
    size: float = 3.0  # over the current study's
    shared: float = 1.0  # the part of its causal variants that are the current trait's
    agree: float = 1.0  # the part of those with the same sign
    moved: float = 0.0  # the part of those at another variant of the same block
    other_ancestry: bool = False
    signs: bool = True


@dataclass(frozen=True)
class Scenario:
    priors: tuple[Prior, ...] = (Prior(),)
    causal: int = 500
    effect: float = 2.4  # the mean size of their expected z, which is exponential
    keep_every: int = 1  # thins the variants
    uneven: bool = False  # sample sizes that vary between variants, as in a meta-analysis
    annotated: bool = False  # causal variants follow the column SCORE, which otherwise says nothing


SCENARIOS = {
    "Same trait, prior 3 times as large": Scenario(),
    "Same trait, prior half as large": Scenario((Prior(size=0.5),)),
    "Same trait, other ancestry": Scenario((Prior(other_ancestry=True),)),
    "Same trait, prior without signs": Scenario((Prior(signs=False),)),
    "Same trait, uneven sample sizes": Scenario(uneven=True),
    "Same trait, a tenth of the variants": Scenario(keep_every=10),
    "Same trait, 30 causal variants": Scenario(causal=30, effect=3.5),
    "Same trait, 3,000 causal variants": Scenario(causal=3000, effect=1.2),
    "Same loci, mostly other causal variants": Scenario((Prior(moved=0.7),)),
    "A third of the loci shared": Scenario((Prior(shared=1 / 3, agree=0.8),)),
    "Two thirds shared, with opposite signs": Scenario((Prior(shared=2 / 3, agree=0),)),
    "Unrelated trait": Scenario((Prior(shared=0),)),
    "Four related priors and eight unrelated": Scenario(
        (Prior(shared=0.25, agree=0.6),) * 4 + (Prior(shared=0),) * 8
    ),
}

_SUM, _COVARIATE = {"sum_priors": True}, {"covariate_column": "SCORE"}
_THIRD_SHARED = (Prior(shared=1 / 3, agree=0.8),)
WITH_AN_OPTION = {
    "Sum of four cohorts, each half as large": (Scenario((Prior(size=0.5),) * 4), _SUM),
    "Sum of six related traits of the same size": (Scenario((Prior(size=1, shared=0.7),) * 6), _SUM),
    "Sum of three traits with mixed signs": (Scenario((Prior(shared=0.25, agree=0.5),) * 3), _SUM),
    "Covariate, no prior": (Scenario((), annotated=True), _COVARIATE),
    "Covariate, and a prior that shares a third": (Scenario(_THIRD_SHARED, annotated=True), _COVARIATE),
    "Useless covariate, and that prior": (Scenario(_THIRD_SHARED), _COVARIATE),
}


def haplotypes(random: np.random.Generator) -> np.ndarray:
    """One block's alleles, by variant and haplotype.

    The haplotypes stand in a row, and a mutation is carried by a run of them. The same few runs recur, which
    makes proxies. Recombination moves haplotypes along the row, and a hotspot shuffles them all.
    """

    def new_run() -> slice:
        length = int(np.exp(random.uniform(np.log(8), np.log(HAPLOTYPES / 2))))
        start = random.integers(HAPLOTYPES - length)
        return slice(start, start + length)

    order, runs = np.arange(HAPLOTYPES), [new_run() for _ in range(8)]
    alleles = np.zeros((WIDTH, HAPLOTYPES), np.float32)
    for variant in alleles:
        moved = random.choice(HAPLOTYPES, HAPLOTYPES if random.random() < 0.005 else 3, replace=False)
        order[moved] = order[np.roll(moved, 1)]
        if random.random() < 0.1:
            runs[random.integers(len(runs))] = new_run()
        variant[order[runs[random.integers(len(runs))]]] = 1
    return alleles


def ld_factors(alleles: np.ndarray, frequencies: np.ndarray) -> np.ndarray:
    """X such that X @ X.T is the LD matrix in a population with these haplotype frequencies."""
    centred = (alleles - (alleles @ frequencies)[:, None]) * np.sqrt(frequencies)
    return (centred / np.linalg.norm(centred, axis=1, keepdims=True)).astype(np.float32)


class Genome:
    def __init__(self, random: np.random.Generator) -> None:
        self._random = random
        kinds = [haplotypes(random) for _ in range(KINDS)]
        even = np.full(HAPLOTYPES, 1 / HAPLOTYPES)
        self._home = [ld_factors(alleles, even) for alleles in kinds]
        # Drift leaves a few haplotypes common and the rest rare, which changes the LD.
        self._away = [ld_factors(alleles, random.dirichlet(even * 40) + 1e-9) for alleles in kinds]

    def study(self, where, effects, size: float, scenario: Scenario, prior: Prior | None = None) -> pa.Table:
        random, factors = self._random, self._away if prior and prior.other_ancestry else self._home
        causal = np.bincount(where, effects, VARIANTS).astype(np.float32).reshape(BLOCKS, WIDTH)
        mean, noise = np.empty((2, BLOCKS, WIDTH))
        for kind, x in enumerate(factors):
            mean[kind::KINDS] = causal[kind::KINDS] @ x @ x.T
            noise[kind::KINDS] = random.standard_normal((BLOCKS // KINDS, HAPLOTYPES), np.float32) @ x.T
        part = random.choice([1, 0.4, 0.1], VARIANTS, p=[0.6, 0.3, 0.1]) if scenario.uneven else 1
        z = mean.ravel() * np.sqrt(size * part) + noise.ravel()
        rows = np.arange(VARIANTS)
        chromosome, within = np.divmod(rows, VARIANTS // CHROMOSOMES)
        columns = {
            "SNP": np.char.add("rs", rows.astype(str)),
            "CHR": chromosome + 1,
            "BP": 1 + within * 1500 + within // WIDTH * 1_000_000,
            "N": np.full(VARIANTS, SAMPLE * size) * part,
            "Z": z,
        }
        if prior is None or prior.signs:
            columns |= {"EA": pa.repeat("A", VARIANTS), "NEA": pa.repeat("G", VARIANTS)}
        return pa.table(columns).take(rows[:: scenario.keep_every])


def simulate(scenario: Scenario, seed: int) -> tuple[pa.Table, list[pa.Table], np.ndarray]:
    """The current study, the priors, and the current trait's causal variants."""
    random, count = np.random.default_rng(seed), scenario.causal
    genome = Genome(random)

    score = np.random.default_rng(99).lognormal(0, 1.3, VARIANTS)  # its top tenth has half of the sum

    def draw():
        if scenario.annotated:
            where = random.choice(VARIANTS, count, p=score / score.sum())
        else:
            where = random.integers(VARIANTS, size=count)
        return where, random.laplace(0, scenario.effect, count)

    def some(part: float):
        return random.random(count) < part

    where, effects = draw()
    current, priors = genome.study(where, effects, 1, scenario), []
    for prior in scenario.priors:
        elsewhere, others = draw()
        shared = some(prior.shared)
        near = np.where(some(prior.moved), where - where % WIDTH + elsewhere % WIDTH, where)
        similar = effects if prior.shared == 1 else effects * random.lognormal(-0.1, 0.45, count)
        theirs = np.where(shared, np.where(some(prior.agree), similar, -similar), others)
        priors.append(genome.study(np.where(shared, near, elsewhere), theirs, prior.size, scenario, prior))
    return current.append_column("SCORE", [score[:: scenario.keep_every]]), priors, where


def tally(results: pv.Results, causal: np.ndarray) -> Counter:
    """True and false loci."""
    hits = results.sql("SELECT id FROM variants WHERE significant")["id"]
    found = np.unique(pc.utf8_slice_codeunits(hits, 2).cast(pa.int64()).to_numpy() // WIDTH)
    is_true = np.isin(found, causal // WIDTH)
    return Counter(true=int(is_true.sum()), false=int((~is_true).sum()))


def measure(scenario: Scenario, seeds: int) -> dict[str, Counter]:
    """Each method's counts, summed over the seeds. Only `adaptive` gets more than one prior."""
    logging.getLogger("pvw_stream").setLevel(logging.ERROR)
    totals, quietly = {name: Counter() for name in METHODS}, {"report": False, "quiet": True, "threads": 1}
    for seed in range(seeds):
        current, priors, causal = simulate(scenario, seed)
        with tempfile.TemporaryDirectory() as folder:
            for name, options in METHODS.items():
                several = options["method"] == "adaptive" and len(priors) > 1
                out = Path(folder, "several" if several else "one")
                if out.exists():
                    results = pv.weigh(out, **options, **quietly)
                else:
                    prior = priors if several else priors[0]
                    results = pv.run(current, prior, out=out, windows="none", **options, **quietly)
                with results:
                    totals[name].update(tally(results, causal))
    return totals


def measure_option(case: tuple[Scenario, dict], seeds: int) -> list[str]:
    """Return the cells of a row: the true loci without weights, with `adaptive`, and with the option too."""
    logging.getLogger("pvw_stream").setLevel(logging.ERROR)
    (scenario, option), quietly = case, {"report": False, "quiet": True, "threads": 1}
    without = {"sum_priors": False, "covariate": "none"} if scenario.priors else {"method": "unweighted"}
    unweighted, plain, with_option = Counter(), Counter(), Counter()
    for seed in range(seeds):
        current, priors, causal = simulate(scenario, seed)
        with tempfile.TemporaryDirectory() as folder:
            out = Path(folder, "out")
            with pv.run(
                current, priors, out=out, method="adaptive", windows="none", **option, **quietly
            ) as run:
                with_option.update(tally(run, causal))
            for total, options in ((plain, without), (unweighted, {"method": "unweighted"})):
                with pv.weigh(out, **options, **quietly) as results:
                    total.update(tally(results, causal))
    totals = unweighted, plain if scenario.priors else None, with_option
    return [f"{total['true']:,} ({total['false']})" if total else "" for total in totals]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument(
        "words", nargs="?", default="", help="run only the scenarios with these in their name"
    )
    given = parser.parse_args()

    def show(title: str, cells) -> None:
        print(f"| {title} | " + " | ".join(cells) + " |", flush=True)

    show("True loci", METHODS)
    show("---", ["--:"] * len(METHODS))
    overall = {name: Counter() for name in METHODS}
    chosen = {title: scenario for title, scenario in SCENARIOS.items() if given.words in title}
    with ProcessPoolExecutor() as pool:
        measured = pool.map(partial(measure, seeds=given.seeds), chosen.values())
        for title, found in zip(chosen, measured, strict=True):
            show(title, (f"{counts['true']:,}" for counts in found.values()))
            overall = {name: overall[name] + found[name] for name in METHODS}
    show("*False loci in all these studies*", (str(counts["false"]) for counts in overall.values()))

    print()
    show("True (false) loci", ["Unweighted", "`adaptive`", "With the option"])
    show("---", ["--:"] * 3)
    cases = {title: case for title, case in WITH_AN_OPTION.items() if given.words in title}
    with ProcessPoolExecutor() as pool:
        rows = pool.map(partial(measure_option, seeds=given.seeds), cases.values())
        for title, cells in zip(cases, rows, strict=True):
            show(title, cells)


if __name__ == "__main__":
    main()
