"""The tables of the priors after the first, each row by row with the joined table."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa

from pvw_stream.join.align import Aligner, Tally
from pvw_stream.join.resemblance import PairTally, largest
from pvw_stream.quantities import LN_10
from pvw_stream.runtime import chunks
from pvw_stream.runtime.arrow_tables import numbers
from pvw_stream.runtime.chunks import Bools, Floats, Ints, ordered_map
from pvw_stream.runtime.job import Job
from pvw_stream.runtime.scratch import BlockFile, Spill
from pvw_stream.store.tables import Tables

_COLUMNS = ("prior_z", "prior_n", "match")
_ROW = np.dtype([("prior_z", "f8"), ("prior_n", "f8"), ("match", "i4"), ("to", "u4")])
_SHUFFLE = np.uint32(2654435769)  # 2³² over the golden ratio: its multiples spread rows evenly


def prior_tables(aligner: Aligner, moves: Spill, joined: Tables, job: Job) -> Iterator[pa.Table]:
    """Yield a prior's table, row by row with the joined table.

    `moves` says where each row of the file went. The aligner's tally is complete when this ends.
    """
    spill = Spill(BlockFile(job.scratch), _ROW, joined.chunk_count)

    def scatter(index: int) -> Tally:
        aligned, moved = aligner.chunk(index), moves.read(index, index + 1)
        rows, columns = moved["row"].astype(np.intp) - index * chunks.CHUNK_ROWS, aligned.columns()
        records = np.empty(len(rows), _ROW)
        records["to"] = moved["to"]
        for name in _COLUMNS:
            records[name] = columns[name].take(rows)
        spill.add(records, records["to"] // chunks.CHUNK_ROWS)
        kept = np.zeros(len(aligned.match), bool)
        kept[rows] = True
        return aligned.tally(kept)

    def gather(index: int) -> tuple[dict[str, pa.Array], Tally]:
        records = spill.read(index, index + 1)
        order = np.empty(len(records), np.intp)
        order[records["to"] - index * chunks.CHUNK_ROWS] = np.arange(len(records))
        prior_z, prior_n, match = (records[name][order] for name in _COLUMNS)
        z, neg_log10_p = map(numbers, joined.read("joined", index, ["z", "neg_log10_p"]).columns)
        return aligner.finish(
            z=z,
            log_p=neg_log10_p * -LN_10,
            prior_z=prior_z,
            prior_n=prior_n,
            match=match.astype(np.int8),
        )

    aligner.tally = sum(ordered_map(scatter, range(moves.buckets), job.threads), aligner.tally)
    spill.seal()
    count = joined.chunk_count
    for columns, tally in job.track(ordered_map(gather, range(count), job.threads), count):
        aligner.tally += tally
        fields = [pa.field(name, x.type, nullable=name != "match") for name, x in columns.items()]
        yield pa.table(columns, schema=pa.schema(fields))


@dataclass(frozen=True)
class _PriorRows:
    """Some of the rows that a prior has."""

    row: Ints
    z: Floats
    signed: Bools

    def take(self, places: Ints) -> "_PriorRows":
        return _PriorRows(self.row[places], self.z[places], self.signed[places])

    def __add__(self, other: "_PriorRows") -> "_PriorRows":
        return _PriorRows(
            **{name: np.append(values, getattr(other, name)) for name, values in vars(self).items()}
        )

    def peaks(self) -> "_PriorRows":
        return self.take(largest(np.abs(self.z)))

    def sample(self) -> "_PriorRows":
        """Return rows that are chosen by their numbers alone, so that other priors choose the same."""
        return self.take(largest((self.row.astype(np.uint32) * _SHUFFLE).astype(np.float64)))

    def tally(self, other: "_PriorRows") -> PairTally:
        _, here, there = np.intersect1d(self.row, other.row, assume_unique=True, return_indices=True)
        return PairTally.of(self.z[here], other.z[there], self.signed[here] & other.signed[there])


@dataclass(frozen=True)
class _Excerpt:
    """What stands for a prior when it is compared with the others, as there may be thousands of pairs."""

    sample: _PriorRows
    peaks: _PriorRows

    @classmethod
    def read(cls, tables: Tables, number: int) -> "_Excerpt":
        sample = peaks = _PriorRows(np.empty(0, np.int64), np.empty(0), np.empty(0, bool))
        for index in range(tables.chunk_count):
            prior = tables.prior(index, number)
            rows = _PriorRows(np.arange(*tables.span(index)), prior.z, ~prior.unsigned)
            present = rows.take(np.flatnonzero(~np.isnan(prior.z)))
            sample, peaks = (sample + present.sample()).sample(), (peaks + present.peaks()).peaks()
        return cls(sample, peaks)

    def is_same(self, other: "_Excerpt") -> bool:
        return replace(self.sample.tally(other.sample), peaks=self.peaks.tally(other.peaks).peaks).is_same()


def repeated_priors(tables: Tables, names: Sequence[str], job: Job) -> list[str | None]:
    """Return for each prior the name of an earlier one of which it is a copy, if there is one."""
    if len(names) < 2:
        return [None] * len(names)
    excerpts = list(ordered_map(lambda number: _Excerpt.read(tables, number), range(len(names)), job.threads))
    return [
        next((names[earlier] for earlier in range(number) if excerpts[earlier].is_same(its_own)), None)
        for number, its_own in enumerate(excerpts)
    ]
