"""Single files: what tells that an input is as it was, and outputs that appear whole or not at all."""

import errno
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from pvw_stream.errors import ResultError

# For isal. At levels 1 and 2 the same data give other bytes in about one process of 300.
DEFLATE_LEVEL = 3


def stamp(path: str) -> list[int] | None:
    """Return a file's size and time of change, which tell whether it is as it was."""
    return [os.stat(path).st_size, os.stat(path).st_mtime_ns] if os.path.isfile(path) else None


def write_failure(error: OSError, *folders: Path | None) -> ResultError:
    where = " or ".join(dict.fromkeys(str(folder) for folder in folders if folder))
    cause = os.strerror(error.errno) if error.errno else str(error)
    message = f"Cannot write to {where}: {cause}."
    if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
        message += " Free some disk space and try again."
    return ResultError(message)


def refuse_existing(path: Path, force: bool) -> None:
    if path.exists() and not path.is_file():
        raise ResultError(f"{path} is not a regular file. Name a file to write.")
    if os.path.lexists(path) and not force:
        raise ResultError(f"{path} already exists. Use --force to replace it.")


@contextmanager
def folder_if_used(folder: Path) -> Iterator[None]:
    """Make a folder and its parents, and afterwards remove those that are new and have stayed empty."""
    new = [path for path in (folder, *folder.parents) if not path.exists()]
    try:
        folder.mkdir(parents=True, exist_ok=True)
        yield
    finally:
        for path in new:
            with suppress(OSError):
                path.rmdir()


@contextmanager
def new_file(path: Path, force: bool) -> Iterator[BinaryIO]:
    refuse_existing(path, force)
    partial = path.with_name(f".{path.name[:100]}.{os.getpid()}.partial")
    try:
        with partial.open("wb") as file:
            yield file
        os.replace(partial, path)
    except OSError as error:
        raise write_failure(error, path) from error
    finally:
        if os.path.lexists(partial):
            partial.unlink()
