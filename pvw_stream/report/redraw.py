"""`pvw report`: write the page again, or save one figure."""

import re
from pathlib import Path

from pvw_stream.errors import OptionError
from pvw_stream.export.tables import refuse_own_file
from pvw_stream.files import new_file, refuse_existing
from pvw_stream.query.formats import open_result
from pvw_stream.report.drawing import draw
from pvw_stream.report.page import render
from pvw_stream.report.style import house_style
from pvw_stream.runtime.job import Job
from pvw_stream.schemas import REPORT
from pvw_stream.store.transaction import changing

# For each ending, the metadata that would make two files of one figure differ.
_FORMATS: dict[str, dict[str, None]] = {"png": {}, "svg": {"Date": None}, "pdf": {"CreationDate": None}}
_PRINT_DPI = 300


def _rewrite(folder: Path, job: Job) -> Path:
    with changing(folder, job) as change, open_result(folder) as stored:
        # A carried file is a link to the old one, so the report itself must not be among them.
        change.carry(*(name for name in stored.files if name != REPORT))
        change.path(REPORT).write_bytes(render(stored, job.threads))
        change.commit(stored.document)
    return folder / REPORT


def _default_name(figure: str, region: str | None) -> str:
    if region is None:
        return f"{figure}.png"
    return f"region_{re.sub(r'[^A-Za-z0-9.-]+', '_', region.strip().replace(',', ''))[:80]}.png"


def redraw(
    folder: Path,
    figure: str | None,
    region: str | None,
    output: str | None,
    force: bool,
    job: Job,
) -> Path:
    """Write what was asked for, and give its path."""
    page = figure is None and region is None
    if page and output is None:
        return _rewrite(folder, job)
    name = figure or "manhattan"
    path = Path(_default_name(name, region) if output is None else output)
    ending = path.suffix.lower().removeprefix(".")
    if page and ending != "html":
        raise OptionError(
            f"-o {path}: the report's name must end in .html. For a picture, give --figure or --region."
        )
    if not page and ending not in _FORMATS:
        raise OptionError(f"-o {path}: a figure's name must end in .png, .svg or .pdf.")
    with open_result(folder) as stored:
        refuse_own_file(stored, path)
        refuse_existing(path, force)
        if page:
            content = render(stored, job.threads)
            with new_file(path, force) as file:
                file.write(content)
        else:
            drawn = draw(stored, name, region, job.threads)
            with house_style(), new_file(path, force) as file:
                drawn.savefig(file, format=ending, dpi=_PRINT_DPI, metadata=_FORMATS[ending])
    return path
