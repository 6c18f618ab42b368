"""Download one file whole, or say why that failed."""

import gzip
import os
import re
import time
import zlib
from pathlib import Path
from typing import Any, BinaryIO

import pooch
import requests
from tqdm import tqdm

from pvw_stream.errors import InputError, OptionError
from pvw_stream.wording.message import notice, say

ATTEMPTS = 4  # in a row that bring nothing new
PAUSE_SECONDS = 2.0
TIMEOUT_SECONDS = 60.0
_CHUNK_BYTES = 1 << 16
_ABSENT = (404, 410)
_PASSING = (408, 429)  # besides the server's own errors, from 500 up
_WEB_PAGE = re.compile(rb"(\xef\xbb\xbf)?\s*<(!doctype|html|head|body|\?xml|!--)", re.I)
_CHECKSUM_LINE = re.compile(r"^([0-9a-f]{32})[ \t]+\*?(\S+)[ \t\r]*$", re.I | re.M)


class NotFoundError(InputError):
    """The host has no such file."""


class WebPageError(NotFoundError):
    """A web page came with the status of success, as from a host that lacks the file or a proxy's log-in."""


class DamagedFileError(InputError):
    """A file arrived damaged, and so it did when it was asked for again."""


class _DamagedError(Exception):
    """What arrived is not the publisher's file."""


def through_mirror(address: str) -> str:
    """Return the address, or MIRROR/HOST/PATH if PVW_MIRROR is set."""
    mirror = os.environ.get("PVW_MIRROR")
    if not mirror:
        return address
    if not mirror.startswith(("http://", "https://")):
        raise OptionError(f"PVW_MIRROR must begin with http:// or https://, but it is {mirror!r}.")
    return f"{mirror.rstrip('/')}/{address.partition('://')[2]}"


def _shown(url: str) -> str:
    """Return an address without the name and password that a mirror's may hold."""
    return re.sub(r"(?<=://)[^/]*@", "", url)


def _cause(error: requests.RequestException) -> str:
    if isinstance(error, requests.HTTPError) and error.response is not None:
        return f"the server answered {error.response.status_code} {error.response.reason}"
    if isinstance(error, requests.exceptions.SSLError):
        return "no secure connection could be made"
    if isinstance(error, requests.exceptions.ChunkedEncodingError):
        return "the transfer was cut"
    if isinstance(error, requests.ConnectionError | requests.Timeout):
        return "the server could not be reached, or stopped answering"
    return f"the request failed ({type(error).__name__})"


class _Downloader:
    """A downloader for pooch that goes on where a transfer was cut, if the server allows."""

    def __init__(self, label: str, show_progress: bool) -> None:
        self._label, self._show_progress = label, show_progress
        self._version: str | None = None  # the server's mark of the file whose start we hold

    def __call__(self, url: str, path: str, _: object) -> None:
        failures = most_bytes = 0
        with open(path, "wb") as file:
            while True:
                try:
                    self._get_rest(url, file)
                    break
                except requests.RequestException as error:
                    status = None if error.response is None else error.response.status_code
                    if status in _ABSENT:
                        raise NotFoundError(f"There is no file {_shown(url)}.") from None
                    failures = 1 if file.tell() > most_bytes else failures + 1
                    most_bytes = max(most_bytes, file.tell())
                    is_final = status is not None and status < 500 and status not in _PASSING
                    if is_final or failures == ATTEMPTS:
                        raise InputError(f"Cannot download {_shown(url)}: {_cause(error)}.") from None
                    say(notice(f"{self._label}: {_cause(error)}. Trying again."))
                    time.sleep(PAUSE_SECONDS * failures)
        with open(path, "rb") as file:
            if _WEB_PAGE.match(file.read(1024)):
                raise WebPageError(f"{_shown(url)} gave a web page in place of the file.")

    def _get_rest(self, url: str, file: BinaryIO) -> None:
        headers = {"Accept-Encoding": "identity"}
        if file.tell() and self._version:
            headers |= {"Range": f"bytes={file.tell()}-", "If-Range": self._version}
        with requests.get(url, headers=headers, stream=True, timeout=TIMEOUT_SECONDS) as response:
            response.raise_for_status()
            if response.status_code != requests.codes.partial_content:
                file.seek(0)
                file.truncate()
                self._version = response.headers.get("Last-Modified") or response.headers.get("ETag")
            length = response.headers.get("Content-Length", "")
            total = file.tell() + int(length) if length.isdecimal() else None
            style: dict[str, Any] = {"unit": "B", "unit_scale": True, "leave": False, "desc": self._label}
            with tqdm(initial=file.tell(), total=total, disable=not self._show_progress, **style) as bar:
                for chunk in response.iter_content(_CHUNK_BYTES):
                    bar.update(file.write(chunk))


def _check_gzip(path: Path) -> None:
    try:
        with gzip.open(path) as file:
            is_empty = not file.read(1)
            while file.read(1 << 20):
                pass
    except (gzip.BadGzipFile, EOFError, zlib.error):
        raise _DamagedError("it is not a whole gzip file") from None
    if is_empty:
        raise _DamagedError("it is empty")


def _retrieve(url: str, target: Path, md5: str | None, show_progress: bool) -> None:
    downloader = _Downloader(target.name, show_progress)
    try:
        pooch.retrieve(url, md5 and f"md5:{md5}", target.name, target.parent, downloader=downloader)
    except ValueError as error:
        if "does not match" not in str(error):
            raise
        raise _DamagedError(f"its MD5 sum is not the publisher's, {md5}") from None
    if not md5 and target.suffix == ".gz":
        _check_gzip(target)


def download(address: str, target: Path, md5: str | None = None, *, show_progress: bool = False) -> None:
    """Download a file, twice if it arrives damaged. Without an MD5 sum, only gzip's own check is made."""
    url, logger = through_mirror(address), pooch.get_logger()
    level = logger.level
    logger.setLevel("WARNING")  # pooch gives advice meant for programmers
    try:
        for is_last in (False, True):
            target.unlink(missing_ok=True)
            try:
                return _retrieve(url, target, md5, show_progress)
            except _DamagedError as error:
                if is_last:
                    raise DamagedFileError(f"{_shown(url)} was downloaded twice, and {error}.") from None
                say(notice(f"{target.name}: {error}. Trying again."))
    finally:
        logger.setLevel(level)


def text_of(address: str, folder: Path, md5: str | None = None) -> str:
    """Return the text of a file. `folder` holds it meanwhile."""
    target = folder / address.rpartition("/")[2]
    download(address, target, md5)
    text = target.read_text(errors="replace")
    target.unlink()
    return text


def text_if_any(address: str, folder: Path) -> str:
    """Return the text of a file, or none if the host lacks it."""
    try:
        return text_of(address, folder)
    except NotFoundError:
        return ""


def published_checksums(address: str, folder: Path) -> dict[str, str]:
    """Return the MD5 sums in a list as `md5sum` writes it, by the names of the files without folders."""
    lines = _CHECKSUM_LINE.findall(text_if_any(address, folder))
    return {path.rpartition("/")[2]: md5 for md5, path in lines}
