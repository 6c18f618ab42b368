"""Count how findings fare in a replication study, beside what their power would lead one to expect."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri

from pvw_stream.inference.counts import Expected, Replicated
from pvw_stream.runtime.chunks import Bools, Floats

NOMINAL = 0.05  # two-sided
_NOMINAL_SIZE = -ndtri(NOMINAL / 2)


@dataclass(frozen=True)
class LookUps:
    """What a replication study has for each finding. The numbers are NaN where it cannot tell."""

    by_lead: Bools
    size: Floats  # |z| in the replication study; NaN if it lacks the finding
    agreement: Floats  # positive if the sign is that of the discovery, and negative if not
    # The z to expect there, in the direction of the discovery: its mean, and its spread with the noise.
    expected_z: Floats
    spread: Floats
    rounded_to_zero: Bools  # the effect there, which therefore has no sign

    def take(self, which: Bools) -> "LookUps":
        return LookUps(**{name: values[which] for name, values in vars(self).items()})

    def power(self, level: float) -> Floats:
        """Return the chance of a two-sided p below `level`, with the sign of the discovery."""
        chance: Floats = ndtr((self.expected_z + ndtri(level / 2)) / self.spread)
        return chance

    @property
    def with_sign(self) -> Bools:
        known: Bools = ~np.isnan(self.agreement)
        return known

    @property
    def judged(self) -> Bools:
        """Which have replicated or failed. One with p ≥ 0.05 has failed, whatever its sign."""
        decided: Bools = self.with_sign | (self.size <= _NOMINAL_SIZE)
        return decided

    def contradict_scale(self, factor: float) -> bool:
        """Return whether the z are surely, on the whole, this many times larger or smaller than expected."""
        known = self.take(self.judged & ~np.isnan(self.expected_z))
        z = known.size * np.nan_to_num(np.sign(known.agreement))
        information = float(np.sum((known.expected_z / known.spread) ** 2))
        if not information:
            return False
        slope = abs(float(np.sum(z * known.expected_z / known.spread**2))) / information
        margin = 2 / math.sqrt(information)
        return slope + margin < 1 / factor or slope - margin > factor


def _count(which: Bools) -> int:
    return int(np.count_nonzero(which))


def _expected(look_ups: LookUps, bonferroni: float) -> Expected | None:
    """Return the expected counts, if every one of these look-ups has a power. Fewer would not compare."""
    if not len(look_ups.size) or np.isnan(look_ups.expected_z).any():
        return None
    return Expected(
        same_sign=float(look_ups.power(1)[look_ups.with_sign].sum()),
        nominal=float(look_ups.power(NOMINAL).sum()),
        bonferroni=float(look_ups.power(bonferroni).sum()),
    )


def count_replicated(look_ups: LookUps, *, bonferroni: float, signed: bool) -> Replicated:
    """Return the counts of one group of findings. Unless the studies are `signed`, p alone decides."""
    found, with_sign = ~np.isnan(look_ups.size), look_ups.with_sign
    eligible = look_ups.agreement > 0 if signed else found
    nominal = look_ups.size > _NOMINAL_SIZE
    return Replicated(
        total=len(found),
        found=_count(found),
        by_lead=_count(found & look_ups.by_lead),
        with_sign=_count(with_sign),
        same_sign=_count(eligible) if signed else None,
        nominal=_count(eligible & nominal),
        bonferroni=_count(eligible & (look_ups.size > -ndtri(bonferroni / 2))),
        opposed=_count((look_ups.agreement < 0) & nominal) if signed else None,
        expected=_expected(look_ups.take(look_ups.judged), bonferroni) if signed else None,
        failed_without_sign=_count(look_ups.judged & ~with_sign) if signed else 0,
        rounded_to_zero=_count(look_ups.rounded_to_zero & ~with_sign),
    )
