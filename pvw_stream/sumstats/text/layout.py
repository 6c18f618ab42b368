"""Finding the header, the separator and the decimal mark from the first lines of a text table."""

import csv
import re
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import dataclass, replace
from typing import NamedTuple

from pvw_stream.errors import InputError
from pvw_stream.sumstats.limits import MAX_COLUMNS
from pvw_stream.sumstats.text.streams import BLOCK_BYTES, TextFile

BLANKS = "blanks"  # any run of spaces and tabs
# In order of preference. A single space differs from BLANKS in that it can hold an empty cell.
SEPARATORS = {"\t": "tab", ";": "semicolon", ",": "comma", " ": "space", BLANKS: "spaces", "|": "bar"}
# Lines that start with #, unless that is a cell #NA or #N/A; the track and browser lines of BED files;
# Excel's sep= line; and the fences around text pasted from Markdown.
COMMENT = (
    r'^\s*"?(#($|[^Nn]|[Nn]($|[^Aa/]|[Aa][A-Za-z]))'
    r'|track\s+\w+=|browser\s+(position|hide|pack|dense|full)|sep=."?\s*$|```)'
)

_HEAD_BYTES = 1 << 18
_MAX_PREAMBLE_BYTES = 16 << 20
_UNUSED_DECLARATION = re.compile(r"##(?!FORMAT=|SAMPLE=|reference=)\w+=")
_SAMPLE_LINES = 300
_BLOCK_ROWS = 100_000
# A last name over several cells: METASOFT's, with one for each study, and that of ANNOVAR before 2019.
_LIST_OF_CELLS = re.compile(r"\(Tab_delimitered\)$|^Otherinfo$")
_RSID = re.compile("rs[0-9]+")
ID_WORD = r"[^\s,;|]*[A-Za-z:_][^\s,;|]*[0-9][^\s,;|]*"  # rs1, AX-1 or 1:1000, but no word or number
_DECIMAL = r"[-+]?(0?M[0-9]+|[0-9]+M([0-9]{1,2}|[0-9]{4,})|[0-9]{4,}M[0-9]+|[0-9]+M[0-9]+[eE][-+]?[0-9]+)"
_TWO_PART_NAME = re.compile(r"\S (?:[(\[±]|\+/?-)")  # its blank separates no columns, as in Beta (SE)

Recogniser = Callable[[str], bool]


@dataclass(frozen=True)
class Layout:
    """How the lines of a text table divide into cells."""

    separator: str
    header: list[str] | None
    width: int  # cells in a usual row: more than `filled` if rows end in a separator
    skip: int = 0  # lines before the first row
    filled: int = 0  # the columns up to the last that has a name or holds anything in the first rows
    preamble: tuple[str, ...] = ()
    decimal_comma: bool = False
    row_names: bool = False
    block_bytes: int = BLOCK_BYTES

    @property
    def delimiter(self) -> str:
        return " " if self.separator == BLANKS else self.separator


def split_line(line: str, separator: str) -> list[str]:
    """Return the trimmed cells of one line."""
    if separator == BLANKS:
        line, separator = re.sub(r"[ \t]+", " ", line).lstrip(" "), " "
    cells = line.split(separator, MAX_COLUMNS + 1)
    if '"' in line and len(line) < csv.field_size_limit():
        cells = next(csv.reader([line], delimiter=separator))
    return [cell.strip() for cell in cells]


def _filled(cells: list[str]) -> int:
    """Return how many cells there are up to the last that is not empty."""
    count = len(cells)
    while count and not cells[count - 1]:
        count -= 1
    return count


def _is_comment(line: str) -> bool:
    return re.match(COMMENT, line) is not None


def _is_blank(line: str) -> bool:
    return not line.strip(' \t,;|"')


def _head(file: TextFile) -> tuple[list[str], int]:
    """Return the lines up to a sample of rows, however many comments come first, and how many are left out.

    Those left out are VCF's declarations past the first few MiB: a draft genome has one for each scaffold.
    """
    lines: list[str] = []
    size = content = rows = left_out = 0
    with closing(file.blocks(_HEAD_BYTES)) as blocks:
        for block in blocks:
            for line in file.standardise(block).decode().split("\n")[:-1]:
                if not rows and size > _MAX_PREAMBLE_BYTES // 2 and _UNUSED_DECLARATION.match(line):
                    left_out += 1
                    continue
                lines.append(line)
                size += len(line) + 64
                if not (_is_blank(line) or _is_comment(line)):
                    rows += 1
                    content += len(line)
                if rows >= _SAMPLE_LINES or (rows > 3 and content > _HEAD_BYTES):
                    return lines, left_out
                if size > _MAX_PREAMBLE_BYTES:
                    raise InputError(
                        f"{file.name} has no table in its first {len(lines) + left_out:,} lines: its "
                        f"comments pass the limit of {_MAX_PREAMBLE_BYTES >> 20} MiB. Remove them."
                    )
    return lines, left_out


class _Rank(NamedTuple):
    """How well a line serves as the header. The fields are compared in this order."""

    fits_most_rows: bool
    known_names: int
    share_of_rows: float


class _FirstLines:
    """The first lines, with those that could be rows split in every way."""

    def __init__(self, lines: list[str], separators: list[str]) -> None:
        self.lines, self.separators = lines, separators
        self.numbers = [n for n, line in enumerate(lines) if not (_is_blank(line) or _is_comment(line))]
        self.cells = {sep: {n: split_line(lines[n], sep) for n in self.numbers} for sep in separators}

    def rows(self, separator: str, start: int) -> list[list[str]]:
        return [cells for number, cells in self.cells[separator].items() if number >= start]

    def headers(self, known: Recogniser) -> Iterator[tuple[int, int, str, list[str]]]:
        """Yield (names recognised, line number, separator, cells) for each reading of a line with any."""
        first = self.numbers[0] if self.numbers else len(self.lines)
        # A header may start with #, as in #CHROM, so comments just above an ordinary line are tried too.
        above = {n - k for n in [*self.numbers[:100], len(self.lines)] for k in range(1, 6) if n >= k}
        comments = [n for n in sorted(above) if _is_comment(self.lines[n]) and self.lines[n][:2] != "##"][:30]
        for number in [*self.numbers[:100], *sorted(comments, key=lambda n: (n > first, abs(n - first)))]:
            for separator in self.separators:
                line = self.lines[number]
                if separator in (" ", BLANKS):
                    if "\t" in line and _TWO_PART_NAME.search(line):
                        continue
                    line = re.sub(r"^\s*#+\s+", "", line)
                cells = split_line(line, separator)
                score = sum(map(known, cells))
                if score and not any(map(_RSID.fullmatch, cells)):
                    yield score, number, separator, cells

    def fit(self, names: list[str], number: int, own: str) -> tuple[float, Layout]:
        """Return the layout that suits most rows under this header, and the share that it suits."""
        named = _filled(names)
        if _LIST_OF_CELLS.search(names[named - 1]):
            names = names[:named] + [""] * (max(map(_filled, self.rows(own, number + 1)), default=0) - named)
        options = []
        for separator in [own, *self.separators]:
            rows = self.rows(separator, number + 1)
            most = named if separator == BLANKS else len(names)
            fitting = [row for row in rows if len(row) >= named and _filled(row) <= most]
            short = sum(len(row) < named for row in rows) if separator == own else 0
            # Short rows count a little for the header's own separator: trailing cells may be left out.
            share = (len(fitting) + 0.3 * short) / len(rows) if rows else 1.0
            if separator == " " and (share < 1 or any("\t" in line for line in self.lines[number + 1 :])):
                continue
            header = names[: max([named, *map(_filled, fitting)])]
            width = Counter(map(len, fitting)).most_common(1)[0][0] if fitting else named
            layout = Layout(separator, header, max(width, len(header)), number + 1)
            if separator == own and share == 1:
                return share, layout
            options.append((share * (1 if separator == own else 0.9), layout))
        rows = self.rows(own, number + 1)
        if rows and all(_filled(row) == len(row) == named + 1 for row in rows):
            labels = {row[0] for row in rows}
            quoted = all(self.lines[n].startswith('"') for n in self.numbers if n > number)
            if len(labels) == len(rows) and (quoted or (len(rows) > 2 and all(map(str.isdigit, labels)))):
                options.append(
                    (1.0, Layout(own, ["", *names[:named]], named + 1, number + 1, row_names=True))
                )
        return max(options, key=lambda option: option[0])

    def has_rows_above(self, layout: Layout) -> bool:
        """Return whether a line above the header has digits in the same cells as a row below it."""
        if layout.skip <= 1:
            return False
        rows = self.cells[layout.separator]
        shapes = {n: tuple(bool(re.search("[0-9]", cell)) for cell in cells) for n, cells in rows.items()}
        below = {shape for n, shape in shapes.items() if n >= layout.skip and any(shape)}
        return any(
            shapes[n] in below and not (_filled(cells) == 1 and " " in cells[0])
            for n, cells in rows.items()
            if n < layout.skip - 1
        )

    def with_header(self, known: Recogniser) -> Layout | None:
        best: Layout | None = None
        best_rank = _Rank(fits_most_rows=False, known_names=0, share_of_rows=0)
        for score, number, separator, names in sorted(self.headers(known), key=lambda found: -found[0])[:30]:
            if _Rank(fits_most_rows=True, known_names=score, share_of_rows=1) <= best_rank:
                break  # no line from here on can do better
            if separator == " " and "" in names[1:-1]:
                continue
            share, layout = self.fit(names, number, separator)
            rank = _Rank(share > 0.5, score, round(share, 1))
            plausible = share > 0.5 or (score > 1 and not _is_comment(self.lines[number]))
            if plausible and rank > best_rank and not self.has_rows_above(layout):
                best, best_rank = layout, rank
        return best

    def without_header(self) -> Layout:
        layout, best = Layout("\t", None, 1), 0.0
        for separator in self.separators:
            rows = self.rows(separator, 0)
            widths = Counter(len(row) for row in rows if _filled(row) > 1)
            if separator == " " or not widths or (separator == "," and self._commas_are_decimal()):
                continue
            width, count = widths.most_common(1)[0]
            # A tab in any row is a separator; other marks also turn up inside names.
            share = 1.0 if separator == "\t" and widths.total() > 0.2 * len(rows) else count / len(rows)
            if share > max(best + 0.1, 0.5) or (share == 0.5 and not best and len(rows[0]) == width):
                layout, best = Layout(separator, None, width), share
        for number in self.numbers[:-1]:
            if not self._is_title(number, layout):
                return replace(layout, skip=number)
        return replace(layout, skip=self.numbers[-1])

    def _commas_are_decimal(self) -> bool:
        """Return whether rows have blanks between cells and commas only inside numbers: `rs1 0,5`."""
        rows = self.rows(BLANKS, 0)
        cells = [cell for row in rows for cell in row if "," in cell]
        numeric = all(re.fullmatch(r"[-+]?[0-9]+,[0-9]+([eE][-+]?[0-9]+)?", cell) for cell in cells)
        return numeric and all(_filled(row) > 1 for row in rows)

    def _is_title(self, number: int, layout: Layout) -> bool:
        cells, words = self.cells[layout.separator][number], re.findall(r"[^\s,;|]+", self.lines[number])
        if 1 in (layout.width, len(words)) and any(map(_RSID.fullmatch, words[:1])):
            return False
        if len(words) > 1 and all(len(word) < 200 and re.fullmatch(ID_WORD, word) for word in words):
            return False
        if layout.separator != BLANKS:
            return _filled(cells) == 1 and " " in cells[0]
        wordy = not re.search("[0-9]", self.lines[number]) or _is_blank(self.lines[number + 1])
        row_width = layout.width if cells[-1] else layout.width - 1  # a final blank adds an empty cell
        return wordy and _filled(cells) not in (layout.width, row_width)


def _has_decimal_comma(rows: list[list[str]], separator: str) -> bool:
    """Return whether commas are decimal, going by unambiguous numbers: 0,125 and 1,5 but not 1,250."""
    cells = [cell for row in rows for cell in row]
    commas, points = (re.compile(_DECIMAL.replace("M", mark)) for mark in (",", r"\."))
    lead = sum(bool(commas.fullmatch(cell)) - bool(points.fullmatch(cell)) for cell in cells)
    return lead > 0 or (lead == 0 and separator == ";" and any("," in cell for cell in cells))


def find_layout(file: TextFile, known: Recogniser, header: bool | None) -> Layout:
    """Return the layout, whose header is the line with most `known` names that fits the rows below.

    Where no line has any, `header=True` takes the first line that is not a title or comment.
    """
    lines, left_out = _head(file)
    sample = _FirstLines(lines, [file.separator] if file.separator else list(SEPARATORS))
    layout = None if header is False else sample.with_header(known)
    if layout is None:
        if not sample.numbers:
            raise InputError(f"{file.name} is empty" + (", but for comments." if any(lines) else "."))
        layout = sample.without_header()
        if header:
            names = sample.cells[layout.separator][layout.skip]
            layout = sample.fit(names, layout.skip, layout.separator)[1]
    if layout.width > MAX_COLUMNS:
        raise InputError(f"{file.name} has more than the limit of {MAX_COLUMNS:,} columns.")
    rows = [lines[number] for number in sample.numbers if number >= layout.skip]
    cells = sample.rows(layout.separator, layout.skip)
    row_bytes = sum(len(row) + 1 for row in rows) // len(rows) if rows else 1
    return replace(
        layout,
        skip=layout.skip + left_out,
        filled=len(layout.header) if layout.header else min(layout.width, max([1, *map(_filled, cells)])),
        preamble=tuple(line for line in lines[: layout.skip] if _is_comment(line)),
        decimal_comma=_has_decimal_comma(cells, layout.separator),
        block_bytes=min(BLOCK_BYTES, row_bytes * _BLOCK_ROWS),
    )
