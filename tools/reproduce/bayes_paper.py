"""Dobriban, Fortney, Kim and Owen: Optimal Multiple Testing Under a Gaussian Prior on the Effect Sizes."""

import numpy as np
from matplotlib.figure import Figure
from scipy.special import ndtr, ndtri

from pvw_stream.runtime.chunks import Floats
from pvw_stream.weights.api import bayes_weights, exponential_weights, filter_weights, spjotvoll_weights
from reproduce.common import STYLES, mean_power, panels

TESTS = 1000


def two_classes(share: float, large: float, small: float) -> Floats:
    return np.where(np.arange(TESTS) < round(share * TESTS), large, small)


def sparse_means() -> Figure:
    """Figure 1a. The small means are just below 0, so that they may take weight as in proposition 3.1."""
    q, shares, effects = 1e-3, np.arange(1, 31) * 0.02, -np.arange(1, 33) / 8
    ratio, error = np.empty((len(shares), len(effects))), 0.0
    for (row, column), _ in np.ndenumerate(ratio):
        share, m = shares[row], -effects[column]
        mu = two_classes(share, -m, -1e-9)
        best = mean_power(spjotvoll_weights(mu, q).weights, mu, q)
        ratio[row, column] = best / mean_power(1.0, mu, q)
        if share * ndtr(-m / 2) > q:
            exact = share * ndtr(ndtri(q / share) + m)
        else:
            exact = q + share * (ndtr(m / 2) - ndtr(-m / 2))
        error = max(error, abs(best / exact - 1))
    region = ratio[np.ix_(shares < 0.4, (effects >= -2.5) & (effects <= -0.25))]
    row, column = np.unravel_index(ratio.argmax(), ratio.shape)
    print(f"ratio at least 1.5 on {np.mean(region >= 1.5):.0%} of -2.5 <= M <= -0.25, share < 0.4")
    print(f"largest ratio {ratio.max():.2f} at M = {effects[column]}, share = {shares[row]}")
    print(f"largest relative difference from proposition 3.1: {error:.0e}")

    figure, axis = panels("Bayes weights, figure 1a: sparse means, q = 0.001")
    filled = axis.contourf(effects, shares, ratio, levels=np.arange(1, 5.1, 0.5), cmap="cividis")
    figure.colorbar(filled, label="power, optimal / unweighted")
    axis.set(xlabel="large mean M", ylabel="share of large means")
    return figure


def tuning() -> Figure:
    """Figure 3."""
    rng, q, grid = np.random.default_rng(0), 1e-2, np.arange(81) / 20
    eta, sigma = rng.normal(size=TESTS), np.abs(rng.normal(size=TESTS))
    schemes = {
        "unweighted": lambda _: 1.0,
        "Bayes, by φ": lambda phi: bayes_weights(eta, np.sqrt(phi) * sigma, q).weights,
        "exponential, by β": lambda beta: exponential_weights(eta, q, beta=beta).weights,
        "filter, by |M|": lambda m: filter_weights(ndtr(eta), q, cutoff=ndtr(-m)).weights,
    }
    figure, axis = panels("Bayes weights, figure 3: power against each method's parameter")
    for (name, weights), style in zip(schemes.items(), STYLES, strict=False):
        power = np.array([mean_power(weights(value), eta, q, sigma) for value in grid])
        axis.plot(grid, power, label=name, **style)
        gains = grid[power > mean_power(1.0, eta, q, sigma) * (1 + 1e-9)]
        span = f"gains from {gains[0]} to {gains[-1]}" if len(gains) else "never gains"
        print(f"{name}: {power[0]:.4f} at 0, {power.max():.4f} at {grid[power.argmax()]}, ", end="")
        print(f"{power[-1]:.4f} at 4; {span}")
    axis.set(xlabel="φ, β or |M|", ylabel="mean power", ylim=0)
    axis.legend()
    return figure


def worst_case() -> Figure:
    """Figure 4."""
    q, shares = 1e-2, np.arange(1, 101) / TESTS
    means = [two_classes(share, -2.0, -1e-3) for share in shares]
    weights = {
        "unweighted": [np.ones(TESTS) for _ in means],
        "Spjøtvoll": [spjotvoll_weights(eta, q).weights for eta in means],
        "Bayes": [bayes_weights(eta, 1.0, q).weights for eta in means],
    }
    figure, (top, bottom) = panels("Bayes weights, figure 4: each scheme under the other's model", 2, 2)
    for axis, sigma in zip(top, (0.0, 1.0), strict=True):
        for (name, each), style in zip(weights.items(), STYLES, strict=False):
            power = [mean_power(w, eta, q, sigma) for w, eta in zip(each, means, strict=True)]
            axis.plot(shares, power, label=name, **style)
            print(f"sigma {sigma}, {name}: power {power[49]:.4f} at share 0.05, {power[-1]:.4f} at 0.1")
        axis.set(title=f"True σ = {sigma:g}", xlabel="share of large means", ylabel="mean power")
        axis.legend()
    for axis, name in zip(bottom, ("Spjøtvoll", "Bayes"), strict=True):
        large, small = np.array(weights[name])[:, [0, -1]].T
        axis.plot(shares, large, label="large means", **STYLES[0])
        axis.plot(shares, small, label="small means", **STYLES[1])
        axis.set(title=f"{name} weights", xlabel="share of large means", ylabel="weight", ylim=(-0.5, 17))
        axis.legend()
        vanished = shares[small < 1e-3]
        print(f"{name}: largest weight {large.max():.1f}, ", end="")
        print(f"small means get 0 from {vanished[0]}" if len(vanished) else f"smallest {small.min():.2f}")
    return figure
