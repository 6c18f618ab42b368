"""The stored variants as the tests that a scheme weighs, and its weights as one p-value per variant."""

from dataclasses import dataclass
from importlib import import_module
from typing import NamedTuple

import numpy as np
import pyarrow as pa
from scipy.special import log_ndtr

from pvw_stream import genome
from pvw_stream.errors import OptionError
from pvw_stream.inference import direction as directions
from pvw_stream.options import Settings
from pvw_stream.quantities import LN_2, LN_10
from pvw_stream.runtime.arrow_tables import numbers, whole
from pvw_stream.runtime.chunks import Bools, Chunks, Floats, Ints
from pvw_stream.runtime.job import Job
from pvw_stream.runtime.scratch import Memo
from pvw_stream.steps.joining import can_align
from pvw_stream.steps.labels import Groups, checked_weights, kept_column
from pvw_stream.store import variants_view
from pvw_stream.store.stored import Stored
from pvw_stream.sumstats.evidence import size_from_log_p
from pvw_stream.weights.base import Fit, Tests
from pvw_stream.weights.registry import SCHEMES
from pvw_stream.weights.solvers.strata import MAX_GROUPS

_MOST_FOLDS = 64
_BLOCK_FOLDS = 10


def prior_moments(stored: Stored, settings: Settings, index: int) -> tuple[Floats, Floats]:
    """η and σ of a chunk, from the joined table."""
    columns = variants_view.PRIOR_COLUMNS if settings["overlap"] else ("n", "prior_z", "prior_n")
    joined = stored.read("joined", index, columns, coded=["match"])
    return variants_view.eta_and_sigma(joined, settings["phi"], settings["overlap"])


class Posed(NamedTuple):
    """What a scheme needs of one chunk. The arrays after the first cover only the weighted variants."""

    weighted: Bools  # the variants that have tests; the others keep weight 1
    value: Floats  # η, for the schemes that use it
    sigma: Floats | None
    group: Ints | None
    fold: Ints | None
    unsigned: Bools | None


@dataclass(frozen=True)
class Weighted:
    """One chunk after pass 2, in natural logarithms."""

    log_weight: Floats
    log_p_test: Floats
    posed: Posed


class Problem:
    """Making a Problem is pass 1."""

    def __init__(self, stored: Stored, settings: Settings, job: Job) -> None:
        self._stored, self._settings = stored, settings
        self._scheme = scheme = SCHEMES[settings["method"]]
        summary = stored.summary
        self.total_tests: int = settings["total_tests"] or stored.rows
        if self.total_tests < stored.rows:
            raise OptionError(
                f"--total-tests {self.total_tests:,} is fewer than the {stored.rows:,} variants tested."
            )
        self.q: float = settings["threshold"] or settings["alpha"] / self.total_tests
        self.direction = "ignore"
        if scheme.value == "signed_mean" and can_align(summary["inputs"]):
            self.direction = settings["direction"] or "both"
        self._any_unsigned = self.direction != "ignore" and summary["matching"]["matches"]["unsigned"] > 0
        self.groups = self._groups() if scheme.group == "groups" else None
        self._bin_starts = self._bins() if scheme.group == "bins" else None
        self.folds = self._fold_rule() if scheme.value == "statistic" and not settings["in_sample"] else None
        self.sides = 2 if self.direction == "both" else 1
        self._uses_eta = scheme.value in ("signed_mean", "mean")
        # A chunk is read five times or more, and plain scratch reads cost a quarter of decoding it again.
        self._posed = Memo(job.scratch)
        with job.bar(None) as advance:

            def read(index: int) -> Tests:
                advance(1)
                return self._tests(self._recall(index))

            tests = Chunks(stored.chunk_count, read, job.threads)
            fit = import_module(f"pvw_stream.weights.schemes.{scheme.module}").fit
            self.fit: Fit = fit(
                tests, self.q / self.sides, **{name: settings[name] for name in scheme.options}
            )
        self.q_star = self.fit.q_star * self.sides

    def _groups(self) -> Groups:
        stored, file, column = self._stored, self._settings["groups"], self._settings["group_column"]
        labels = (
            (lambda i: whole(stored.read("group_labels", i)["label"]))
            if file
            else kept_column(stored, column)
        )
        return Groups(labels, stored.chunk_count, MAX_GROUPS, file or f"Column {column}")

    def _bins(self) -> Ints:
        """The number of each chromosome's first bin, less the bins before its first variant."""
        if not self._stored.summary["variants_with_position"]:
            raise OptionError("--method smooth needs positions, and none were found.")
        ends = (numbers(self._stored.chromosomes[name], missing=1) for name in ("start_pos", "end_pos"))
        first, last = ((end - 1) // self._settings["bin_size"] for end in ends)
        starts: Ints = np.cumsum(last - first + 1) - (last + 1)
        return starts

    def _fold_rule(self) -> str:
        if len(self._stored.chromosomes) > 1:
            return "chromosomes"
        return "blocks" if self._stored.summary["variants_with_position"] else "random"

    def _folds(self, index: int) -> Ints:
        if self.folds == "chromosomes":
            return (
                np.minimum(self._stored.chromosome_numbers(index), len(self._stored.chromosomes))
                % _MOST_FOLDS
            )
        return np.arange(*self._stored.span(index)) * _BLOCK_FOLDS // self._stored.rows

    def _column(self, index: int, name: str) -> Floats:
        return numbers(self._stored.read("joined", index, [name])[name])

    def log_p(self, index: int) -> Floats:
        return self._column(index, "neg_log10_p") * -LN_10

    def _value(self, index: int) -> Floats:
        """The input of a scheme that takes no η: NaN for a variant that it cannot weigh."""
        stored, settings, kind = self._stored, self._settings, self._scheme.value
        if kind == "prior_log_p":
            joined = stored.read("joined", index, ["z", "prior_z", "match"], coded=["match"])
            size = np.abs(variants_view.independent_prior_z(joined, settings["overlap"]))
            # The margin outweighs rounding on the way through z, so a p at the cut-off is not below it.
            log_p: Floats = np.minimum(0, log_ndtr(-size) + LN_2 + 1e-10)
            return log_p
        if kind == "statistic":
            z = self._column(index, "z").copy()
            if settings["model"] == "chi2":
                lost = np.isnan(z) | (z == 0)
                z[lost] = size_from_log_p(self.log_p(index)[lost])
            return z
        if kind == "weight" and settings["weights"]:
            return numbers(stored.read("custom_weights", index)["value"])
        if kind == "weight":
            column = settings["weight_column"]
            text = kept_column(stored, column)(index)
            return checked_weights(
                text, stored.summary["inputs"]["current"]["reading"]["decimal_comma"], f"Column {column}"
            )
        start, stop = stored.span(index)
        return np.zeros(stop - start)

    def _pose(self, index: int) -> Posed:
        stored, settings = self._stored, self._settings
        value, sigma = (
            prior_moments(stored, settings, index) if self._uses_eta else (self._value(index), None)
        )
        weighted = ~np.isnan(value)
        group = fold = unsigned = None
        if self._bin_starts is not None:
            place = stored.places(index)
            weighted &= genome.position_of(place) > 0
            fold, position = genome.chromosome_of(place[weighted]), genome.position_of(place[weighted])
            group = self._bin_starts[fold] + (position - 1) // settings["bin_size"]
        elif self.groups:
            group = self.groups.codes(index)[weighted]
            fold = self._folds(index)[weighted] if self.folds else None
        if self._any_unsigned:
            unsigned = variants_view.unsigned(stored.read("joined", index, ["match"], coded=["match"]))[
                weighted
            ]
        sigma = sigma[weighted] if sigma is not None and self._scheme.uses_sigma else None
        return Posed(weighted, value[weighted], sigma, group, fold, unsigned)

    def _recall(self, index: int) -> Posed:
        return Posed._make(self._posed.get(index, self._pose))

    def _tests(self, posed: Posed) -> Tests:
        if self.sides == 2:
            sigma = None if posed.sigma is None else np.concatenate([posed.sigma, posed.sigma])
            return Tests(directions.two_sided_means(posed.value, posed.unsigned), sigma)
        value = -np.abs(posed.value) if self._uses_eta else posed.value
        return Tests(value, posed.sigma, posed.group, posed.fold)

    def weigh(self, index: int, log_p: Floats) -> Weighted:
        """Pass 2 for one chunk."""
        posed = self._recall(index)
        rows, logs = posed.weighted, self.fit.log_weights(index, self._tests(posed))
        log_weight, log_test = np.zeros(len(log_p)), log_p.copy()
        if self.direction == "both":
            minus, plus = logs.reshape(2, -1)
            logs, log_test[rows] = directions.both_directions(
                self._column(index, "z")[rows], log_p[rows], minus, plus
            )
        elif self.direction == "prior":
            z = self._column(index, "z")[rows]
            log_test[rows] = directions.prior_direction(z, log_p[rows], posed.value, posed.unsigned)
        log_weight[rows] = logs
        return Weighted(log_weight, log_test, posed)

    def breakpoints(self, posed: Posed) -> Floats:
        """k for each side that is tested (rows) and each variant (columns)."""
        assert self.fit.breakpoints is not None
        k = np.full((self.sides, len(posed.weighted)), np.nan)
        k[:, posed.weighted] = self.fit.breakpoints(self._tests(posed)).reshape(self.sides, -1)
        return k

    def group_table(self) -> pa.Table | None:
        if not (self.groups and self.fit.groups):
            return None
        found = self.fit.groups
        count = len(found["size"])
        names = pa.concat_arrays([self.groups.names, pa.array([None], pa.string())])[:count]
        columns = {
            name: pa.array(found.get(name, np.full(count, np.nan)), from_pandas=True)
            for name in ("pi", "xi", "weight")
        }
        sizes = np.nan_to_num(found["size"]).astype(np.int64)
        return pa.table({"name": names, "size": sizes, **columns}).filter(sizes > 0)
