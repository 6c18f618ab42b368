"""Random coordinates on whole genomes."""

import numpy as np

from pvw_stream.genome import builds
from pvw_stream.genome.coordinates import coordinate_of

NAMES = [*map(str, range(1, 23)), "X"]


def _between(first, last, count, seed):
    random = np.random.default_rng(seed)
    chromosome = random.choice(len(last), count, p=(last - first) / (last - first).sum())
    return coordinate_of(chromosome, random.integers(first[chromosome] + 1, last[chromosome]))


def scattered(megabases, count, seed=0):
    return _between(np.zeros(len(megabases), int), np.array(megabases) * 1_000_000, count, seed)


def human(build, count, seed=0):
    number = [*builds.BUILDS, "T2T"].index(build)
    return _between(builds._FIRST[:, number], builds._LAST[:, number], count, seed)
