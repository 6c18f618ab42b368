"""CRC-32 of stored files, which summary.json lists."""

import json
import os
from pathlib import Path
from typing import Any

from isal.isal_zlib import crc32

from pvw_stream.runtime import system

_BLOCK = 1 << 18


def crc_of(descriptor: int, start: int = 0) -> int:
    """Of an open file from `start` to its end."""
    crc, block = 0, memoryview(bytearray(_BLOCK))
    while size := system.read_at(descriptor, block, start):
        crc, start = crc32(block[:size], crc), start + size
    return crc


def footer_crc_of(descriptor: int) -> int:
    """Of a Parquet file's footer, the one part that its pages' own checksums say nothing about."""
    size = os.fstat(descriptor).st_size
    length = memoryview(bytearray(4))
    system.read_at(descriptor, length, max(0, size - 8))
    return crc_of(descriptor, max(0, size - 8 - int.from_bytes(length, "little")))


def describe_file(path: Path) -> dict[str, int]:
    with path.open("rb") as file:
        entry = {"size": os.fstat(file.fileno()).st_size, "crc32": crc_of(file.fileno())}
        if path.suffix == ".parquet":
            entry["footer_crc32"] = footer_crc_of(file.fileno())
    return entry


def summary_crc(summary: dict[str, Any]) -> int:
    """Of the summary's content, however it is laid out."""
    content = {key: value for key, value in summary.items() if key != "crc32"}
    return crc32(json.dumps(content, sort_keys=True).encode())
