"""The z-scores of the variants that are tested: in a stored result, or in studies about to be joined."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from pvw_stream.inference.normal import size_from_log_p
from pvw_stream.join.assemble import TestedRows
from pvw_stream.join.strands import UNSIGNED
from pvw_stream.quantities import LN_10
from pvw_stream.runtime.arrow_tables import numbers
from pvw_stream.runtime.chunks import Floats, Ints
from pvw_stream.runtime.job import Job
from pvw_stream.schemas import prior_table
from pvw_stream.steps.studies.joining import MatchedStudies
from pvw_stream.store.tables import Tables
from pvw_stream.store.variants_view import unsigned


@dataclass(frozen=True)
class CurrentRows:
    """Some rows of a chunk of the current study, as they were before any --inflation."""

    row: Ints
    coordinate: Ints
    z: Floats  # NaN without a sign, or with an effect that is rounded to 0
    size: Floats  # |z|, which every row has
    n: Floats


@dataclass(frozen=True)
class PriorRows:
    z: Floats  # NaN unless it has a sign for the current effect allele
    size: Floats  # |z|, or NaN if the prior lacks the variant
    n: Floats


class Statistics(Protocol):
    def read(self, index: int, rows: Ints) -> tuple[CurrentRows, Iterator[PriorRows]]:
        """Return those of a chunk's `rows` that are tested, and the same of each prior. On any thread."""


class StoredStatistics:
    """Those of the joined table, whose χ² have been `divided_by` some number."""

    def __init__(self, tables: Tables, priors: int, *, divided_by: float) -> None:
        self._tables, self._priors, self._root = tables, priors, math.sqrt(divided_by)

    def read(self, index: int, rows: Ints) -> tuple[CurrentRows, Iterator[PriorRows]]:
        stored = self._tables.read("joined", index, ["z", "neg_log10_p", "n"])
        z, neg_log10_p, n = (numbers(column).take(rows) for column in stored.columns)
        z[(z == 0) & (neg_log10_p > 0)] = np.nan
        size, no_sign = np.abs(z), np.isnan(z)
        size[no_sign] = size_from_log_p(neg_log10_p[no_sign] * -LN_10)
        coordinate = self._tables.coordinates(index).take(rows)
        current = CurrentRows(rows, coordinate, z=z * self._root, size=size * self._root, n=n)
        return current, (self._prior(index, rows, number) for number in range(self._priors))

    def _prior(self, index: int, rows: Ints, number: int) -> PriorRows:
        stored = self._tables.read(prior_table(number), index, ["prior_z", "prior_n", "match"], ["match"])
        z, n = (numbers(stored[name]).take(rows) for name in ("prior_z", "prior_n"))
        return PriorRows(np.where(unsigned(stored).take(rows), np.nan, z), np.abs(z), n)


class MatchedStatistics:
    """Those of the current study's file, whose χ² have been `divided_by` some number."""

    def __init__(self, studies: MatchedStudies, job: Job, *, divided_by: float) -> None:
        self._studies, self._root = studies, math.sqrt(divided_by)
        self._assembly = studies.assembly(job)

    def read(self, index: int, rows: Ints) -> tuple[CurrentRows, Iterator[PriorRows]]:
        tested = self._assembly.tested(index, rows)
        z, signed, n = self._studies.current.take(index, rows[tested.kept], ["z", "signed", "n"])
        current = CurrentRows(
            rows[tested.kept],
            tested.coordinate[tested.kept],
            z=np.where(signed, z * self._root, np.nan),
            size=np.abs(z) * self._root,
            n=np.where(np.isnan(n), self._studies.typical_n, n),
        )
        return current, self._priors(index, rows, tested)

    def _priors(self, index: int, rows: Ints, tested: TestedRows) -> Iterator[PriorRows]:
        for number, prior in enumerate(self._studies.priors):
            columns = (prior.aligner.chunk(index, rows) if number else tested.first).columns()
            z, n, match = (columns[name][tested.kept] for name in ("prior_z", "prior_n", "match"))
            n[np.isnan(n)] = prior.aligner.typical_n
            yield PriorRows(np.where(match == UNSIGNED, np.nan, z), np.abs(z), n)
