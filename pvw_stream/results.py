"""A stored result, for Python programs."""

import logging
import os
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import pyarrow as pa

from pvw_stream.runtime.job import Job
from pvw_stream.store.lookup import Lookup
from pvw_stream.store.stored import open_stored

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Results:
    """The result in a folder, as it was on opening, even if a later command replaces it.

    `memory`, `threads` and `tmp_dir` bound the work of queries; the tables that they return come on top.
    """

    def __init__(
        self,
        path: str | os.PathLike[str],
        *,
        memory: str | int = "1GiB",
        threads: int | None = None,
        tmp_dir: str | os.PathLike[str] | None = None,
    ) -> None:
        self.path = Path(path)
        self._job = Job.plan(memory, threads, tmp_dir, quiet=True)
        self._stored = open_stored(self.path.absolute())
        self._views_verified = False

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __repr__(self) -> str:
        return f"<Results in {self.path}: {self.summary['variants']:,} variants>"

    def close(self) -> None:
        self._stored.close()

    @property
    def summary(self) -> dict[str, Any]:
        """The content of summary.json."""
        return self._stored.document

    def variants(self, *terms: str | Iterable[str]) -> pa.Table:
        """The variants named by ids, ranges such as "chr22:29,000,000-31,000,000", or scanned regions.

        They come in genome order. With no arguments, all variants do. Terms that name none are logged.
        """
        flat = [x for term in terms for x in ([term] if isinstance(term, str) else term)]
        lookup = Lookup(self._stored, flat if terms else None, self._job.threads)
        table = pa.concat_tables(list(lookup))
        if lookup.missing:
            logging.getLogger("pvw_stream").warning(f"Not found: {', '.join(lookup.missing)}")
        return table

    def stream(self, query: str) -> Iterator[pa.Table]:
        """Like `sql`, in pieces that fit in memory. The first is empty and gives the columns."""
        from pvw_stream.store.sql import stream_select, verify_views

        if not self._views_verified:
            verify_views(self._stored)
            self._views_verified = True
        return stream_select(self._stored, query, self._job)

    def sql(self, query: str) -> pa.Table:
        """The result of one DuckDB SELECT on the views `variants`, `regions`, `loci` and the others."""
        return pa.concat_tables(list(self.stream(query)))

    def export(
        self,
        path: str | os.PathLike[str] | None,
        table: str | None = None,
        *,
        format: str | None = None,
        level: str | None = None,
        significant: bool = False,
        spreadsheet: bool | None = None,
        force: bool = False,
    ) -> None:
        """Write a table to `path`, or to standard output if that is None, as `pvw export` does."""
        from pvw_stream.store.export import export

        target = None if path is None else Path(path)
        export(self._stored, target, table, format, level, significant, spreadsheet, force, self._job.threads)

    def figure(self, name: str = "manhattan", *, region: str | None = None) -> "Figure":
        """A matplotlib figure: "manhattan", "hmp", "qq" or "weights", or one `region` (a range or a name)."""
        from pvw_stream.report.figures import draw

        return draw(self._stored, name, region, self._job.threads)

    def verify(self) -> None:
        """Check every byte of every table and array. Raises ResultError if one is damaged."""
        self._stored.verify(self._stored.data_files)
