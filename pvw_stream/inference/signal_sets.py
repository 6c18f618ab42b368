"""The credible set of an independent signal, from the current study alone and with a prior study.

Each signal is taken to have one causal variant, and the Bayes factors are those of Wakefield (2009). The
prior has its own signal at the same variant, at another or at none, as in coloc (Giambartolomei and others
2014), but the shares of those cases are learnt from all signals.
"""

from dataclasses import dataclass, replace

import numpy as np

from pvw_stream.inference import linkage
from pvw_stream.inference.conditional import (
    LEAST_R2,
    REACH,
    Anchors,
    PanelLD,
    Statistics,
    could_tag,
    weightiest,
)
from pvw_stream.runtime.chunks import Bools, Floats, Ints

COVER = 0.95
VARIANCES = np.array([4.0, 16, 64, 256, 1024])  # of a causal variant's mean z, all equally likely
CASES = 2 * len(VARIANCES) + 1  # the prior's signal at the same variant, at another, and at none

_UNKNOWN_REACH = 500_000  # of the candidates whose LD is not known
_ODDS = 20.0  # how far a guess at such a variant's LD may count for or against it
_FULL_SIZE = 0.95  # of the largest sample
_MOST_PAIRS, _FEWEST_PROXIES = 30_000, 8
_SHRUNK = 0.999  # the r of two proxies, which may be one variant
_PEAK_Z, _OWN_PEAK_R2, _MOST_PEAKS = 4.9, 0.3, 20
_ADDED_COUNT, _MOST_ROUNDS, _SETTLED = 0.2, 1000, 1e-10
_TIE = 1e-9


@dataclass(frozen=True)
class Locus:
    """The variants within REACH of an anchor, which are some `rows` of those that `ld` knows."""

    rows: Ints
    anchor: int  # one of them
    ld: PanelLD


@dataclass(frozen=True)
class Candidates:
    """The variants that may be a signal's causal one."""

    rows: Ints
    r: Floats  # with the anchor, or 0 where the panel lacks it
    log_probability: Floats


def _log_sum(logs: Floats, axis: int = 0) -> Floats:
    top = logs.max(axis=axis, keepdims=True)
    total: Floats = np.log(np.exp(logs - top).sum(axis=axis)) + top.squeeze(axis)
    return total


def _log_bayes_factors(z: Floats, n: Floats) -> Floats:
    """Return the factors of each variant, with a row for each of VARIANCES."""
    variance = VARIANCES[:, None] * (n / n.max())
    logs: Floats = (z * z * variance / (1 + variance) - np.log1p(variance)) / 2
    return logs


def _conditioned(study: Statistics, rows: Ints, r: Floats, others: Anchors, locus: Locus) -> Statistics:
    """Return the candidates, with their z given the other anchors. `r` is with the signal's own anchor.

    A sign that is in doubt is taken to be that which all the anchors point to. A variant that the panel lacks
    is conditioned as the anchor's closest proxy is, and can be at most _ODDS times as likely as the others.
    """
    ld, found = locus.ld, study.take(rows)
    z, known, lacking = found.z.copy(), np.flatnonzero(ld.known[rows]), ~ld.known[rows]
    if not (len(others) and len(known)):
        return found
    given = ld.condition(study, rows[known], ld.r(others.genotypes, rows[known]), others)
    r, signed = r[known], found.signed[known]
    closest = np.argmax(np.abs(r) + signed)
    at_anchor = (z[known] - given.expected)[closest] * r[closest] * signed[closest]
    z[known] = np.where(signed, z[known], np.copysign(z[known], given.expected + r * at_anchor))
    as_proxy = (np.copysign(z[lacking], z[known[closest]]) - given.expected[closest]) / given.spread[closest]
    z[known] = given.residual(z[known])
    z[lacking] = np.minimum(np.abs(as_proxy), np.sqrt((z[known] ** 2).max() + 2 * np.log(_ODDS)))
    return replace(found, z=z)


def _strongest(z: Floats, among: Ints, borrowers: int) -> Ints:
    """Return the variants to try as proxies. Those of a candidate that can matter are among the strongest."""
    most = max(_FEWEST_PROXIES, _MOST_PAIRS // borrowers)
    return np.sort(among[np.argsort(-np.abs(z[among]), kind="stable")[:most]])


def _with_borrowed_samples(found: Statistics, rows: Ints, ld: PanelLD) -> tuple[Floats, Floats]:
    """Return z and n, once each variant has what its best proxy shows in the people who lack it.

    A variant that the study lacks has n = 0.
    """
    z, n, known = found.z.copy(), found.n.copy(), ld.known[rows]
    is_full = n >= _FULL_SIZE * n.max()
    short = np.flatnonzero(known & ~is_full)
    if not (len(short) and (known & is_full).any()):
        return z, n
    full = _strongest(z, np.flatnonzero(known & is_full), len(short))
    all_r = ld.r(ld.read(rows[full]), rows[short])
    best = np.abs(all_r).argmax(axis=0)
    r, proxy = all_r[best, np.arange(len(short))], full[best]
    r = np.where(found.signed[short] & found.signed[proxy], r, np.copysign(r, z[short] * z[proxy]))
    s = np.sqrt(np.minimum(n[short] / n[proxy], _FULL_SIZE))
    rho = r * s
    a, b = (s - rho * r) / (1 - rho * rho), (r - rho * s) / (1 - rho * rho)
    information = np.maximum(a * s + b * r, _TIE)
    z[short], n[short] = (a * z[short] + b * z[proxy]) / np.sqrt(information), information * n[proxy]
    return z, n


def _linked_anchors(study: Statistics, rows: Ints, anchors: Anchors, locus: Locus) -> Anchors:
    """Return those of the chromosome's other anchors that the candidates must be conditioned on."""
    ld, theirs = locus.ld, anchors.statistics
    far = ld.beyond_chance(ld.r(anchors.genotypes, np.array([locus.anchor]))[:, 0])
    tried = np.flatnonzero(far | (np.abs(theirs.coordinate - study.coordinate[locus.anchor]) <= REACH))
    r = np.array([np.abs(ld.r(anchors.genotypes[[k]], rows)).max() for k in tried])
    linked = np.flatnonzero(far[tried] | ld.could_matter(r, theirs.z[tried]))
    return anchors.take(tried[linked[weightiest(r[linked, None], theirs.z[tried[linked]])]])


def candidates(study: Statistics, locus: Locus, others: Anchors) -> Candidates:
    """Return a signal's candidates, each with its chance of being causal. `others` anchor its chromosome.

    They are the variants in LD with its anchor. Unless a stronger anchor is linked, so are the near ones of
    which the panel cannot tell: those that it lacks, and at longer odds all, if it is worth too few people.
    """
    ld, rows, anchor = locus.ld, locus.rows, locus.anchor
    r, lacking, linked = np.zeros(len(rows)), np.ones(len(rows), bool), others.take([])
    if ld.known[anchor]:
        r, lacking = ld.r(ld.read(np.array([anchor])), rows)[0], ~ld.known[rows]
        linked = _linked_anchors(study, rows[r * r >= LEAST_R2], others, locus)
    in_ld = r * r >= LEAST_R2
    is_near = np.abs(study.coordinate[rows] - study.coordinate[anchor]) <= _UNKNOWN_REACH
    is_strongest = (np.abs(linked.statistics.z) < abs(study.z[anchor])).all()
    if ld.known[anchor]:  # a far stronger signal that the panel lacks has a set of its own
        is_strongest &= could_tag(study.z[anchor], study.z[rows[is_near & lacking]]).all()
    chosen = in_ld | (is_near & is_strongest & (lacking | (ld.margin**2 > LEAST_R2)))
    rows, r = rows[chosen], r[chosen]
    z, n = _with_borrowed_samples(_conditioned(study, rows, r, linked, locus), rows, ld)
    logs = _log_sum(_log_bayes_factors(z, n)) - np.log(_ODDS) * ~(in_ld | lacking)[chosen]
    return Candidates(rows, r, logs - _log_sum(logs))


def in_set(probability: Floats) -> Bools:
    """Return the fewest variants whose probabilities reach COVER, and all that tie with the last of them."""
    descending = np.sort(probability)[::-1]
    needed = int(np.searchsorted(np.cumsum(descending), COVER))
    last = float(descending[min(needed, len(descending) - 1)])
    return probability >= last * (1 - _TIE)


def _other_peaks(prior: Statistics, locus: Locus) -> Anchors:
    """Return the prior's own independent peaks in a locus, but for those in LD with the anchor."""
    ld, rows = locus.ld, locus.rows
    rows = rows[ld.known[rows] & prior.signed[rows] & (np.abs(prior.z[rows]) >= _PEAK_Z)]
    peaks, r = ld.anchors(prior, rows[:0]), np.zeros((0, len(rows)))
    chosen: list[int] = []
    while len(rows) and len(chosen) < _MOST_PEAKS:
        size = np.sign(prior.z[rows]) * ld.condition(prior, rows, r, peaks).residual(prior.z[rows])
        if size.max() < _PEAK_Z:
            break
        chosen.append(rows[np.argmax(size)])
        peaks = ld.anchors(prior, np.array(chosen))
        r = np.vstack([r, ld.r(peaks.genotypes[-1:], rows)])
    with_anchor = linkage.r(ld.read(np.array([locus.anchor])), peaks.genotypes)[0]
    return peaks.take(np.flatnonzero(with_anchor**2 < _OWN_PEAK_R2))


def _imputed(found: Statistics, rows: Ints, absent: Ints, ld: PanelLD) -> Floats:
    """Return the z that the `absent` variants would have as causal ones, by their best and strongest proxies.

    By the best alone, a variant would lose to any stronger proxy, and seem not to be the prior's.
    """
    have = _strongest(found.z, np.flatnonzero(found.signed), len(absent))
    proxies, z = ld.read(rows[have]), found.z[have]
    all_r = ld.r(proxies, rows[absent])
    best = np.abs(all_r).argmax(axis=0)
    top = np.abs(z).argmax()
    first, second = all_r[best, np.arange(len(absent))], all_r[top]
    between = linkage.r(proxies[[top]], proxies)[0, best]
    a, b = first - _SHRUNK * between * second, second - _SHRUNK * between * first
    imputed: Floats = (a * z[best] + b * z[top]) / np.sqrt(
        np.maximum(a * a + b * b + 2 * a * b * between, _TIE)
    )
    return imputed


def prior_factors(prior: Statistics, locus: Locus, found: Candidates) -> Floats | None:
    """Return the log Bayes factors of the candidates in the prior, with a row for each of VARIANCES.

    Where the prior lacks a variant, its z and n are 0. Without any candidate there are no factors.
    """
    ld, rows = locus.ld, found.rows
    is_there = prior.n[rows] > 0
    if not is_there.any():
        return None
    peaks = _other_peaks(prior, locus)
    z, n = np.zeros(len(rows)), prior.n[rows]
    z[is_there] = _conditioned(prior, rows[is_there], found.r[is_there], peaks, locus).z
    given = replace(prior.take(rows), z=z)
    z, n = _with_borrowed_samples(given, rows, ld)
    absent = np.flatnonzero(ld.known[rows] & ~is_there)
    if len(absent) and given.signed.any():
        z[absent] = _imputed(given, rows, absent, ld)
    logs = _log_bayes_factors(z, n)
    told = n > 0  # of the others, the prior says neither more nor less than on average
    weights = found.log_probability[told] - _log_sum(found.log_probability[told])
    logs[:, ~told] = _log_sum(logs[:, told] + weights, axis=1)[:, None]
    return logs


def _by_case(factors: Floats) -> Floats:
    """Return the prior's log likelihood in each of the CASES, if each candidate is the current causal one."""
    count = factors.shape[1]
    top = factors.max(axis=1, keepdims=True)
    scaled, others = np.exp(factors - top), np.zeros(factors.shape)
    # Those before it plus those after it. The total less its own would cancel at the largest.
    others[:, 1:] += scaled[:, :-1].cumsum(axis=1)
    others[:, :-1] += scaled[:, :0:-1].cumsum(axis=1)[:, ::-1]
    with np.errstate(divide="ignore"):
        elsewhere = top + np.log(others / max(1, count - 1))
    return np.vstack([factors, elsewhere, np.zeros(count)])


def case_likelihoods(log_probability: Floats, factors: Floats) -> Floats:
    """Return a signal's likelihood in each of the CASES, over the largest of them."""
    logs = _by_case(factors) + log_probability
    likelihoods: Floats = np.exp(logs - logs.max()).sum(axis=1)
    return likelihoods / float(likelihoods.max())


def fit_shares(likelihoods: Floats) -> Floats:
    """Return the share of each case among the signals, which are the rows, by EM with a little smoothing."""
    shares = np.full(CASES, 1 / CASES)
    for _ in range(_MOST_ROUNDS):
        counts = shares * (likelihoods / (likelihoods @ shares)[:, None]).sum(axis=0) + _ADDED_COUNT
        before, shares = shares, counts / counts.sum()
        if np.abs(shares - before).max() < _SETTLED:
            break
    return shares


def with_prior(log_probability: Floats, factors: Floats, shares: Floats) -> tuple[Floats, float]:
    """Return each candidate's probability given the prior too, and that of the prior having the same one."""
    logs = _by_case(factors) + log_probability + np.log(shares)[:, None]
    joint = np.exp(logs - logs.max())
    joint /= joint.sum()
    return joint.sum(axis=0), min(1.0, float(joint[: len(VARIANCES)].sum()))
