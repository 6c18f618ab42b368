"""The stored z-scores of the current study and of the priors, with their signs, sizes and sample sizes."""

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pvw_stream.quantities import LN_10
from pvw_stream.runtime.arrow_tables import numbers, whole
from pvw_stream.runtime.chunks import Bools, Floats

ReadColumn = Callable[[str], pa.ChunkedArray]  # gives a column of some rows by its name; `match` is coded


class CurrentZ:
    """The current study in some rows. Each column is read when it is first needed."""

    def __init__(self, read: ReadColumn) -> None:
        self._read = read

    @cached_property
    def stored(self) -> Floats:
        """z as the table has it: NaN without a sign, and 0 for an effect that is rounded to 0."""
        return numbers(self._read("z"))

    @cached_property
    def has_sign(self) -> Bools:
        return np.abs(self.stored) > 0

    @cached_property
    def z(self) -> Floats:
        """z where it has a sign, and elsewhere the size that follows from p."""
        z, no_sign = self.stored.copy(), ~self.has_sign
        if no_sign.any():
            from pvw_stream.inference.normal import size_from_log_p  # SciPy, which a look-up does without

            z[no_sign] = size_from_log_p(numbers(self._read("neg_log10_p"))[no_sign] * -LN_10)
        return z

    @property
    def signed(self) -> Floats:
        """z, or NaN if it is not 0 and its sign is unknown."""
        return np.where(self.has_sign | (self.stored == self.z), self.stored, np.nan)

    @property
    def size(self) -> Floats:
        """|z|, which every row has."""
        return np.abs(self.z)

    @property
    def n(self) -> Floats:
        return numbers(self._read("n"))


class PriorZ:
    """A prior in some rows, with NaN where it lacks the variant. Columns are read when first needed.

    With an `overlap`, z is less the part that shared samples explain, and NaN unless both have a sign.
    `keep_zeros` takes a current effect that is rounded to 0 as a z of 0, and not as one without a sign.
    """

    def __init__(
        self, read: ReadColumn, current: CurrentZ, overlap: float | None, *, keep_zeros: bool = False
    ) -> None:
        self._read, self._current, self._overlap, self._keep_zeros = read, current, overlap, keep_zeros

    @cached_property
    def unsigned(self) -> Bools:
        """Which rows are matched, but without a sign for the current effect allele."""
        match = whole(self._read("match"))
        found: Bools = numbers(match.indices) == pc.index(match.dictionary, "unsigned").as_py()
        return found

    @cached_property
    def z(self) -> Floats:
        """z for the current effect allele, or its size where it is `unsigned`."""
        z, overlap = numbers(self._read("prior_z")), self._overlap
        if not overlap:
            return z
        current = self._current.stored
        corrected: Floats = (z - overlap * current) / math.sqrt(1 - overlap * overlap)
        corrected[self.unsigned] = np.nan
        if not self._keep_zeros:
            corrected[current == 0] = np.nan
        return corrected

    @property
    def signed(self) -> Floats:
        """z, or NaN where it is `unsigned`."""
        return np.where(self.unsigned, np.nan, self.z)

    @property
    def size(self) -> Floats:
        return np.abs(self.z)

    @property
    def n(self) -> Floats:
        return numbers(self._read("prior_n"))
