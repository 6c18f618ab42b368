"""Rank the regions of a named set by their own p-values, and write each set as a table for people."""

import re
import zlib
from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from pvw_stream.config.records import Scan
from pvw_stream.inference.procedures import adjuster
from pvw_stream.runtime.arrow_tables import numbers
from pvw_stream.runtime.chunks import Chunks, Floats, Ints
from pvw_stream.runtime.job import Job
from pvw_stream.schemas import REGIONS
from pvw_stream.store.tables import Tables
from pvw_stream.store.transaction import Transaction

RANKED_COLUMNS = (
    *("name", "chrom", "start_pos", "end_pos", "num_variants"),
    *("neg_log10_p_own", "neg_log10_fdr", "neg_log10_p_adjusted", "significant"),
    *("neg_log10_hmp", "weight", "combine"),
)
_LONGEST_NAME = 80
_TEXT_ROWS = 1 << 15


def log_fdr(log_own: Floats, job: Job) -> Floats:
    """Return the log Benjamini-Hochberg values within one set. A region whose p is NaN does not count."""
    tested = ~np.isnan(log_own)
    log_p, result = log_own[tested], np.full(len(log_own), np.nan)
    if len(log_p):
        one_chunk = Chunks(1, lambda _: (log_p, np.zeros(len(log_p))))
        result[tested] = adjuster("bh", one_chunk, len(log_p), job.scratch)(0, log_p)
    return result


def file_for(level: str, levels: Sequence[str]) -> str:
    """Return the name of a set's table. It differs from those of the other `levels`, in any case.

    No other file of a result begins as these do. A name that cannot stand as it is gains a checksum.
    """
    safe = re.sub(r"[^A-Za-z0-9._-]", "_", level)[:_LONGEST_NAME]
    if safe != level or sum(other.lower() == level.lower() for other in levels) > 1:
        safe += f"+{zlib.crc32(level.encode(errors='surrogatepass')):08x}"
    return f"regions_{safe}.tsv"


def read_set(tables: Tables, scans: Sequence[Scan], scan: Scan, columns: Sequence[str]) -> pa.Table:
    """Return the rows of one of the `scans`. The table `regions` has them in that order."""
    first = sum(each.regions for each in scans[: scans.index(scan)])
    metadata, start = tables.metadata("regions"), 0
    pieces = [REGIONS.empty_table().select(columns)]
    for index in range(metadata.num_row_groups):
        stop = start + metadata.row_group(index).num_rows
        low, high = max(start, first), min(stop, first + scan.regions)
        if low < high:
            pieces.append(tables.read("regions", index, columns).slice(low - start, high - low))
        start = stop
    return pa.concat_tables(pieces)


def by_evidence(regions: pa.Table) -> Ints:
    """Return the rows in order of own p: ties as they stand, and regions without one last."""
    return np.argsort(-numbers(regions["neg_log10_p_own"]), kind="stable")


def write_ranked(scans: Sequence[Scan], folder: Transaction, job: Job) -> None:
    for scan in scans:
        if scan.ranked_in:
            regions = read_set(folder.tables, scans, scan, RANKED_COLUMNS)
            order = by_evidence(regions)
            pieces = (regions.take(order[at : at + _TEXT_ROWS]) for at in range(0, len(order), _TEXT_ROWS))
            folder.write_tsv(scan.ranked_in, regions.schema, pieces, job.threads)
