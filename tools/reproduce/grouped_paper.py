"""Roeder, Devlin and Wasserman: the power that grouped weights gain or lose."""

import itertools

import numpy as np
from matplotlib.figure import Figure
from scipy.special import ndtr

from pvw_stream.runtime.chunks import Floats, Ints
from pvw_stream.weights.api import grouped_weights
from reproduce.common import STYLES, panels

TESTS, SIGNALS, RUNS = 10_000, 100, 200
SIZES = 2 * np.array([1, 1.5, 2, 2.5, 3])
VERSIONS = list(itertools.product(("normal", "chi2"), (True, False)))

# The share of nulls put in the promising groups, the share of signals put in the others, and the published
# gain in percentage points. The paper prints five gains for the last four settings; these are the last four.
MOVED_NULLS = [(0.01, 0.0, 14), (0.1, 0.0, 5), (0.25, 0.0, 0), (0.5, 0.0, -3)]
MOVED_SIGNALS = [(0.1, 0.05, 3), (0.1, 0.1, 2), (0.1, 0.5, -5), (0.1, 0.9, -2)]


def layout(p0: float, p1: float, rng: np.random.Generator) -> tuple[Floats, Ints]:
    """Each test's signal and group, in a random order. Groups 5 to 9 are the promising ones."""
    nulls, signals = np.arange(TESTS - SIGNALS), np.arange(SIGNALS)
    null_groups = nulls % 5 + 5 * (nulls < round(p0 * len(nulls)))
    signal_groups = np.where(signals < round(p1 * SIGNALS), (signals + signals // 5) % 5, 5 + signals % 5)
    order = rng.permutation(TESTS)
    return np.r_[np.zeros(len(nulls)), SIZES[signals % 5]][order], np.r_[null_groups, signal_groups][order]


def gains(p0: float, p1: float, rng: np.random.Generator) -> Floats:
    """One study: weighted minus unweighted power, in percentage points, for each version."""
    xi, groups = layout(p0, p1, rng)
    z, q = xi + rng.normal(size=TESTS), 0.05 / TESTS
    p = 2 * ndtr(-np.abs(z[xi > 0]))
    fits = (grouped_weights(z, groups, q, model=model, in_sample=inside) for model, inside in VERSIONS)
    return np.array([100 * (np.mean(p <= q * fit.weights[xi > 0]) - np.mean(p <= q)) for fit in fits])


def power_differences() -> Figure:
    rng = np.random.default_rng(0)
    names = [f"{model}, {'in sample' if inside else 'cross-fitted'}" for model, inside in VERSIONS]
    print("p0, p1, published", *names, "largest standard error", sep=" | ")
    figure, axes = panels("Grouped weights: power gained over unweighted testing", 2, sharey=True)
    figure.set_figwidth(10)
    for varied, (axis, settings) in enumerate(zip(axes, (MOVED_NULLS, MOVED_SIGNALS), strict=True)):
        runs = np.array([[gains(p0, p1, rng) for _ in range(RUNS)] for p0, p1, _ in settings])
        means, errors = runs.mean(axis=1), runs.std(axis=1, ddof=1) / np.sqrt(RUNS)
        for setting, mean, error in zip(settings, means, errors, strict=True):
            print(setting, *(f"{gain:.1f}" for gain in mean), f"{error.max():.2f}", sep=" | ")
        table = np.array(settings)
        axis.axhline(0, color="0.8")
        axis.plot(table[:, varied], table[:, 2], "k*", markersize=11, label="published")
        for name, mean, style in zip(names, means.T, STYLES[1:], strict=True):
            axis.plot(table[:, varied], mean, marker="o", markersize=4, label=name, **style)
    axes[0].set(
        xlabel="share of nulls in the promising groups, p0", ylabel="percentage points", title="p1 = 0"
    )
    axes[1].set(xlabel="share of signals in the other groups, p1", title="p0 = 0.1")
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside right center")
    return figure
