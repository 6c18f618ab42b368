"""Small studies, and the command line as a real process."""

import math
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy.special import log_ndtr

import pvw_stream as pv

ROOT = Path(__file__).resolve().parents[1]
PVW = [sys.executable, "-m", "pvw_stream"]
COLUMNS = ["SNP", "CHR", "BP", "A1", "A2", "FRQ", "BETA", "P", "N"]


def pvw(*arguments, status=0, **options):
    done = subprocess.run(
        [*PVW, *map(str, arguments)], capture_output=True, text=True, timeout=120, **options
    )
    assert done.returncode == status, done.stderr
    assert "Traceback" not in done.stderr
    return done


def command_of_release(commit, folder):
    """Unpack a release from the repository's history, and return a function that runs its command."""
    archive = subprocess.run(["git", "archive", commit, "pvw_stream", "sql"], cwd=ROOT, capture_output=True)
    if archive.returncode:
        pytest.skip("the history lacks the release")
    subprocess.run(["tar", "-x"], input=archive.stdout, cwd=folder, check=True)
    return lambda *arguments: subprocess.run([*PVW, *map(str, arguments)], cwd=folder, check=True)


def p_text(z):
    log10_p = (log_ndtr(-abs(z)) + math.log(2)) / math.log(10)
    return f"{10 ** (log10_p - math.floor(log10_p)):.12f}e{math.floor(log10_p)}"


def row(name, z, pos=None, a1="A", a2="G", chrom="1", n=1000, freq=0.2, **more):
    values = [name, chrom, pos or int(name[2:]) * 1000, a1, a2, freq, z / 100, p_text(z), n]
    return dict(zip(COLUMNS, values, strict=True)) | more


def write(path, rows, without=()):
    names = [name for name in rows[0] if name not in without]
    lines = [names, *([str(entry[name]) for name in names] for entry in rows)]
    Path(path).write_text("".join("\t".join(line) + "\n" for line in lines))
    return path


def random_pair(seed=0, count=400, chromosomes=("1", "2", "10", "X")):
    """Rows of a current study and a prior, with shared signals, swapped alleles and missing variants."""
    random = np.random.default_rng(seed)
    current, prior = [], []
    for chrom in chromosomes:
        gaps = random.choice(
            [1, 700, 2500, 5000, 90_000, 900_000],
            count // len(chromosomes),
            p=[0.1, 0.3, 0.3, 0.15, 0.1, 0.05],
        )
        for pos in np.cumsum(gaps).tolist():
            mean = random.choice([0, -3, 3.5], p=[0.85, 0.07, 0.08])
            name, z0 = f"rs{len(current) + 1}", mean + random.normal()
            current.append(
                row(name, mean + random.normal(), pos, chrom=chrom, n=int(random.integers(800, 1200)))
            )
            alleles = {"a1": "G", "a2": "A"} if random.random() < 0.3 else {}
            if random.random() < 0.9:
                prior.append(
                    row(
                        name,
                        -z0 if alleles else z0,
                        pos,
                        chrom=chrom,
                        n=int(random.integers(500, 3000)),
                        **alleles,
                    )
                )
    return current, prior


def run_rows(folder, current, prior=None, out="out", without=(), prior_without=(), **options):
    """Write the rows and run them, without a report."""
    files = [
        write(folder / "current.tsv", current, without),
        prior and write(folder / "prior.tsv", prior, prior_without),
    ]
    return pv.run(*files, out=folder / out, **{"report": False, "force": True, **options})


def column(table, name):
    return np.array(table[name].to_pylist(), dtype=float)


def by_id(results):
    return {entry["id"]: entry for entry in results.variants().to_pylist()}


def snapshot(folder):
    return {
        path.relative_to(folder).as_posix(): path.read_bytes() for path in folder.rglob("*") if path.is_file()
    }
