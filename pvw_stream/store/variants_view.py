"""The `variants` view, assembled from its two tables. sql/variants.sql is the same view for DuckDB."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pvw_stream.runtime.arrow_tables import nullable, numbers, whole
from pvw_stream.runtime.chunks import Bools, Floats, Ints
from pvw_stream.store.schemas import KEPT, VARIANTS
from pvw_stream.store.stored import Stored

PRIOR_COLUMNS = ("z", "n", "prior_z", "prior_n", "match")
_CODED = ("chrom", "effect_allele", "other_allele", "match")


def unsigned(joined: pa.Table) -> Bools:
    """The matched rows whose sign could not be aligned. `match` must be a dictionary column."""
    match = whole(joined["match"])
    return numbers(pc.equal(match.dictionary, "unsigned")).take(numbers(match.indices))


def independent_prior_z(joined: pa.Table, overlap: float | None) -> Floats:
    """The prior's z without the part that shared samples explain. That takes a sign: NaN without one."""
    prior_z = numbers(joined["prior_z"])
    if not overlap:
        return prior_z
    corrected = (prior_z - overlap * numbers(joined["z"])) / np.sqrt(1 - overlap * overlap)
    return np.where(unsigned(joined) | (numbers(joined["z"]) == 0), np.nan, corrected)


def eta_and_sigma(joined: pa.Table, phi: float, overlap: float | None) -> tuple[Floats, Floats]:
    ratio = numbers(joined["n"]) / numbers(joined["prior_n"])
    eta = np.sqrt(ratio) * independent_prior_z(joined, overlap)
    sigma = np.sqrt(phi * ratio)
    sigma[np.isnan(eta)] = np.nan
    return eta, sigma


def kept_columns(stored: Stored) -> dict[str, str]:
    """For each column kept from the current study, its name in the view by its name in the joined table."""
    taken = {name.lower() for name in VARIANTS.names}
    names = {}
    for stored_name in stored.schema("joined").names:
        if stored_name.startswith(KEPT):
            name = stored_name.removeprefix(KEPT)
            while name.lower() in taken:
                name = f"input_{name}"
            taken.add(name.lower())
            names[stored_name] = name
    return names


def schema(stored: Stored) -> pa.Schema:
    return pa.schema([*VARIANTS, *((name, pa.string()) for name in kept_columns(stored).values())])


def read_variants(
    stored: Stored, index: int, rows: Ints | None = None, ids: pa.Array | None = None
) -> pa.Table:
    """A chunk of the view, or some `rows` of it. A caller that has read the chunk's `ids` passes them in."""
    wanted: Sequence[str] = [name for name in stored.schema("joined").names if name != "id" or ids is None]
    joined, tested = stored.read("joined", index, wanted, coded=_CODED), stored.read("tested", index)
    if ids is not None:
        joined = joined.append_column("id", ids)
    if rows is not None:
        joined, tested = joined.take(rows), tested.take(rows)
    options = stored.summary["options"]
    eta, sigma = eta_and_sigma(joined, options["phi"], options["overlap"])
    columns = {
        **dict(zip(joined.column_names, joined.columns, strict=True)),
        **dict(zip(tested.column_names, tested.columns, strict=True)),
        "eta": nullable(eta),
        "sigma": nullable(sigma),
        "neg_log10_p_weighted": pc.add(tested["neg_log10_p_test"], tested["log10_weight"]),
    }
    view = schema(stored)
    sources = [*VARIANTS.names, *kept_columns(stored)]
    return pa.table(
        [columns[name].cast(kind) for name, kind in zip(sources, view.types, strict=True)], schema=view
    )
