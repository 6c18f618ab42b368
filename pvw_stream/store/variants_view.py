"""The `variants` view, assembled from its two tables. sql/variants.sql is the same view for DuckDB."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from pvw_stream.config.options import Options
from pvw_stream.runtime.arrow_tables import nullable, numbers
from pvw_stream.runtime.chunks import Floats, Ints
from pvw_stream.schemas import EFFECTS, KEPT, VARIANTS, prior_table
from pvw_stream.store.chunk import Chunk
from pvw_stream.store.tables import Tables
from pvw_stream.store.z_scores import CurrentZ, PriorZ

_POWERS_OF_TEN = np.array([float(10**power) for power in range(23)])  # those that a double holds exactly


@dataclass(frozen=True)
class PriorScale:
    """The options from which η and σ follow."""

    phi: float
    overlap: float | None

    @classmethod
    def of(cls, options: Options) -> "PriorScale":
        return cls(options.weighting.phi, options.overlap)


def size_ratio(joined: pa.Table) -> Floats:
    ratio: Floats = numbers(joined["n"]) / numbers(joined["prior_n"])
    return ratio


def sigma_of(ratio: Floats, eta: Floats, phi: float) -> Floats:
    sigma = np.sqrt(phi * ratio)
    sigma[np.isnan(eta)] = np.nan
    return sigma


def eta_and_sigma(joined: pa.Table, scale: PriorScale) -> tuple[Floats, Floats]:
    ratio = size_ratio(joined)
    eta = np.sqrt(ratio) * PriorZ(joined.column, CurrentZ(joined.column), scale.overlap).z
    return eta, sigma_of(ratio, eta, scale.phi)


def read_eta_and_sigma(tables: Tables, index: int, scale: PriorScale) -> tuple[Floats, Floats]:
    columns = ["n", "prior_z", "prior_n"]
    if scale.overlap:
        columns += ["z", "match"]
    return eta_and_sigma(tables.read("joined", index, columns, coded=True), scale)


def without_noise(single: NDArray[np.float32]) -> Floats:
    """Return the doubles with the shortest decimals that give these singles: 0.1, not 0.10000000149."""
    value = single.astype(np.float64)
    with np.errstate(divide="ignore", invalid="ignore"):
        decimals = 5 - np.floor(np.log10(np.abs(value)))
    decimals[~np.isfinite(decimals)] = 0
    # Most values were written with six digits or fewer, and rounding is far quicker than going through text.
    scale = _POWERS_OF_TEN[np.clip(decimals, 0, len(_POWERS_OF_TEN) - 1).astype(np.intp)]
    rounded: Floats = np.rint(value * scale) / scale
    longer = np.flatnonzero(((rounded.astype(np.float32) != single) | (decimals < 0)) & ~np.isnan(single))
    if len(longer):
        rounded[longer] = numbers(pa.array(single[longer]).cast(pa.string()).cast(pa.float64()))
    return rounded


def extra_prior_columns(number: int) -> dict[str, str]:
    """Return the view's name for each stored column of an extra prior. Priors are counted from 0."""
    return {
        "prior_z": f"prior_{number + 1}_z",
        "prior_n": f"prior_{number + 1}_n",
        "match": f"match_{number + 1}",
    }


class VariantsView:
    def __init__(self, tables: Tables, scale: PriorScale, priors: int = 1) -> None:
        self._tables, self.scale = tables, scale
        self.extra_priors = range(1, priors)

    @classmethod
    def of(cls, tables: Tables, options: Options) -> "VariantsView":
        return cls(tables, PriorScale.of(options), len(options.priors))

    @cached_property
    def kept_columns(self) -> dict[str, str]:
        """Return the name in the view of each column kept from the current study, by its stored name."""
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

    def free_name(self, name: str) -> str:
        """Return the name for a column after the kept ones, which have first claim to a name."""
        taken = {kept.lower() for kept in self.kept_columns.values()}
        while name in taken:
            name = f"pvw_{name}"
        return name

    @cached_property
    def added_columns(self) -> dict[str, str]:
        """Return the name in the view of each column that follows the kept ones, by its usual name."""
        priors = [name for number in self.extra_priors for name in extra_prior_columns(number).values()]
        return {name: self.free_name(name) for name in (*EFFECTS, *priors)}

    @cached_property
    def schema(self) -> pa.Schema:
        kept = [(name, pa.string()) for name in self.kept_columns.values()]
        added = [
            (name, pa.string() if usual.startswith("match") else pa.float64())
            for usual, name in self.added_columns.items()
        ]
        return pa.schema([*VARIANTS, *kept, *added])

    def read(self, index: int, rows: Ints | None = None) -> pa.Table:
        """Read a chunk of the view, or some `rows` of it."""
        return self.of_chunk(Chunk(self._tables, index), rows)

    def of_chunk(self, chunk: Chunk, rows: Ints | None) -> pa.Table:
        columns: dict[str, pa.Array] = {}
        joined, tested = chunk.read("joined", rows=rows), chunk.read("tested", rows=rows)
        for table in (joined, tested):
            columns.update(zip(table.column_names, table.columns, strict=True))
        for number in self.extra_priors:
            prior = chunk.read(prior_table(number), rows=rows)
            columns.update({name: prior[stored] for stored, name in extra_prior_columns(number).items()})
        for name in EFFECTS:
            present = name in columns and columns[name].null_count < len(joined)
            columns[name] = (
                nullable(without_noise(numbers(columns[name]))) if present else pa.nulls(len(joined))
            )
        columns["eta"], columns["sigma"] = map(nullable, eta_and_sigma(joined, self.scale))
        columns["neg_log10_p_weighted"] = pc.add(tested["neg_log10_p_test"], tested["log10_weight"])
        sources = zip(
            [*VARIANTS.names, *self.kept_columns, *self.added_columns], self.schema.types, strict=True
        )
        return pa.table([columns[name].cast(kind) for name, kind in sources], schema=self.schema)
