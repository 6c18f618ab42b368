"""The server's routes. Each passes a few strings to the library and sends its answer."""

import threading
from collections.abc import Callable, Iterator
from importlib.util import find_spec
from io import BytesIO
from pathlib import Path

import msgspec
from flask import Flask, Response, abort, render_template, request

from pvw_stream.errors import OptionError, PvwError
from pvw_stream.genome.coordinates import MAX_POSITION
from pvw_stream.quantities import printable
from pvw_stream.query.finder import GENOME
from pvw_stream.query.lookup import VariantQuery
from pvw_stream.store import text
from pvw_stream.viewer.guard import Guard, with_safe_headers
from pvw_stream.viewer.open_result import OpenResult
from pvw_stream.viewer.open_results import OpenResults

_PAGE = Path(__file__).with_name("page")
_MEDIA_TYPES = {".js": "text/javascript", ".css": "text/css"}
_AT_ONCE = 2  # questions that are worked on together, which bounds the memory


def _argument(name: str) -> str:
    return request.args.get(name, "")


def _region() -> str:
    return _argument("region") or GENOME


_ABOUT_A_STUDY: dict[str, Callable[[OpenResult], object]] = {
    "description": OpenResult.describe,
    "scene": lambda study: study.scene(_region()),
    "genes": lambda study: study.genes(_region()),
    "hmp": lambda study: study.hmp(_region()),
    "search": lambda study: study.search(_argument("term")),
    "suggestions": lambda study: study.suggestions(_argument("term")),
    "details": lambda study: study.details(_argument("term")),
    "opened": lambda study: study.signal_list.opened(
        _argument("chrom"), min(max(request.args.get("pos", 0, type=int), 0), MAX_POSITION)
    ),
    "signals": lambda study: study.signals(
        _region(),
        _argument("sort") or "order",
        _argument("descending") == "true",
        _argument("status"),
        request.args.get("first", 0, type=int),
    ),
}
_ABOUT_ALL: dict[str, Callable[[OpenResults], object]] = {
    "studies": OpenResults.listings,
    "across": lambda open_results: open_results.across(
        _argument("term"), _argument("position"), request.args.getlist("allele"), _argument("study")
    ),
    "follow": lambda open_results: open_results.follow(
        _argument("source"), _argument("target"), _region(), _argument("variant")
    ),
}


def _json(content: object, status: int = 200) -> Response:
    data = msgspec.json.encode(content, enc_hook=lambda array: array.tolist())
    return Response(data, status, mimetype="application/json")


def _study(open_results: OpenResults) -> OpenResult:
    """Return the result that a request is about, unless it is no longer the version that the page shows."""
    study = open_results.study(_argument("study"))
    if _argument("version") not in ("", study.version):
        abort(_json({"error": "Another command has replaced the result.", "replaced": True}, 409))
    return study


def _assets() -> dict[str, Path]:
    """Return the only files that are served. A request picks one by name, and never spells a path."""
    plotly = find_spec("plotly")
    assert plotly is not None and plotly.origin is not None  # noqa: PT018
    own = [path for path in _PAGE.iterdir() if path.suffix in _MEDIA_TYPES]
    return {path.name: path for path in [*own, Path(plotly.origin).parent / "package_data/plotly.min.js"]}


def _as_tsv(lookup: VariantQuery) -> Iterator[bytes]:
    """Yield a download's bytes. Text that would run as a formula in a spreadsheet is guarded."""
    tables, header = iter(lookup), BytesIO()
    text.write_delimited(header, next(tables).column_names, [], spreadsheet=True)
    yield header.getvalue()
    for table in tables:
        yield from (lines.to_pybytes() for lines in text.delimited(table, spreadsheet=True))


def make_app(open_results: OpenResults, guard: Guard) -> Flask:
    app = Flask(__name__, static_folder=None, template_folder=_PAGE)
    assets, workers = _assets(), threading.BoundedSemaphore(_AT_ONCE)
    app.before_request(guard.check)
    app.after_request(with_safe_headers)

    @app.errorhandler(PvwError)
    def explain(error: PvwError) -> Response:
        return _json({"error": printable(str(error))}, 400 if isinstance(error, OptionError) else 409)

    @app.get("/")
    def page() -> str:
        return render_template("index.html", token=guard.token)

    # The token is part of the path, so that a script's relative imports carry it.
    @app.get("/assets/<token>/<name>")
    def asset(token: str, name: str) -> Response:
        if name not in assets:
            abort(404)
        return Response(assets[name].read_bytes(), mimetype=_MEDIA_TYPES[assets[name].suffix])

    @app.get("/api/<question>")
    def answer(question: str) -> Response:
        with workers:
            if question in _ABOUT_ALL:
                found = _ABOUT_ALL[question](open_results)
                if _argument("version"):  # the answer will stand beside one study's page
                    _study(open_results)
                return _json({"answer": found})
            if question not in _ABOUT_A_STUDY:
                abort(404)
            study = _study(open_results)
            return _json({"answer": _ABOUT_A_STUDY[question](study), "version": study.version})

    @app.get("/variants.tsv")
    def download() -> Response:
        lookup = _study(open_results).variants_in(_region())
        headers = {"Content-Disposition": "attachment"}
        return Response(_as_tsv(lookup), headers=headers, mimetype="text/tab-separated-values")

    return app
