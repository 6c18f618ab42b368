"""How many people stand behind a panel's LD, which can be far fewer than it lists."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from pvw_stream.inference.null_loci import FEWEST_COPIES, REACH, Tiles
from pvw_stream.runtime.chunks import Floats, Ints

_TILES_TRIED, _TILES, SIZE_SAMPLE = 256, 32, 1024  # the most that are looked at, evenly spread
_FEWEST_PAIRS = 500  # whose mean r² is known to about 6%
_COMMON, _FEWEST_COMPARED = 0.05, 30
# A few variants that are far further off than drift puts the rest are mistyped or on the wrong strand.
_STRAY_ERROR, _STRAY_MEDIANS, _MOST_STRAYS = 0.05, 100, 0.2
# Another reading of the study's frequencies must fit so many times better, and be worth so many people.
_FAR_BETTER, _WELL = 2, 20


@dataclass(frozen=True)
class PanelSize:
    """Either is None if too few variants can tell."""

    # The harmonic mean over variants, as chance correlations grow with one over the number of people.
    typed: int | None
    # So many unrelated people would have the same r² between distant variants, which is 1/(people - 1).
    unrelated: int | None


def evenly(count: int, most: int) -> Ints:
    """Return at `most` so many of the numbers below `count`, evenly spread."""
    return np.linspace(0, count - 1, min(count, most)).round().astype(np.int64)


def panel_size(tiles: Tiles) -> PanelSize:
    """Return the size of a panel, by a sample of the variants whose LD is used."""
    tried = evenly(tiles.count, _TILES_TRIED).tolist()
    numbers = [number for number in tried if tiles.read(number).in_panel.any()]
    if not numbers:
        return PanelSize(None, None)
    chosen, genotypes, places = evenly(len(numbers), _TILES), [], []
    for number in np.take(numbers, chosen).tolist():
        tile = tiles.read(number)
        rows = np.flatnonzero(tile.in_panel)
        rows = rows[evenly(len(rows), SIZE_SAMPLE // len(chosen))]
        genotypes.append(tiles.allele_counts(number, rows))
        places.append(tile.coordinate[rows])
    return size_in_sample(np.concatenate(genotypes), np.concatenate(places))


def size_in_sample(counts: NDArray[np.int8], coordinate: Ints) -> PanelSize:
    """Return the size of a panel, from allele counts by variant and person."""
    typed, copies = (counts >= 0).sum(axis=1), counts.clip(0).sum(axis=1)
    mean = (copies / np.maximum(typed, 1)).astype(np.float32)
    centred = np.where(counts >= 0, counts - mean[:, None], 0)
    length = np.linalg.norm(centred, axis=1)
    usable = (np.minimum(copies, 2 * typed - copies) >= FEWEST_COPIES) & (length > 0)
    if not usable.any():
        return PanelSize(None, None)
    standardised, coordinate = centred[usable] / length[usable, None], coordinate[usable]
    r2 = (standardised @ standardised.T)[coordinate[:, None] - coordinate > REACH] ** 2
    unrelated = round(1 + 1 / float(r2.mean())) if len(r2) >= _FEWEST_PAIRS and r2.any() else None
    return PanelSize(round(1 / float(np.mean(1 / typed[usable]))), unrelated)


@dataclass(frozen=True)
class Worth:
    people: float
    allele: str  # that the study's frequencies seem to be of


def worth_by_frequencies(study: Floats, panel: Floats) -> Worth | None:
    """Return how many people of the study's population would give frequencies as far off as the panel's.

    Both are meant to be of the effect allele, but many files give the minor or the other allele's. With too
    few common variants, or one value for all, nothing can be said.
    """
    common = (study >= _COMMON) & (study <= 1 - _COMMON)
    f, g = study[common], panel[common]
    if len(f) < _FEWEST_COMPARED or np.ptp(f) == 0:
        return None

    def people(theirs: Floats) -> float:
        errors = (f - theirs) ** 2 / (f * (1 - f))
        stray = errors > max(_STRAY_ERROR, _STRAY_MEDIANS * float(np.median(errors)))
        error = float(np.mean(errors[~stray] if stray.mean() <= _MOST_STRAYS else errors))
        return 1 / (2 * error) if error else np.inf

    as_written, readings = Worth(people(g), "effect allele"), [Worth(people(1 - g), "other allele")]
    if f.max() <= 0.5:
        readings.append(Worth(people(np.minimum(g, 1 - g)), "minor allele"))
    best = max(readings, key=lambda worth: worth.people)
    return best if best.people > max(_WELL, _FAR_BETTER * as_written.people) else as_written
