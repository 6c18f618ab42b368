"""Take named files out of a zip or tar archive."""

import gzip
import posixpath
import shutil
import tarfile
import zipfile
import zlib
from collections.abc import Collection, Generator, Iterator
from contextlib import closing
from pathlib import Path
from typing import IO

import zstandard

from pvw_stream.errors import InputError
from pvw_stream.quantities import listed

_ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"
_BLOCK_BYTES = 1 << 20
_DAMAGE = (
    EOFError,
    gzip.BadGzipFile,
    tarfile.TarError,
    zipfile.BadZipFile,
    zlib.error,
    zstandard.ZstdError,
)


def _zipped(archive: Path) -> Iterator[tuple[str, IO[bytes]]]:
    with zipfile.ZipFile(archive) as zipped:
        for name in zipped.namelist():
            with zipped.open(name) as content:
                yield name, content


def _files(archive: Path) -> Generator[tuple[str, IO[bytes]], None, None]:
    """Yield the name and content of each regular file of a .zip, .tar.gz or .tar.zst."""
    with archive.open("rb") as file:
        magic = file.read(4)
    if magic.startswith(b"PK"):
        yield from _zipped(archive)
        return
    opened = zstandard.open(archive, "rb") if magic == _ZSTD_MAGIC else gzip.open(archive)  # noqa: SIM115
    with opened as stream, tarfile.open(fileobj=stream, mode="r|", bufsize=_BLOCK_BYTES) as tar:
        for member in tar:
            if member.isfile() and (content := tar.extractfile(member)):
                yield member.name, content
        while stream.read(_BLOCK_BYTES):  # the stream's checksum is at its end
            pass


def unpack(archive: Path, wanted: Collection[str], folder: Path, source: str) -> None:
    """Write the `wanted` files to `folder`, from whichever of the archive's folders has them.

    No path that the archive gives is written to, and no link is made, so nothing can land elsewhere.
    """
    missing = set(wanted)
    try:
        with closing(_files(archive)) as files:
            for path, content in files:
                name = posixpath.basename(path)
                if name in missing:
                    with (folder / name).open("wb") as file:
                        shutil.copyfileobj(content, file, _BLOCK_BYTES)
                    missing.remove(name)
    except _DAMAGE as error:
        raise InputError(f"{source} arrived damaged ({error}). Fetch it again.") from None
    if missing:
        raise InputError(f"{source} lacks {listed(sorted(missing))}.")
