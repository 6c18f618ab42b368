"""Write what a full analysis needs beside a simulated study, for the benchmark: `references.py DIR STUDY`.

That is an LD panel of 500 people with all its variants, LD scores of every eighth, and genes. They have the
right size and form, but are unrelated to the study's statistics. It holds the study's variants in memory.
"""

import sys
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv

from pvw_stream.simulation.demo import write_genes
from pvw_stream.store.text import delimited, write_delimited

PEOPLE, BLOCK = 500, 4000


def block_of_genotypes(random: np.random.Generator) -> np.ndarray:
    """Return rows of a .bed file, each of which copies most people from the row before."""
    counts = random.binomial(2, 0.3, (BLOCK, PEOPLE))
    for variant in range(1, BLOCK):
        copied = random.random(PEOPLE) < 0.99
        counts[variant, copied] = counts[variant - 1, copied]
    codes = np.array([3, 2, 0], np.uint8)[counts]
    return sum(codes[:, person::4] << 2 * person for person in range(4))


def main(folder: Path, study: Path) -> None:
    random = np.random.default_rng(1)
    names = ["CHR", "SNP", "BP", "A1", "A2"]
    as_text = csv.ConvertOptions(include_columns=names, column_types=dict.fromkeys(names, pa.string()))
    variants = csv.read_csv(study, parse_options=csv.ParseOptions(delimiter="\t"), convert_options=as_text)
    (folder / "scores").mkdir(parents=True, exist_ok=True)

    with (folder / "panel.bim").open("wb") as bim:
        bim.writelines(delimited(variants.add_column(2, "cm", pa.repeat("0", len(variants)))))
    block = block_of_genotypes(random)
    with (folder / "panel.bed").open("wb") as bed:
        bed.write(b"\x6c\x1b\x01")
        bed.writelines(block[: len(variants) - start].tobytes() for start in range(0, len(variants), BLOCK))

    scored = variants.select(names[:3]).take(np.arange(0, len(variants), 8))
    scored = scored.append_column("L2", [(1 + random.gamma(2, 50, len(scored))).round(3)])
    for chrom in pc.unique(scored["CHR"]).to_pylist():
        with pa.output_stream(folder / f"scores/{chrom}.l2.ldscore.gz") as file:
            write_delimited(file, scored.column_names, [scored.filter(pc.equal(scored["CHR"], chrom))])

    write_genes(folder / "genes.tsv", force=True)
    (folder / "panel.fam").write_text("".join(f"p{n} p{n} 0 0 0 -9\n" for n in range(PEOPLE)))


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
