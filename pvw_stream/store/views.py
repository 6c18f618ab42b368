"""The statements that make a result's views in DuckDB."""

from collections.abc import Callable, Iterator, Sequence

from pvw_stream.config.table_names import VIEWS
from pvw_stream.runtime.database import statement
from pvw_stream.schemas import EFFECTS, prior_table
from pvw_stream.store.stored import Stored
from pvw_stream.store.variants_view import extra_prior_columns

ALL_VIEWS = ("variants", *VIEWS)


def quoted(text: str, quote: str) -> str:
    return quote + text.replace(quote, quote * 2) + quote


def _more_columns(stored: Stored) -> Iterator[tuple[str, str]]:
    """Yield the expression and the name of each column of `variants` after the fixed ones."""
    view, present = stored.variants, stored.schema("joined").names
    for stored_name, name in view.kept_columns.items():
        yield quoted(stored_name, '"'), name
    for usual, name in view.added_columns.items():
        if usual in EFFECTS:
            yield f"{usual}::VARCHAR::DOUBLE" if usual in present else "NULL::DOUBLE", name
        else:
            yield usual, name


def _extra_prior(number: int, path: str) -> str:
    columns = ", ".join(f'"{stored}" AS {name}' for stored, name in extra_prior_columns(number).items())
    return f"\n    POSITIONAL JOIN (SELECT {columns} FROM read_parquet({path}, hive_partitioning = false))"


def _variants(stored: Stored, path_of: Callable[[str], str]) -> str:
    view = stored.variants
    return statement("variants").format(
        phi=f"({float(view.scale.phi)!r}::DOUBLE)",
        overlap=f"({float(view.scale.overlap or 0)!r}::DOUBLE)",
        more_columns="".join(
            f",\n    {value} AS " + quoted(name, '"') for value, name in _more_columns(stored)
        ),
        extra_priors="".join(_extra_prior(n, path_of(prior_table(n))) for n in view.extra_priors),
        joined=path_of("joined"),
        tested=path_of("tested"),
    )


def view_query(stored: Stored, name: str, locate: Callable[[str], str]) -> str:
    """Return the SELECT of a view. `locate` gives the path of a table.

    A view cannot take parameters, so names and paths are quoted.
    """

    def path_of(table: str) -> str:
        return quoted(locate(table), "'")

    return _variants(stored, path_of) if name == "variants" else statement("view").format(path=path_of(name))


def view_statements(
    stored: Stored, locate: Callable[[str], str], views: Sequence[str] = ALL_VIEWS
) -> list[str]:
    """Return the statements that make the `views`."""
    return [f'CREATE VIEW "{name}" AS\n{view_query(stored, name, locate).rstrip()};\n' for name in views]
