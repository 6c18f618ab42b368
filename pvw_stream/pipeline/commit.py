"""Complete the summary, write the report, the paper's table and DuckDB's views, and commit the result."""

import platform
import sys
import time
from dataclasses import replace
from datetime import UTC, datetime

from pvw_stream import __version__
from pvw_stream.config.command import command_of
from pvw_stream.config.summary import Provenance, Resources, Summary, to_document
from pvw_stream.pipeline.reporting import Reporter
from pvw_stream.report.paper_table import paper_table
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
    provenance = replace(summary.provenance, command=command_of(summary))
    summary = replace(with_messages(summary), provenance=_with_versions(provenance))
    draft = folder.draft(summary)
    with draft.open() as result:
        views = "\n".join(view_statements(result, table_path))
        table = paper_table(result)
    folder.write_tsv(PAPER_TABLE, table.schema, [table])
    folder.path("tables/views.sql").write_text(views, encoding="utf-8")
    folder.seal_files()  # while any second process still draws
    report.write(draft)
    summary = replace(summary, provenance=replace(summary.provenance, resources=_resources(job)))
    folder.commit(to_document(summary))
    return summary
