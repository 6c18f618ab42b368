"""Princessp: weighted multiple testing by constrained convex optimisation."""

import math

import numpy as np
from matplotlib.figure import Figure

from pvw_stream.runtime.chunks import Floats
from pvw_stream.weights.api import monotone_weights, spjotvoll_weights
from reproduce.common import STYLES, mean_power, panels


def effects(count: int) -> Floats:
    return -np.sort(np.abs(np.random.default_rng(0).normal(size=count)))


def bounded_shapes() -> Figure:
    """Figure 1."""
    mu = effects(1000)
    settings = {
        "Lower bound": [(lower, math.inf) for lower in (0, 0.25, 0.5, 0.75)],
        "Upper bound": [(0, upper) for upper in (1.25, 1.5, 1.75, 2)],
        "Both": [(lower, upper) for lower in (0.25, 0.5) for upper in (1.5, 1.75)],
    }
    figure, axes = panels("Princessp, figure 1: bounded monotone weights, q = 1e-7", 3)
    for axis, (title, bounds) in zip(axes, settings.items(), strict=True):
        for (lower, upper), style in zip(bounds, STYLES, strict=False):
            weights = monotone_weights(mu, 1e-7, min_weight=lower, max_weight=upper).weights
            axis.plot(-mu, weights, label=f"{lower:g} ≤ w" + f" ≤ {upper:g}" * (upper < math.inf), **style)
            print(
                f"bounds {lower}, {upper}: weights from {weights.min():.2g} to {weights.max():.3g}, ", end=""
            )
            print(f"{np.sum(weights == weights.max())} at the top")
        axis.set(title=title, xlabel="effect size |μ|", ylabel="weight")
        axis.legend()
    axes[0].set(yscale="log", ylim=(0.05, 300))
    return figure


def cost_of_bounds() -> Figure:
    """Figure 2."""
    mu, q, lowers = effects(10_000), 0.05 / 10_000, [1e-3, 5e-3, 1e-2, 5e-2, 0.1, 0.5, 0.9]
    best = mean_power(spjotvoll_weights(mu, q).weights, mu, q)
    unweighted = mean_power(1.0, mu, q) / best
    figure, axis = panels("Princessp, figure 2: the power that bounds cost")
    axis.axhline(1, label="Spjøtvoll", **STYLES[0])
    for upper, style in zip((math.inf, 10, 2), STYLES[1:], strict=False):
        fits = (monotone_weights(mu, q, min_weight=lower, max_weight=upper) for lower in lowers)
        power = [mean_power(fit.weights, mu, q) / best for fit in fits]
        axis.plot(lowers, power, marker="o", label=f"w ≤ {upper}" if upper < math.inf else "no cap", **style)
        print(f"upper {upper}:", *(f"{lower}: {p:.3f}" for lower, p in zip(lowers, power, strict=True)))
    axis.axhline(unweighted, label="unweighted", **STYLES[4])
    print(f"unweighted: {unweighted:.3f}")
    axis.set(xscale="log", xlabel="lower bound", ylabel="power, as a share of Spjøtvoll's", ylim=(0, 1.05))
    figure.legend(loc="outside right center")
    return figure


def monotone_against_spjotvoll() -> Figure:
    """Figure 5a."""
    mu = effects(1000)
    free, monotone = spjotvoll_weights(mu, 1e-7), monotone_weights(mu, 1e-7)
    print(f"largest |mu| {-mu.min():.2f}; the Spjøtvoll curve peaks at {math.sqrt(2 * free.log_lambda):.2f}")
    print(f"largest difference {np.abs(free.weights - monotone.weights).max():.0e}")
    figure, axis = panels("Princessp, figure 5a: no bounds, q = 1e-7")
    axis.plot(-mu, free.weights, label="Spjøtvoll", color="#E69F00", linewidth=5)
    axis.plot(-mu, monotone.weights, label="monotone", color="black", linestyle="--")
    axis.set(xlabel="effect size |μ|", ylabel="weight")
    axis.legend()
    return figure
