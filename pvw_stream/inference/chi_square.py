"""The p-value of a χ² statistic, as a logarithm that stays exact however small p is."""

import numpy as np
from scipy import special

from pvw_stream.runtime.chunks import Floats

_UNDERFLOW = 1e-280
_TERMS = 40


def log_p_of_chi_square(chisq: Floats, df: Floats) -> Floats:
    """Return the natural log of the upper tail. It is NaN unless χ² is finite and at least 0, and df > 0."""
    is_valid = (chisq >= 0) & (chisq < 1e100) & (df > 0)
    p = np.where(is_valid, special.chdtrc(df, chisq), np.nan)
    log_p: Floats = np.log(np.maximum(p, _UNDERFLOW))
    far = p < _UNDERFLOW
    if far.any():
        # Legendre's continued fraction for the incomplete gamma function (DLMF 8.9.2, in its even form).
        a, x = df[far] / 2, chisq[far] / 2
        fraction = x + 2 * _TERMS + 1 - a
        for k in range(_TERMS, 0, -1):
            fraction = x + 2 * k - 1 - a - k * (k - a) / fraction
        log_p[far] = a * np.log(x) - x - np.log(fraction) - special.gammaln(a)
    return log_p
