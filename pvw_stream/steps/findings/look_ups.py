"""Look some hits up in the stored replication study, and work out what their power would have them show."""

from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
from scipy.special import log_ndtr

from pvw_stream.config.replication_records import PowerBasis
from pvw_stream.inference.replication import LookUps
from pvw_stream.quantities import LN_2, neg_log10_of
from pvw_stream.runtime.arrow_tables import nullable, numbers
from pvw_stream.runtime.chunks import Bools, Floats
from pvw_stream.steps.findings.hits import HitRows, variant_names
from pvw_stream.store.tables import Tables
from pvw_stream.store.variants_view import VariantsView, without_noise
from pvw_stream.weights.adaptive.posterior import Posterior

# Standard errors and sample sizes may disagree by this factor on which study is the more precise.
_SAME_SCALE = 2.0


@dataclass(frozen=True)
class Effects:
    """Of some variants in one study, with NaN for what it lacks."""

    z: Floats
    beta: Floats
    se: Floats
    n: Floats

    @classmethod
    def of_hits(cls, hits: HitRows, view: VariantsView) -> "Effects":
        names = ("z", view.added_columns["beta"], view.added_columns["se"], "n")
        return cls(*(numbers(hits.variants[name]) for name in names))

    @classmethod
    def of_replication(cls, stored: pa.Table) -> "Effects":
        beta, se = (without_noise(numbers(stored[name])) for name in ("beta", "se"))
        return cls(z=numbers(stored["z"]), beta=beta, se=se, n=numbers(stored["n"]))

    @property
    def beta_per_z(self) -> Floats:
        """Return β/z, or else the SE. They differ where p is not from β/SE, as after --inflation."""
        with np.errstate(divide="ignore", invalid="ignore"):
            ratio = np.abs(self.beta / self.z)
        return np.where(np.isfinite(ratio) & (ratio > 0), ratio, self.se)

    @property
    def error(self) -> Floats:
        """Return the SE, or else β/z. A β near 0 is often rounded too far to give it."""
        return np.where(self.se > 0, self.se, self.beta_per_z)


@dataclass(frozen=True)
class _Precision:
    """The mean z in the replication study for each unit of that in the current one, and what it rests on."""

    ratio: Floats
    basis: PowerBasis
    scales_unchecked: bool = False


def _filled(ratio: Floats) -> Floats:
    """Return the ratios with their median for each that is unknown, as where an effect is rounded to 0."""
    return np.where(np.isfinite(ratio), ratio, np.median(ratio[np.isfinite(ratio)]))


def _precision(ours: Effects, theirs: Effects, signed: Bools) -> _Precision:
    nothing = np.full(len(signed), np.nan)
    if not signed.any():
        return _Precision(nothing, "no signs")
    with np.errstate(divide="ignore", invalid="ignore"):
        by_errors, by_sizes = ours.beta_per_z / theirs.error, np.sqrt(theirs.n / ours.n)
        disagreement = np.log(by_errors / by_sizes)
    disagreement = disagreement[np.isfinite(disagreement)]
    if len(disagreement) and abs(np.median(disagreement)) > np.log(_SAME_SCALE):
        return _Precision(nothing, "scales differ")
    if np.isfinite(by_errors[signed]).any():
        ratio = _filled(np.where(np.isfinite(by_errors), by_errors, by_sizes))
        return _Precision(ratio, "standard errors", scales_unchecked=not len(disagreement))
    if np.isfinite(by_sizes[signed]).any():
        return _Precision(_filled(by_sizes), "sample sizes")
    return _Precision(nothing, "no sizes")


class LookedUp:
    """Some hits in both studies. `shrunk` is their posterior in the current one."""

    def __init__(
        self, hits: HitRows, shrunk: Posterior, tables: Tables, view: VariantsView, by_lead: Bools
    ) -> None:
        stored = tables.take("replication", hits.row)
        self._hits, self._shrunk = hits, shrunk
        ours, theirs = self._ours, self._theirs = Effects.of_hits(hits, view), Effects.of_replication(stored)
        self._signed = numbers(stored["signed"]).astype(bool) & (np.abs(ours.z * theirs.z) > 0)
        precision = _precision(ours, theirs, self._signed)
        self.power_basis, self.scales_unchecked = precision.basis, precision.scales_unchecked
        direction = np.where(ours.z == 0, np.nan, np.sign(ours.z))
        found = LookUps(
            by_lead=by_lead,
            size=np.abs(theirs.z),
            agreement=np.where(self._signed, np.sign(ours.z * theirs.z), np.nan),
            expected_z=precision.ratio * shrunk.mean * direction,
            spread=np.sqrt(1 + precision.ratio**2 * shrunk.variance),
            rounded_to_zero=theirs.beta == 0,
        )
        has_power = found.judged
        if self._signed.any() and np.isnan(shrunk.mean).all():
            self.power_basis, self.scales_unchecked = "no shrunk effects", False
        elif self.scales_unchecked and found.contradict_scale(_SAME_SCALE):
            self.power_basis, has_power = "effects differ", np.zeros_like(has_power)
        elif np.isnan(direction[has_power]).any():
            self.power_basis = "no signs"
        self.look_ups = replace(found, expected_z=np.where(has_power, found.expected_z, np.nan))

    def columns(self, power: Floats) -> pa.Table:
        """Return the columns of `signals` that describe the look-up, and those of the report's plot."""
        ours, theirs = self._ours, self._theirs
        return pa.table(
            {
                "replication_id": variant_names(self._hits.variants),
                "replication_beta": nullable(theirs.beta),
                "replication_se": nullable(theirs.se),
                "neg_log10_replication_p": nullable(neg_log10_of(log_ndtr(-np.abs(theirs.z)) + LN_2)),
                "replication_same_sign": pa.array(self.look_ups.agreement > 0, mask=~self._signed),
                "replication_power": nullable(power),
                "neg_log10_p": self._hits.variants["neg_log10_p"],
                "beta": nullable(ours.beta),
                "beta_shrunk": nullable(self._shrunk.mean * ours.beta_per_z),
            }
        )
