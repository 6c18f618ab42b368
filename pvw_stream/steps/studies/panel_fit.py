"""Measure how well an LD panel stands for the study, in a sample of the variants that they share."""

import numpy as np

from pvw_stream.config.records import PanelRecord
from pvw_stream.inference.panel_size import SIZE_SAMPLE, evenly, size_in_sample, worth_by_frequencies
from pvw_stream.reference.panel import Genotypes
from pvw_stream.runtime.arrow_tables import numbers
from pvw_stream.runtime.chunks import Ints
from pvw_stream.steps.studies.panel_lookup import PanelFinder

_MOST_COMPARED = 8000  # variants
# A panel worth fewer people is of another population, at an F_ST of 0.005 or more, unless its own size or the
# study's explains that. Inbred lines are worth half their number.
_OWN_POPULATION, _OF_THE_SIZE = 50, 1 / 3


def _sample(finder: PanelFinder) -> Ints:
    """Return some rows of the result that the panel has, evenly spread."""
    rows = []
    for index in range(finder.tables.chunk_count):
        places = finder.sample(index)
        is_found = finder.lookup.chunk(index).file_set[places] >= 0
        rows.append(finder.tables.span(index)[0] + places[is_found])
    found = np.concatenate(rows)
    return found[evenly(len(found), _MOST_COMPARED)]


def describe_panel(finder: PanelFinder) -> PanelRecord:
    """Return the record of a panel, with its worth for this study but nothing yet of the hits."""
    panel, tables, rows = finder.panel, finder.tables, _sample(finder)
    located = finder.lookup.rows(rows)
    genotypes = Genotypes(panel, located)
    few = evenly(len(rows), SIZE_SAMPLE)
    size = size_in_sample(
        panel.counts(located.file_set[few], located.variant[few]), tables.coordinates_of(rows[few])
    )
    has_sign = (located.sign != 0) & (genotypes.typed > 0)
    study = tables.take(
        "joined", rows[has_sign], [x for x in ("n", "freq") if x in tables.schema("joined").names]
    )
    ours = numbers(study["freq"]) if "freq" in study.column_names else np.full(len(study), np.nan)
    theirs = np.where(located.sign > 0, genotypes.frequency, 1 - genotypes.frequency)[has_sign]
    fit = worth_by_frequencies(ours.astype(np.float64), theirs)
    n = float(np.median(numbers(study["n"]))) if fit and finder.joined.current.has.n else np.inf
    least = min(_OWN_POPULATION, _OF_THE_SIZE * (size.typed or panel.people), _OF_THE_SIZE * n)
    return PanelRecord(
        panel.people,
        panel.variants,
        non_founders=panel.non_founders,
        effective_people=float(f"{min(panel.people, fit.people if fit else np.inf):.4g}"),
        frequencies_of=fit.allele if fit else None,
        other_population=bool(fit and fit.people < least),
        people_typed=size.typed,
        people_unrelated=size.unrelated,
        super_populations=panel.super_populations,
    )
