import gzip

import numpy as np
import pyarrow as pa
import pytest

import pvw_stream as pv
from pvw_stream.errors import InputError
from pvw_stream.genome import coordinates
from pvw_stream.reference.genes import Genes, gene_table
from pvw_stream.reference.regions import read_region_file, read_regions
from pvw_stream.schemas import GENES
from tests.support import row, run_rows, write

# Each holds the gene AB at 1:900-1100 on the minus strand. Spaces stand for tabs, and ~ for spaces.
FILES = {
    "gencode.gtf": """##description:~version~44~(GRCh38),~mapped~to~GRCh37~with~gencode-backmap
chr1 HAVANA gene 900 1100 . - . gene_id~"ENSG1";~gene_type~"protein_coding";~gene_name~"AB";
chr1 HAVANA exon 900 950 . - . gene_id~"ENSG1";~gene_name~"AB";""",
    "ucsc.gtf": """chr1 refGene exon 1000 1100 . - . gene_id~"AB";~transcript_id~"NM_1";
chr1 refGene exon 900 950 . - . gene_id~"AB";~transcript_id~"NM_1";""",
    "refseq.gff3": """##gff-version~3
#!genome-build~GRCh38.p14
NC_000001.11 RefSeq region 1 5000 . + . ID=NC_000001.11;Name=1
NC_000001.11 RefSeq gene 900 1100 . - . ID=gene-AB;Name=A%42;gene_biotype=protein_coding
NC_000001.11 RefSeq mRNA 900 1000 . - . ID=rna-1;Parent=gene-AB;Name=NM_1
###
##FASTA
>1
ACGT""",
    "genes.bed": "track~name=genes\nchr1 899 1100 AB 0 -",
    "NCBI37.3.gene.loc": "79501 1 900 1100 - AB",
    "biomart.txt": """Gene~stable~ID Gene~start~(bp) Gene~end~(bp) Chromosome/scaffold~name Gene~name Strand
ENSG1 900 1100 1 AB -1""",
    "ensembl.tsv": "CHR START END STRAND BIOTYPE GENE\n1 900 1100 - protein_coding AB",
    "transcripts.txt": """#bin name chrom strand txStart txEnd name2
0 NM_1 chr1 - 899 1000 AB
0 NM_2 chr1 - 950 1100 AB""",
    "refGene.txt": """585 NM_1 chr1 - 899 1000 899 899 1 899, 1000, 0 AB unk unk -1,
585 NM_2 chr1 - 950 1100 950 950 2 950,1050, 1000,1100, 0 AB unk unk -1,-1,""",
    "genePredExt.txt": "NM_1 chr1 - 899 1100 899 899 1 899, 1100, 0 AB unk unk -1,",
    "refFlat.txt": "AB NM_1 chr1 - 899 1100 899 899 1 899, 1100,",
    "browser.txt": """#mm9.knownGene.name mm9.knownGene.chrom mm9.knownGene.strand mm9.knownGene.txStart \
mm9.knownGene.txEnd mm9.kgXref.geneSymbol
uc001 chr1 - 899 1100 AB""",
    "old_mart.txt": """Ensembl~Gene~ID Ensembl~Transcript~ID Chromosome~Name Start~Position~(bp) \
End~Position~(bp) Strand Associated~Gene~Name
ENSG1 ENST1 1 900 1100 -1 AB
ENSG1 ENST2 1 900 1100 -1 AB
[success]""",
    "augustus.gtf": """1 AUGUSTUS gene 900 1100 0.9 - . AB
1 AUGUSTUS transcript 900 1100 0.9 - . AB.t1
1 AUGUSTUS CDS 900 1000 0.9 - 0 transcript_id~"AB.t1";~gene_id~"AB";""",
    "comment.gff3": "##gff-version~3\n#~no~##FASTA\n%31 x SO:0000704 900 1100 . - . ID=g;Name=AB\n>1\nAC",
    "ensembl37.gff3": """1 x processed_transcript 900 1100 . - . ID=gene:ENSG1;Name=AB
1 x pseudogene 900 950 . - . ID=transcript:ENST1;Parent=gene:ENSG1;Name=AB-001""",
}
BUILDS = {"gencode.gtf": "GRCh37", "refseq.gff3": "GRCh38", "NCBI37.3.gene.loc": "GRCh37"}


def written(folder, name, text=None):
    path = folder / f"{name}.gz"
    path.write_bytes(
        gzip.compress((text or FILES[name]).replace(" ", "\t").replace("~", " ").encode() + b"\n")
    )
    return path


@pytest.mark.parametrize("name", FILES)
def test_every_format_gives_the_same_gene(tmp_path, name):
    file = read_region_file(written(tmp_path, name))
    (gene,) = gene_table(file.rows, name)[0].to_pylist()
    assert list(gene.values())[:6] == ["AB", "1", 900, 1100, "-", "protein_coding" in FILES[name] or None]
    assert file.genome.name == BUILDS.get(name)
    assert [list(x.values()) for x in file.regions().to_pylist()] == [["AB", "1", 900, 1100]]
    assert file.left_out == 0


def genes_of(folder, text):
    file = read_region_file(written(folder, "genes", text))
    genes, nameless = gene_table(file.rows, "genes")
    return [(x["name"], x["start_pos"], x["end_pos"]) for x in genes.to_pylist()], nameless + file.left_out


@pytest.mark.parametrize(
    ("attributes", "name"),
    [
        ('gene_id~"G";~gene_name~"ABC1;2";', "ABC1;2"),
        ('gene_id~"G";~description~"kinase;~gene~family~3";~gene~"KIN3";', "KIN3"),
        ('gene_id~"G";~note~"a;~gene_name=X";~old_gene_name~"Y";~gene_name~"";', "G"),
        ('gene_id~"G";~gene_name~"5%25~\\"a;b\\"";', '5%25 "a;b"'),
        ("gene_id~7;~gene_name~NA;~#~a~comment", "NA"),
        ('ID=g1;Name=XYZ(3")-a;Note=b"', 'XYZ(3")-a'),
        ("ID=g1;Note=a~gene_name~b;Name=A%3BB", "A;B"),
    ],
)
def test_attributes_are_read_as_their_format_says(tmp_path, attributes, name):
    assert genes_of(tmp_path, f"1 x gene 10 20 . + . {attributes}") == ([(name, 10, 20)], 0)


@pytest.mark.parametrize("block_bytes", [64, 1 << 20])
def test_copies_stay_apart_and_no_row_is_lost_in_silence(tmp_path, monkeypatch, block_bytes):
    monkeypatch.setattr("pvw_stream.reference.gff._BLOCK_BYTES", block_bytes)
    text = """1 x exon 10 20 . + . gene_id~"M";~transcript_id~"a";
1 x exon 40 50 . + . gene_id~"M";~transcript_id~"a";~gene_name~"MIR";
1 x exon 900 950 . + . gene_id~"M";~transcript_id~"a_dup1";
1 x transcript 100 110 . + . gene_id~"T";~transcript_id~"t";
1 x exon 100 110 . + . gene_id~"T";~transcript_id~"t";
1 x transcript 700 710 . + . gene_id~"T";~transcript_id~"t";
1 x exon 700 710 . + . gene_id~"T";~transcript_id~"t";
1 x exon 600 610 . + . gene_id~"G";~transcript_id~"g";
1 x gene 500 650 . + . gene_id~"G";
1 x exon 800 810 . + . transcript_id~"orphan";
1 x gene 820 830 . + . ."""
    expected = [("MIR", 10, 50), ("T", 100, 110), ("G", 500, 650), ("T", 700, 710), ("MIR", 900, 950)]
    assert genes_of(tmp_path, text) == (expected, 2)


def test_a_name_is_text_whatever_it_spells(tmp_path):
    names = ["to", "nan", "na", "NA", "None", "1e5", "007", "total"]
    text = "\n".join(f"2L {i}0 {i}9 {name}" for i, name in enumerate([*names, "."], 1))
    found, left_out = genes_of(tmp_path, text)
    assert ([name for name, _, _ in found], left_out) == (names, 1)
    from_r = "gene_id symbol chr start end\nG1 NA 1 10 20\nG2 NA 2 10 20\nG3 nan 3 10 20"
    assert [name for name, _, _ in genes_of(tmp_path, from_r)[0]] == ["G1", "G2", "nan"]


def test_an_ensembl_id_is_found_without_its_version_and_nameless_rows_are_counted(tmp_path):
    text = '1 x gene 900 1100 . + . gene_id~"ENSG00000012048.23_5";~gene_name~"AB";\n1 x gene 5 9 . + . .'
    rows = [row("rs1", 7), row("rs2", 1)]
    results = run_rows(tmp_path, rows, method="unweighted", genes=written(tmp_path, "g.gtf", text))
    for term in ("ENSG00000012048", "ensg00000012048.22", "ENSG00000012048.23_5"):
        assert results.variants(term)["id"].to_pylist() == ["rs1"]
    assert "left out 1 row of g.gtf.gz" in " ".join(results.summary["notices"])


def test_the_copies_in_ucsc_s_gtf_stay_apart(shared):
    regions = read_regions(shared / "data/misread/hg19.refGene.chr22.gtf.gz").to_pylist()
    lengths = [x["end_pos"] - x["start_pos"] for x in regions if x["name"] == "LOC107987389"]
    assert len(lengths) == 3
    assert max(lengths) < 8000


@pytest.mark.parametrize("name", ["biomart.txt", "gencode.gtf"])
def test_regions_take_the_same_formats(tmp_path, name):
    rows = [row("rs11", 4.9, 1000), row("rs12", -0.5, 2000)]
    results = run_rows(tmp_path, rows, method="unweighted", regions=written(tmp_path, name))
    query = "SELECT name, start_pos, end_pos, lead_id FROM smallest_regions WHERE name = 'AB'"
    assert [list(x.values()) for x in results.sql(query).to_pylist()] == [["AB", 900, 1100, "rs11"]]


def test_bad_gene_files_are_refused_with_the_cause(tmp_path):
    for text, message in (
        (FILES["ucsc.gtf"] + "\nchr1 refGene exon 12", "line 3: this is not the nine columns"),
        ("# a\n" + FILES["gencode.gtf"].replace("900 1100", "900 100"), "line 3: the region ends before"),
        ("##gff-version~3\n1 x region 1 50 . + . ID=1", "has no genes"),
    ):
        with pytest.raises(InputError, match=message):
            read_regions(written(tmp_path, "bad", text))
    with pytest.raises(InputError, match="no names of genes"):
        gene_table(read_region_file(written(tmp_path, "bad", "1 5 50")).rows, "bad")


def test_the_nearest_gene_is_the_one_found_by_trying_all():
    random = np.random.default_rng(0)
    start = random.integers(1, 3000, 60)
    columns = {
        "name": [f"G{number}" for number in range(60)],
        "chrom": random.choice(["1", "2", "unstudied"], 60),
        "start_pos": start,
        "end_pos": start + random.choice([0, 20, 700], 60),
    }
    genes = [
        x | {"protein_coding": x["chrom"] == "1" and random.random() < 0.5}
        for x in pa.table(columns).to_pylist()
    ]
    names, positions = pa.array(["1", "2", "3"]), np.arange(1, 4000, 7)
    for number, chrom in enumerate(names.to_pylist()):
        place = coordinates.coordinate_of(np.full(len(positions), number), positions)
        found = (x.to_pylist() for x in Genes(pa.Table.from_pylist(genes, GENES)).nearest(place, names))
        eligible = [x for x in genes if x["chrom"] == chrom and (x["protein_coding"] or chrom == "2")]
        for pos, name, distance in zip(positions, *found, strict=True):
            away = {x["name"]: max(x["start_pos"] - pos, pos - x["end_pos"], 0) for x in eligible}
            assert distance == min(away.values(), default=None) == away.get(name)


def test_another_build_and_other_chromosome_names_are_warned_of(tmp_path):
    study = write(tmp_path / "study.tsv", [row("rs1", 7), row("rs2", 1, chrom="Gm02")])
    study.write_text("##genomeBuild=GRCh37\n" + study.read_text())
    out, fitting = tmp_path / "out", written(tmp_path, "gencode.gtf")
    pv.run(study, genes=written(tmp_path, "refseq.gff3"), out=out, method="unweighted", report=False)
    [other_build] = pv.weigh(out, report=False).summary["warnings"]
    assert "refseq.gff3.gz is on GRCh38, and the study is on GRCh37" in other_build
    [other_names] = pv.scan(out, genes=fitting, regions=fitting, report=False).summary["warnings"]
    assert "1 variant, such as Gm02" in other_names
