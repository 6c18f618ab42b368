"""One sheet of an .xlsx workbook as tab-separated text, so that it is read like any other table.

Line numbers stay those of the sheet's rows: what is not part of the table leaves an empty line.

A merged cell counts in all its rows and columns. Merged headings go before names that repeat (`Stage 1 P`),
and a row of units, such as `(%)`, joins the names. Notes and raised footnote marks are ignored.
"""

import csv
import io
import zipfile
import zlib
from collections import Counter
from collections.abc import Iterable, Iterator
from decimal import Decimal
from functools import partial
from itertools import chain
from pathlib import Path
from typing import IO
from xml.parsers.expat import ExpatError

from pvw_stream.errors import InputError, PvwError
from pvw_stream.runtime.chunks import Ints
from pvw_stream.sumstats.text.files import Copy, InputFile, reading
from pvw_stream.sumstats.text.headers import says_percent
from pvw_stream.sumstats.text.layout import Recogniser
from pvw_stream.sumstats.text.sheet_header import Merged, find_header, holds_data, is_number, known_names
from pvw_stream.sumstats.text.xlsx import WORKBOOK_PART, Percentage, Sheet, SheetRow, TooLargeError, Workbook

_MAX_BYTES = 4 << 30  # unpacked
_HEAD_ROWS, _HEAD_CELLS, _HEAD_BYTES = 300, 50_000, 4 << 20
_ROWS_TO_CHOOSE_BY = 30
_DAMAGE = (ExpatError, zipfile.BadZipFile, zlib.error, EOFError, LookupError, ValueError, OverflowError)
_REMEDY = "Save the sheet as tab-separated text."


def is_workbook(file: InputFile) -> bool:
    with reading(file.name), file.open() as stream:
        if stream.read(4) != b"PK\x03\x04":
            return False
        with zipfile.ZipFile(stream) as archive:
            sizes = {member.filename: member.file_size for member in archive.infolist()}
    if WORKBOOK_PART not in sizes:
        return False
    if sum(sizes.values()) > _MAX_BYTES:
        raise InputError(f"{file.name} is too large a workbook. {_REMEDY}")
    return True


def _first_rows(rows: Iterator[SheetRow], count: int) -> list[SheetRow]:
    """Take `count` rows, or fewer if they are very large."""
    head: list[SheetRow] = []
    cells = size = 0
    for row in rows:
        head.append(row)
        cells += len(row.cells)
        size += sum(map(len, row.cells.values()))
        if len(head) == count or cells > _HEAD_CELLS or size > _HEAD_BYTES:
            break
    return head


def _sheets_with_tables(book: Workbook, known: Recogniser) -> list[Sheet]:
    """Return the sheets with known column names or, if there are none, those that hold anything."""
    with_names, with_cells = [], []
    for sheet in book.sheets:
        head = _first_rows(book.rows(sheet), _ROWS_TO_CHOOSE_BY)
        if head:
            with_cells.append(sheet)
        if any(known_names(row.cells, known) > 1 for row in head):
            with_names.append(sheet)
    return with_names or with_cells


def _choose(book: Workbook, wanted: str | None, known: Recogniser, name: str, option: str | None) -> Sheet:
    if wanted is None:
        chosen = _sheets_with_tables(book, known)
    else:
        chosen = [
            sheet for sheet in book.sheets if sheet.title.strip().casefold() == wanted.strip().casefold()
        ]
    if wanted is None and not chosen:
        raise InputError(f"{name} is empty.")
    if len(chosen) != 1:
        titles = ", ".join(sheet.title for sheet in (chosen or book.sheets)[:60])
        remedy = f"Choose one with {option} sheet=NAME." if option else "Save one as tab-separated text."
        raise InputError(f"{name} has {'tables on ' if chosen else ''}the sheets {titles}. {remedy}")
    return chosen[0]


class _SheetTable:
    """The table on a sheet. Its first rows tell where it is and which columns hold numbers."""

    def __init__(self, head: list[SheetRow], merged: Ints, known: Recogniser) -> None:
        self._merged = merged
        in_head = merged[merged[:, 0] <= (head[-1].number if head else 0)][:_HEAD_CELLS]
        self._header = find_header(head, [Merged(*each) for each in in_head.tolist()], known)
        names = self._header.names if self._header else {}
        body = [row for row in head if not self._header or row.number > self._header.bottom]
        filled = Counter(column for row in body for column in row.cells)
        numbers = Counter(column for row in body for column, text in row.cells.items() if is_number(text))
        self._numeric = {column for column, count in numbers.items() if 2 * count > filled[column]}
        # To the right of the header, only a column that most rows fill is more than notes.
        unnamed = [column for column, count in filled.items() if not names or 2 * count > len(body)]
        self.width = max([*names, *unnamed], default=0) + 1
        self._in_percent = {column for column, name in names.items() if says_percent(name)}

    def _line(self, cells: dict[int, str]) -> list[str]:
        return [cells.get(column, "") for column in range(self.width)]

    def _is_note(self, cells: dict[int, str], ranges: list[Merged]) -> bool:
        """Return whether a row is only a heading between rows, or a footnote below them."""
        if len(cells) != 1 or not self._header or self.width < 3:
            return False
        ((column, text),) = cells.items()
        is_wide = any(each.left == column and each.right > column + 1 for each in ranges)
        return is_wide or (" " in text and len(self._numeric) > 1)

    def _with_merged(self, row: SheetRow, texts: dict[Merged, str]) -> dict[int, str]:
        """Return a row's cells, with the text of each merged range in all its columns."""
        cells = dict(row.cells)
        for each, text in texts.items():
            # Words across columns of numbers, such as "not tested", say that there are none.
            is_remark = each.right > each.left and not is_number(text)
            for column in range(each.left, min(each.right + 1, self.width)):
                cells[column] = "" if is_remark and column in self._numeric else text
        if self._header and 0 not in self._header.names and cells.get(0, "").startswith("#"):
            del cells[0]  # a note in the margin, which would make the line a comment
        for column in self._in_percent:
            if isinstance(cells.get(column), Percentage):
                cells[column] = format(Decimal(cells[column]).scaleb(2), "f")
        return cells

    def lines(self, rows: Iterable[SheetRow]) -> Iterator[tuple[int, list[str]]]:
        """Yield the number and cells of each line: the header, and the rows as a clean sheet has them."""
        header, started = self._header, 0
        texts: dict[Merged, str] = {}  # of the ranges that reach the current row
        for row in rows:
            if header and row.number <= header.bottom:
                if row.number == header.bottom:
                    yield row.number, self._line(header.names)
                elif row.number < header.top and _may_matter(row):
                    yield row.number, self._line(row.cells)
                continue
            texts = {each: text for each, text in texts.items() if each.bottom >= row.number}
            while started < len(self._merged) and self._merged[started, 0] <= row.number:
                each = Merged(*self._merged[started].tolist())
                if each.top == row.number and each.left in row.cells and each.left < self.width:
                    texts[each] = row.cells[each.left]
                started += 1
            own = {column: text for column, text in row.cells.items() if column < self.width}
            if own and not self._is_note(own, list(texts)):
                yield row.number, self._line(self._with_merged(row, texts))


def _may_matter(row: SheetRow) -> bool:
    """Return whether a row above the header may be data or a ## line, and not a title."""
    return holds_data(row.cells) or row.cells.get(0, "").startswith("#")


def _write(lines: Iterable[tuple[int, list[str]]], target: IO[bytes]) -> None:
    text = io.TextIOWrapper(target, encoding="utf-8", errors="replace", newline="")
    writer = csv.writer(text, delimiter="\t", lineterminator="\n")
    written = 0
    for number, line in lines:
        text.write("\n" * (number - written - 1))
        writer.writerow(line)
        written = number
    text.detach()


def sheet_as_text(
    file: InputFile, known: Recogniser, wanted: str | None, option: str | None, scratch: Path | None
) -> tuple[Copy, str]:
    """Return the sheet called `wanted`, or else the only one with a table; and its name."""
    try:
        with reading(file.name), file.open() as stream, zipfile.ZipFile(stream) as archive:
            book = Workbook(archive)
            sheet = _choose(book, wanted, known, file.name, option)
            rows = book.rows(sheet)
            head = _first_rows(rows, _HEAD_ROWS)
            table = _SheetTable(head, book.merged_ranges(sheet), known)
            copy = Copy(file.name, partial(_write, table.lines(chain(head, rows))), scratch, file.path)
            if table.width > 1:  # a single column may hold whole lines, pasted from a text file
                copy.separator = "\t"
            return copy, sheet.title
    except PvwError:
        raise
    except TooLargeError as error:
        raise InputError(
            f"{file.name} is too large a workbook: {error} is over the limit. {_REMEDY}"
        ) from None
    except (*_DAMAGE, RuntimeError) as error:  # the last is for an encrypted archive
        raise InputError(f"{file.name} cannot be read as a workbook ({error}). {_REMEDY}") from None
