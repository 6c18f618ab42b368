"""A stored result, or a folder of them, for Python programs."""

import os
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import pyarrow as pa

from pvw_stream import notebook
from pvw_stream.errors import OptionError
from pvw_stream.query.across import StudiesQuery
from pvw_stream.query.finder import RowFinder
from pvw_stream.query.formats import open_result
from pvw_stream.query.id_index import verify_index
from pvw_stream.query.lookup import QueryOptions, VariantQuery
from pvw_stream.query.studies import StudyFolder
from pvw_stream.query.terms import ResultQuery
from pvw_stream.runtime.chunks import allowing_underflow
from pvw_stream.runtime.job import Job
from pvw_stream.wording.message import not_found, say

if TYPE_CHECKING:
    from pvw_stream.notebook import Figure


def _flat(terms: Iterable[str | Iterable[str]]) -> list[str]:
    return [x for term in terms for x in ([term] if isinstance(term, str) else term)]


def _collect(answer: ResultQuery | StudiesQuery) -> pa.Table:
    table = pa.concat_tables(list(answer))
    say(*answer.messages())
    if answer.missing:
        say(not_found(answer.missing))
    return table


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
        self._stored = open_result(self.path.absolute())
        self._finder = RowFinder(self._stored, self._job)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __repr__(self) -> str:
        return f"<Results in {self.path}: {self.summary['variants']:,} variants>"

    def _repr_html_(self) -> str:
        return notebook.summary_html(self._stored.summary, self.path)

    def close(self) -> None:
        self._finder.close()
        self._stored.close()

    @property
    def summary(self) -> dict[str, Any]:
        """Return the content of summary.json."""
        return self._stored.document

    def variants(
        self, *terms: str | Iterable[str], max_p: float | None = None, build: str | None = None
    ) -> pa.Table:
        """Return the variants named by ids, ranges such as "chr22:29,000,000-31,000,000", genes or regions.

        They come in genome order. With no arguments, all variants do. Terms that name none are logged.
        `max_p` keeps the stronger variants. Ranges on another `build` than the result's find nothing.
        """
        options = QueryOptions.parse(max_p=max_p, build=build)
        if terms:
            return _collect(ResultQuery(self._finder, _flat(terms), options))
        return pa.concat_tables(VariantQuery(self._stored, None, self._job.threads, options.max_p))

    @allowing_underflow
    def hmp(self, *terms: str | Iterable[str]) -> pa.Table:
        """Return the weighted harmonic mean p-value of the variants that each term names, and its adjusted p.

        Terms are those of `variants`, a chromosome's name, or "genome", which is the default. The multilevel
        test covers all sets of variants at once, so any number may be tried, chosen in any way.
        """
        return _collect(ResultQuery(self._finder, _flat(terms or ["genome"]), QueryOptions(hmp=True)))

    def stream(self, query: str) -> Iterator[pa.Table]:
        """Yield the result of `sql` in pieces that fit in memory. The first is empty, with the columns."""
        from pvw_stream.query.sql import stream_select

        return stream_select(self._stored, query, self._job)

    def sql(self, query: str) -> pa.Table:
        """Return the result of one DuckDB SELECT on the views `variants`, `regions`, `loci` and others."""
        return pa.concat_tables(list(self.stream(query)))

    @allowing_underflow
    def export(
        self,
        path: str | os.PathLike[str] | None,
        table: str | None = None,
        *,
        format: str | None = None,
        level: str | None = None,
        significant: bool = False,
        spreadsheet: bool | None = None,
        track_line: bool = False,
        chr_prefix: bool = False,
        build: str | None = None,
        force: bool = False,
    ) -> None:
        """Write a table to `path`, or to standard output if that is None, as `pvw export` does."""
        from pvw_stream.export.tables import ExportOptions, export_one

        options = ExportOptions(
            table=table,
            format=format,
            level=level,
            significant=significant,
            spreadsheet=spreadsheet,
            track_line=track_line,
            chr_prefix=chr_prefix,
            build=build,
            force=force,
        )
        export_one(self._stored, None if path is None else Path(path), options, self._job)

    @allowing_underflow
    def export_locus(
        self,
        folder: str | os.PathLike[str],
        signal: int,
        *,
        flank: int | str | None = None,
        force: bool = False,
    ) -> None:
        """Write the z-scores around a signal and their signed LD, as `pvw export OUT locus` does."""
        from pvw_stream.export.locus import export_locus

        export_locus(self._stored, Path(folder), signal, flank, self._job, force=force)

    @allowing_underflow
    def figure(self, name: str = "manhattan", *, region: str | None = None) -> "Figure":
        """Return a figure, such as "manhattan" or "qq". `pvw report --help` lists them all.

        With `region`, return the figure of a range, a gene, a scanned region or a signal's lead variant.
        """
        from pvw_stream.report.drawing import draw

        return notebook.self_displaying(draw(self._stored, name, region, self._job.threads))

    def verify(self) -> None:
        """Check every byte of the tables, arrays and index. Raises ResultError if one is damaged."""
        self._stored.verify(self._stored.data_files)
        verify_index(self._stored)


class Studies:
    """The results in a folder, as one database whose tables begin with `study`.

    Each call reads the folder as it then is. A damaged result is logged and left out. The other arguments are
    those of `Results`.
    """

    def __init__(
        self,
        folder: str | os.PathLike[str],
        *,
        memory: str | int = "1GiB",
        threads: int | None = None,
        tmp_dir: str | os.PathLike[str] | None = None,
    ) -> None:
        self.path = Path(folder)
        self._absolute, self._job = self.path.absolute(), Job.plan(memory, threads, tmp_dir, quiet=True)
        self._folder()

    def _folder(self) -> StudyFolder:
        return StudyFolder.at(self._absolute)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        """Do nothing: no file stays open between calls."""

    def __repr__(self) -> str:
        return f"<Studies in {self.path}: {len(self.names):,}>"

    @property
    def names(self) -> list[str]:
        """Return the studies' names. The view `studies` says more of each."""
        return list(self._folder().names)

    def variants(
        self, *terms: str | Iterable[str], max_p: float | None = None, build: str | None = None
    ) -> pa.Table:
        """Return what `Results.variants` gives for these terms in each study, with effects for one allele.

        Ranges are on `build`, or else on the commonest build, and are not searched in studies on another.
        """
        if not terms:
            raise OptionError("Name some variants. For all of them, use sql, stream or export.")
        options = QueryOptions.parse(max_p=max_p, build=build)
        return _collect(StudiesQuery(self._folder(), _flat(terms), options, self._job))

    @allowing_underflow
    def hmp(self, *terms: str | Iterable[str], build: str | None = None) -> pa.Table:
        """Return what `Results.hmp` gives in each study."""
        options = QueryOptions.parse(hmp=True, build=build)
        return _collect(StudiesQuery(self._folder(), _flat(terms or ["genome"]), options, self._job))

    def stream(self, query: str) -> Iterator[pa.Table]:
        """Yield the result of `sql` in pieces that fit in memory. The first is empty, with the columns."""
        from pvw_stream.query.sql import stream_select

        return stream_select(self._folder(), query, self._job)

    def sql(self, query: str) -> pa.Table:
        """Return the result of one DuckDB SELECT on the views of all the studies, and on `studies`."""
        return pa.concat_tables(list(self.stream(query)))

    @allowing_underflow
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
        """Write a table of all the studies as TSV, CSV or Parquet, as `pvw export` does."""
        from pvw_stream.export.tables import ExportOptions, export_all

        options = ExportOptions(table, format, level, significant, spreadsheet, force=force)
        export_all(self._folder(), None if path is None else Path(path), options, self._job)
