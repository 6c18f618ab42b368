"""A figure as a PNG file of bounded size. Pillow's search for the best filter takes longer than drawing."""

import struct
from typing import Any

import numpy as np
from isal import isal_zlib
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from numpy.typing import NDArray

from pvw_stream.files import DEFLATE_LEVEL

MOST_BYTES = 600_000
_SIGNATURE = b"\x89PNG\r\n\x1a\n"
_RGBA, _DIFFERENCE_FROM_ABOVE = 6, 2


def _chunk(name: bytes, data: bytes) -> bytes:
    return struct.pack(">I", len(data)) + name + data + struct.pack(">I", isal_zlib.crc32(name + data))


def _encode(pixels: NDArray[Any]) -> bytes:
    height, width, _ = pixels.shape
    rows = pixels.reshape(height, -1)
    lines = np.full((height, 1 + rows.shape[1]), _DIFFERENCE_FROM_ABOVE, np.uint8)
    lines[0, 1:] = rows[0]
    np.subtract(rows[1:], rows[:-1], out=lines[1:, 1:])
    header = struct.pack(">IIBBBBB", width, height, 8, _RGBA, 0, 0, 0)
    data = isal_zlib.compress(lines.data, DEFLATE_LEVEL)
    return _SIGNATURE + _chunk(b"IHDR", header) + _chunk(b"IDAT", data) + _chunk(b"IEND", b"")


def png(figure: Figure) -> bytes:
    """Return the figure as a PNG file. One too busy to compress well is drawn again at a lower resolution."""
    while True:
        canvas = FigureCanvasAgg(figure)
        canvas.draw()  # type: ignore[no-untyped-call]
        data = _encode(np.asarray(canvas.buffer_rgba()))  # type: ignore[no-untyped-call]
        if len(data) <= MOST_BYTES:
            return data
        figure.set_dpi(figure.dpi * min(0.8, (MOST_BYTES / len(data)) ** 0.5))
