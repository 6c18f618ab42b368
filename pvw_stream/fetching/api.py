"""`pv.fetch`, and the cache in which its files appear whole or not at all."""

import os
import shutil
import sys
import time
from collections.abc import Callable
from difflib import get_close_matches
from functools import partial
from pathlib import Path
from typing import overload

import pooch
import pyarrow as pa

from pvw_stream.errors import OptionError
from pvw_stream.fetching import catalog
from pvw_stream.fetching.archives import unpack
from pvw_stream.fetching.references import REFERENCES, Reference
from pvw_stream.fetching.transfer import download, published_checksums
from pvw_stream.files import write_failure
from pvw_stream.quantities import shortened
from pvw_stream.runtime.system import force_to_disk, try_lock
from pvw_stream.wording.message import notice, say

_STUDY_NOTE = ".study"  # holds the name of a study's file, which its accession does not tell
_LISTED = ("name", "option", "build", "megabytes", "source", "terms", "address")
_ANY_STUDY = ("GCST…", "--prior", "GRCh38", None, "GWAS Catalog", "each study's own", f"{catalog.ROOT}/")


def _listing() -> pa.Table:
    rows = [_ANY_STUDY, *([getattr(each, column) for column in _LISTED] for each in REFERENCES)]
    return pa.Table.from_pylist([dict(zip(_LISTED, row, strict=True)) for row in rows])


def _reference_named(name: str) -> Reference:
    by_name = {each.name.lower(): each for each in REFERENCES}
    if name.lower() in by_name:
        return by_name[name.lower()]
    close = get_close_matches(name.lower(), by_name, n=1)
    hint = f" Did you mean {by_name[close[0]].name}?" if close else ""
    raise OptionError(
        f"{shortened(name)!r} is no accession of the GWAS Catalog, such as GCST90132314, and no name that "
        f"`pvw fetch` lists.{hint}"
    )


def _download_reference(reference: Reference, folder: Path, show_progress: bool) -> None:
    say(notice(f"Fetching {reference.name} ({reference.source}). Terms: {reference.terms}."))
    if reference.members:
        archive = folder / f"{reference.name}.archive"
        download(reference.address, archive, show_progress=show_progress)
        say(notice("Unpacking it."))
        unpack(archive, reference.members, folder, reference.address)
        archive.unlink()
        return
    checksums = published_checksums(reference.checksums, folder) if reference.checksums else {}
    md5 = checksums.get(reference.file)
    download(reference.address, folder / reference.file, md5, show_progress=show_progress)
    if reference.checksums and not md5:
        say(notice(f"{reference.source} gives no checksum for {reference.file}."))


def _cached(folder: Path, find: Callable[[], Path | None], fill: Callable[[Path], None], force: bool) -> Path:
    """Return what `find` finds in a folder of the cache, which is first filled if need be.

    The files are gathered in a hidden folder, which takes the place of the other when all are whole.
    """
    if not force and (found := find()):
        return found
    partial_folder = folder.with_name(f".{folder.name}.partial")
    try:
        folder.parent.mkdir(parents=True, exist_ok=True)
        with folder.with_name(f".{folder.name}.lock").open("a") as lock:
            if not try_lock(lock.fileno()):
                say(notice(f"Waiting for another process that is fetching {folder.name}."))
                while not try_lock(lock.fileno()):
                    time.sleep(0.2)
            if force or not find():
                shutil.rmtree(partial_folder, ignore_errors=True)  # of a process that was killed
                partial_folder.mkdir()
                try:
                    fill(partial_folder)
                    _put_in_place(partial_folder, folder)
                finally:
                    shutil.rmtree(partial_folder, ignore_errors=True)
    except OSError as error:
        raise write_failure(error, folder.parent) from error
    found = find()
    assert found
    return found


def _put_in_place(gathered: Path, folder: Path) -> None:
    for path in gathered.iterdir():
        path.chmod(gathered.stat().st_mode & 0o666)  # pooch's files are private, and a cache may be shared
        force_to_disk(path)
    if not folder.exists():
        gathered.rename(folder)
        return
    for path in gathered.iterdir():  # one by one, as the user may keep other files there
        path.replace(folder / path.name)


def _fetch_study(accession: str, cache: Path, force: bool, show_progress: bool) -> Path:
    folder = cache / accession

    def find() -> Path | None:
        name = folder / _STUDY_NOTE
        path = folder / name.read_text() if name.is_file() else None
        return path if path and path.is_file() else None

    def fill(gathering: Path) -> None:
        (gathering / _STUDY_NOTE).write_text(catalog.download_study(accession, gathering, show_progress))

    return _cached(folder, find, fill, force)


def _fetch_reference(reference: Reference, cache: Path, force: bool, show_progress: bool) -> Path:
    folder = cache / (reference.folder or reference.name)

    def find() -> Path | None:
        is_whole = all((folder / name).is_file() for name in (reference.file, *reference.members))
        return folder / reference.file if is_whole else None

    return _cached(folder, find, partial(_download_reference, reference, show_progress=show_progress), force)


@overload
def fetch(name: None = None, *, force: bool = False, quiet: bool = False) -> pa.Table: ...
@overload
def fetch(name: str, *, force: bool = False, quiet: bool = False) -> Path: ...
def fetch(name: str | None = None, *, force: bool = False, quiet: bool = False) -> Path | pa.Table:
    """Download a study of the GWAS Catalog or a reference file, and return a path that `run` takes.

    `name` is an accession, or a name from the table that is returned without one. What has been fetched is
    kept in the folder PVW_CACHE, and is downloaded again only with `force`. If PVW_MIRROR is set, every file
    is asked for as MIRROR/HOST/PATH.
    """
    if name is None:
        return _listing()
    cache = Path(os.environ.get("PVW_CACHE") or pooch.os_cache("pvw")).expanduser().absolute()
    show_progress = not quiet and sys.stderr.isatty()
    if catalog.ACCESSION.fullmatch(name.upper()):
        return _fetch_study(name.upper(), cache, force, show_progress)
    return _fetch_reference(_reference_named(name), cache, force, show_progress)
