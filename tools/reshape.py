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


def _numbers(table: pa.Table, name: str) -> np.ndarray:
    return table[name].cast(pa.float64()).to_numpy()


def _six_digits(values: np.ndarray) -> np.ndarray:
    scale = 10 ** (5 - np.floor(np.log10(np.maximum(np.abs(values), 1e-10))))
    return np.round(values * scale) / scale


def regenie(table: pa.Table, random: np.random.Generator) -> pa.Table:
    """REGENIE's 14 columns."""
    z = _numbers(table, "BETA") / _numbers(table, "SE")
    return pa.table(
        {
            "CHROM": table["CHR"],
            "GENPOS": table["BP"],
            "ID": table["SNP"],
            "ALLELE0": table["A2"],
            "ALLELE1": table["A1"],
            "A1FREQ": _six_digits(_numbers(table, "FRQ") + random.uniform(0, 1e-4, len(table))),
            "INFO": _six_digits(random.beta(20, 1, len(table))),
            "N": table["N"],
            "TEST": pa.repeat("ADD", len(table)),
            "BETA": table["BETA"],
            "SE": table["SE"],
            "CHISQ": _six_digits(z * z),
            "LOG10P": _six_digits(-np.log10(np.maximum(_numbers(table, "P"), 1e-300)) + 0.0),
            "EXTRA": pa.repeat("NA", len(table)),
        }
    )


def catalog(table: pa.Table, _) -> pa.Table:
    """A harmonised GWAS Catalog file: 20 columns, most of them twice."""
    missing = pa.repeat("NA", len(table))
    variant = pc.binary_join_element_wise(*table.select(["CHR", "BP", "A2", "A1"]).columns, "_")
    names = {
        "hm_rsid": "SNP", "hm_chrom": "CHR", "hm_pos": "BP", "hm_other_allele": "A2",
        "hm_effect_allele": "A1",
        "hm_beta": "BETA", "hm_odds_ratio": None, "hm_effect_allele_frequency": "FRQ", "hm_code": None,
        "variant_id": "SNP", "chromosome": "CHR", "base_pair_location": "BP", "effect_allele": "A1",
        "other_allele": "A2", "effect_allele_frequency": "FRQ", "beta": "BETA", "standard_error": "SE",
        "p_value": "P", "n": "N",
    }  # fmt: skip
    columns = {name: table[source] if source else missing for name, source in names.items()}
    return pa.table({"hm_variant_id": variant, **columns, "hm_code": pa.repeat("10", len(table))})


FORMS = {
    "regenie": regenie,
    "catalog": catalog,
    "per-chromosome": lambda table, _: table,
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


def write(table: pa.Table, path: Path, separator: bytes) -> None:
    with igzip.open(path, "wb") as sink:
        for piece in chain([("\t".join(table.column_names) + "\n").encode()], delimited(table)):
            sink.write(bytes(piece).replace(b"\t", separator))


def main(form: str, folder: str, *files: str) -> None:
    Path(folder).mkdir(exist_ok=True)
    random = np.random.default_rng(zlib.crc32(Path(folder).name.encode()))
    for file in map(Path, files):
        text = dict.fromkeys(["SNP", "CHR", "BP", "A1", "A2", "FRQ", "BETA", "SE", "P", "N"], pa.string())
        table = csv.read_csv(
            file, None, csv.ParseOptions(delimiter="\t"), csv.ConvertOptions(column_types=text)
        )
        table = FORMS[form](table, random)
        separator, target = (
            b" " if form in ("spaces", "padded", "regenie") else b"\t",
            Path(folder, file.name),
        )
        if form == "per-chromosome":  # a folder in the file's place
            target.mkdir(exist_ok=True)
            for name in pc.unique(table["CHR"]).to_pylist():
                write(table.filter(pc.equal(table["CHR"], name)), target / f"chr{name}.tsv.gz", separator)
        else:
            write(table, target, separator)


if __name__ == "__main__":
    main(*sys.argv[1:])
