"""Frames of `zstd --long`, which declare a window of up to 2 GiB whatever they hold."""

import io
from typing import Any

import pyarrow as pa

from pvw_stream.sumstats.text.files import long_window

_LARGEST_WINDOW = 1 << 27  # what the library takes, and what the memory budget has room for
_MAGIC = b"\x28\xb5\x2f\xfd"
_SINGLE_SEGMENT = 0x20  # a flag in the fifth byte; without it, the sixth gives the window
_WINDOW_BYTE = (27 - 10) << 3  # for 2^27: the top five bits hold the exponent less 10


class _Concatenated(io.RawIOBase):
    def __init__(self, start: bytes, rest: io.BufferedReader) -> None:
        self._start, self._rest = io.BytesIO(start), rest

    def readable(self) -> bool:
        return True

    def readinto(self, target: Any) -> int:
        return self._start.readinto(target) or self._rest.readinto(target)


class _WithinWindow(io.RawIOBase):
    """A stream that stops after one window's worth. Until then, nothing can refer further back."""

    def __init__(self, stream: Any, name: str) -> None:
        self._stream, self._name, self._done = stream, name, 0

    def readable(self) -> bool:
        return True

    def readinto(self, target: Any) -> int:
        room = _LARGEST_WINDOW - self._done
        if not room:
            raise long_window(self._name)
        count: int = self._stream.readinto(memoryview(target)[:room])
        self._done += count
        return count


def open_zstd(stream: io.BufferedReader, name: str) -> io.BufferedReader:
    """Return the unpacked bytes. A long frame is read with a shorter window, for as long as that is exact."""
    start = stream.peek(6)[:6]
    if len(start) < 6 or start[:4] != _MAGIC or start[4] & _SINGLE_SEGMENT or start[5] <= _WINDOW_BYTE:
        return io.BufferedReader(pa.CompressedInputStream(stream, "zstd"))
    shortened = io.BufferedReader(_Concatenated(stream.read(6)[:5] + bytes([_WINDOW_BYTE]), stream))
    return io.BufferedReader(_WithinWindow(pa.CompressedInputStream(shortened, "zstd"), name))
