"""Cells that hold several numbers, such as `1.23 (1.10–1.37)`, presented as a column for each."""

import re
from collections.abc import Collection
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import pyarrow as pa
import pyarrow.compute as pc

from pvw_stream.runtime.chunks import Ints
from pvw_stream.sumstats.text.cells import Cells
from pvw_stream.sumstats.text.headers import INTERVAL, header_key, parts_of_name
from pvw_stream.sumstats.text.sources import DerivedSource, Source, first_cells
from pvw_stream.sumstats.text.strings import flags, present_text

Piece = Literal["first", "second", "lower", "upper"]

# In the patterns, N stands for a number and F for the marks of footnotes.
_NUMBER = r"[-+−–]?(?:[0-9]+(?:M[0-9]*)?|M[0-9]+)(?:[eE][-+−]?[0-9]+| ?[×x] ?10\^?[-−–][0-9]+)?"
_FOOTNOTE = r"[*†‡§]*"
_ENDS = r"(?:95 ?% ?CI[:=,]? *)?(?P<lower>N) *(?:[-–—−‐‑~,;:]|to) *(?P<upper>N)"
_FORMS = {
    "estimate and interval": rf"^(?P<first>N)F *[(\[] *{_ENDS} *[)\]]F$",
    "interval": rf"^[(\[]? *{_ENDS} *[)\]]?F$",
    "two numbers": r"^(?P<first>N)F *(?:[(\[±]|\+/?-) *(?P<second>N) *[)\]]?F$",
    "two counts": r"^\(?(?P<first>[0-9][0-9, ]*?) */ *(?P<second>[0-9][0-9, ]*)\)?F$",
}
_ESTIMATE = r"^(?P<first>N)F *(?:[(\[±]|\+/?-|$)"  # whatever follows it


class Subcolumn(NamedTuple):
    """One of the numbers in the cells of a column."""

    column: int  # of the file
    piece: Piece
    pattern: str
    name: str


def _pattern(form: str, cells: pa.Array) -> str:
    """Return the pattern for a form. A comma is decimal only in a column without points."""
    mark = "[.·]" if flags(pc.match_substring_regex(cells, "[.·]")).any() else ","
    return form.replace("F", _FOOTNOTE).replace("N", _NUMBER.replace("M", mark))


def _parts_of(column: int, name: str, cells: pa.Array) -> list[Subcolumn]:
    """Return the parts of a column whose first `cells` mostly have one of the forms, named by its header."""
    cells = cells.filter(pc.match_substring_regex(cells, "[0-9]"))
    if not len(cells) or flags(pc.match_substring_regex(cells, r"^[-+]?[0-9.,]+([eE][-+]?[0-9]+)?$")).all():
        return []

    def fits(form: str) -> bool:
        return bool(flags(pc.match_substring_regex(cells, _pattern(_FORMS[form], cells))).mean() >= 0.3)

    def part(piece: Piece, form: str, its_name: str) -> Subcolumn:
        return Subcolumn(column, piece, _pattern(form, cells), its_name)

    def ends(form: str, stem: str) -> list[Subcolumn]:
        if any(level != "95" for level in re.findall(r"([0-9.]+) ?%", name)):
            return []
        return [part("lower", _FORMS[form], f"{stem} lower"), part("upper", _FORMS[form], f"{stem} upper")]

    first, *others = parts_of_name(name)
    stem, _, _ = first.rpartition(" ")  # what the parts share, as "Stage 1" in "Stage 1 Beta (SE)"
    if fits("estimate and interval"):
        first = re.sub(INTERVAL, "", first).strip(" ,_") or first
        return [part("first", _ESTIMATE, first), *ends("estimate and interval", f"{first} 95% CI")]
    if re.search(INTERVAL, name) and fits("interval"):
        return ends("interval", name)
    if fits("two numbers"):
        second = [part("second", _FORMS["two numbers"], f"{stem} {each}".strip()) for each in others[:1]]
        return [part("first", _ESTIMATE, first), *second]
    counts = re.fullmatch(r"(?i)(.*?)(cases?)\W+(?:n\W*)?(controls?|ctrls?)\W*", name.replace("_", " "))
    if counts and fits("two counts"):
        stem = re.sub(r"[()\[\]]", "", counts[1])
        pieces: list[tuple[Piece, str]] = [("first", counts[2]), ("second", counts[3])]
        return [part(piece, _FORMS["two counts"], stem + word) for piece, word in pieces]
    return []


def find_parts(source: Source, candidates: Collection[int]) -> list[Subcolumn]:
    """Return the parts of those `candidates` that hold several numbers. A name in use is not given again."""
    if not candidates:
        return []
    head = first_cells(source, candidates)
    found = [
        part for n in sorted(candidates) for part in _parts_of(n, source.header[n], present_text(head[n]))
    ]
    compound = {part.column for part in found}
    in_use = {header_key(name) for n, name in enumerate(source.header) if n not in compound}
    return [part for part in found if header_key(part.name) not in in_use]


def _extract(cells: pa.Array, part: Subcolumn) -> pa.Array:
    """Return one number of each cell. Without an estimate a cell stays whole, to be reported as broken."""
    cells = present_text(cells)
    fields = pc.extract_regex(cells, part.pattern)
    found = fields.flatten()[fields.type.get_field_index(part.piece)]
    if part.piece != "first":
        return found
    has_number = pc.match_substring_regex(cells, "[0-9]")  # "NA (NA)" is only missing
    return pc.coalesce(found, pc.if_else(has_number, cells, None))


@dataclass
class _CompoundCells(Cells):
    inner: Cells

    def pick(self, rows: Ints, wanted: Collection[int]) -> dict[int, pa.Array]:
        added = [index for index in wanted if index in self.columns and index not in self.inner.columns]
        own = [index for index in wanted if index not in added]
        return (self.inner.pick(rows, own) if own else {}) | super().pick(rows, added)


class CompoundSource(DerivedSource):
    """A source with a further column for each part, after its own."""

    def __init__(self, inner: Source, parts: list[Subcolumn]) -> None:
        super().__init__(inner, [*inner.header, *(part.name for part in parts)])
        self.parts = dict(enumerate(parts, len(inner.header)))

    def stored(self, wanted: Collection[int]) -> set[int]:
        return {self.parts[index].column if index in self.parts else index for index in wanted}

    def cells(
        self, block: tuple[Any, Collection[int]], texts: Collection[int], numbers: Collection[int]
    ) -> Cells:
        raw, wanted = block
        added = [index for index in wanted if index in self.parts]
        texts = self.stored([*texts, *added])
        inner = self.inner.cells(raw, texts, self.stored(numbers) - texts)
        columns = {n: _extract(inner.columns[self.parts[n].column], self.parts[n]) for n in added}
        return _CompoundCells(
            inner.columns | columns,
            inner.lines,
            inner.line_count,
            inner,
            ragged=inner.ragged,
            faults=inner.faults,
            last_is_short=inner.last_is_short,
        )
