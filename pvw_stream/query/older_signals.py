"""Work out `hit_signals` for a result of formats 1 to 3, which name their hits but do not give their rows."""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pvw_stream.genome import coordinates
from pvw_stream.runtime.arrow_tables import numbers, whole
from pvw_stream.runtime.chunks import Ints
from pvw_stream.runtime.job import Job
from pvw_stream.schemas import HIT_SIGNALS
from pvw_stream.steps.findings.hits import FoundHits, HitRows
from pvw_stream.store.stored import Stored
from pvw_stream.store.tables import Tables


def _keys(coordinate: Ints, table: pa.Table, *names: str) -> pa.Array:
    """Return a text for each row that tells it from the other variants."""
    columns = [
        pa.array(coordinate),
        *(whole(table[name]) for name in (*names, "effect_allele", "other_allele")),
    ]
    texts = [column.cast(pa.string()) for column in columns]
    return pc.binary_join_element_wise(*texts, "\t", null_handling="replace")


def _coordinates(table: pa.Table, position: str, tables: Tables) -> Ints:
    chromosome = numbers(pc.index_in(table["chrom"], tables.chromosome_names)).astype(np.int64)
    return coordinates.coordinate_of(chromosome, numbers(table[position]))


class _ListedMembers:
    """Reads `signal_members` alongside the hits. Both are in genome order."""

    def __init__(self, tables: Tables) -> None:
        self._tables, self._pieces = tables, tables.pieces("signal_members")
        self._held = tables.schema("signal_members").empty_table()

    def signal_of(self, hits: HitRows) -> Ints:
        """Return the signal that lists each hit, or 0. The hits must follow those of the last call."""
        coordinate = _coordinates(self._held, "pos", self._tables)
        while not len(coordinate) or coordinate[-1] <= hits.coordinate[-1]:
            piece = next(self._pieces, None)
            if piece is None:
                break
            self._held = pa.concat_tables([self._held, piece])
            coordinate = np.append(coordinate, _coordinates(piece, "pos", self._tables))
        passed = int(np.searchsorted(coordinate, hits.coordinate[0]))
        self._held, coordinate = self._held.slice(passed), coordinate[passed:]
        member = pc.index_in(_keys(hits.coordinate, hits.variants, "id"), _keys(coordinate, self._held, "id"))
        signal: Ints = numbers(self._held["signal"].take(member), missing=0)
        return signal


def _only_range_around(coordinate: Ints, first: Ints, last: Ints) -> Ints:
    """Return the index of the one range that holds each coordinate, or -1 if none or several do."""
    by_first, by_last = np.argsort(first), np.argsort(last)
    begun = np.searchsorted(first[by_first], coordinate, side="right")
    ended = np.searchsorted(last[by_last], coordinate)
    sum_of_indices = np.append(0, by_first).cumsum()[begun] - np.append(0, by_last).cumsum()[ended]
    return np.where(begun - ended == 1, sum_of_indices, -1)


def _led_by(hits: HitRows, signals: pa.Table, tables: Tables) -> Ints:
    """Return which of the `signals` each hit leads, counted from 1, or 0."""
    lead = _coordinates(signals, "lead_pos", tables)
    rows = np.flatnonzero(np.isin(hits.coordinate, lead))
    keys = _keys(hits.coordinate[rows], hits.variants.take(rows), "id", "neg_log10_p")
    signal = np.zeros(len(hits.row), np.int64)
    signal[rows] = numbers(pc.index_in(keys, _keys(lead, signals, "lead_id", "neg_log10_p")), missing=-1) + 1
    return signal


def hit_signals(stored: Stored) -> Iterator[pa.Table]:
    """Yield the table in pieces.

    The hits of a lost signal were not listed. They are those in its range that no other signal lists.
    Where a panel has made the ranges of two lost signals overlap, only their leads are known.
    """
    found = FoundHits.in_tables(stored, stored.options, Job.plan(threads=1, quiet=True))
    signals, lost = stored.small_table("signals"), stored.small_table("lost_signals")
    ranges = _coordinates(lost, "start_pos", stored), _coordinates(lost, "end_pos", stored)
    members = _ListedMembers(stored)
    for hits in found.with_position():
        if len(hits.row):
            leads_kept, leads_lost = _led_by(hits, signals, stored), _led_by(hits, lost, stored)
            around = _only_range_around(hits.coordinate, *ranges) + 1
            # The first of these that names a signal holds. The second and the last name lost ones.
            clues = np.array([leads_kept, leads_lost, members.signal_of(hits), around])
            clue = np.argmax(clues > 0, axis=0)
            signal = np.choose(clue, clues)
            columns = {"row": hits.row, "signal": signal, "lost": clue % 2 == 1, "is_lead": clue < 2}
            yield pa.table(columns, schema=HIT_SIGNALS).filter(signal > 0)
