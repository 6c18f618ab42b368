"""What a notebook shows of a result and of its figures."""

import io
from functools import partial
from html import escape
from pathlib import Path
from typing import TYPE_CHECKING

from pvw_stream.config.summary import Summary
from pvw_stream.quantities import printable

if TYPE_CHECKING:
    from matplotlib.figure import Figure as Figure


def summary_html(summary: Summary, path: Path) -> str:
    from pvw_stream.wording.facts import key_facts  # a look-up does without it

    lines = [("pvw result", str(path)), *key_facts(summary).items()]
    lines += [("Warning", warning) for warning in summary.warnings]
    # The classes keep Jupyter from setting text between dollar signs as mathematics.
    rows = "".join(
        f'<tr><th style="text-align:left">{label}</th>'
        f'<td style="text-align:left">{escape(printable(text))}</td></tr>'
        for label, text in lines
    )
    return f'<table class="tex2jax_ignore mathjax_ignore">{rows}</table>'


def _png(figure: "Figure") -> bytes:
    from pvw_stream.report.style import house_style

    picture = io.BytesIO()
    with house_style():
        figure.savefig(picture, format="png", dpi=110)
    return picture.getvalue()


def self_displaying(figure: "Figure") -> "Figure":
    """Return the figure, able to picture itself. IPython would else show it only once pyplot is in use."""
    vars(figure)["_repr_png_"] = partial(_png, figure)
    return figure
