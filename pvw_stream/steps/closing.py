"""Complete the summary, and write the report and the views for plain DuckDB."""

import platform
import sys
import time
from datetime import UTC, datetime

from pvw_stream import __version__
from pvw_stream.options import Settings
from pvw_stream.runtime.system import peak_memory
from pvw_stream.steps import messages
from pvw_stream.store.schemas import REPORT, table_path
from pvw_stream.store.transaction import Transaction
from pvw_stream.store.views import view_statements

_LIBRARIES = ("numpy", "scipy", "pyarrow", "duckdb", "zarr")


def finish(change: Transaction, given: Settings) -> None:
    summary, job = change.summary, change.job
    summary["warnings"], summary["notices"] = messages.warnings_of(summary), messages.notices_of(summary)
    libraries = {name: sys.modules[name].__version__ for name in _LIBRARIES if name in sys.modules}
    summary["versions"] = summary.get("versions", {}) | {
        "pvw_stream": __version__,
        "python": platform.python_version(),
        **libraries,
    }
    summary["written"] = datetime.now(UTC).isoformat(timespec="seconds")
    change.path("tables/views.sql").write_text(
        "\n".join(view_statements(change.stored, table_path)), encoding="utf-8"
    )
    if given.get("report", True):
        with job.stage("report"):
            from pvw_stream.report.page import write_report

            write_report(change.stored, change.path(REPORT), job.threads)
    summary["resources"] = {
        "seconds": round(time.perf_counter() - job.started, 3),
        "seconds_by_stage": job.seconds,
        "peak_memory_bytes": peak_memory(),
        "memory_budget_bytes": job.memory,
        "threads": job.threads,
    }
