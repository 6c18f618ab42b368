"""End a command cleanly on Ctrl-C or SIGTERM, whatever it is doing.

A stop is a SystemExit raised in the main thread, so that every `with` block tidies up. Raising it once is not
enough: Python drops an exception inside a finalizer, and DuckDB turns it into an error of its own.
"""

import os
import signal
import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from types import FrameType

from pvw_stream.runtime import system

_SIGNALS = (signal.SIGINT, signal.SIGTERM)
_RETRY_SECONDS = 0.1


def _is_safe_to_raise(frame: FrameType | None) -> bool:
    """Return whether an exception in this frame of the main thread would unwind cleanly."""
    if sys.exception() is not None:  # it is tidying up already
        return False
    if frame and frame.f_code.co_name in ("__enter__", "__exit__"):  # a lock could stay held
        return False
    files = [caller.f_code.co_filename for caller, _ in traceback.walk_stack(frame)]
    return not any("<frozen importlib" in file for file in files)  # a half-loaded library can abort


class _Stop:
    def __init__(self) -> None:
        self.status = 0  # the exit status, once a signal has come

    def on_signal(self, number: int, frame: FrameType | None) -> None:
        """Raise the stop, now or at the next safe moment, and again for as long as the command goes on."""
        if not self.status:
            self.status = 128 + number
            with suppress(OSError):  # nobody may be listening
                os.write(2, b"Stopped.\n")
            sys.unraisablehook = lambda _: None  # or a stop that a finalizer drops prints a traceback
            system.set_alarm(self.on_signal, every=_RETRY_SECONDS)
        if _is_safe_to_raise(frame):
            raise SystemExit(self.status)


@contextmanager
def stopping_on_signals() -> Iterator[None]:
    """Let a signal end the block, and the process with the shell's usual status of 128 plus its number."""
    stop = _Stop()
    for number in _SIGNALS:
        signal.signal(number, stop.on_signal)
    try:
        yield
    finally:
        if stop.status:
            system.set_alarm(signal.SIG_IGN, every=0)
            for number in _SIGNALS:
                signal.signal(number, signal.SIG_IGN)
            raise SystemExit(stop.status)


def keep_signals_from_arrow() -> None:
    """Stop Arrow from taking over the signals while it parses a block of text, as it then loses some."""
    import pyarrow as pa  # not at the top: `pvw --help` does without it

    pa.enable_signal_handlers(False)
