"""Write `signal_sets`: each independent signal's credible set, alone and with the prior that it followed.

The candidates wait in a scratch file, as the prior's part in each set is learnt from all signals.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache, partial

import numpy as np
import pyarrow as pa

from pvw_stream.config.options import Options
from pvw_stream.config.records import PanelRecord
from pvw_stream.genome import coordinates
from pvw_stream.inference import signal_sets
from pvw_stream.inference.conditional import REACH, Anchors, Statistics
from pvw_stream.inference.linkage import packed_bytes
from pvw_stream.inference.signal_sets import VARIANCES, Candidates, Locus
from pvw_stream.join.variant_columns import ALLELES
from pvw_stream.runtime.arrow_tables import masked, nullable, numbers, rechunk
from pvw_stream.runtime.chunks import Floats, Ints
from pvw_stream.runtime.scratch import BlockFile, Records, spans
from pvw_stream.schemas import SIGNAL_SETS
from pvw_stream.steps.findings.in_panel import PanelRows
from pvw_stream.steps.findings.shrinkage import sum_in_use
from pvw_stream.steps.studies.panel_lookup import PanelFinder
from pvw_stream.store.tables import Tables
from pvw_stream.store.transaction import Transaction
from pvw_stream.weights.learnt import Learnt
from pvw_stream.weights.registry import scheme_of

_ROWS_AT_ONCE = 1 << 16
_GENOTYPE_BYTES = 16 << 20  # of the loci that are read together
_SPACING_REACH = 100_000
_NO_PRIOR = -1
_CANDIDATE = np.dtype([("row", "i8"), ("log_probability", "f8"), ("factors", "f8", len(VARIANCES))])


@dataclass(frozen=True)
class Anchored:
    """The independent signals, lost ones included."""

    signal: Ints
    row: Ints  # of its anchor
    best_prior: Ints  # that raised its lead's weight, or -1


@dataclass(frozen=True)
class _Waiting:
    """A signal whose candidates are in the scratch file."""

    signal: int
    offset: int
    count: int
    prior: int
    likelihoods: Floats | None


class _FollowedPriors:
    """The priors that the weights could follow, by number, and after them their sum."""

    def __init__(self, tables: Tables, options: Options, learnt: Learnt | None, best_prior: Ints) -> None:
        self._tables, self._options, self._sum = tables, options, sum_in_use(learnt)
        self._count = len(options.priors) if scheme_of(options.weighting).needs_prior else 0
        followers = np.bincount(best_prior[best_prior >= 0], minlength=self._count)[: self._count]
        self._most_followed: list[int] = np.argsort(-followers, kind="stable").tolist()

    def in_turn(self, best_prior: int) -> list[int]:
        """Return those to try for a lead: the sum, its own, and then those that most other leads followed."""
        own_first = sorted(self._most_followed, key=lambda number: number != best_prior)
        return [self._count, *own_first] if self._sum else own_first

    def _columns(self, rows: Ints, number: int) -> list[Floats]:
        overlap = self._options.priors[number].overlap
        priors = (
            self._tables.prior(k, number, some, overlap=overlap) for k, some in self._tables.by_chunk(rows)
        )
        return [
            np.concatenate(x) for x in zip(*((each.z, each.n, each.signed) for each in priors), strict=True)
        ]

    def read(self, found: PanelRows, number: int) -> Statistics:
        if number < self._count:
            z, n, signed = self._columns(found.rows, number)
            return found.statistics(z, n, ~np.isnan(signed))
        assert self._sum
        terms, root_sizes = np.zeros((2, self._count, len(found.rows)), np.float32)
        for each, coefficient in enumerate(self._sum.coefficients):
            _, n, signed = self._columns(found.rows, each)
            terms[each] = np.nan_to_num(signed)
            root_sizes[each] = np.copysign(np.sqrt(np.nan_to_num(n, nan=1)), coefficient) * (terms[each] != 0)
        return found.statistics(
            self._sum.of(terms), self._sum.of(root_sizes) ** 2, np.ones(len(found.rows), bool)
        )


def _rows_around(tables: Tables, coordinate: Ints) -> tuple[Ints, Ints]:
    """Return the first row within REACH of each coordinate, and the row after the last."""
    position = coordinates.position_of(coordinate)
    ends = np.stack([coordinate - np.minimum(REACH, position - 1), coordinate + REACH + 1])
    rows = np.zeros(ends.shape, np.int64)
    for index in range(tables.chunk_count):
        rows += np.searchsorted(tables.coordinates(index), ends)
    return rows[0], rows[1]


def _spacing(coordinate: Ints, locus: Locus) -> float:
    """Return the mean distance between the variants near an anchor."""
    offsets = coordinate[locus.rows] - coordinate[locus.anchor]
    near = offsets[np.abs(offsets) <= _SPACING_REACH]
    return float(np.ptp(near) / (len(near) - 1)) if len(near) > 1 else _SPACING_REACH


class SetFinder:
    def __init__(
        self, finder: PanelFinder, panel: PanelRecord, options: Options, learnt: Learnt | None
    ) -> None:
        self._finder, self._panel, self._options, self._learnt = finder, panel, options, learnt
        self._file = BlockFile(finder.job.scratch)
        self._spacings: list[float] = []  # around each anchor

    @property
    def variant_spacing(self) -> int | None:
        """Return the bases for each variant of the study around a typical anchor."""
        return max(1, round(np.median(self._spacings))) if self._spacings else None

    def _put(
        self, signal: int, found: PanelRows, chosen: Candidates, prior: int, factors: Floats | None
    ) -> _Waiting:
        records, likelihoods = np.zeros(len(chosen.rows), _CANDIDATE), None
        records["row"], records["log_probability"] = found.rows[chosen.rows], chosen.log_probability
        if factors is not None:
            records["factors"] = factors.T
            likelihoods = signal_sets.case_likelihoods(chosen.log_probability, factors)
        return _Waiting(signal, self._file.append(records), len(records), prior, likelihoods)

    def _loci(self, rows: Ints, first: Ints, stop: Ints) -> Iterator[tuple[PanelRows, Locus]]:
        """Yield the locus of each anchor in these ascending rows. Neighbours are read together."""
        new_rows = stop - np.maximum(first, np.append(0, stop[:-1]))
        at_once = min(_ROWS_AT_ONCE, _GENOTYPE_BYTES // packed_bytes(self._panel.people))
        for a, b in spans(new_rows, at_once):
            wanted = [
                np.arange(end - count, end) for end, count in zip(stop[a:b], new_rows[a:b], strict=True)
            ]
            wanted[0] = np.arange(first[a], stop[a])
            found = PanelRows.read(self._finder, self._panel, np.concatenate(wanted))
            for anchor, start, end in np.searchsorted(found.rows, np.c_[rows, first, stop][a:b]).tolist():
                yield found, Locus(np.arange(start, end), anchor, found.ld)

    def _find_candidates(self, anchored: Anchored, kept: int) -> Iterator[_Waiting]:
        tables, order = self._finder.tables, np.argsort(anchored.row)
        signal, row, best_prior = anchored.signal[order], anchored.row[order], anchored.best_prior[order]
        priors = _FollowedPriors(tables, self._options, self._learnt, best_prior)
        at = PanelRows.read(self._finder, self._panel, row)
        first, stop = _rows_around(tables, at.current.coordinate)
        chromosome, wanted = coordinates.chromosome_of(at.current.coordinate), np.flatnonzero(signal < kept)
        loci = self._loci(row[wanted], first[wanted], stop[wanted])
        held = None
        for number, (found, locus) in zip(wanted.tolist(), loci, strict=True):
            if found is not held:
                held, read_prior = found, cache(partial(priors.read, found))
            beside = np.arange(*np.searchsorted(chromosome, chromosome[number] + np.arange(2)))
            others: Anchors = at.ld.anchors(
                at.current, beside[at.current.signed[beside] & (beside != number)]
            )
            chosen = signal_sets.candidates(found.current, locus, others)
            self._spacings.append(_spacing(found.current.coordinate, locus))
            prior, factors = _NO_PRIOR, None
            for prior in priors.in_turn(best_prior[number]):
                if (factors := signal_sets.prior_factors(read_prior(prior), locus, chosen)) is not None:
                    break
            yield self._put(
                int(signal[number]), found, chosen, _NO_PRIOR if factors is None else prior, factors
            )

    def write(self, anchored: Anchored, kept: int, folder: Transaction) -> dict[str, pa.Array]:
        """Write the sets of those among the first `kept` signals, and return their columns of `signals`."""
        waiting = list(self._find_candidates(anchored, kept)) if (anchored.signal < kept).any() else []
        shares = {
            prior: signal_sets.fit_shares(
                np.array([each.likelihoods for each in waiting if each.prior == prior])
            )
            for prior in {each.prior for each in waiting} - {_NO_PRIOR}
        }
        size, size_with_prior, same_variant = (
            np.zeros(kept, np.int64),
            np.zeros(kept, np.int64),
            np.full(kept, np.nan),
        )

        def members(each: _Waiting) -> pa.Table:
            records: Records = self._file.read([each.offset], [each.count], _CANDIDATE)
            alone, joint = np.exp(records["log_probability"]), np.full(each.count, np.nan)
            in_set, in_joint = signal_sets.in_set(alone), np.zeros(each.count, bool)
            if each.prior in shares:
                joint, same_variant[each.signal] = signal_sets.with_prior(
                    records["log_probability"], records["factors"].T, shares[each.prior]
                )
                in_joint = signal_sets.in_set(joint)
            size[each.signal], size_with_prior[each.signal] = in_set.sum(), in_joint.sum()
            rows = np.flatnonzero(in_set | in_joint)
            rows = rows[np.argsort(-alone[rows], kind="stable")]
            return pa.table(
                {
                    "row": records["row"][rows],
                    "signal": np.full(len(rows), each.signal + 1),
                    "probability": alone[rows],
                    "in_set": in_set[rows],
                    "probability_with_prior": nullable(joint[rows]),
                    "in_set_with_prior": pa.array(in_joint[rows], mask=np.isnan(joint[rows])),
                }
            )

        in_order = map(members, sorted(waiting, key=lambda each: each.signal))
        folder.write_table("signal_sets", map(self._named, rechunk(in_order, _ROWS_AT_ONCE)), SIGNAL_SETS)
        return {
            "set_size": masked(size, size > 0),
            "set_size_with_prior": masked(size_with_prior, size_with_prior > 0),
            "same_variant_probability": nullable(same_variant),
        }

    def _named(self, members: pa.Table) -> pa.Table:
        names = self._finder.tables.take("joined", numbers(members["row"]), ["id", "chrom", "pos", *ALLELES])
        columns = [(names if name in names.column_names else members)[name] for name in SIGNAL_SETS.names]
        return pa.table(columns, names=SIGNAL_SETS.names).cast(SIGNAL_SETS)
