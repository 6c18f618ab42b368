"""Count the shadows among independent signals, and how often their credible sets hold a causal variant.

`python tools/calibrate_signals.py [--seeds N]` prints a section of docs/calibration.md, which
tools/calibrate.py writes with the rest. Every figure comes from `pv.run`.
"""

import argparse
import logging
import tempfile
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyarrow as pa
from power import HAPLOTYPES, WIDTH, haplotypes, ld_factors
from scipy.optimize import linear_sum_assignment

import pvw_stream as pv

BLOCKS, KINDS, PER_CHROMOSOME, SPACING, SAMPLE = 400, 20, 20, 2_000_000, 100_000
TAGGED = 0.2  # the r² at which a hit stands for a causal variant
COHORTS = np.array([0.4, 0.3, 0.3])


@dataclass(frozen=True)
class Scenario:
    effect: float = 6  # the mean size of a causal variant's z, which is exponential
    people: int = 500
    same_variants: bool = True  # or else the prior has another of the same block
    uneven: float = 0  # the share of variants that only one or two of three cohorts measured
    lacking: float = 0  # the share that the panel lacks
    drift: float = 0  # F_ST between the haplotype frequencies of the panel and the study


SCENARIOS = {
    "Modest effects": Scenario(effect=2.5),
    "Strong effects": Scenario(),
    "A biobank": Scenario(effect=12),
    "A biobank, 150 people in the panel": Scenario(effect=12, people=150),
    "The prior has other variants": Scenario(same_variants=False),
    "Uneven sample sizes": Scenario(uneven=0.3),
    "The panel lacks a fifth": Scenario(lacking=0.2),
    "Another population": Scenario(drift=0.05),
}
INTRODUCTION = """\
## Independent signals

{seeds} studies for each row, of {blocks} blocks of the same haplotypes with 1.5 causal variants each,
under `adaptive --effective-tests 1e6`. The prior is twice as large, and the panel has 500 people. A signal is
true if it can be paired with a causal variant of its own at r² ≥ {tagged} to one of its hits; the others, in
brackets, are shadows. A set covers if it holds a causal variant.
"""


class Genome:
    def __init__(self, blocks: int) -> None:
        random = np.random.default_rng(0)
        self.blocks, self.variants = blocks, blocks * WIDTH
        self.alleles = [haplotypes(random) for _ in range(min(KINDS, blocks))]
        self.factors = [ld_factors(x, np.full(HAPLOTYPES, 1 / HAPLOTYPES)) for x in self.alleles]
        block, within = np.divmod(np.arange(self.variants), WIDTH)
        self.chrom, self.pos = (
            block // PER_CHROMOSOME + 1,
            block % PER_CHROMOSOME * SPACING + within * 600 + 1,
        )

    def _z(self, random, effects: np.ndarray) -> np.ndarray:
        z = effects.reshape(self.blocks, WIDTH).copy()
        for kind, x in enumerate(self.factors):
            signal = z[kind::KINDS] @ x
            z[kind::KINDS] = (signal + random.standard_normal(signal.shape)) @ x.T
        return z.ravel()

    def study(self, random, effects: np.ndarray, size: float, uneven: float = 0) -> pa.Table:
        """Return a meta-analysis of three cohorts."""
        cohorts = np.where(random.random(self.variants) < uneven, random.integers(1, 3, self.variants), 3)
        share = np.cumsum(COHORTS)[cohorts - 1]
        z = sum(
            part**0.5 * self._z(random, effects * (part * size) ** 0.5) * (number < cohorts)
            for number, part in enumerate(COHORTS)
        )
        frequency = np.concatenate([self.alleles[block % KINDS].mean(axis=1) for block in range(self.blocks)])
        alleles = {
            "EA": pa.repeat("A", self.variants),
            "NEA": pa.repeat("G", self.variants),
            "EAF": frequency,
        }
        statistics = {"Z": z / share**0.5, "N": np.round(SAMPLE * size * share)}
        return pa.table({"CHR": self.chrom, "BP": self.pos, **alleles, **statistics})

    def write_panel(self, prefix: Path, scenario: Scenario, random) -> Path:
        """Write PLINK files of other people, with the alleles in a random order."""
        kept, swapped = random.random(self.variants) >= scenario.lacking, random.random(self.variants) < 0.5
        with prefix.with_suffix(".bed").open("wb") as bed:
            bed.write(b"\x6c\x1b\x01")
            for block in range(self.blocks):
                rows, chances = slice(block * WIDTH, (block + 1) * WIDTH), None
                if scenario.drift:
                    chances = random.dirichlet(np.full(HAPLOTYPES, (1 / scenario.drift - 1) / HAPLOTYPES))
                drawn = random.choice(HAPLOTYPES, (2, scenario.people), p=chances)
                counts = self.alleles[block % KINDS][:, drawn].sum(axis=1).astype(np.intp)
                codes = np.array([3, 2, 0], np.uint8)[np.where(swapped[rows, None], 2 - counts, counts)]
                codes = np.pad(codes[kept[rows]], ((0, 0), (0, -scenario.people % 4)))
                bed.write(sum(codes[:, i::4] << 2 * i for i in range(4)).tobytes())
        sites = zip(self.chrom[kept], self.pos[kept], np.where(swapped, "G\tA", "A\tG")[kept], strict=True)
        prefix.with_suffix(".bim").write_text(
            "".join(f"{c}\t.\t0\t{pos}\t{pair}\n" for c, pos, pair in sites)
        )
        prefix.with_suffix(".fam").write_text(
            "".join(f"p{i} p{i} 0 0 0 -9\n" for i in range(scenario.people))
        )
        return prefix

    def rows_by_signal(self, results: pv.Results, source: str) -> list[np.ndarray]:
        query = f"SELECT list(chrom::INT), list(pos) FROM {source} GROUP BY signal"
        chroms, positions = (column.to_pylist() for column in results.sql(query).columns)
        return [
            ((np.array(chrom) - 1) * PER_CHROMOSOME + pos // SPACING) * WIDTH + pos % SPACING // 600
            for chrom, pos in zip(chroms, map(np.array, positions), strict=True)
        ]

    def count_true(self, signals: list[np.ndarray], causal: np.ndarray) -> int:
        """Return how many signals, each the rows of its hits, can be paired with a causal variant."""
        true = 0
        for block in {rows[0] // WIDTH for rows in signals}:
            x = self.factors[block % KINDS]
            targets = x[causal[block * WIDTH : (block + 1) * WIDTH]]
            here = [rows % WIDTH for rows in signals if rows[0] // WIDTH == block]
            tags = np.array([((x[rows] @ targets.T) ** 2).max(axis=0) >= TAGGED for rows in here])
            true += tags[linear_sum_assignment(tags, maximize=True)].sum()
        return int(true)


def measure(genome: Genome, scenario: Scenario, seed: int, folder: Path) -> Counter:
    """Return the counts of one study."""
    random = np.random.default_rng([seed, 11])
    where = random.choice(genome.variants, round(1.5 * genome.blocks), replace=False)
    sizes = random.laplace(0, scenario.effect, len(where))
    theirs = (
        where if scenario.same_variants else where // WIDTH * WIDTH + random.integers(WIDTH, size=len(where))
    )
    effects, prior_effects = (np.bincount(rows, sizes, genome.variants) for rows in (where, theirs))
    current, prior = genome.study(random, effects, 1, scenario.uneven), genome.study(random, prior_effects, 2)
    panel, causal, found = genome.write_panel(folder / "panel", scenario, random), effects != 0, Counter()
    options = {"method": "adaptive", "effective_tests": 1e6, "ld_reference": panel, "windows": "none"}
    with pv.run(
        current, prior, out=folder / "out", force=True, report=False, quiet=True, **options
    ) as results:
        for name, which in (("clumped", "true"), ("independent", "independent")):
            source = f"signal_members WHERE signal IN (SELECT signal FROM signals WHERE {which})"
            signals = genome.rows_by_signal(results, source)
            found[name], found[f"true {name}"] = len(signals), genome.count_true(signals, causal)
        for name in ("in_set", "in_set_with_prior"):
            for rows in genome.rows_by_signal(results, f"signal_sets WHERE {name}"):
                found.update({name: 1, f"{name} size": len(rows), f"{name} covers": int(causal[rows].any())})
    return found


def _cells(found: Counter) -> list[str]:
    signals = [(found[f"true {name}"], found[name]) for name in ("clumped", "independent")]
    sets = [[found[x + end] for end in (" covers", " size", "")] for x in ("in_set", "in_set_with_prior")]
    return [
        *(f"{true:,} ({count - true:,})" for true, count in signals),
        *(f"{covers / count:.0%}, {size / count:.1f}" for covers, size, count in sets),
    ]


def section(seeds: int = 2) -> list[str]:
    """Return the lines of the page's section."""
    logging.getLogger("pvw_stream").setLevel(logging.ERROR)
    genome = Genome(BLOCKS)
    rows = [["", "Clumped", "Independent", "Sets: cover, mean size", "With the prior"], ["---"] * 5]
    with tempfile.TemporaryDirectory() as folder:
        for name, scenario in SCENARIOS.items():
            studies = (measure(genome, scenario, seed, Path(folder)) for seed in range(seeds))
            rows.append([name, *_cells(sum(studies, Counter()))])
    introduction = INTRODUCTION.format(seeds=seeds, blocks=BLOCKS, tagged=TAGGED)
    return [introduction, *(f"| {' | '.join(row)} |" for row in rows), ""]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=2)
    print("\n".join(section(parser.parse_args().seeds)))
