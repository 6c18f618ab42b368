"""The `variants` view, assembled from its two tables. sql/variants.sql is the same view for DuckDB."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pvw_stream.options import Options
from pvw_stream.runtime.arrow_tables import nullable, numbers, whole
from pvw_stream.runtime.chunks import Bools, Floats, Ints
from pvw_stream.store.schemas import KEPT, VARIANTS, prior_table
from pvw_stream.store.tables import Tables

_CODED = ("chrom", "effect_allele", "other_allele", "match")


@dataclass(frozen=True)
class PriorScale:
    """The options from which η and σ follow."""

    phi: float
    overlap: float | None

    @classmethod
    def of(cls, options: Options) -> "PriorScale":
        return cls(options.weighting.phi, options.overlap)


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


def eta_and_sigma(joined: pa.Table, scale: PriorScale) -> tuple[Floats, Floats]:
    ratio = numbers(joined["n"]) / numbers(joined["prior_n"])
    eta = np.sqrt(ratio) * independent_prior_z(joined, scale.overlap)
    sigma = np.sqrt(scale.phi * ratio)
    sigma[np.isnan(eta)] = np.nan
    return eta, sigma


def read_prior_z(tables: Tables, index: int, overlap: float | None, number: int = 0) -> Floats:
    """`independent_prior_z` of a chunk, for a prior counted from 0."""
    if not overlap:
        return tables.column(prior_table(number), index, "prior_z")
    prior = tables.read(prior_table(number), index, ["prior_z", "match"], coded=["match"])
    return independent_prior_z(prior.append_column("z", tables.read("joined", index, ["z"])["z"]), overlap)


def read_eta_and_sigma(tables: Tables, index: int, scale: PriorScale) -> tuple[Floats, Floats]:
    columns = ["n", "prior_z", "prior_n", *(["z", "match"] if scale.overlap else [])]
    return eta_and_sigma(tables.read("joined", index, columns, coded=["match"]), scale)


class VariantsView:
    def __init__(self, tables: Tables, scale: PriorScale) -> None:
        self._tables, self.scale = tables, scale

    @cached_property
    def kept_columns(self) -> dict[str, str]:
        """The name in the view of each column kept from the current study, by its stored name."""
        taken = {name.lower() for name in VARIANTS.names}
        names = {}
        for stored_name in self._tables.schema("joined").names:
            if stored_name.startswith(KEPT):
                name = stored_name.removeprefix(KEPT)
                while name.lower() in taken:
                    name = f"input_{name}"
                taken.add(name.lower())
                names[stored_name] = name
        return names

    @cached_property
    def schema(self) -> pa.Schema:
        return pa.schema([*VARIANTS, *((name, pa.string()) for name in self.kept_columns.values())])

    def read(self, index: int, rows: Ints | None = None, ids: pa.Array | None = None) -> pa.Table:
        """A chunk of the view, or some `rows` of it. Pass the chunk's `ids` if they are at hand."""
        tables = self._tables
        wanted = [name for name in tables.schema("joined").names if name != "id" or ids is None]
        joined, tested = tables.read("joined", index, wanted, coded=_CODED), tables.read("tested", index)
        if ids is not None:
            joined = joined.append_column("id", ids)
        if rows is not None:
            joined, tested = joined.take(rows), tested.take(rows)
        eta, sigma = eta_and_sigma(joined, self.scale)
        columns = {
            **dict(zip(joined.column_names, joined.columns, strict=True)),
            **dict(zip(tested.column_names, tested.columns, strict=True)),
            "eta": nullable(eta),
            "sigma": nullable(sigma),
            "neg_log10_p_weighted": pc.add(tested["neg_log10_p_test"], tested["log10_weight"]),
        }
        sources = zip([*VARIANTS.names, *self.kept_columns], self.schema.types, strict=True)
        return pa.table([columns[name].cast(kind) for name, kind in sources], schema=self.schema)
