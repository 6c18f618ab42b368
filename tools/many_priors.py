"""Count the true loci that `adaptive` finds among many useless priors: `python tools/many_priors.py`.

The figures are in docs/adaptive.md. A genome is 2,000 blocks of LD with 10 variants each, as sparse as a
gene-level study. Five stretches of ten blocks are in LD throughout and bear on half of all traits, as the MHC
and large inversions do. Every trait is polygenic, and has large effects too. A useless prior is drawn apart
from the current trait.
"""

import argparse
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

import pvw_stream as pv

BLOCKS, WIDTH, CHROMOSOMES = 2000, 10, 20
ROW = np.arange(BLOCKS * WIDTH)
Q = 0.05 / len(ROW)
PLACES = {
    "chromosomes": ROW * CHROMOSOMES // len(ROW),
    "positions": 1 + ROW // WIDTH * 1_500_000 + ROW % WIDTH * 20_000,
}
# The independent unit of each block, and of each variant. In a long stretch, blocks are 200 kb apart.
_BLOCK = np.arange(BLOCKS)
_IN_STRETCH = np.where(_BLOCK % 420 < 10, _BLOCK % 420, 0)
UNIT = (_BLOCK - _IN_STRETCH).repeat(WIDTH)
PLACES["positions"] -= _IN_STRETCH.repeat(WIDTH) * 1_300_000
# A variant's correlation with its unit's causal variant.
LOADING = np.random.default_rng(0).uniform(0.5, 1, len(ROW))


@dataclass(frozen=True)
class Case:
    useless: int
    shared: tuple[float, ...] = ()  # for each useful prior, the part of the current trait's loci that it has
    size: float = 2.0  # of the useful priors, over the current study's
    direction: str = "both"
    sum_priors: bool = False


CASES = {
    "10 useless": Case(10),
    "11 useless": Case(11),
    "30 useless": Case(30),
    "100 useless": Case(100),
    "100 useless, without signs": Case(100, direction="ignore"),
    "100 useless, `--sum-priors`": Case(100, sum_priors=True),
    "The same trait, and 99 useless": Case(99, (1.0,)),
    "A tenth shared, and 99 useless": Case(99, (0.1,)),
    "Five that share a fifth, and 95 useless": Case(95, (0.2,) * 5),
    "Twenty small cohorts, `--sum-priors`": Case(0, (1.0,) * 20, size=0.05, sum_priors=True),
}


def effects(random: np.random.Generator) -> np.ndarray:
    large = random.laplace(0, 1.6, BLOCKS) * (random.random(BLOCKS) < 0.2)
    large[::420] = random.normal(0, 7, 5) * (random.random(5) < 0.5)
    return large + random.normal(0, 0.5, BLOCKS)


def study(random: np.random.Generator, means: np.ndarray) -> np.ndarray:
    causal_z = means + random.normal(size=BLOCKS)
    return LOADING * causal_z[UNIT] + np.sqrt(1 - LOADING**2) * random.normal(size=len(ROW))


def simulate(case: Case, seed: int) -> tuple[np.ndarray, list[np.ndarray]]:
    """Return the current z and the priors, the useful ones first. A seed gives every case one current z."""
    random = np.random.default_rng(seed)
    ours = effects(random)
    z = study(random, ours)
    theirs = [np.where(random.random(BLOCKS) < part, ours, effects(random)) for part in case.shared]
    useful = [study(random, means * np.sqrt(case.size)) for means in theirs]
    return z, useful + [study(random, effects(random) * random.uniform(0.5, 2)) for _ in range(case.useless)]


def loci(significant: np.ndarray) -> int:
    return len(np.unique(UNIT[significant]))


def found(case: Case, z: np.ndarray, priors: list[np.ndarray]) -> int:
    """Return the loci with these priors, or without weights if there are none."""
    if not priors:
        return loci(2 * ndtr(-np.abs(z)) <= Q)
    result = pv.adaptive_weights(z, priors, Q, direction=case.direction, sum_priors=case.sum_priors, **PLACES)
    return loci(result.p_test <= Q * result.weights)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=8)
    parser.add_argument("words", nargs="?", default="", help="run only the cases with these in their name")
    given = parser.parse_args()
    print("| Loci, by the priors | Unweighted | The useful alone | All |\n| --- | --: | --: | --: |")
    for title, case in CASES.items():
        if given.words not in title:
            continue
        totals = np.zeros(3, int)
        for seed in range(given.seeds):
            z, priors = simulate(case, seed)
            totals += [found(case, z, some) for some in ([], priors[: len(case.shared)], priors)]
        print(
            f"| {title} | {totals[0]:,} | {f'{totals[1]:,}' if case.shared else ''} | {totals[2]:,} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
