"""The statements that make a result's views in DuckDB."""

from collections.abc import Callable

from pvw_stream.runtime.database import statement
from pvw_stream.store.files import VIEWS
from pvw_stream.store.stored import Stored


def _quoted(text: str, quote: str) -> str:
    return quote + text.replace(quote, quote * 2) + quote


def view_statements(stored: Stored, locate: Callable[[str], str]) -> list[str]:
    """`locate` gives the path of a table. A view cannot take parameters, so names and paths are quoted."""
    view = stored.variants
    kept = (" AS ".join(_quoted(name, '"') for name in names) for names in view.kept_columns.items())
    paths = {name: _quoted(locate(name), "'") for name in ("joined", "tested", *VIEWS)}
    variants = statement("variants").format(
        phi=f"({float(view.scale.phi)!r}::DOUBLE)",
        overlap=f"({float(view.scale.overlap or 0)!r}::DOUBLE)",
        kept="".join(f", {column}" for column in kept),
        **paths,
    )
    return [variants, *(statement("view").format(name=name, path=paths[name]) for name in VIEWS)]
