"""Choose, among the signals of one chromosome, those that stay hits given the stronger ones.

The signal with the largest conditional |z| at a hit that is still one is taken, and that hit is its anchor.
The others are conditioned on it, until none is left. It only removes, so the error rate holds.
"""

from dataclasses import dataclass, field

import numpy as np

from pvw_stream.inference import linkage
from pvw_stream.inference.conditional import REACH, Anchors, PanelLD, Statistics, could_tag, weightiest
from pvw_stream.runtime.chunks import Bools, Floats, Ints

NONE = -1


@dataclass(frozen=True)
class JointSelection:
    """Each field has a value for each signal."""

    independent: Bools
    # The hit that stands for an independent signal. Only one that is in the panel and signed explains others.
    anchor: Ints
    size: Floats  # the largest conditional |z| of a hit, on its own side; NaN if the panel has none
    explained_by: Ints  # the signal that explains most of one that is not independent


@dataclass
class _Signal:
    """A signal that the panel has, and what the anchors so far leave of it."""

    hits: Ints  # those in the panel
    linked: list[int] = field(default_factory=list)  # anchors, by their turn
    r: list[Floats] = field(default_factory=list)  # of each of them with the hits
    anchor: int = NONE  # the hit that would be its anchor


def _strongest_of_each(signal: Ints, size: Floats, count: int) -> Ints:
    """Return each signal's row with the largest size, or NONE."""
    order, strongest = np.lexsort((-size, signal)), np.full(count, NONE)
    signals, first = np.unique(signal[order], return_index=True)
    strongest[signals] = order[first]
    return strongest


class _Selector:
    def __init__(self, hits: Statistics, signal: Ints, needed: Floats, ld: PanelLD) -> None:
        self._hits, self._signal, self._needed, self._ld = hits, signal, needed, ld
        count, known = int(signal.max()) + 1, np.flatnonzero(ld.known)
        by_signal = known[np.argsort(signal[known], kind="stable")]
        ends = np.cumsum(np.bincount(signal[known], minlength=count))
        self._signals = [_Signal(rows) for rows in np.split(by_signal, ends[:-1])]
        self._open = np.diff(ends, prepend=0) > 0  # in the panel, and not taken yet
        strongest = _strongest_of_each(signal[known], np.abs(hits.z[known]), count)
        self._in_panel = np.flatnonzero(self._open)
        self._leads = ld.read(known[strongest[self._in_panel]])
        # The rows and genotypes of the anchors, of which the first `_turns` are filled.
        self._turns, self._rows = 0, np.zeros(len(self._leads), np.int64)
        self._genotypes = np.empty_like(self._leads)
        self._priority = np.full(count, -np.inf)  # the largest conditional |z| of a hit that is still one
        self.result = JointSelection(
            np.zeros(count, bool), np.full(count, NONE), np.full(count, np.nan), np.full(count, NONE)
        )
        for number in self._in_panel.tolist():
            self._judge(number, {})

    def _anchors(self, turns: Ints) -> Anchors:
        return Anchors(self._hits.take(self._rows[turns]), self._genotypes[turns])

    def _judge(self, number: int, shared: dict[bytes, Anchors]) -> None:
        """Condition a signal's hits on its linked anchors. Neighbours can share the work on those."""
        each, hits = self._signals[number], self._hits
        r, turns = np.reshape(each.r, (len(each.r), len(each.hits))), np.array(each.linked, np.int64)
        kept = weightiest(r, hits.z[self._rows[turns]])
        if len(kept) < len(turns):
            r, turns = r[kept], turns[kept]
        anchors = shared.setdefault(turns.tobytes(), self._anchors(turns))
        given = self._ld.condition(hits, each.hits, r, anchors)
        z, signed = hits.z[each.hits], hits.signed[each.hits]
        side = np.sign(np.where(signed | (given.expected == 0), z, given.expected))  # in doubt, the worse one
        size = side * given.residual(side * np.abs(z))
        still = size >= self._needed[each.hits]
        self._priority[number] = size[still].max(initial=-np.inf)
        eligible = still & signed if (still & signed).any() else still
        best = int(np.argmax(np.where(eligible, size, -np.inf) if still.any() else size))
        each.anchor, self.result.size[number] = int(each.hits[best]), max(0.0, size[best])
        if len(turns):
            lead = int(np.argmax(np.abs(z)))
            most = turns[np.argmax(side[lead] * given.parts[:, lead])]
            self.result.explained_by[number] = self._signal[self._rows[most]]

    def _link_to_newest(self) -> None:
        """Condition on the newest anchor the open signals that it could matter to, near or far."""
        turn, ld, coordinate = self._turns - 1, self._ld, self._hits.coordinate
        row, genotypes = self._rows[turn], self._genotypes[turn : turn + 1]
        first, stop = np.searchsorted(coordinate, coordinate[row] + np.array([-REACH, REACH + 1]))
        near = np.unique(self._signal[first:stop][ld.known[first:stop]])
        far = self._in_panel[ld.beyond_chance(linkage.r(genotypes, self._leads)[0])]
        numbers = [number for number in np.union1d(near, far).tolist() if self._open[number]]
        rows = [self._signals[number].hits for number in numbers]
        all_r = ld.r(genotypes, np.concatenate([np.zeros(0, np.int64), *rows]))[0]
        shared: dict[bytes, Anchors] = {}
        for number, r in zip(
            numbers, np.split(all_r, np.cumsum(list(map(len, rows)), dtype=int)), strict=False
        ):
            if number in far or ld.could_matter(r, self._hits.z[row]).any():
                self._signals[number].linked.append(turn)
                self._signals[number].r.append(r.copy())
                self._judge(number, shared)

    def _link_to_overlooked(self, number: int) -> bool:
        """Condition a signal on the anchors that its own would be linked to, if its lead is not."""
        each = self._signals[number]
        r = self._ld.r(self._genotypes[: self._turns], np.array([each.anchor]))[:, 0]
        turns = np.setdiff1d(np.flatnonzero(self._ld.beyond_chance(r)), np.array(each.linked, np.int64))
        if len(turns):
            each.linked.extend(turns.tolist())
            each.r.extend(self._ld.r(self._genotypes[turns], each.hits))
            self._judge(number, {})
        return len(turns) > 0

    def _take(self, number: int, anchor: int) -> None:
        self.result.independent[number], self.result.anchor[number] = True, anchor
        self.result.explained_by[number] = NONE

    def take_those_in_panel(self) -> None:
        while self._priority.max() > -np.inf:
            number = int(np.argmax(self._priority))
            if self._link_to_overlooked(number):
                continue
            anchor = self._signals[number].anchor
            self._take(number, anchor)
            self._open[number], self._priority[number] = False, -np.inf
            self._signals[number].r.clear()
            if self._hits.signed[anchor]:
                self._rows[self._turns] = anchor
                self._genotypes[self._turns] = self._ld.read(np.array([anchor]))[0]
                self._turns += 1
                self._link_to_newest()

    def take_those_it_lacks(self) -> None:
        """Take each signal that the panel lacks, from the strongest on, if no near anchor could tag it."""
        coordinate, size = self._hits.coordinate, np.abs(self._hits.z)
        leads = np.delete(_strongest_of_each(self._signal, size, len(self._signals)), self._in_panel)
        is_anchor = np.zeros(len(size), bool)
        is_anchor[self._rows[: self._turns]] = True
        for lead in leads[np.argsort(-size[leads], kind="stable")].tolist():
            first, stop = np.searchsorted(coordinate, coordinate[lead] + np.array([-REACH, REACH + 1]))
            near = first + np.flatnonzero(is_anchor[first:stop] & could_tag(size[first:stop], size[lead]))
            if len(near):
                self.result.explained_by[self._signal[lead]] = self._signal[near[np.argmax(size[near])]]
            else:
                self._take(self._signal[lead], lead)
                is_anchor[lead] = True


def select(hits: Statistics, signal: Ints, needed: Floats, ld: PanelLD) -> JointSelection:
    """Say which signals are independent, given their `hits` in genome order, at least one.

    `signal` numbers each hit's signal from 0, and `needed` is the |z| from which it is a hit. A hit whose
    sign is in doubt must stay one under either sign.
    """
    selector = _Selector(hits, signal, np.minimum(needed, np.abs(hits.z)), ld)
    selector.take_those_in_panel()
    selector.take_those_it_lacks()
    return selector.result
