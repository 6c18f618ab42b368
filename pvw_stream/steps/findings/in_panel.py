"""Some rows of a result as the conditional analysis needs them: with their LD, and signed for the panel."""

from dataclasses import dataclass

import numpy as np

from pvw_stream.config.records import PanelRecord
from pvw_stream.inference.conditional import PanelLD, Statistics
from pvw_stream.join.pairing import by_frequency
from pvw_stream.reference.panel import Genotypes
from pvw_stream.runtime.arrow_tables import numbers
from pvw_stream.runtime.chunks import Bools, Floats, Ints
from pvw_stream.steps.studies.panel_lookup import PanelFinder

_CLOSE, _FAR = 0.15, 0.3  # gaps between the study's frequency and the panel's


def _checked_signs(sign: Ints, ours: Floats, theirs: Floats) -> Ints:
    """Return the signs once the frequencies have decided the open ones, and put in doubt those they belie."""
    verdict = by_frequency(ours, theirs)
    is_close = np.abs(ours - np.where(verdict > 0, theirs, 1 - theirs)) <= _CLOSE
    is_belied = (verdict == -sign) & (np.abs(ours - np.where(sign > 0, theirs, 1 - theirs)) > _FAR)
    return np.where(sign == 0, verdict * is_close, sign * ~is_belied)


@dataclass(frozen=True)
class PanelRows:
    """Ascending rows of a result. `current` and `ld` count them from 0."""

    rows: Ints
    sign: Ints  # +1 if the panel counts the effect allele, -1 if the other, and 0 in doubt or without LD
    current: Statistics
    ld: PanelLD

    @classmethod
    def read(cls, finder: PanelFinder, record: PanelRecord, rows: Ints) -> "PanelRows":
        tables, located = finder.tables, finder.lookup.rows(rows)
        genotypes, sign = Genotypes(finder.panel, located), located.sign
        if record.frequencies_of == "effect allele" and not record.other_population:
            ours = numbers(tables.take("joined", rows, ["freq"])["freq"])
            sign = _checked_signs(sign, ours, genotypes.frequency)
        sign = sign * genotypes.usable
        parts = [tables.current(index, within) for index, within in tables.by_chunk(rows)]
        z, n, has_sign = (
            np.concatenate(x) for x in zip(*((p.z, p.n, p.has_sign) for p in parts), strict=True)
        )
        current = _for_the_panel(tables.coordinates_of(rows), sign, z, n, has_sign)
        worth = record.effective_people or record.people
        return cls(
            rows,
            sign,
            current,
            PanelLD(genotypes.read, genotypes.usable, genotypes.typed, record.people, worth),
        )

    def statistics(self, z: Floats, n: Floats, has_sign: Bools) -> Statistics:
        """Return another study's statistics, from z for the effect allele. One that is NaN gets z = n = 0."""
        return _for_the_panel(self.current.coordinate, self.sign, z, n, has_sign)


def _for_the_panel(coordinate: Ints, sign: Ints, z: Floats, n: Floats, has_sign: Bools) -> Statistics:
    is_there = ~np.isnan(z)
    turned = np.where(is_there, np.where(sign < 0, -z, z), 0)
    sizes = np.where(n > 0, n, 1.0)  # without sample sizes, all are alike
    return Statistics(coordinate, turned, sizes * is_there, has_sign & is_there & (sign != 0))
