"""Simulate a small pair of studies and run it."""

import filecmp
import tempfile
from pathlib import Path
from typing import Any

from pvw_stream.pipeline import run
from pvw_stream.results import Results
from pvw_stream.simulation.studies import FILES, simulate


def run_demo(out: str, *, force: bool = False, **resources: Any) -> Results:
    """A folder that holds the very files of the demo is an earlier demo, and needs no `force`."""
    if not force and Path(out, FILES["truth"]).exists():
        with tempfile.TemporaryDirectory(prefix="pvw-") as fresh:
            simulate(fresh, **resources)
            force = len(filecmp.cmpfiles(fresh, out, FILES.values(), shallow=False)[0]) == len(FILES)
    paths = simulate(out, force=force, **resources)
    return run(paths["current"], paths["prior"], out=Path(out, "result"), force=force, **resources)
