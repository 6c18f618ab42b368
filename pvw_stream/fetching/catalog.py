"""Download a study of the GWAS Catalog, with its metadata."""

import re
from collections.abc import Iterator
from pathlib import Path

from pvw_stream.errors import InputError
from pvw_stream.fetching.transfer import (
    DamagedFileError,
    NotFoundError,
    WebPageError,
    download,
    published_checksums,
    text_if_any,
    text_of,
)
from pvw_stream.wording.message import notice, say, warning

ROOT = "https://ftp.ebi.ac.uk/pub/databases/gwas/summary_statistics"
ACCESSION = re.compile(r"GCST([0-9]{6}|[0-9]{8})")
_METADATA_ENDING = "-meta.yaml"

_HARMONISED = r"\w[\w.+-]*\.h\.tsv\.gz"
_SUBMITTED = r"(?!readme)\w[\w.+-]*\.(tsv|txt|csv)(\.gz)?"


def study_folder(accession: str) -> str:
    """Return the address of a study's folder. The Catalog keeps them in folders of a thousand."""
    digits = accession.removeprefix("GCST")
    before, width = (int(digits) - 1) // 1000 * 1000, len(digits)
    return f"{ROOT}/GCST{before + 1:0{width}}-GCST{before + 1000:0{width}}/{accession}"


def _harmonised_names(accession: str, checksums: dict[str, str], folder: Path) -> Iterator[str]:
    """Yield the names that a harmonised file may have: today's, and then older ones, as PMID-GCST-EFO."""
    yield f"{accession}.h.tsv.gz"
    yield from (name for name in checksums if re.fullmatch(_HARMONISED, name))
    index = text_if_any(f"{ROOT}/harmonised_list.txt", folder)  # of all studies, so it is the last resort
    yield from re.findall(rf"/{accession}/harmonised/({_HARMONISED})\s*$", index, re.M)


def _metadata(address: str, md5: str | None, folder: Path) -> str:
    """Return the text of a study's metadata, or none if the Catalog lacks it."""
    try:
        return text_of(address, folder, md5)
    except DamagedFileError as error:  # metadata can be revised after the list is made
        say(warning(f"{error} It is kept: check the sample size and build with `pvw inspect`."))
        return text_of(address, folder)
    except NotFoundError as error:
        if md5 and isinstance(error, WebPageError):  # it should be there, and the cache would stay without it
            raise
        return ""


def _download_with_metadata(
    address: str, checksums: dict[str, str], folder: Path, show_progress: bool
) -> None:
    path = folder / address.rpartition("/")[2]
    md5 = checksums.get(path.name)
    metadata = _metadata(address + _METADATA_ENDING, checksums.get(path.name + _METADATA_ENDING), folder)
    if not md5 and (stated := re.search(r"^data_file_md5sum: *['\"]?([0-9a-f]{32})", metadata, re.M)):
        md5 = stated[1]
    download(address, path, md5, show_progress=show_progress)
    if metadata:
        Path(f"{path}{_METADATA_ENDING}").write_text(metadata)
    else:
        say(warning(f"The Catalog has no metadata for {path.name}, so you may have to give its sample size."))
    if not md5:
        say(notice(f"The Catalog gives no checksum for {path.name}."))


def download_study(accession: str, folder: Path, show_progress: bool) -> str:
    """Put a study's harmonised file in `folder`, or else the one that was submitted, and return its name."""
    study = study_folder(accession)
    checksums = published_checksums(f"{study}/harmonised/md5sum.txt", folder)
    web_page = ""
    for name in _harmonised_names(accession, checksums, folder):
        try:
            _download_with_metadata(f"{study}/harmonised/{name}", checksums, folder, show_progress)
            return name
        except WebPageError as error:
            web_page = f" {error}"
            if name in checksums:  # the file should be there, so another must not be taken for it
                raise
        except NotFoundError:
            continue

    checksums = published_checksums(f"{study}/md5sum.txt", folder)
    names = [name for name in checksums if re.fullmatch(_SUBMITTED, name, re.I)]
    if len(names) != 1:
        submitted = f"its authors submitted {len(names)} files" if names else "no other is listed"
        raise InputError(
            f"No harmonised file of {accession} was found, and {submitted}. Many of the Catalog's studies "
            f"have no full summary statistics. See {study}/.{web_page}"
        )
    _download_with_metadata(f"{study}/{names[0]}", checksums, folder, show_progress)
    say(
        warning(
            f"No harmonised file of {accession} was found, so this is {names[0]} as its authors submitted "
            "it. Check its build and effect allele with `pvw inspect`."
        )
    )
    return names[0]
