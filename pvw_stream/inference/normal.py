"""Between a two-sided p-value, as its natural logarithm, and the size of a normal statistic."""

import numpy as np
from scipy import special

from pvw_stream.quantities import LN_2
from pvw_stream.runtime.chunks import Floats


def size_from_log_p(log_p: Floats) -> Floats:
    return np.abs(np.asarray(special.ndtri_exp(log_p - LN_2), np.float64))


def log_p_of_size(size: Floats) -> Floats:
    return np.asarray(special.log_ndtr(-size) + LN_2, np.float64)
