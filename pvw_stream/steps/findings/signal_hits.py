"""Choose a hit of each signal by the table `hit_signals`, so that no LD panel is needed."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from pvw_stream.runtime.arrow_tables import TableSpill, numbers
from pvw_stream.runtime.chunks import Bools, Ints
from pvw_stream.schemas import HIT_SIGNALS
from pvw_stream.steps.findings.hits import FoundHits, HitRows
from pvw_stream.store.tables import Tables


@dataclass(frozen=True)
class ChosenHits:
    """At most one hit of each signal, in the order of the signals."""

    signal: Ints  # numbered from 0 through `signals` and on through `lost_signals`
    hits: HitRows


def _strongest(signal: Ints, hits: HitRows) -> ChosenHits:
    """Return each signal's first hit in the order of clumping: by weighted p, and then the others by p."""
    order = np.lexsort((-hits.score, ~hits.flag("significant"), signal))
    signals, first = np.unique(signal[order], return_index=True)
    return ChosenHits(signals, hits.take(order[first]))


class SignalHits:
    """The hits with their signals. `first_lost` is the number of rows of `signals`.

    The `source` of `hit_signals` is a result, or the scratch file of the clumping that found them.
    """

    def __init__(self, found: FoundHits, source: Tables | TableSpill, first_lost: int) -> None:
        self._found, self._source, self._first_lost = found, source, first_lost

    def _with_signals(self) -> Iterator[tuple[HitRows, pa.Table]]:
        """Yield the hits that have a signal, beside their rows of `hit_signals`. Both are in genome order."""
        source, held = self._source, HIT_SIGNALS.empty_table()
        pieces = source.pieces("hit_signals") if isinstance(source, Tables) else source.pieces(0)
        for hits in self._found.pieces():
            if not len(hits.row):
                continue
            while len(held) < len(hits.row) and (piece := next(pieces, None)) is not None:
                held = pa.concat_tables([held, piece])
            row = numbers(held["row"])
            count = int(np.searchsorted(row, hits.row[-1], side="right"))
            yield hits.take(np.searchsorted(hits.row, row[:count])), held.slice(0, count)
            held = held.slice(count)

    def _numbers(self, stored: pa.Table) -> Ints:
        signal: Ints = numbers(stored["signal"]) - 1 + self._first_lost * numbers(stored["lost"]).astype(int)
        return signal

    def numbered(self) -> Iterator[tuple[HitRows, Ints]]:
        """Yield the hits that have a signal, in genome order, with its number as in `ChosenHits`."""
        return ((hits, self._numbers(stored)) for hits, stored in self._with_signals())

    def _choose(self, pieces: Iterable[tuple[HitRows, pa.Table, Bools]]) -> ChosenHits:
        signals: list[Ints] = [np.zeros(0, np.int64)]
        tables = [next(self._found.pieces()).to_table()]
        for hits, stored, allowed in pieces:
            signal, rows = self._numbers(stored), np.flatnonzero(allowed)
            best = _strongest(signal[rows], hits.take(rows))
            signals.append(best.signal)
            tables.append(best.hits.to_table())
        return _strongest(np.concatenate(signals), HitRows.of_table(pa.concat_tables(tables)))

    def leads(self) -> ChosenHits:
        return self._choose(
            (hits, stored, numbers(stored["is_lead"])) for hits, stored in self._with_signals()
        )

    def strongest(self, allowed: Callable[[HitRows], Bools]) -> ChosenHits:
        """Return the strongest hit of each signal that is `allowed`, which is its lead if that is."""
        return self._choose((hits, stored, allowed(hits)) for hits, stored in self._with_signals())
