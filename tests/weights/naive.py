"""Slow, literal versions of the schemes, and a general solver, as oracles."""

import math

import numpy as np
from scipy.optimize import brentq, minimize
from scipy.special import ndtr, ndtri


def power(w, eta, q, sigma=0.0):
    return ndtr((ndtri(np.minimum(q * w, 1)) - eta) / np.sqrt(1 + sigma**2))


def two_sided_power(w, mu, q):
    c = ndtri(q * w / 2)
    return ndtr(c - mu) + ndtr(c + mu)


def _spend(weights_at, low, high, sizes=None):
    x = brentq(lambda x: np.average(weights_at(x), weights=sizes) - 1, low, high, xtol=1e-14)
    return weights_at(x)


def naive_critical(eta, sigma, lam):
    gamma = np.sqrt(1 + sigma**2)
    return -(eta + gamma * np.sqrt(np.maximum(eta**2 + 2 * sigma**2 * np.log(gamma * lam), 0))) / sigma**2


def naive_bayes(eta, sigma, q, lower=0.0, upper=np.inf):
    return _spend(lambda x: np.clip(ndtr(naive_critical(eta, sigma, math.exp(x))) / q, lower, upper), 0, 60)


def naive_breakpoint(eta, sigma):
    gamma = math.sqrt(1 + sigma**2)

    def difference(lam):
        c = naive_critical(eta, sigma, lam)
        return lam * ndtr(-c) - ndtr(-(c - eta) / gamma)

    return brentq(difference, math.exp(-(eta**2) / (2 * sigma**2)) / gamma, 1, xtol=1e-300, rtol=1e-14)


def naive_bounded_breakpoint(eta, sigma, q, lower, upper):
    """The least slope of a chord that ends at the upper bound."""
    w = np.linspace(lower, upper, 100_001)[:-1]
    return ((power(upper, eta, q, sigma) - power(w, eta, q, sigma)) / (q * (upper - w))).min()


def naive_general_bayes(eta, sigma, q):
    """Weights and q* by walking down the sorted breakpoints."""
    k = np.array([naive_breakpoint(*pair) for pair in zip(eta, sigma, strict=True)])
    target, previous = len(eta) * q, 1e6

    def levels(lam, top):
        return np.where(top, 1.0, ndtr(naive_critical(eta, sigma, lam)))

    for lam in np.unique(k)[::-1]:
        top = k > lam
        if levels(lam, top).sum() >= target:
            root = brentq(lambda at, top=top: levels(at, top).sum() - target, lam, previous, xtol=1e-15)
            return levels(root, top) / q, q
        choices = [levels(lam, top)]
        for index in np.flatnonzero(k == lam):
            top[index] = True
            choices.append(levels(lam, top))
        if choices[-1].sum() >= target:
            best = min(choices, key=lambda choice: abs(choice.sum() - target))
            return best / best.mean(), best.mean()
        previous = lam
    raise AssertionError("no root")


def brute_force_power(eta, sigma, q, lower, upper, steps=1200):
    """The most total power over all weights on a grid, by dynamic programming."""
    grid = lower + np.arange(steps + 1) * len(eta) * (1 - lower) / steps
    best = np.r_[0.0, np.full(steps, -np.inf)]
    rest = np.arange(steps + 1)[:, None] - np.arange(steps + 1)
    for mean, spread in zip(eta, sigma, strict=True):
        own = np.where(grid <= upper, power(grid, mean, q, spread), -np.inf)
        best = np.where(rest >= 0, best[rest] + own, -np.inf).max(axis=1)
    return best[-1]


def naive_spjotvoll(mu, q, lower=0.0, upper=np.inf, sizes=None):
    def weights_at(c):
        return np.clip([ndtr(m / 2 + c / m) / q if m < 0 else 0.0 for m in mu], lower, upper)

    return _spend(weights_at, -1e4, 1e4, sizes)


def naive_two_sided(mu, q, lower=0.0, upper=np.inf):
    def weights_at(c):
        return np.clip(
            2 * ndtr(-np.arccosh(np.maximum(1, np.exp(c + mu**2 / 2))) / abs(mu)) / q, lower, upper
        )

    return _spend(weights_at, -100, 100)


def _shared_critical(m, x):
    """The critical value at which the mean marginal power of these effect sizes is exp(x)."""
    if np.mean(m == 0) >= math.exp(x):
        return math.inf
    return brentq(
        lambda t: np.logaddexp.reduce(-m * t - m**2 / 2) - math.log(len(m)) - x, -1e7, 1e7, xtol=1e-14
    )


def naive_monotone(mu, q, lower=0.0, upper=np.inf):
    """Pool adjacent violators at each multiplier."""
    order = np.argsort(-mu)

    def weights_at(x):
        blocks = []
        for m in -mu[order]:
            members, t = np.array([m]), -m / 2 - x / m
            while blocks and blocks[-1][1] > t:
                members = np.r_[blocks.pop()[0], members]
                t = _shared_critical(members, x)
            blocks.append((members, t))
        weights = np.empty(len(mu))
        weights[order] = np.concatenate([np.full(len(members), ndtr(t) / q) for members, t in blocks])
        return np.clip(weights, lower, upper)

    return _spend(weights_at, -50, 50)


def naive_stratified(mu, strata, q, lower=0.0, upper=np.inf):
    def weights_at(x):
        weights = np.empty(len(mu))
        for stratum in set(strata):
            weights[strata == stratum] = ndtr(_shared_critical(-mu[strata == stratum], x)) / q
        return np.clip(weights, lower, upper)

    return _spend(weights_at, -50, 50)


def naive_exponential(eta, beta, cap):
    weights = np.exp(beta * np.abs(eta))
    weights /= weights.mean()
    excess = 0.0
    for size in np.unique(np.abs(eta))[::-1]:
        tied = np.abs(eta) == size
        total = weights[tied].sum() + excess
        weights[tied] = min(cap, total / tied.sum())
        excess = total - weights[tied].sum()
    return weights


def naive_filter(p, q, cutoff):
    kept = (p < cutoff) | (p <= np.sort(p)[math.ceil(len(p) * q) - 1])
    return kept / kept.mean()


def naive_signal(z, model):
    """π and ξ of one group."""
    statistics = z**2 if model == "chi2" else z
    y, s2 = statistics.mean(), statistics.var(ddof=1)
    if model == "normal":
        pi = y**2 / (y**2 + s2 - 1)
        xi = y / pi
    else:
        xi2 = (s2 - 2) / (y - 1) + y - 5
        if y <= 1 or xi2 <= 0:
            return 0.0, 0.0
        pi, xi = (y - 1) / xi2, math.sqrt(xi2)
    return (pi, xi) if pi > 1 / len(z) else (0.0, 0.0)


def naive_grouped(z, groups, q, model, folds=None):
    """Groups are numbered from 0, and each is in every fold. Without folds, in sample."""
    weights = np.empty(len(z))
    for fold in [None] if folds is None else set(folds):
        own = np.ones(len(z), bool) if folds is None else folds == fold
        rest = own if folds is None else ~own
        xi = np.array([naive_signal(z[rest & (groups == g)], model)[1] for g in range(groups.max() + 1)])
        each = naive_spjotvoll(-abs(xi), q, sizes=np.bincount(groups[rest])) if xi.any() else np.ones(len(xi))
        each = 0.95 * each + 0.05 * each.mean()
        weights[own] = each[groups[own]] / each[groups[own]].mean()
    return weights


def solver_power(total_power, shares, lower, upper, at_most=None, exactly=None, extra=0):
    """The best total power that SLSQP finds. `extra` further variables, from 0 up, serve the constraints."""
    units = len(shares)
    scale = total_power(np.ones(units))
    constraints = [{"type": "eq", "fun": lambda v: shares @ v[:units] - 1}]
    if at_most:
        constraints.append({"type": "ineq", "fun": lambda v: at_most[1] - at_most[0] @ v})
    if exactly:
        constraints.append({"type": "eq", "fun": lambda v: exactly[1] - exactly[0] @ v})
    found = minimize(
        lambda v: -total_power(v[:units]) / scale,
        np.r_[np.ones(units), np.zeros(extra)],
        method="SLSQP",
        bounds=[(max(lower, 1e-9), upper)] * units + [(0, None)] * extra,
        constraints=constraints,
        options={"ftol": 1e-13, "maxiter": 500},
    )
    return total_power(found.x[:units])
