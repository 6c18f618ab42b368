"""Complete the summary, write the report, the paper's table and DuckDB's views, and commit the result."""

import platform
import sys
import time
from dataclasses import replace
from datetime import UTC, datetime

from pvw_stream import __version__
from pvw_stream.config.command import command_of
from pvw_stream.config.options import OF_ONE_PRIOR
from pvw_stream.config.summary import Provenance, Resources, Summary, to_document
from pvw_stream.files import sha256_of
from pvw_stream.pipeline.reporting import Reporter
from pvw_stream.report.paper_table import paper_table
from pvw_stream.runtime.chunks import ordered_map
from pvw_stream.runtime.job import Job
from pvw_stream.runtime.system import peak_memory
from pvw_stream.schemas import PAPER_TABLE, table_path
from pvw_stream.store.transaction import Transaction
from pvw_stream.store.views import view_statements
from pvw_stream.wording.result import with_messages

_LIBRARIES = ("numpy", "scipy", "pyarrow", "duckdb", "zarr")


def _with_versions(provenance: Provenance) -> Provenance:
    """Record the time and the versions in use. A library that this command did not load keeps its entry."""
    versions = {**provenance.versions, "pvw_stream": __version__, "python": platform.python_version()}
    versions |= {name: sys.modules[name].__version__ for name in _LIBRARIES if name in sys.modules}
    return replace(provenance, versions=versions, written=datetime.now(UTC).isoformat(timespec="seconds"))


def _with_checksums(summary: Summary, job: Job) -> Provenance:
    """Record the SHA-256 of each file that the result rests on, and forget those that it no longer does."""
    provenance, options = summary.provenance, summary.options
    dropped = {
        name for name, value in options.to_keywords().items() if not value and name not in OF_ONE_PRIOR
    }
    read = {name: files for name, files in provenance.files_read.items() if files and name not in dropped}
    if from_files := [scan.file for scan in summary.scanned.scans if scan.file]:
        read["regions"] = from_files  # each command adds its own
    studies = [file for study in summary.joined.studies for file in study.files or [study.path or ""] if file]
    paths = sorted({*studies, *(path for files in read.values() for path in files)})

    def checksum(path: str) -> str | None:
        return provenance.files_sha256.get(path) or sha256_of(path, provenance.stamps.get(path))

    with job.stage("checksums"):
        checksums = dict(zip(paths, ordered_map(checksum, paths, job.threads), strict=True))
    return replace(provenance, files_read=read, files_sha256=checksums)


def _resources(job: Job) -> Resources:
    return Resources(
        seconds=round(time.perf_counter() - job.started, 3),
        seconds_by_stage=job.seconds,
        peak_memory_bytes=peak_memory(),
        memory_budget_bytes=job.memory,
        threads=job.threads,
    )


def finish(summary: Summary, folder: Transaction, job: Job, report: Reporter) -> Summary:
    """Put the result in place, and give its summary with the warnings and notices."""
    provenance = replace(_with_checksums(summary, job), command=command_of(summary))
    summary = replace(with_messages(summary), provenance=_with_versions(provenance))
    draft = folder.draft(summary)
    with draft.open() as result:
        views = "\n".join(view_statements(result, table_path))
        table = paper_table(result)
    folder.write_tsv(PAPER_TABLE, table.schema, [table])
    folder.path("tables/views.sql").write_text(views, encoding="utf-8")
    report.write(draft)
    summary = replace(summary, provenance=replace(summary.provenance, resources=_resources(job)))
    folder.commit(to_document(summary))
    return summary
