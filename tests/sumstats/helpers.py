import math
from statistics import NormalDist

import numpy as np
import pyarrow as pa

from pvw_stream.sumstats.study import ReadOptions, open_study

HEADER = ["SNP", "CHR", "BP", "A1", "A2", "FRQ", "BETA", "SE", "P", "N"]


def size_of(p):
    return -NormalDist().inv_cdf(p / 2)


def simulated(count, seed=0):
    """Rows under HEADER, as text, whose p agrees with BETA/SE."""
    rng = np.random.default_rng(seed)
    rows = []
    for index in range(count):
        z = rng.normal()
        first, second = rng.permutation(list("ACGT"))[:2]
        place = [
            f"rs{index + 1}",
            str(1 + 22 * index // count),
            str(1000 + 37 * index),
            str(first),
            str(second),
        ]
        p = math.erfc(abs(z) / math.sqrt(2))
        rows.append([*place, f"{rng.uniform():.4f}", f"{z / 50:.5g}", "0.02", f"{p:.4g}", str(5000 + index)])
    return rows


def joined(rows, separator="\t", header=HEADER):
    return "".join(separator.join(row) + "\n" for row in ([header] if header else []) + rows)


def read(source, threads=1, **options):
    """The study and its rows as dictionaries, with None for NaN, after checking what always holds."""
    study = open_study(source, ReadOptions(**options))
    table = pa.Table.from_batches(list(study.batches(threads)))
    table.validate(full=True)
    assert study.rows_read == len(table) + sum(study.dropped.values())
    assert not any(table[name].null_count for name in ("z", "log_p", "n", "freq"))
    rows = [
        {key: None if value != value else value for key, value in row.items()} for row in table.to_pylist()
    ]
    for row in rows:
        assert -math.inf < row["log_p"] <= 0
        assert row["z"] is None or math.isfinite(row["z"])
        assert row["pos"] is None or (row["chrom"] and 1 <= row["pos"] < 2**36)
    return study, rows


def column(rows, name):
    return [row[name] for row in rows]


def mentions(messages, text):
    return any(text in message for message in messages)
