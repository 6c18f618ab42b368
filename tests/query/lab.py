"""A folder of separate runs, on two builds and with their effects for different alleles."""

import shutil

import pvw_stream as pv
from tests.support import random_pair, write

CURRENT, PRIOR = random_pair()
SHIFT = 3_000_000  # from the one build to the other
STRONGEST = max(CURRENT[100:200], key=lambda x: abs(x["BETA"]))  # of chromosome 2
GENE = "2", STRONGEST["BP"] - 1, STRONGEST["BP"] + 10


def swapped(x):
    return x | {"A1": x["A2"], "A2": x["A1"], "BETA": -x["BETA"], "FRQ": round(1 - x["FRQ"], 3)}


def study(folder, name, rows, build=None, prior=None, without=(), **options):
    """Run the rows as the study `name` of folder/lab."""
    file = write(folder / f"{name}.tsv", rows, without)
    if build:
        (folder / f"{name}.tsv-meta.yaml").write_text(f"genome_assembly: {build}\n")
    method = {} if prior else {"method": "unweighted"}
    return pv.run(file, prior, out=folder / "lab" / name, report=False, force=True, **method, **options)


def make_lab(folder):
    """`a` has a prior and genes. `b` has two chromosomes, `c` is on another build, and `d` is damaged."""
    genes, prior = folder / "genes_GRCh37.bed", write(folder / "prior.tsv", PRIOR)
    genes.write_text("{}\t{}\t{}\tGENE1\n".format(*GENE))
    again = write(folder / "again.tsv", [swapped(x) for x in random_pair()[1][:300]])
    study(folder, "a", CURRENT, "GRCh37", prior, genes=genes, replication=again, inflation=1.1)
    rows = [swapped(x) | {"study": "x", "Note": x["SNP"]} for x in CURRENT[:200]]
    study(folder, "b", rows, "GRCh37", keep_column=["study", "Note"])
    study(folder, "c", [swapped(x) | {"BP": x["BP"] + SHIFT} for x in CURRENT], "GRCh38")
    shutil.copytree(folder / "lab/b", folder / "lab/d")
    (folder / "lab/d/tables/tested.parquet").write_bytes(b"cut")
    (folder / "lab/notes").mkdir()
    return folder / "lab"
