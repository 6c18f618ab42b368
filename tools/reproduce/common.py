"""Power, and the look of the plots."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from scipy.special import ndtr, ndtri

from pvw_stream.runtime.chunks import Floats

# Okabe and Ito's colours, each with its own dashes.
STYLES: list[dict[str, Any]] = [
    {"color": "#000000", "linestyle": "-"},
    {"color": "#0072B2", "linestyle": "--"},
    {"color": "#D55E00", "linestyle": "-."},
    {"color": "#009E73", "linestyle": ":"},
    {"color": "#CC79A7", "linestyle": (0, (5, 1, 1, 1, 1, 1))},
]


def panels(title: str, columns: int = 1, rows: int = 1, *, sharey: bool = False) -> tuple[Figure, Any]:
    figure = Figure(figsize=(max(6.5, 4 * columns), 0.6 + 3.3 * rows), layout="constrained")
    figure.suptitle(title)
    return figure, figure.subplots(rows, columns, sharey=sharey)


def mean_power(weights: Floats | float, eta: Floats, q: float, sigma: Floats | float = 0.0) -> float:
    """The mean power of one-sided tests whose means are drawn from N(eta, sigma²)."""
    return float(np.mean(ndtr((ndtri(np.minimum(q * weights, 1)) - eta) / np.sqrt(1 + sigma**2))))
