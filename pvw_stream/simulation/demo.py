"""Simulate a small pair of studies with invented genes, and run it."""

import filecmp
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from pvw_stream.files import new_file, refuse_existing
from pvw_stream.pipeline.commands import run
from pvw_stream.results import Results
from pvw_stream.simulation.studies import FILES, MEGABASES, simulate
from pvw_stream.store.text import write_delimited

_GENES = "simulated_genes.tsv"
_SPACING = 250_000


def write_genes(path: Path, force: bool) -> Path:
    """Write a table with one gene in each 250 kb: SIM1G1, SIM1G2, … on chromosome 1."""
    random, tables = np.random.default_rng(0), []
    for chromosome, megabases in enumerate(MEGABASES.tolist(), start=1):
        count = megabases * 1_000_000 // _SPACING
        start = np.arange(count) * _SPACING + random.integers(1, _SPACING // 2, count)
        columns = {
            "gene": [f"SIM{chromosome}G{number + 1}" for number in range(count)],
            "chrom": np.full(count, chromosome),
            "start_pos": start,
            "end_pos": start + random.integers(5_000, _SPACING // 2, count),
            "strand": random.choice(["+", "-"], count),
            "biotype": random.choice(["protein_coding", "lncRNA"], count, p=[0.85, 0.15]),
        }
        tables.append(pa.table(columns))
    with new_file(path, force) as file:
        write_delimited(file, tables[0].column_names, tables)
    return path


def run_demo(out: str, *, force: bool = False, **resources: Any) -> Results:
    """Simulate the demo's files in `out`, and run them. Replacing those very files needs no `force`."""
    genes = Path(out, _GENES)
    if not force and Path(out, FILES["truth"]).exists():
        with tempfile.TemporaryDirectory(prefix="pvw-") as fresh:
            simulate(fresh, **resources)
            write_genes(Path(fresh, _GENES), force=False)
            names = list(FILES.values())
            if genes.exists():
                names.append(_GENES)
            force = len(filecmp.cmpfiles(fresh, out, names, shallow=False)[0]) == len(names)
    refuse_existing(genes, force)
    paths = simulate(out, force=force, **resources)
    write_genes(genes, force)
    return run(
        paths["current"], paths["prior"], genes=genes, out=Path(out, "result"), force=force, **resources
    )
