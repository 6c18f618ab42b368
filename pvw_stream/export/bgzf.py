"""BGZF: gzip in small blocks, which tabix can index. The SAM specification, section 4.1, defines it."""

import io
import struct
from typing import TYPE_CHECKING, BinaryIO

from isal import isal_zlib

from pvw_stream.files import DEFLATE_LEVEL

if TYPE_CHECKING:
    from _typeshed import ReadableBuffer

_BLOCK = 60_000  # bytes of text. Packed, even at worst, they stay under a block's limit of 65,536
_HEADER = bytes.fromhex("1f8b08040000000000ff060042430200")  # of gzip, with a field for the block's size
_RAW_DEFLATE = -15


def _block(text: bytes | bytearray) -> bytes:
    # Readers know the last block, which is empty, by its very bytes.
    packed = isal_zlib.compress(text, DEFLATE_LEVEL, wbits=_RAW_DEFLATE) if text else b"\x03\x00"
    size = len(_HEADER) + 2 + len(packed) + 8
    return (
        _HEADER + struct.pack("<H", size - 1) + packed + struct.pack("<II", isal_zlib.crc32(text), len(text))
    )


class BgzfWriter(io.RawIOBase):
    """Packs what is written into `file`, which is whole only after `finish`."""

    def __init__(self, file: BinaryIO) -> None:
        self._file, self._held = file, bytearray()

    def writable(self) -> bool:
        return True

    def write(self, data: "ReadableBuffer") -> int:
        self._held += memoryview(data)
        full = len(self._held) // _BLOCK * _BLOCK
        self._file.writelines(_block(self._held[start : start + _BLOCK]) for start in range(0, full, _BLOCK))
        del self._held[:full]
        return memoryview(data).nbytes

    def finish(self) -> None:
        self._file.write((_block(self._held) if self._held else b"") + _block(b""))
