"""Write simulated studies again in an awkward form, for the benchmark: `reshape.py FORM DIR FILE...`.

It holds a whole study in memory.
"""

import sys
import zlib
from itertools import chain
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from isal import igzip
from pyarrow import csv

from pvw_stream.store.text import delimited


def replaced(table: pa.Table, **columns) -> pa.Table:
    return pa.table({name: columns.get(name, table[name]) for name in table.column_names})


def one_chromosome(table: pa.Table, _) -> pa.Table:
    position = pc.add(table["BP"].cast(pa.int64()), pc.multiply(table["CHR"].cast(pa.int64()), 250_000_000))
    return replaced(table, CHR=pa.repeat("1", len(table)), BP=position)


def scaffolds(table: pa.Table, _) -> pa.Table:
    """Stretches of 57.5 kb become about 50,000 scaffolds."""
    offset = table["BP"].cast(pa.int64()).to_numpy() - 1
    number = pa.array(offset // 57_500).cast(pa.string())
    return replaced(
        table, CHR=pc.binary_join_element_wise("scaffold", table["CHR"], number, "_"), BP=offset % 57_500 + 1
    )


def retested(table: pa.Table, random: np.random.Generator) -> pa.Table:
    """Another trait on the same variants: the statistics move along the genome."""
    rows = np.roll(np.arange(len(table)), random.integers(len(table)))
    return replaced(table, **{name: table[name].take(rows) for name in ("BETA", "SE", "P")})


FORMS = {
    "spaces": lambda table, _: table,
    "padded": lambda table, _: pa.table(
        {name.rjust(12): pc.ascii_lpad(table[name], 12) for name in table.column_names}
    ),
    "shuffled": lambda table, random: table.take(random.permutation(len(table))),
    "ids-only": lambda table, _: table.drop_columns(["CHR", "BP"]),
    "positions-only": lambda table, _: table.drop_columns("SNP"),
    "one-chromosome": one_chromosome,
    "scaffolds": scaffolds,
    "retested": retested,
}


def main(form: str, folder: str, *files: str) -> None:
    Path(folder).mkdir(exist_ok=True)
    random = np.random.default_rng(zlib.crc32(Path(folder).name.encode()))
    for file in map(Path, files):
        text = dict.fromkeys(["SNP", "CHR", "BP", "A1", "A2", "FRQ", "BETA", "SE", "P", "N"], pa.string())
        table = csv.read_csv(
            file, None, csv.ParseOptions(delimiter="\t"), csv.ConvertOptions(column_types=text)
        )
        table = FORMS[form](table, random)
        separator = b" " if form in ("spaces", "padded") else b"\t"
        with igzip.open(Path(folder, file.name), "wb") as sink:
            for piece in chain([("\t".join(table.column_names) + "\n").encode()], delimited(table)):
                sink.write(bytes(piece).replace(b"\t", separator))


if __name__ == "__main__":
    main(*sys.argv[1:])
