"""Start the server on loopback, and keep it running until it is stopped."""

import os
import socket
import tempfile
import threading
import webbrowser
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

from werkzeug.serving import WSGIRequestHandler, make_server

from pvw_stream.errors import OptionError
from pvw_stream.query.finder import GENOME
from pvw_stream.runtime.job import Job
from pvw_stream.viewer.app import make_app
from pvw_stream.viewer.guard import Guard
from pvw_stream.viewer.open_results import OpenResults

LOOPBACK = "127.0.0.1"
USUAL_PORT = 8765  # so that bookmarks outlast a restart
_LAUNCH_PAGE = """<!doctype html>
<title>pvw view</title>
<meta http-equiv="refresh" content="0; url={address}">
<a href="{address}">Open the viewer</a>
"""


class _Unlogged(WSGIRequestHandler):
    """A handler that logs nothing, since a log would show the token and what was looked up."""

    def __init__(self, *arguments: Any) -> None:
        """Answer one connection. Ctrl-C can close it as it is accepted, which is no error."""
        with suppress(OSError):
            super().__init__(*arguments)

    def log(self, *_: object) -> None:
        pass


def _listen(port: int | None) -> socket.socket:
    if port is None:
        with suppress(OSError):
            return socket.create_server((LOOPBACK, USUAL_PORT))
    try:
        return socket.create_server((LOOPBACK, port or 0))
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno else error
        raise OptionError(f"Cannot listen on port {port}: {cause}. Choose another with --port.") from None


class Viewer:
    """A server for a result or a folder. It listens from the start, and answers once `run` is called."""

    def __init__(self, folder: Path, job: Job, port: int | None = None) -> None:
        open_results, self._guard = OpenResults(folder.absolute(), job), Guard()
        self._launch_pages = ExitStack()
        study = open_results.study() if open_results.names is None else None
        with _listen(port) as listener:
            if study and study.has_positions:
                study.scene(GENOME)  # the one view that takes a sweep over all variants
                study.hmp(GENOME)
            app = make_app(open_results, self._guard)
            self._server = make_server(
                LOOPBACK, 0, app, threaded=True, request_handler=_Unlogged, fd=listener.fileno()
            )
            self._origin = f"http://{LOOPBACK}:{listener.getsockname()[1]}"

    @property
    def address(self) -> str:
        return f"{self._origin}/?token={self._guard.token}"

    def open_browser(self) -> None:
        """Open a browser on a file that leads to the address, and that only this user can read.

        The address itself would be on the browser's command line, where other users can see it.
        """
        with suppress(OSError):  # the user still has the printed address
            folder = self._launch_pages.enter_context(tempfile.TemporaryDirectory(prefix="pvw-"))
            page = Path(folder, "open.html").absolute()
            page.touch(mode=0o600)
            page.write_text(_LAUNCH_PAGE.format(address=self.address), encoding="utf-8")
            threading.Thread(target=webbrowser.open, args=[page.as_uri()], daemon=True).start()

    def run(self) -> None:
        with self._launch_pages:
            self._server.serve_forever(poll_interval=0.1)

    def stop(self) -> None:
        """End `run`, from another thread."""
        self._server.shutdown()
