"""Slow, literal versions of the conditional analysis and the credible sets, and people to try them on."""

import math

import numpy as np

VARIANCES = (4, 16, 64, 256, 1024)


def people(random, variants, count, copy=(0, 0.5, 0.8, 0.97)):
    """Allele counts by variant and person. Each haplotype's allele is often that of the variant before."""
    alleles = random.random((variants, 2, count)) < random.uniform(0.15, 0.35, variants)[:, None, None]
    for variant in range(1, variants):
        copied = random.random((2, count)) < random.choice(copy)
        alleles[variant][copied] = alleles[variant - 1][copied]
    return alleles.sum(axis=1).astype(np.int8)


def regression_z(trait, tested, *given):
    """The t statistic of one variant in a least squares fit beside some others."""
    design = np.column_stack([tested, *given, np.ones(len(trait))])
    inverse = np.linalg.inv(design.T @ design)
    slopes = inverse @ design.T @ trait
    variance = ((trait - design @ slopes) ** 2).sum() / (len(trait) - design.shape[1])
    return slopes[0] / math.sqrt(variance * inverse[0, 0])


def correlations(counts):
    r = np.eye(len(counts))
    for i in range(len(counts)):
        for j in range(i):
            both = (counts[i] >= 0) & (counts[j] >= 0)
            r[i, j] = r[j, i] = np.corrcoef(counts[i, both], counts[j, both])[0, 1]
    return r


def conditional_z(j, anchors, z, n, ld, worth):
    """Return the z of variant j given the anchors, or 0 if they explain nine tenths of its variance."""
    if not anchors:
        return z[j]
    r, inverse = ld[j, anchors], np.linalg.inv(ld[np.ix_(anchors, anchors)])
    explained, u = r @ inverse @ r, z[anchors] / np.sqrt(n[anchors])
    if explained >= 0.9:
        return 0.0
    a = math.sqrt(n[j]) * (r @ inverse) / np.sqrt(n[anchors])

    def of_noise(x, y):
        return ld[x, y] * math.sqrt(min(n[x], n[y]) / max(n[x], n[y]))

    variance = 1 + (1 - explained) * n[j] * (u @ inverse @ u) / worth
    for x, first in zip(anchors, a, strict=True):
        variance -= 2 * first * of_noise(j, x)
        variance += sum(first * second * of_noise(x, y) for y, second in zip(anchors, a, strict=True))
    return (z[j] - a @ z[anchors]) / math.sqrt(variance)


def select(signals, needed, z, n, ld, worth):
    """Return {signal: (anchor, conditional size)} for signals that all lie within reach of each other."""
    taken = {}
    while True:
        options = []
        for number, hits in enumerate(signals):
            anchors = [
                anchor
                for anchor, _ in taken.values()
                if any((abs(ld[j, anchor]) + 2 / math.sqrt(worth)) * abs(z[anchor]) >= 2 for j in hits)
            ]
            for j in hits if number not in taken else []:
                size = np.sign(z[j]) * conditional_z(j, anchors, z, n, ld, worth)
                if size >= needed[j]:
                    options.append((size, number, j))
        if not options:
            return taken
        size, number, j = max(options)
        taken[number] = j, size


def with_borrowed_samples(z, n, ld):
    """Return z and n after the least squares estimate of each effect from the variant and its best proxy."""
    full = [t for t in range(len(z)) if n[t] >= 0.95 * max(n)]
    new_z, new_n = z.copy(), n.copy()
    for j in set(range(len(z))) - set(full):
        t = max(full, key=lambda t: abs(ld[j, t]))
        s, r = math.sqrt(n[j] / n[t]), ld[j, t]
        means, precision = np.array([s, r]), np.linalg.inv([[1, r * s], [r * s, 1]])
        information = means @ precision @ means
        new_z[j], new_n[j] = means @ precision @ [z[j], z[t]] / math.sqrt(information), information * n[t]
    return new_z, new_n


def bayes_factors(z, n):
    """By variance and variant."""
    scaled = [[v * size / max(n) for size in n] for v in VARIANCES]
    return np.array(
        [
            [math.exp(x * x * v / (2 + 2 * v)) / math.sqrt(1 + v) for x, v in zip(z, row, strict=True)]
            for row in scaled
        ]
    )


def with_prior(probability, factors, shares):
    """Sum over every pair of causal variants. Return their posterior, and that of being the same."""
    count = len(probability)
    same, rest = np.zeros(count), shares[-1] * probability
    for k, j, i in np.ndindex(len(VARIANCES), count, count):
        if i == j:
            same[j] += shares[k] * probability[j] * factors[k, j]
        else:
            rest[j] += shares[len(VARIANCES) + k] * probability[j] * factors[k, i] / (count - 1)
    total = (same + rest).sum()
    return (same + rest) / total, same.sum() / total
