"""Measure the winner's curse and what `beta_shrunk` leaves of it: `python tools/shrinkage.py`.

Prints the table of docs/evidence.md. A cell is the leads' mean effect over their mean true effect, less 1,
each taken in the direction of its estimate. The truth is a variant's marginal effect, which includes what it
tags. The genome is that of power.py. An independent study of the same size checks the expected replications.
"""

import argparse
import logging
import tempfile
from collections import defaultdict
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from power import BLOCKS, CHROMOSOMES, HAPLOTYPES, KINDS, SAMPLE, VARIANTS, WIDTH, haplotypes, ld_factors

import pvw_stream as pv

METHODS = ("unweighted", "bayes", "adaptive")
FEWEST_LEADS = 30  # for a mean that is worth printing
LAST_BIN = 35  # of the mixture's histogram, in |z|


@dataclass(frozen=True)
class Scenario:
    shared: float = 1.0  # the part of a prior's causal variants that are the current trait's
    size: float = 3.0  # of a prior, over the current study's
    priors: int = 1
    signs: bool = True
    overlap: float = 0.0
    causal: int = 700
    effect: float = 2.4  # the mean size of the causal variants' expected z, which is exponential
    annotated: bool = False  # causal variants follow the current study's column SCORE
    options: dict = field(default_factory=dict)  # for `adaptive` alone


SCENARIOS = {
    "Same trait": Scenario(),
    "Half shared": Scenario(shared=0.5),
    "Unrelated prior": Scenario(shared=0),
    "Prior without signs": Scenario(signs=False),
    "Shared samples, `--overlap 0.3`": Scenario(overlap=0.3),
    "3,000 small effects": Scenario(causal=3000, effect=1.2),
    "Huge effects": Scenario(effect=20),
    "Four small priors": Scenario(size=0.5, priors=4),
    "The same, `--sum-priors`": Scenario(size=0.5, priors=4, options={"sum_priors": True}),
    "A covariate alone": Scenario(priors=0, annotated=True, options={"covariate_column": "SCORE"}),
    "A covariate, half shared": Scenario(shared=0.5, annotated=True, options={"covariate_column": "SCORE"}),
}


class Genome:
    def __init__(self, random: np.random.Generator) -> None:
        even = np.full(HAPLOTYPES, 1 / HAPLOTYPES)
        self._random, self._factors = random, [ld_factors(haplotypes(random), even) for _ in range(KINDS)]
        rows = np.arange(VARIANTS)
        chromosome, within = np.divmod(rows, VARIANTS // CHROMOSOMES)
        self._columns = {
            "SNP": pa.array(np.char.add("rs", rows.astype(str))),
            "CHR": chromosome + 1,
            "BP": 1 + within * 1500 + within // WIDTH * 1_000_000,
        }

    def means(self, where: np.ndarray, effects: np.ndarray) -> np.ndarray:
        causal = np.bincount(where, effects, VARIANTS).astype(np.float32).reshape(BLOCKS, WIDTH)
        for kind, x in enumerate(self._factors):
            causal[kind::KINDS] = causal[kind::KINDS] @ x @ x.T
        return causal.ravel().astype(float)

    def noise(self) -> np.ndarray:
        noise = np.empty((BLOCKS, WIDTH))
        for kind, x in enumerate(self._factors):
            noise[kind::KINDS] = self._random.standard_normal((BLOCKS // KINDS, HAPLOTYPES), np.float32) @ x.T
        return noise.ravel()

    def study(self, z: np.ndarray, size: float = 1.0, *, signs: bool = True) -> pa.Table:
        """Return a study in which the SE is 1 at size 1, so that the current β is its z."""
        se = np.full(VARIANTS, size**-0.5)
        columns = self._columns | {"BETA": z * se, "SE": se, "N": np.full(VARIANTS, SAMPLE * size)}
        alleles = {"EA": pa.repeat("A", VARIANTS), "NEA": pa.repeat("G", VARIANTS)}
        return pa.table(columns | alleles if signs else columns)


def simulate(scenario: Scenario, seed: int) -> tuple[np.ndarray, pa.Table, list[pa.Table], pa.Table]:
    """Return the true effects, the current study, the priors and the replication study."""
    random = np.random.default_rng(seed)
    genome, count = Genome(random), scenario.causal

    score = np.ones(VARIANTS)
    if scenario.annotated:  # like an expected heritability, of which a tenth of the variants hold 70%
        score = np.exp(
            random.normal(size=VARIANTS) + 1.5 * np.repeat(random.normal(size=VARIANTS // 100), 100)
        )

    def draw():
        return random.choice(VARIANTS, count, p=score / score.sum()), random.laplace(
            0, scenario.effect, count
        )

    where, effects = draw()
    truth, noise, priors = genome.means(where, effects), genome.noise(), []
    for _ in range(scenario.priors):
        (elsewhere, others), shared = draw(), random.random(count) < scenario.shared
        means = genome.means(np.where(shared, where, elsewhere), np.where(shared, effects, others))
        its_noise = scenario.overlap * noise + np.sqrt(1 - scenario.overlap**2) * genome.noise()
        z = means * np.sqrt(scenario.size) + its_noise
        priors.append(genome.study(z, scenario.size, signs=scenario.signs))
    current = genome.study(truth + noise).append_column("SCORE", [score])
    return truth, current, priors, genome.study(truth + genome.noise())


def sums(results: pv.Results, truth: np.ndarray) -> dict[str, np.ndarray]:
    """Return for each group its leads, their true, plain and shrunk effects, and their replications."""
    table = results.sql("FROM signals")
    beta, shrunk, power = (table[name].to_numpy() for name in ("beta", "beta_shrunk", "replication_power"))
    true = truth[pc.utf8_slice_codeunits(table["lead_id"], 2).cast(pa.int64()).to_numpy()]
    nominal = table["neg_log10_replication_p"].to_numpy() > -np.log10(0.05)
    replicated = nominal & table["replication_same_sign"].to_numpy()
    sign = np.sign(beta)
    values = np.stack([np.ones(len(beta)), sign * true, sign * beta, sign * shrunk, replicated, power])
    groups = {"all": sign != 0, "gained": ~table["found_unweighted"].to_numpy(), "huge": abs(beta) > LAST_BIN}
    return {name: values[:, rows].sum(axis=1) for name, rows in groups.items()}


def measure(scenario: Scenario, seeds: int) -> dict[tuple[str, str], np.ndarray]:
    """Return the `sums` by method and group, over the seeds. Only `adaptive` is run on several priors."""
    totals, quietly = defaultdict(float), {"report": False, "quiet": True, "threads": 1}
    for seed in range(seeds):
        truth, current, priors, replication = simulate(scenario, seed)
        with tempfile.TemporaryDirectory() as folder:
            out = Path(folder, "out")
            first = {"method": "adaptive", "overlap": scenario.overlap or None, **scenario.options, **quietly}
            with pv.run(
                current, priors or None, out=out, replication=replication, windows="none", **first
            ) as results:
                found = {"adaptive": sums(results, truth)}
            for method in METHODS[:-1] if len(priors) == 1 and not scenario.options else ():
                with pv.weigh(out, method=method, **quietly) as results:
                    found[method] = sums(results, truth)
        for method, groups in found.items():
            for group, values in groups.items():
                totals[method, group] += values
    return totals


def bias(values: np.ndarray | None) -> str:
    if values is None or values[0] < FEWEST_LEADS:
        return ""
    leads, true, plain, shrunk, _, _ = values
    return f"{plain / true - 1:+.1%} → {shrunk / true - 1:+.1%} ({leads:,.0f})".replace("-", "−")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument(
        "words", nargs="?", default="", help="run only the scenarios with these in their name"
    )
    given = parser.parse_args()
    logging.getLogger("pvw_stream").setLevel(logging.ERROR)
    columns = [(method, "all") for method in METHODS] + [(method, "gained") for method in METHODS[1:]]
    headings = [f"`{method}`" if group == "all" else f"Gained by `{method}`" for method, group in columns]
    print("| β → shrunk (leads) | " + " | ".join(headings) + " |\n|---|" + "--:|" * len(columns))
    overall = defaultdict(float)
    for title, scenario in SCENARIOS.items():
        if given.words in title:
            totals = measure(scenario, given.seeds)
            print(f"| {title} | " + " | ".join(bias(totals.get(key)) for key in columns) + " |", flush=True)
            for key, values in totals.items():
                overall[key] += values
    huge = (bias(overall.get((method, "huge"))) for method, group in columns if group == "all")
    print(f"| *Leads with \\|z\\| > {LAST_BIN}* | " + " | ".join(huge) + " | | |")
    replicated = ("{:,.0f} ({:,.0f})".format(*overall[key][4:]) if key in overall else "" for key in columns)
    print("| *Replicated (expected)* | " + " | ".join(replicated) + " |")


if __name__ == "__main__":
    main()
