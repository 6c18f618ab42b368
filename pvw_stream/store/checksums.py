"""CRC-32 of stored files, which summary.json lists."""

import json
import os
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import msgspec
from isal.isal_zlib import crc32

from pvw_stream.runtime import system

_BLOCK = 1 << 20  # stays in the processor's cache


def crc_of(descriptor: int, start: int = 0) -> int:
    """Return the checksum of an open file from `start` to its end."""
    crc, block = 0, memoryview(bytearray(min(_BLOCK, max(1, os.fstat(descriptor).st_size - start))))
    while size := system.read_at(descriptor, block, start):
        crc, start = crc32(block[:size], crc), start + size
    return crc


def footer_crc_of(descriptor: int) -> int:
    """Return the checksum of a Parquet file's footer, which its pages' own checksums do not cover."""
    size = os.fstat(descriptor).st_size
    length = memoryview(bytearray(4))
    system.read_at(descriptor, length, max(0, size - 8))
    return crc_of(descriptor, max(0, size - 8 - int.from_bytes(length, "little")))


@dataclass(frozen=True)
class FileEntry:
    size: int
    crc32: int
    footer_crc32: int | None = None  # of a Parquet file


def describe_file(path: Path) -> FileEntry:
    with path.open("rb") as file:
        descriptor = file.fileno()
        footer = footer_crc_of(descriptor) if path.suffix == ".parquet" else None
        return FileEntry(os.fstat(descriptor).st_size, crc_of(descriptor), footer)


def listed_files(document: dict[str, Any]) -> dict[str, FileEntry]:
    """Return the files that the content of a summary.json lists."""
    return msgspec.convert(document["files"], dict[str, FileEntry])


def sealed(document: dict[str, Any], files: Mapping[str, FileEntry]) -> dict[str, Any]:
    """Return the content of a summary.json with its list of files, and the checksum over both."""
    entries = {
        name: {key: value for key, value in asdict(entry).items() if value is not None}
        for name, entry in files.items()
    }
    listing = document | {"files": entries}
    return listing | {"crc32": summary_crc(listing)}


def summary_crc(summary: dict[str, Any]) -> int:
    """Return the checksum of the summary's content, however it is laid out."""
    content = {key: value for key, value in summary.items() if key != "crc32"}
    return crc32(json.dumps(content, sort_keys=True).encode())
