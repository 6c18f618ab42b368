"""The SHA-256 of a result's inputs. A thread takes them while the steps that leave a core idle run."""

import hashlib
import threading
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import replace
from typing import Self

from pvw_stream.config.options import OF_ONE_PRIOR
from pvw_stream.config.summary import Provenance, Summary
from pvw_stream.files import stamp
from pvw_stream.runtime.chunks import wait_for_any

_BLOCK = 1 << 22  # large, as each block must wait for Python's lock


class InputChecksums:
    """Takes the checksums that a result lacks. To leave its block stops that."""

    def __init__(self) -> None:
        self._pool, self._stop = ThreadPoolExecutor(1), threading.Event()
        self._coming: dict[str, Future[str | None]] = {}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._stop.set()
        self._pool.shutdown(cancel_futures=True)

    def _sha256(self, path: str, as_read: object) -> str | None:
        """Return None for a file that cannot be read, or that has no stamp, as a pipe has none."""
        if not as_read:
            return None
        digest, block = hashlib.sha256(), memoryview(bytearray(_BLOCK))
        try:
            with open(path, "rb", buffering=0) as file:
                while not self._stop.is_set() and (size := file.readinto(block)):
                    digest.update(block[:size])
        except OSError:
            return None
        return digest.hexdigest()

    def start(self, provenance: Provenance, paths: list[str]) -> None:
        for path in paths:
            if not (provenance.files_sha256.get(path) or path in self._coming):
                self._coming[path] = self._pool.submit(self._sha256, path, provenance.stamps.get(path))

    def finish(self, summary: Summary) -> Provenance:
        """Return the provenance with the files that the result rests on, and without those it has dropped."""
        provenance, values = summary.provenance, summary.options.to_keywords()
        dropped = {name for name, value in values.items() if not value and name not in OF_ONE_PRIOR}
        read = {name: files for name, files in provenance.files_read.items() if files and name not in dropped}
        if from_files := [scan.file for scan in summary.scanned.scans if scan.file]:
            read["regions"] = from_files  # each command adds its own
        studies = [file for study in summary.joined.studies for file in study.files or [study.path or ""]]
        paths = sorted({*studies, *(path for files in read.values() for path in files)} - {""})
        self.start(provenance, paths)
        checksums = {path: provenance.files_sha256.get(path) for path in paths}
        for path in checksums.keys() & self._coming.keys():
            (done,) = wait_for_any([self._coming[path]])
            is_as_read = stamp(path) == provenance.stamps.get(path)  # a step may have read it since
            checksums[path] = done.result() if is_as_read else None
        return replace(provenance, files_read=read, files_sha256=checksums)
