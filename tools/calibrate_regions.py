"""Measure the regions' own p-values under dense LD: `python tools/calibrate_regions.py [--seeds N]`.

Prints a section of docs/calibration.md, which tools/calibrate.py writes with the rest. Every figure comes
from `pv.run` and `pv.scan`.
"""

import argparse
import logging
import tempfile
from collections import defaultdict
from pathlib import Path

import numpy as np
import pyarrow as pa
from calibrate_loci import DenseGenome
from power import WIDTH

import pvw_stream as pv

BLOCKS = 1100
SIZES = (1, 10, 100, 1000)  # of the regions, in variants
LEVELS = (0.05, 0.01, 0.001)
CASES = ("hmp", "hmp, with weights", "simes")
MOST_REGIONS = 11_000  # of one size in one study
INTRODUCTION = """\
## Own p-values of regions

{seeds} studies without signal, of {variants:,} variants in dense LD, as above. Each cell gives the share of
the regions with an own p of at most 0.05, 0.01 and 0.001, over that level: 1 is exact, and less is cautious.
The standard errors are at most about {errors}. The weights are log-normal with σ = 1.5.
The last row is the share of the studies in which any region of that size has an FDR of 0.05 or less, which
should be 5%, with a standard error of {error:.0%}.
"""
SETS = """\
In {seeds} studies with signal and no weights, {share:.0%} of the {sets:,} sets in `credible_sets`
held a causal variant.
"""


def write_regions(genome: DenseGenome, folder: Path) -> list[Path]:
    """Write for each size a BED file of regions that share no variant."""
    paths = []
    for size in SIZES:
        first = np.arange(0, genome.variants - size + 1, max(size, genome.variants // MOST_REGIONS))
        first = first[genome.chrom[first] == genome.chrom[first + size - 1]]
        rows = zip(genome.chrom[first], genome.pos[first] - 1, genome.pos[first + size - 1], strict=True)
        paths.append(folder / f"{size}.bed")
        paths[-1].write_text("".join(f"{chrom}\t{start}\t{end}\n" for chrom, start, end in rows))
    return paths


def null_p_values(genome: DenseGenome, seed: int, folder: Path) -> dict[tuple[str, int], pa.Table]:
    """Return the own p and the FDR of every region of one study, by case and size."""
    random, quiet = np.random.default_rng([seed, 11]), {"report": False, "quiet": True, "threads": 1}
    study = genome.study(random, np.zeros(genome.variants), 1)
    study = study.append_column("W", [random.lognormal(0, 1.5, genome.variants).round(4)])
    out, regions, found = folder / "out", write_regions(genome, folder), {}

    def keep(case: str, results: pv.Results) -> None:
        with results:
            for size in SIZES:
                columns = "10 ** -neg_log10_p_own AS p, 10 ** -neg_log10_fdr AS fdr"
                found[case, size] = results.sql(f"SELECT {columns} FROM regions WHERE level = '{size}'")

    weights = {"method": "custom", "weight_column": "W"}
    keep(CASES[1], pv.run(study, out=out, force=True, windows="none", regions=regions, **weights, **quiet))
    keep(CASES[0], pv.weigh(out, method="unweighted", **quiet))
    keep(CASES[2], pv.scan(out, combine="simes", **quiet))
    return found


def sets_with_a_cause(genome: DenseGenome, seed: int, folder: Path) -> tuple[int, int]:
    """Return how many of one study's `credible_sets` hold a causal variant, and how many there are."""
    random = np.random.default_rng([seed, 13])
    effects = genome.effects(random)
    causal = set(zip(genome.chrom[effects != 0].astype(str), genome.pos[effects != 0], strict=True))
    with pv.run(
        genome.study(random, effects, 1), out=folder / "out", force=True, report=False, quiet=True
    ) as run:
        members = run.sql("FROM credible_sets").to_pylist()
    holding = {member["region"] for member in members if (member["chrom"], member["pos"]) in causal}
    return len(holding), len({member["region"] for member in members})


def section(seeds: int = 40) -> list[str]:
    """Return the lines of the page's section."""
    logging.getLogger("pvw_stream").setLevel(logging.ERROR)
    genome, studies = DenseGenome(BLOCKS), defaultdict(list)
    with tempfile.TemporaryDirectory() as folder:
        for seed in range(seeds):
            for key, table in null_p_values(genome, seed, Path(folder)).items():
                studies[key].append(table)
        holding, sets = np.sum([sets_with_a_cause(genome, seed, Path(folder)) for seed in range(3)], axis=0)
    p = {key: pa.concat_tables(tables)["p"].to_numpy() for key, tables in studies.items()}
    rows = [["Variants in a region", *(f"{size:,}" for size in SIZES)], ["---"] * (1 + len(SIZES))]
    for case in CASES:
        cells = (", ".join(f"{np.mean(p[case, size] <= x) / x:.2f}" for x in LEVELS) for size in SIZES)
        rows.append([case, *cells])
    any_found = (np.mean([t["fdr"].to_numpy().min() <= 0.05 for t in studies["hmp", size]]) for size in SIZES)
    rows.append(["hmp, any discovery", *(f"{share:.0%}" for share in any_found)])
    fewest = min(map(len, p.values()))
    errors = ", ".join(f"{(fewest * level) ** -0.5:.2f}" for level in LEVELS)
    return [
        INTRODUCTION.format(
            seeds=seeds, variants=BLOCKS * WIDTH, errors=errors, error=(0.0475 / seeds) ** 0.5
        ),
        *(f"| {' | '.join(row)} |" for row in rows),
        "",
        SETS.format(seeds=3, share=holding / sets, sets=sets),
    ]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=40)
    print("\n".join(section(parser.parse_args().seeds)))
