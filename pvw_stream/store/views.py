"""The statements that make a result's views in DuckDB."""

from collections.abc import Callable, Iterator

from pvw_stream.runtime.database import statement
from pvw_stream.store.files import VIEWS
from pvw_stream.store.schemas import EFFECTS, prior_table, table_path
from pvw_stream.store.stored import Stored
from pvw_stream.store.variants_view import further_prior_columns


def _quoted(text: str, quote: str) -> str:
    return quote + text.replace(quote, quote * 2) + quote


def _tables(stored: Stored) -> list[str]:
    return ["joined", "tested", *map(prior_table, stored.variants.further_priors), *VIEWS]


def stored_tables(stored: Stored) -> list[str]:
    """The paths of the result's own files behind the views."""
    return [path for path in map(table_path, _tables(stored)) if path in stored.files]


def _more_columns(stored: Stored) -> Iterator[tuple[str, str]]:
    """The expression and the name of each column of `variants` after the fixed ones."""
    view, present = stored.variants, stored.schema("joined").names
    for stored_name, name in view.kept_columns.items():
        yield _quoted(stored_name, '"'), name
    for usual, name in view.added_columns.items():
        if usual in EFFECTS:
            yield f"{usual}::VARCHAR::DOUBLE" if usual in present else "NULL::DOUBLE", name
        else:
            yield usual, name


def _further_prior(number: int, path: str) -> str:
    columns = ", ".join(f'"{stored}" AS {name}' for stored, name in further_prior_columns(number).items())
    return f"\n    POSITIONAL JOIN (SELECT {columns} FROM read_parquet({path}, hive_partitioning = false))"


def view_statements(stored: Stored, locate: Callable[[str], str]) -> list[str]:
    """`locate` gives the path of a table. A view cannot take parameters, so names and paths are quoted."""
    view = stored.variants
    paths = {name: _quoted(locate(name), "'") for name in _tables(stored)}
    variants = statement("variants").format(
        phi=f"({float(view.scale.phi)!r}::DOUBLE)",
        overlap=f"({float(view.scale.overlap or 0)!r}::DOUBLE)",
        more_columns="".join(
            f",\n    {value} AS " + _quoted(name, '"') for value, name in _more_columns(stored)
        ),
        further_priors="".join(_further_prior(n, paths[prior_table(n)]) for n in view.further_priors),
        joined=paths["joined"],
        tested=paths["tested"],
    )
    return [variants, *(statement("view").format(name=name, path=paths[name]) for name in VIEWS)]
