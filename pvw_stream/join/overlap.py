"""What the two studies' z-scores say about shared samples."""

import numpy as np
from scipy.special import ndtr

from pvw_stream.runtime.chunks import Floats

NULL_LIMIT = 1.96


def moments(z: Floats, prior_z: Floats) -> Floats:
    """Sums over the pairs that look null in both studies. Those of several chunks add up."""
    null = (np.abs(z) < NULL_LIMIT) & (np.abs(prior_z) < NULL_LIMIT)
    x, y = z[null], prior_z[null]
    return np.array([len(x), x.sum(), y.sum(), (x * x).sum(), (y * y).sum(), (x * y).sum()])


def correlation(sums: Floats) -> float | None:
    count, x, y, xx, yy, xy = sums
    spread = (count * xx - x * x) * (count * yy - y * y)
    return float((count * xy - x * y) / np.sqrt(spread)) if count >= 10 and spread > 0 else None


def untruncated(observed: float) -> float:
    """The correlation of standard normal pairs whose null-looking part has the `observed` correlation."""
    nodes, weights = np.polynomial.legendre.leggauss(128)
    x = nodes * NULL_LIMIT
    density = weights * np.exp(-x * x / 2)
    rho = np.linspace(0, 0.999, 334)[:, None]
    spread = np.sqrt(1 - rho * rho)
    low, high = (-NULL_LIMIT - rho * x) / spread, (NULL_LIMIT - rho * x) / spread
    inside = ndtr(high) - ndtr(low)
    mean_y = rho * x * inside + spread * (np.exp(-low * low / 2) - np.exp(-high * high / 2)) / np.sqrt(
        2 * np.pi
    )
    truncated = (density * x * mean_y).sum(axis=1) / (density * x * x * inside).sum(axis=1)
    return float(np.copysign(np.interp(abs(observed), truncated, rho[:, 0]), observed))


def from_sizes(observed: float) -> float:
    """Like `untruncated`, from the correlation of |z|. It cannot tell the sign."""
    nodes, weights = np.polynomial.legendre.leggauss(48)
    x, y = np.meshgrid(*[(nodes + 1) * NULL_LIMIT / 2] * 2)
    rho = np.linspace(0, 0.98, 99)
    expected = []
    for r in rho:
        spread = 2 * (1 - r * r)
        density = (
            np.outer(weights, weights) * np.exp(-(x * x + y * y) / spread) * np.cosh(2 * r * x * y / spread)
        )
        mean, square, product = (np.average(values, weights=density) for values in (x, x * x, x * y))
        expected.append((product - mean**2) / (square - mean**2))
    return float(np.interp(observed, expected, rho))
