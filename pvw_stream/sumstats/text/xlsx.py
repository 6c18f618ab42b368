"""The sheets, cells and merged ranges of an .xlsx file, read as streams of XML in bounded memory.

openpyxl cannot do this: even when read-only it keeps every style and row height, reads a cell of any size,
and does not see merged cells.
"""

import posixpath
import re
import zipfile
from array import array
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple
from xml.parsers import expat

import numpy as np

from pvw_stream.runtime.chunks import Ints
from pvw_stream.sumstats.limits import MAX_LINE_BYTES

WORKBOOK_PART = "xl/workbook.xml"

_MAX_ROWS, _MAX_COLUMNS = 1 << 20, 1 << 14  # of the format
_MAX_STRINGS_BYTES = 64 << 20  # the workbook's distinct texts, which are all held in memory
_MAX_MERGED = 1_000_000
_MAX_ENTRIES = 100_000  # sheets, links between parts, or number formats
_MAX_ENTRY_BYTES = 8 << 20
_PIECE_BYTES = 1 << 16
_MERGED = re.compile(
    rb"""[<:]mergeCell\s+ref\s*=\s*["']\$?([A-Z]{1,3})\$?([0-9]{1,7}):\$?([A-Z]{1,3})\$?([0-9]{1,7})["']"""
)
_PLAIN, _PERCENT, _DATE = range(3)  # how a style shows a number

XmlAttributes = dict[str, str]


class TooLargeError(Exception):
    """A workbook would not fit in memory. The message names the part of it that does not."""


class Percentage(str):
    """A number that the sheet shows times 100, with a percent sign."""


class SheetRow(NamedTuple):
    number: int  # from 1
    cells: dict[int, str]  # by column from 0, without the empty ones


@dataclass(frozen=True)
class Sheet:
    title: str
    part: str  # its file in the archive


@lru_cache(maxsize=_MAX_COLUMNS)
def _column_number(letters: str) -> int:
    number = 0
    for letter in letters.upper():
        number = 26 * number + ord(letter) - ord("A") + 1
    return number - 1


@lru_cache(maxsize=256)
def _without_prefix(tag: str) -> str:
    return tag.rpartition(":")[2]


def _refuse_doctype(*_: object) -> None:
    raise ValueError("its XML declares a document type")


def _without_footnote(before: str, raised: str) -> str:
    """Return what raised text adds to the text before it: an exponent, a square, or else nothing."""
    if re.search(r"(?<![0-9A-Za-z.])10\s*$|[0-9]\s*[xX]10\s*$", before) and re.match(r"\s*[-−–+0-9]", raised):
        return "^" + raised.strip()
    if re.search(r"\^[-−–+0-9]*$", before):  # the rest of an exponent
        return raised.strip()
    return raised if raised.strip() == "2" and re.search(r"(?i)(\b[rihχx]|chi)$", before) else ""


class _TextReader:
    """Handles XML events, and gathers the text of one cell or shared string at a time."""

    def __init__(self) -> None:
        self.text = ""
        self._run = ""
        self._is_wanted = self._is_raised = self._is_phonetic = False

    def start(self, tag: str, attributes: XmlAttributes) -> None:
        tag = _without_prefix(tag)
        if tag in ("v", "t"):
            self._is_wanted = not self._is_phonetic
        elif tag == "vertAlign":
            self._is_raised = attributes.get("val") == "superscript"
        elif tag == "rPh":
            self._is_phonetic = True
        else:
            self.open(tag, attributes)

    def characters(self, text: str) -> None:
        if self._is_wanted:
            self._run += text
            if len(self.text) + len(self._run) > MAX_LINE_BYTES:
                raise TooLargeError("a cell")

    def end(self, tag: str) -> None:
        tag = _without_prefix(tag)
        if tag in ("v", "t"):
            self.text += _without_footnote(self.text[-20:], self._run) if self._is_raised else self._run
            self._run, self._is_wanted, self._is_raised = "", False, False
        elif tag == "rPh":
            self._is_phonetic = False
        else:
            self.close(tag)

    def open(self, tag: str, attributes: XmlAttributes) -> None:
        """Handle the start of any element but those of text."""

    def close(self, tag: str) -> None:
        """Handle the end of any element but those of text."""

    def take_text(self) -> str:
        """Return the gathered text on one line, and start anew."""
        text, self.text = self.text, ""
        if "_x00" in text:  # how the format writes a line end, a tab and an underscore
            text = re.sub("_x000[9AD]_", " ", text).replace("_x005F_", "_")
        return " ".join(text.split())


class _SharedStrings(_TextReader):
    """The texts that cells refer to by number, end to end in one buffer."""

    def __init__(self) -> None:
        super().__init__()
        self._bytes, self._bounds = bytearray(), array("i", [0])

    def close(self, tag: str) -> None:
        if tag == "si":
            self._bytes += self.take_text().encode()
            self._bounds.append(len(self._bytes))
            if len(self._bytes) + self._bounds.itemsize * len(self._bounds) > _MAX_STRINGS_BYTES:
                raise TooLargeError("its distinct text")

    def __getitem__(self, number: int) -> str:
        return self._bytes[self._bounds[number] : self._bounds[number + 1]].decode()


class _SheetRowReader(_TextReader):
    """Gathers in `finished` the rows that hold anything. `shown` gives a cell's text."""

    def __init__(self, shown: Callable[[str, XmlAttributes], str]) -> None:
        super().__init__()
        self.finished: list[tuple[int, list[tuple[int, str, XmlAttributes]]]] = []
        self._shown = shown
        self._cells: list[tuple[int, str, XmlAttributes]] = []
        self._attributes: XmlAttributes = {}
        self._row = self._size = 0
        self._column = -1

    def open(self, tag: str, attributes: XmlAttributes) -> None:
        if tag == "c":
            letters = attributes.get("r", "").rstrip("0123456789")
            self._column = _column_number(letters[:4]) if letters else self._column + 1
            self._attributes, self.text = attributes, ""
        elif tag == "is":
            self.text = ""  # some programs write the cell's value before its text
        elif tag == "row":
            self._row = int(float(attributes.get("r", self._row + 1)))
            self._column, self._size = -1, 0

    def close(self, tag: str) -> None:
        if tag == "c" and self.text:
            self._size += len(self.text) + sum(map(len, self._attributes.values()))
            if self._size > MAX_LINE_BYTES or len(self._cells) == _MAX_COLUMNS:
                raise TooLargeError("a row")
            self._cells.append((self._column, self.take_text(), self._attributes))
        elif tag == "row" and self._cells:
            if self._row > _MAX_ROWS:
                raise TooLargeError("the number of rows")
            self.finished.append((self._row, self._cells))
            self._cells = []

    def take_rows(self) -> Iterator[SheetRow]:
        """Yield the finished rows. Shared strings are looked up only now, for one row at a time."""
        finished, self.finished = self.finished, []
        for number, written in finished:
            cells, size = {}, 0
            for column, value, attributes in written:
                if text := self._shown(value, attributes):
                    cells[column] = text
                    size += len(text)
                    if size > MAX_LINE_BYTES:
                        raise TooLargeError("a row")
            if cells:
                yield SheetRow(number, cells)


class _EntryReader(_TextReader):
    """Gathers the attributes of the elements of one name."""

    def __init__(self, wanted: str) -> None:
        super().__init__()
        self.entries: list[XmlAttributes] = []
        self._wanted, self._size = wanted, 0

    def open(self, tag: str, attributes: XmlAttributes) -> None:
        if tag == self._wanted:
            self.entries.append(attributes)
            self._size += sum(map(len, [*attributes, *attributes.values()]))
            if len(self.entries) > _MAX_ENTRIES or self._size > _MAX_ENTRY_BYTES:
                raise TooLargeError("its list of sheets or formats")


class _StyleReader(_EntryReader):
    """Gathers the workbook's own number formats as `entries`, and the format of each style of cell."""

    def __init__(self) -> None:
        super().__init__("numFmt")
        self.format_numbers = array("i")
        self._section = ""

    def open(self, tag: str, attributes: XmlAttributes) -> None:
        if tag in ("numFmts", "cellStyleXfs", "cellXfs", "dxfs"):
            self._section = tag
        elif self._section == "numFmts":
            super().open(tag, attributes)
        elif self._section == "cellXfs" and tag == "xf":
            self.format_numbers.append(int(attributes.get("numFmtId", 0)))
            if len(self.format_numbers) > 10 * _MAX_ENTRIES:
                raise TooLargeError("the number of styles")


class Workbook:
    def __init__(self, archive: zipfile.ZipFile) -> None:
        self._archive = archive
        links = self._entries("xl/_rels/workbook.xml.rels", "Relationship")
        parts = {link["Id"]: posixpath.normpath(posixpath.join("/xl", link["Target"]))[1:] for link in links}
        kinds = {link["Id"]: link["Type"].rpartition("/")[2] for link in links}
        part_of_kind = {kinds[link]: part for link, part in parts.items() if part in archive.NameToInfo}
        self.sheets = []
        for sheet in self._entries(WORKBOOK_PART, "sheet"):
            link = next((value for name, value in sheet.items() if name.endswith(":id")), "")
            if kinds.get(link) == "worksheet":
                self.sheets.append(Sheet(sheet["name"], parts[link]))
        settings = self._entries(WORKBOOK_PART, "workbookPr")
        self._counts_from_1904 = any(each.get("date1904") in ("1", "true") for each in settings)
        self._styles = self._read_styles(part_of_kind["styles"]) if "styles" in part_of_kind else b""
        self._strings = _SharedStrings()
        if "sharedStrings" in part_of_kind:
            self._parse_all(part_of_kind["sharedStrings"], self._strings)

    def _parse(self, part: str, reader: _TextReader) -> Iterator[None]:
        """Give `reader` the events of one part, and yield after each piece."""
        parser = expat.ParserCreate()
        parser.buffer_text = True
        parser.StartElementHandler, parser.EndElementHandler = reader.start, reader.end
        parser.CharacterDataHandler, parser.StartDoctypeDeclHandler = reader.characters, _refuse_doctype
        with self._archive.open(part) as stream:
            while piece := stream.read(_PIECE_BYTES):
                parser.Parse(piece)
                if stream.tell() - parser.CurrentByteIndex > 2 * MAX_LINE_BYTES:  # held until it ends
                    raise TooLargeError("an XML tag")
                yield
        parser.Parse(b"", True)
        yield

    def _parse_all(self, part: str, reader: _TextReader) -> None:
        for _ in self._parse(part, reader):
            pass

    def _entries(self, part: str, wanted: str) -> list[XmlAttributes]:
        """Return the attributes of each element called `wanted`."""
        reader = _EntryReader(wanted)
        self._parse_all(part, reader)
        return reader.entries

    def _read_styles(self, part: str) -> bytes:
        """Return, for each style, how it shows a number."""
        from openpyxl.styles.numbers import BUILTIN_FORMATS, is_date_format

        formats = {str(number): code for number, code in BUILTIN_FORMATS.items()}
        reader = _StyleReader()
        self._parse_all(part, reader)
        formats |= {entry["numFmtId"]: entry["formatCode"] for entry in reader.entries}
        kinds = {}
        for number, code in formats.items():
            if is_date_format(code):
                kinds[int(number)] = _DATE
            elif "%" in re.sub(r'"[^"]*"|\\.', "", code):  # not as literal text
                kinds[int(number)] = _PERCENT
        return bytes(kinds.get(number, _PLAIN) for number in reader.format_numbers)

    def _date(self, days: float) -> str:
        from openpyxl.utils.datetime import MAC_EPOCH, WINDOWS_EPOCH, from_excel

        try:
            return str(from_excel(days, MAC_EPOCH if self._counts_from_1904 else WINDOWS_EPOCH))
        except (OverflowError, ValueError):
            return "#N/A"

    def _shown(self, value: str, attributes: XmlAttributes) -> str:
        """Return a cell as text, with all the digits of a number."""
        kind = attributes.get("t", "n")
        if kind == "s":
            return self._strings[int(value)]
        if kind == "b":
            return str(value in ("1", "true"))
        if kind == "e":  # at the start of a line, #REF! would be a comment
            return "#N/A"
        if kind != "n" or not value:
            return value
        number, style = float(value), int(attributes.get("s") or 0)
        shown_as = self._styles[style] if style < len(self._styles) else _PLAIN
        if shown_as == _DATE:
            return self._date(number)
        if not value.isdecimal():
            value = str(int(number)) if number.is_integer() and abs(number) < 1e15 else repr(number)
        return Percentage(value) if shown_as == _PERCENT else value

    def rows(self, sheet: Sheet) -> Iterator[SheetRow]:
        """Yield the rows that hold anything. A merged range has its text in its top left cell."""
        reader = _SheetRowReader(self._shown)
        for _ in self._parse(sheet.part, reader):
            yield from reader.take_rows()

    def merged_ranges(self, sheet: Sheet) -> Ints:
        """Return the top, bottom, left and right of each merged range, in the order of their tops.

        They stand after all the cells, so a search of the bytes saves parsing the sheet twice.
        """
        found, rest = array("i"), b""
        with self._archive.open(sheet.part) as stream:
            while piece := stream.read(_PIECE_BYTES):
                text, done = rest + piece, 0
                for match in _MERGED.finditer(text) if b"mergeCell" in text else ():
                    left, top, right, bottom = map(bytes.decode, match.groups())
                    found.extend((int(top), int(bottom), _column_number(left), _column_number(right)))
                    done = match.end()
                rest = text[done:][-200:]  # may be the start of one more
                if len(found) > 4 * _MAX_MERGED:
                    raise TooLargeError("the number of merged cells")
        ranges = np.array(found, np.int32).reshape(-1, 4)
        return ranges[np.argsort(ranges[:, 0], kind="stable")]
