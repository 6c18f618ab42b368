"""The reference files that can be fetched by name, and where their publishers keep them."""

from dataclasses import dataclass

from pvw_stream.genome.builds import chain_name, genes_name


@dataclass(frozen=True)
class Reference:
    name: str
    option: str  # that takes it
    build: str
    source: str
    terms: str
    address: str
    megabytes: float | None  # of the download, where it is known
    file: str  # whose path is returned
    members: tuple[str, ...] = ()  # if the address is that of an archive, the files to take from it
    checksums: str | None = None  # the address of the publisher's list of MD5 sums
    folder: str | None = None  # in the cache, for references that share an archive


_UCSC_NAMES = {"NCBI36": "hg18", "GRCh37": "hg19", "GRCh38": "hg38"}
_GENCODE = "https://ftp.ebi.ac.uk/pub/databases/gencode/Gencode_human/release_46"
_SCORE_ANCESTRIES = ("AFR", "AMR", "CSA", "EAS", "EUR", "MID")


def _chain(source: str, target: str, megabytes: float | None = None) -> Reference:
    folder = f"https://hgdownload.soe.ucsc.edu/goldenPath/{_UCSC_NAMES[source]}/liftOver"
    file = f"{_UCSC_NAMES[source]}To{_UCSC_NAMES[target].capitalize()}.over.chain.gz"
    return Reference(
        name=chain_name(source, target),
        option="--chain",
        build=f"{source} to {target}",
        source="UCSC",
        terms="non-commercial use only",
        address=f"{folder}/{file}",
        megabytes=megabytes,
        file=file,
        checksums=f"{folder}/md5sum.txt",
    )


def _genes(build: str, source: str, folder: str, file: str, checksums: str | None = None) -> Reference:
    return Reference(
        name=genes_name(build),
        option="--genes",
        build=build,
        source=source,
        terms="EMBL-EBI's terms of use",
        address=f"{folder}/{file}",
        megabytes=None,
        file=file,
        checksums=checksums and f"{folder}/{checksums}",
    )


def _scores_file(ancestry: str) -> str:
    return f"UKBB.{ancestry}.rsid.l2.ldscore.gz"


def _scores(ancestry: str) -> Reference:
    return Reference(
        name=f"ld-scores-{ancestry}",
        option="--ld-scores",
        build="GRCh37",
        source="Pan-UK Biobank",
        terms="open; UK Biobank's terms apply",
        address="https://pan-ukb-us-east-1.s3.amazonaws.com/ld_release/UKBB.ALL.ldscore.tar.gz",
        megabytes=None,
        file=_scores_file(ancestry),
        members=tuple(map(_scores_file, _SCORE_ANCESTRIES)),
        folder="ld-scores",
    )


def _panel(ancestry: str, share: str, megabytes: float | None = None) -> Reference:
    prefix = f"g1000_{ancestry.lower()}"
    return Reference(
        name=f"panel-{ancestry}",
        option="--ld-reference",
        build="GRCh37",
        source="1000 Genomes, from MAGMA",
        terms="open; cite 1000 Genomes",
        address=f"https://vu.data.surfsara.nl/index.php/s/{share}/download",
        megabytes=megabytes,
        file=f"{prefix}.bed",
        members=(f"{prefix}.bed", f"{prefix}.bim", f"{prefix}.fam"),
    )


REFERENCES = (
    _chain("NCBI36", "GRCh37"),
    _chain("NCBI36", "GRCh38"),
    _chain("GRCh37", "NCBI36"),
    _chain("GRCh37", "GRCh38", 0.2),
    _chain("GRCh38", "GRCh37", 1.2),
    _genes(
        "NCBI36",
        "Ensembl 54",
        "https://ftp.ensembl.org/pub/release-54/gtf/homo_sapiens",
        "Homo_sapiens.NCBI36.54.gtf.gz",
    ),
    _genes(
        "GRCh37",
        "GENCODE 46",
        f"{_GENCODE}/GRCh37_mapping",
        "gencode.v46lift37.basic.annotation.gtf.gz",
        "MD5SUMS",
    ),
    _genes("GRCh38", "GENCODE 46", _GENCODE, "gencode.v46.basic.annotation.gtf.gz", "MD5SUMS"),
    *map(_scores, _SCORE_ANCESTRIES),
    _panel("AFR", "ePXET6IWVTwTes4", 1057),
    _panel("AMR", "TXDEm70eEO7AgOb", 492),
    _panel("EAS", "dz6PYdKOi3xVqHn", 440),
    _panel("EUR", "VZNByNwpD8qqINe", 488),
    _panel("SAS", "C6UkTV5nuFo8cJC"),
    Reference(
        name="panel-GRCh38",
        option="--ld-reference",
        build="GRCh38",
        source="1000 Genomes, from the PGS Catalog",
        terms="open; cite 1000 Genomes",
        address="https://ftp.ebi.ac.uk/pub/databases/spot/pgs/resources/pgsc_1000G_v1.tar.zst",
        megabytes=7434,
        file="GRCh38_1000G_ALL.pgen",
        members=("GRCh38_1000G_ALL.pgen", "GRCh38_1000G_ALL.pvar.zst", "GRCh38_1000G_ALL.psam"),
    ),
)
