"""From a path to blocks of whole lines in UTF-8, whatever the compression, encoding and line ends."""

import bz2
import codecs
import io
import lzma
import os
import re
import zipfile
from collections.abc import Callable, Generator, Iterator
from contextlib import ExitStack
from typing import Any

import numpy as np
from isal import igzip

from pvw_stream.errors import InputError
from pvw_stream.sumstats.limits import MAX_LINE_BYTES
from pvw_stream.sumstats.text.files import InputFile, reading
from pvw_stream.sumstats.text.long_zstd import open_zstd

BLOCK_BYTES = 7 << 20  # a block has a fixed cost, but one of 8 MiB would be mapped afresh (see `own_process`)

Progress = Callable[[int], None]

_COMPRESSIONS = {
    "bgzip": rb"\x1f\x8b\x08\x04.{8}BC",
    "gzip": rb"\x1f\x8b",
    "zstd": rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18",
    "bz2": rb"BZh[1-9](1AY&SY|\x17rE8P)",
    "xz": rb"\xfd7zXZ\x00",
    "zip": rb"PK\x03\x04|PK\x05\x06",
}
_NOT_TEXT = {
    "a tar archive. Unpack it first": rb".{257}ustar[\x00 ]",
    "a 7-Zip or RAR archive. Unpack it first": rb"7z\xbc\xaf|Rar!\x1a",
    "an old Excel workbook. Save it as .xlsx or as tab-separated text": rb"\xd0\xcf\x11\xe0",
    "a BCF file. Convert it with `bcftools view`": rb"BCF\x02",
    "a Parquet file, where text is expected": rb"PAR1\x15",
    "a web page, not a table. The download may have failed": rb"(?i)\s*<(!doctype html|html)",
    "a Git LFS pointer. Fetch the data with `git lfs pull`": rb"version https://git-lfs",
}
_ENCODINGS = {
    "utf-32": rb"\xff\xfe\x00\x00|\x00\x00\xfe\xff",
    "utf-16": rb"\xff\xfe|\xfe\xff",
    "utf-16-le": rb"([^\x00]\x00){3}",
    "utf-16-be": rb"(\x00[^\x00]){3}",
}
_BGZIP_END = bytes.fromhex("1f8b08040000000000ff0600424302001b0003000000000000000000")
_MAX_LAYERS = 3
# Bytes that are not UTF-8, as `surrogateescape` leaves them, and what they mean in Windows-1252.
_LEGACY = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}


def _recognise(signatures: dict[str, bytes], start: bytes) -> str | None:
    return next((name for name, magic in signatures.items() if re.match(magic, start, re.S)), None)


def _unix_line_ends(block: bytes) -> bytes:
    codes = np.frombuffer(block, np.uint8)
    if block.endswith(b"\n") and (codes[1:][np.flatnonzero(codes == ord("\r"))] == ord("\n")).all():
        return block.replace(b"\r", b"")  # several times faster than replacing the pair
    return block.replace(b"\r\n", b"\n").replace(b"\r", b"\n")


class TextFile:
    """A text file that can be read from its start any number of times."""

    def __init__(self, file: InputFile | str | os.PathLike[str]) -> None:
        file = file if isinstance(file, InputFile) else InputFile(file)
        self._file, self.name, self.size = file, file.name, file.size
        self.separator = file.separator
        self.compression: str | None = None
        self.encoding = "utf-8"
        self.ends_in_mid_line = False

    def blocks(self, size: int, progress: Progress | None = None) -> Generator[bytes, None, None]:
        """Yield about `size` bytes of whole lines at a time. Pass each through `standardise`."""
        with reading(self.name), ExitStack() as stack:
            raw = stack.enter_context(self._file.open())
            stream = self._unwrap(raw, stack)
            done, rest = 0, b""
            for piece in self._decode(stream, size):
                if progress and raw.tell() > done:
                    progress(raw.tell() - done)
                    done = raw.tell()
                # A final CR may be half of a CRLF, so it waits for the next piece.
                cut = piece.rfind(b"\n") + 1 or piece.rfind(b"\r", 0, -1) + 1
                if cut:
                    yield self._checked(b"".join((rest, memoryview(piece)[:cut])))
                    rest = b""
                rest = self._checked(rest + piece[cut:])
            if progress and self.size > done:
                progress(self.size - done)
            rest = rest.rstrip(b"\x1a")
            self.ends_in_mid_line = bool(rest.strip()) and not rest.endswith(b"\r")
            if rest:
                yield rest + b"\n"

    def standardise(self, block: bytes) -> bytes:
        """Return the block as valid UTF-8 with LF line ends, no byte-order mark and no no-break space."""
        if b"\r" in block:
            block = _unix_line_ends(block)
        if block.isascii():
            return block
        block = block.replace(codecs.BOM_UTF8, b"")
        try:
            block.decode()
        except UnicodeDecodeError:
            self.encoding = "windows-1252"
            block = block.decode(errors="surrogateescape").translate(_LEGACY).encode()
        return block.replace("\u00a0".encode(), b" ")

    def _checked(self, block: bytes) -> bytes:
        if b"\0" in block:
            raise InputError(f"{self.name} holds NUL bytes: it is corrupt, or not a text table.")
        start = 0
        while len(block) - start > MAX_LINE_BYTES:
            stop = start + MAX_LINE_BYTES + 1
            start = block.rfind(b"\n", start, stop) + 1 or block.rfind(b"\r", start, stop) + 1
            if not start:
                raise InputError(f"{self.name} has a line longer than the limit of {MAX_LINE_BYTES:,} bytes.")
        return block

    def _decode(self, stream: io.BufferedReader, size: int) -> Iterator[bytes]:
        start = stream.peek(512)[:512]
        if kind := _recognise(_NOT_TEXT, start):
            raise InputError(f"{self.name} is {kind}.")
        pieces = iter(lambda: stream.read(size), b"")
        if encoding := _recognise(_ENCODINGS, start):
            self.encoding = encoding
            return (text.encode() for text in codecs.iterdecode(pieces, encoding))
        return pieces

    def _unwrap(self, raw: io.BufferedReader, stack: ExitStack) -> io.BufferedReader:
        stream = raw
        layers: list[str] = []
        while kind := _recognise(_COMPRESSIONS, stream.peek(16)[:16]):
            if len(layers) == _MAX_LAYERS or (layers and kind == "zip"):
                raise InputError(f"{self.name} is an archive inside an archive. Unpack it first.")
            if kind == "bgzip" and not layers:
                self._check_bgzip_end(raw)
            stream = stack.enter_context(self._inflate(kind, stream, stack))
            layers.append(kind)
        self.compression = "+".join(layers) or None
        return stream

    def _inflate(self, kind: str, stream: io.BufferedReader, stack: ExitStack) -> Any:
        if kind == "zip":
            return self._zip_member(stream, stack)
        if kind == "zstd":
            return open_zstd(stream, self.name)
        if kind == "bz2":
            return bz2.BZ2File(stream)
        if kind == "xz":
            return lzma.LZMAFile(stream)
        return igzip.IGzipFile(fileobj=stream, mode="rb")  # type: ignore[no-untyped-call]

    def _check_bgzip_end(self, raw: io.BufferedReader) -> None:
        """Refuse a bgzip file without its end marker. Cut between two blocks, it is still valid gzip."""
        raw.seek(max(0, self.size - len(_BGZIP_END)))
        if raw.read() != _BGZIP_END:
            raise EOFError("the bgzip end marker is missing")
        raw.seek(0)

    def _zip_member(self, stream: io.BufferedReader, stack: ExitStack) -> Any:
        try:
            archive = stack.enter_context(zipfile.ZipFile(stream))
            names = [name for name in archive.namelist() if not re.search(r"/$|^__MACOSX/|\.DS_Store$", name)]
            if "[Content_Types].xml" in names or "content.xml" in names:
                raise InputError(f"{self.name} is a workbook. Save the sheet as tab-separated text.")
            if len(names) != 1:
                raise InputError(f"{self.name} holds {len(names)} files, not one. Unzip it first.")
            return archive.open(names[0])
        except (RuntimeError, ValueError) as error:  # encrypted, an unknown method or a damaged directory
            raise InputError(f"{self.name} cannot be opened ({error}). Unzip it first.") from None
