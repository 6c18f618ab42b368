"""What became of each row of the current study against one prior, gathered chunk by chunk."""

from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from pvw_stream.genome.alleles import NO_SNP
from pvw_stream.join.choice import Choice
from pvw_stream.join.merge import Settled
from pvw_stream.join.pairing import Relation, fits
from pvw_stream.join.staged import STATISTICS, VALUES, StagedVariants
from pvw_stream.runtime import chunks
from pvw_stream.runtime.chunks import Bools, Ints
from pvw_stream.runtime.scratch import BlockFile, ColumnSpill, Records, Spill

_OF_THE_PRIOR = [("freq", "f4"), *STATISTICS, *VALUES]
_OF_THE_PAIR = [("relation", "u1"), ("by_id", "?"), ("by_alias", "?"), ("row", "u4"), ("id", "u4")]


@dataclass(frozen=True)
class Partners:
    """The prior's row for each row of a chunk. Its `values` mean something only where the relation fits."""

    exists: Bools  # it is no duplicate
    relation: Ints
    by_id: Bools
    values: dict[str, Records]


@dataclass
class MatchCounts:
    """Counts of relations and of what became of rows. Those of several partitions add up."""

    relations: Ints = field(default_factory=lambda: np.zeros(len(Relation), np.int64))
    current_fates: Counter[str] = field(default_factory=Counter)
    prior_fates: Counter[str] = field(default_factory=Counter)  # "distinct" counts all but the duplicates

    def add(self, other: "MatchCounts") -> None:
        self.relations += other.relations
        self.current_fates.update(other.current_fates)
        self.prior_fates.update(other.prior_fates)


class Outcomes:
    """What matching gave each row, in scratch files.

    A row is settled by the merge, or has one `first` outcome, which `later` ones may overrule.
    """

    def __init__(
        self,
        current: StagedVariants,
        prior: StagedVariants | None,
        choice: Choice | None,
        file: BlockFile,
        *,
        borrow_coordinates: bool,
    ) -> None:
        self._current, self._prior, self.choice = current, prior, choice
        values = [
            field for field in _OF_THE_PRIOR if (field[0] in prior.columns if prior else field not in VALUES)
        ]
        self.prior_is_lifted = prior is not None and "state" in prior.columns
        if borrow_coordinates or self.prior_is_lifted:
            values.append(("coordinate", "i8"))
        self.value_names = [name for name, _ in values]
        self.dtype = np.dtype([*values, *_OF_THE_PAIR])
        self.first, self.later = (Spill(file, self.dtype, current.chunk_count) for _ in range(2))
        self._settled = ColumnSpill(file)
        self._prior_chunks = prior.chunk_count if prior else 0
        self.lone_snps_stay = prior is None and current.order.last_coordinates is not None
        self.counts = MatchCounts()

    def settle(self, index: int, pairs: Settled) -> None:
        columns = {"relation": pairs.relation, "by_id": pairs.by_id}
        rows = {"rows": pairs.rows.astype(np.int32), "prior_rows": pairs.prior_rows.astype(np.int32)}
        self._settled.put(index * self._prior_chunks + pairs.prior_index, columns | rows)

    def unsettled_prior_rows(self, prior_index: int) -> Ints:
        assert self._prior
        left = np.ones(self._prior.columns.sizes[prior_index], bool)
        for piece in range(prior_index, self._current.chunk_count * self._prior_chunks, self._prior_chunks):
            if piece in self._settled.sizes:
                left[self._settled.read(piece, "prior_rows").astype(np.intp)] = False
        return np.flatnonzero(left)

    def _fill_settled(self, index: int, found: Partners) -> None:
        for prior_index in range(self._prior_chunks):
            piece = index * self._prior_chunks + prior_index
            if self._prior and piece in self._settled.sizes:
                rows = self._settled.read(piece, "rows").astype(np.intp)
                partners = self._settled.read(piece, "prior_rows").astype(np.intp)
                found.exists[rows] = True
                found.relation[rows] = self._settled.read(piece, "relation")
                found.by_id[rows] = self._settled.read(piece, "by_id")
                columns = self._prior.take(prior_index, partners, list(found.values))
                for target, values in zip(found.values.values(), columns, strict=True):
                    target[rows] = values

    def chunk(self, index: int) -> Partners:
        """Return the partners of the rows of a chunk."""
        size, start = self._current.columns.sizes[index], index * chunks.CHUNK_ROWS
        values = {name: np.zeros(size, self.dtype[name]) for name in self.value_names}
        found = Partners(
            np.zeros(size, bool), np.full(size, Relation.ABSENT, np.uint8), np.zeros(size, bool), values
        )

        def fill(outcomes: Records) -> Ints:
            rows = outcomes["row"].astype(np.intp) - start
            for name, target in {"relation": found.relation, "by_id": found.by_id, **values}.items():
                target[rows] = outcomes[name]
            return rows

        if self.lone_snps_stay:
            found.exists[:] = self._current.columns.read(index, "lone") != NO_SNP
        self._fill_settled(index, found)
        found.exists[fill(self.first.read(index, index + 1))] = True
        later = _best(self.later.read(index, index + 1))
        before = found.relation[later["row"] - start]
        improves = ~fits(before) & (later["relation"] < before)
        fill(later[improves | (later["relation"] == Relation.CONTRADICTED)])
        return found


def _best(outcomes: Records) -> Records:
    """Return one outcome for each row: a contradiction, else the closest relation, else its first id's."""
    relation = outcomes["relation"]
    keys = outcomes["id"], outcomes["by_alias"], relation, relation != Relation.CONTRADICTED, outcomes["row"]
    outcomes = outcomes.take(np.lexsort(keys))
    return outcomes.compress(np.diff(outcomes["row"].astype(np.int64), prepend=-1) != 0)
