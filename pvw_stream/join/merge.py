"""Pair the plain SNPs of two studies that are both in genome order, without moving a row.

A SNP that is alone at its position in both studies needs no choice and has no duplicate, so it gets here just
what DuckDB would give it. Every other row is left for DuckDB.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache

import numpy as np

from pvw_stream.genome import coordinates
from pvw_stream.genome.alleles import NO_SNP, SNP_CODES
from pvw_stream.join.pairing import Relation, fits, pair, rsids_differ
from pvw_stream.join.staged import RECORD, StagedVariants
from pvw_stream.runtime.chunks import Bools, Ints
from pvw_stream.runtime.database import cursor


@dataclass(frozen=True)
class Settled:
    """Pairs between a chunk of the current study and one of the prior. Rows count within their chunk."""

    prior_index: int
    rows: Ints
    prior_rows: Ints
    relation: Ints
    by_id: Bools


@cache
def snp_relations() -> Ints:
    """Return what sql/pair.sql says of any two SNPs, by their values of `lone`."""
    ours, theirs = np.divmod(np.arange(NO_SNP * NO_SNP), NO_SNP)
    current, prior = np.zeros((2, len(ours)), RECORD)
    current["a"], current["b"] = SNP_CODES[ours].T
    prior["a"], prior["b"] = SNP_CODES[theirs].T
    keys = np.arange(len(ours), dtype=np.uint64)
    with cursor() as connection:
        rows, _, relation = pair(connection, current, keys, prior, keys)
    table = np.full((NO_SNP + 1, NO_SNP + 1), Relation.ABSENT, np.uint8)
    table[ours[rows], theirs[rows]] = relation
    return table.ravel()


def _lone_snps(study: StagedVariants, index: int) -> tuple[Ints, Ints, Ints]:
    """Return the rows, alleles and ascending coordinates of the SNPs that are alone at their position."""
    lone = study.columns.read(index, "lone")
    rows = np.flatnonzero(lone != NO_SNP)
    return rows, lone.take(rows), study.columns.read(index, "coordinate").take(rows)


def _find(wanted: Ints, ascending: Ints) -> tuple[Ints, Ints]:
    """Return which of the `wanted` coordinates are among the `ascending`, and where. Both ascend."""
    # np.interp goes on from its last find, where np.searchsorted starts afresh.
    found = np.interp(wanted, ascending, np.arange(len(ascending))).astype(np.intp)
    rows = np.flatnonzero(ascending.take(found) == wanted)
    return rows, found.take(rows)


class Merge:
    def __init__(self, current: StagedVariants, prior: StagedVariants, *, with_ids: bool) -> None:
        assert prior.order.last_coordinates is not None
        self._current, self._prior, self._with_ids = current, prior, with_ids
        self._last_coordinates = prior.order.last_coordinates
        self._numbers = current.chromosomes.numbers_in(prior.chromosomes.numbers)
        self._relations = snp_relations()

    def settle(self, index: int) -> Iterator[Settled]:
        """Yield the pairs of a chunk of the current study whose alleles fit and whose ids raise no doubt."""
        rows, snps, ascending = _lone_snps(self._current, index)
        ascending = coordinates.renumbered(ascending, self._numbers)
        if (ascending[1:] < ascending[:-1]).any():  # the studies list their chromosomes in different orders
            order = np.argsort(ascending)
            rows, snps, ascending = rows[order], snps[order], ascending[order]
        edges = np.append(0, np.searchsorted(ascending, self._last_coordinates, side="right"))
        for prior_index in np.flatnonzero(np.diff(edges)).tolist():
            prior_rows, prior_snps, prior_coordinates = _lone_snps(self._prior, prior_index)
            if not len(prior_rows):
                continue
            ours, theirs = _find(ascending[edges[prior_index] : edges[prior_index + 1]], prior_coordinates)
            ours += edges[prior_index]
            relation = self._relations.take(snps.take(ours) * np.uint16(NO_SNP + 1) + prior_snps.take(theirs))
            ours, theirs = rows.take(ours), prior_rows.take(theirs)
            sure, by_id = fits(relation), np.zeros(len(ours), bool)
            if self._with_ids:
                (ids,) = self._current.take(index, ours, ["id"])
                (prior_ids,) = self._prior.take(prior_index, theirs, ["id"])
                sure &= ~rsids_differ(ids, prior_ids)
                by_id = (ids == prior_ids) & (ids != 0)
            if not sure.all():
                ours, theirs, relation, by_id = ours[sure], theirs[sure], relation[sure], by_id[sure]
            if len(ours):
                yield Settled(prior_index, ours, theirs, relation, by_id)
