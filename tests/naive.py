"""Slow, literal readings of the methods, all in memory: the oracles of the tests."""

import math
from decimal import Decimal

import numpy as np
from scipy.optimize import brentq
from scipy.special import logsumexp, ndtri_exp
from scipy.stats import landau, norm


def naive_log_p(entry):
    return float(Decimal(entry["P"]).ln())


def naive_z(entry):
    return math.copysign(ndtri_exp(naive_log_p(entry) - math.log(2)), entry["BETA"])


def naive_bayes(eta, sigma, q, low, high):
    """The small-q case, from equation 4 of the paper."""
    gamma = np.sqrt(1 + sigma**2)

    def weights(log_lambda):
        c = -(eta + gamma * np.sqrt(eta**2 + 2 * sigma**2 * (np.log(gamma) + log_lambda))) / sigma**2
        return np.clip(norm.cdf(c) / q, low, high)

    return weights(brentq(lambda x: weights(x).mean() - 1, 0, 100, xtol=1e-14))


def naive_run(
    current,
    prior,
    direction="both",
    phi=1,
    min_weight=0.5,
    max_weight=np.inf,
    alpha=0.05,
    unmatched="keep",
    overlap=0,
    total_tests=None,
    threshold=None,
):
    """Columns of the `variants` view, for rows that are in genome order and have no duplicates."""
    priors = {entry["SNP"]: entry for entry in prior}
    current = [entry for entry in current if entry["SNP"] in priors or unmatched == "keep"]
    total = total_tests or len(current)
    q = threshold or alpha / total
    z, log_p = np.array([naive_z(x) for x in current]), np.array([naive_log_p(x) for x in current])
    matched = np.array([entry["SNP"] in priors for entry in current])
    pairs = [(entry, priors[entry["SNP"]]) for entry in current if entry["SNP"] in priors]
    z0 = np.array([naive_z(b) * (1 if a["A1"] == b["A1"] else -1) for a, b in pairs])
    ratio = np.array([a["N"] / b["N"] for a, b in pairs])
    eta, sigma = (
        np.sqrt(ratio) * (z0 - overlap * z[matched]) / math.sqrt(1 - overlap**2),
        np.sqrt(phi * ratio),
    )
    weight, log_test = np.ones(len(z)), log_p.copy()
    if direction == "both":
        minus, plus = np.split(
            naive_bayes(np.r_[eta, -eta], np.r_[sigma, sigma], q / 2, min_weight, max_weight), 2
        )
        weight[matched] = (minus + plus) / 2
        sides = np.minimum(norm.logcdf(z[matched]) - np.log(minus), norm.logcdf(-z[matched]) - np.log(plus))
        log_test[matched] = np.log(minus + plus) + sides
    else:
        weight[matched] = naive_bayes(-np.abs(eta), sigma, q, min_weight, max_weight)
        if direction == "prior":
            log_test[matched] = norm.logcdf(-np.sign(eta) * z[matched])
    spread = {name: np.full(len(z), np.nan) for name in ("prior_z", "eta", "sigma")}
    for name, values in zip(spread, (z0, eta, sigma), strict=True):
        spread[name][matched] = values
    return {
        "z": z,
        "neg_log10_p": -log_p / math.log(10),
        **spread,
        "weight": weight,
        "neg_log10_p_test": -log_test / math.log(10),
        "neg_log10_p_weighted": (np.log(weight) - log_test) / math.log(10),
        "neg_log10_p_adjusted": np.maximum(0, (np.log(weight / total) - log_test) / math.log(10)),
        "significant": log_test <= np.log(q * weight),
        "significant_unweighted": log_p <= math.log(q),
    }


def naive_adjusted(procedure, p, weights, total=None):
    total = total or len(p)
    ratio = np.array([x / w if w else np.inf for x, w in zip(p, weights, strict=True)])
    if procedure == "bonferroni":
        return np.minimum(1, ratio * total)
    if procedure == "holm":
        raw = np.array(
            [r * (weights[ratio >= r].sum() + (total - len(p))) if r < np.inf else r for r in ratio]
        )
        return np.array([min(1, raw[ratio <= r].max()) for r in ratio])
    scale = total * (sum(1 / k for k in range(1, total + 1)) if procedure == "by" else 1)
    raw = np.array([r * scale / (ratio <= r).sum() for r in ratio])
    return np.array([min(1, raw[ratio >= r].min()) for r in ratio])


def naive_terms(members, total):
    return np.array([x["neg_log10_p_weighted"] for x in members]) * math.log(10) - math.log(total)


def naive_region(members, total, combine="hmp"):
    """num_variants, weight, neg_log10_hmp and neg_log10_p_adjusted of some rows of the `variants` view."""
    terms, weight = naive_terms(members, total), sum(x["weight"] for x in members) / total
    log_sum = logsumexp(terms)
    if combine == "hmp":
        far = log_sum > 600
        log_p = (
            -log_sum
            if far
            else math.log(landau.sf(math.exp(log_sum), math.log(total) + 0.874367040387922, math.pi / 2))
        )
    elif combine == "simes":
        log_p = min(0, *(value - math.log(rank) for rank, value in enumerate(sorted(-terms), start=1)))
    else:
        log_p = min(0, -terms.max())
    return [len(members), weight, (log_sum - math.log(weight)) / math.log(10), -log_p / math.log(10)]


def naive_windows(variants, size, step):
    """The members of each window that is not empty, by (chrom, start)."""
    windows = {}
    for variant in variants:
        for k in range(max(0, (variant["pos"] - size) // step - 1), variant["pos"] // step + 2):
            if k * step + 1 <= variant["pos"] <= k * step + size:
                windows.setdefault((variant["chrom"], k * step + 1), []).append(variant)
    return windows


def naive_credible_set(members):
    terms = naive_terms(members, 1)
    shares, chosen = np.exp(terms - logsumexp(terms)), {}
    for index in np.argsort(-shares, kind="stable"):
        if sum(chosen.values()) < 0.95 - 1e-12:
            chosen[members[index]["id"]] = shares[index]
    return chosen


def naive_loci(hits, distance):
    loci = []
    for hit in hits:
        if loci and loci[-1][-1]["chrom"] == hit["chrom"] and hit["pos"] - loci[-1][-1]["pos"] <= distance:
            loci[-1].append(hit)
        else:
            loci.append([hit])
    return loci
