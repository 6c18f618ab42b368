"""Changing a result folder all at once, under a lock.

A writer builds the whole new result in OUT/.pvw-build and commits it with one rename, to OUT/.pvw-commit.
It then moves the entries up into OUT, summary.json last. Readers look in .pvw-commit first, so they see the
old result before the rename and the new one after it, and whoever holds the lock next finishes the moves.
OUT itself is never renamed, so a user's files in it, and a shell inside it, are left alone.

Where there is an old result to lose, each of these stages is forced to disk before the next begins, so that a
power cut leaves what a kill would.
"""

import json
import os
import shutil
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, TypeVar

from pvw_stream.errors import FormatTooNewError, ResultError
from pvw_stream.runtime import system
from pvw_stream.schemas import FORMAT, FORMAT_VERSION, SUMMARY

T = TypeVar("T")

BUILD, COMMIT, LOCK = ".pvw-build", ".pvw-commit", ".pvw-lock"


def visit(folder: Path, name: str, action: Callable[[Path], T]) -> T:
    """Apply `action` to the newest committed copy of the file `name`."""
    if os.path.lexists(f"{folder}/{COMMIT}"):  # it seldom is, and asking costs far less than failing
        with suppress(FileNotFoundError, NotADirectoryError):
            return action(folder / COMMIT / name)
    return action(folder / name)


def _parse_summary(data: bytes, folder: Path) -> dict[str, Any]:
    try:
        summary = json.loads(data)
    except ValueError:
        raise ResultError(f"{folder / SUMMARY} is damaged: it is not valid JSON.") from None
    if not isinstance(summary, dict) or summary.get("format") != FORMAT:
        raise ResultError(f"{folder} is not a pvw result: its {SUMMARY} was written by something else.")
    version = summary.get("format_version")
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise FormatTooNewError(
            f"{folder} has result format {version}, which is newer than this pvw reads "
            f"(up to {FORMAT_VERSION}). Upgrade pvw_stream."
        )
    files = summary.get("files")
    if version not in range(1, FORMAT_VERSION + 1) or not isinstance(files, dict):
        raise ResultError(f"{folder / SUMMARY} is damaged: it has no valid format version or list of files.")
    if any(part in ("", ".", "..") for name in files for part in name.split("/")):
        raise ResultError(f"{folder / SUMMARY} is damaged: it lists a file outside the folder.")
    return summary


def read_summary(folder: Path) -> dict[str, Any]:
    try:
        return _parse_summary(visit(folder, SUMMARY, Path.read_bytes), folder)
    except (FileNotFoundError, NotADirectoryError):
        cause = f"it has no {SUMMARY}" if folder.exists() else "there is no such folder"
        raise ResultError(f"{folder} is not a pvw result: {cause}.") from None
    except OSError as error:
        raise ResultError(f"Cannot read {folder / SUMMARY}: {error.strerror}.") from None


def _try_lock(folder: Path) -> int | None:
    """Return the descriptor of the locked file, or None if another process holds the lock."""
    path = folder / LOCK
    is_new = not path.exists()
    descriptor = os.open(path, os.O_RDWR | os.O_CREAT, 0o666)
    try:
        # The last holder removes the file, so a lock on a file that is no longer there is no lock.
        if system.try_lock(descriptor) and os.path.samestat(os.fstat(descriptor), os.stat(path)):
            return descriptor
    except FileNotFoundError:
        pass
    except OSError as error:
        os.close(descriptor)
        if is_new:  # an older one may be held from a machine on which locks work
            path.unlink(missing_ok=True)
        if error.errno not in system.NO_LOCKS:
            raise
        raise ResultError(
            f"Cannot write to {folder}: its file system has no file locks, which pvw needs to keep a "
            "result whole. Use a folder on another file system, such as a local disk, and copy it back."
        ) from error
    os.close(descriptor)
    return None


@contextmanager
def locked(folder: Path, patience: float = 0.2) -> Iterator[None]:
    """Hold the folder's write lock. `patience` outlasts a reader that is only clearing leftovers."""
    deadline = time.monotonic() + patience
    while (descriptor := _try_lock(folder)) is None:
        if time.monotonic() >= deadline:
            raise ResultError(f"Another pvw command is writing to {folder}. Wait for it to finish.")
        time.sleep(0.02)
    try:
        yield
    finally:
        (folder / LOCK).unlink(missing_ok=True)
        os.close(descriptor)


def _move_up(folder: Path) -> None:
    """Put the committed entries in place of the old ones. It can be done again after any crash."""
    commit, trash = folder / COMMIT, folder / BUILD
    kept, replacing = read_summary(folder)["files"], (folder / SUMMARY).exists()

    def persist() -> None:
        if replacing:
            system.force_to_disk(commit)
            system.force_to_disk(folder, through_cache=True)

    persist()
    if replacing:
        for name in _parse_summary((folder / SUMMARY).read_bytes(), folder)["files"].keys() - kept.keys():
            if "/" not in name:
                (folder / name).unlink(missing_ok=True)
    shutil.rmtree(trash, ignore_errors=True)
    for entry in [path for path in commit.iterdir() if path.name != SUMMARY]:
        if entry.is_dir() and os.path.lexists(folder / entry.name):
            trash.mkdir(exist_ok=True)
            os.rename(folder / entry.name, trash / entry.name)
        os.replace(entry, folder / entry.name)
    persist()
    os.replace(commit / SUMMARY, folder / SUMMARY)
    persist()


def settle(folder: Path) -> None:
    """Finish a committed change and discard an uncommitted one. The caller holds the lock."""
    commit, trash = folder / COMMIT, folder / BUILD
    if (commit / SUMMARY).exists():
        _move_up(folder)
    for leftover in (commit, trash):
        shutil.rmtree(leftover, ignore_errors=True)


def clear_leftovers(folder: Path) -> None:
    """Tidy up after a writer that was killed, if the folder is writable and no other writer is at work."""
    if any(os.path.lexists(folder / name) for name in (BUILD, COMMIT, LOCK)):
        with suppress(OSError, ResultError), locked(folder, patience=0):
            settle(folder)
