"""The one reader of a value for each variant: LD scores, a covariate, groups or weights."""

import os
from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pvw_stream.errors import InputError
from pvw_stream.quantities import counted
from pvw_stream.reference import annotation_tools
from pvw_stream.reference.value_columns import Purpose, ValueColumns, find_value_columns, open_values
from pvw_stream.runtime.arrow_tables import numbers
from pvw_stream.runtime.chunks import Ints
from pvw_stream.sumstats.text.layout import ID_WORD
from pvw_stream.sumstats.text.strings import as_text, flags, present_text
from pvw_stream.sumstats.text.table import Table
from pvw_stream.sumstats.variants import split_pair

_ROWS_COMPARED = 5  # at the top of the files of a set
_BETWEEN_IDS = r"\s+x\s+|[\s,;|]+"
_SEVERAL_IDS = rf"{ID_WORD}[\s,;|].*{ID_WORD}"


@dataclass(frozen=True)
class ValueRows:
    """Some rows of one file."""

    variants: pa.RecordBatch  # the columns that name them, as the look-up takes them
    cells: pa.Array  # their values as written, and all null in a list
    file: str
    lines: Ints
    decimal_comma: bool


def has_values(path: str, purpose: Purpose, column: str | None) -> bool:
    """Return whether a file has variants, and the named column or one that must be meant."""
    table = open_values(path, purpose, column)
    try:
        return find_value_columns(table, purpose, column).value is not None
    except InputError:
        return False


def _id_by_id(cells: pa.Array, *, are_lines: bool) -> tuple[pa.Array, Ints]:
    """Return the ids in a list's cells, and the cell of each. Only two ids or more make a cell a list."""
    text = as_text(cells)
    listing = flags(pc.match_substring_regex(text, _SEVERAL_IDS)) | are_lines
    if not listing.any():
        return cells, np.arange(len(cells))
    lines = pc.if_else(listing, pc.replace_substring_regex(text, _BETWEEN_IDS, "\n"), text)
    lists = pc.split_pattern(pc.ascii_trim(lines, "\n"), "\n")
    return lists.flatten(), numbers(pc.list_parent_indices(lists))


def _variants(cells: dict[str, pa.Array], columns: ValueColumns) -> pa.RecordBatch:
    if "alleles" in cells:
        cells["other_allele"], cells["effect_allele"] = split_pair(cells.pop("alleles"), lists=True)
    if "start" in cells:
        cells = annotation_tools.from_start(cells, from_zero=columns.from_zero)
    return pa.record_batch(annotation_tools.from_vep(cells) if columns.is_vep else cells)


class ValueTable:
    """A table of variants and their values, in one file or several. To open it checks the first."""

    def __init__(self, files: Sequence[str], purpose: Purpose, column: str | None) -> None:
        self.files, self.purpose = files, purpose
        first = open_values(files[0], purpose, column)
        self.columns, self.decimal_comma = find_value_columns(first, purpose, column), first.decimal_comma
        value = self.columns.value
        # The name of the value's column, which the other files must have too.
        self.column = self.columns.key_in_extra or (
            first.header[value] if first.header and value is not None else None
        )
        self._asked = self.column if column or not purpose.usual_only else None
        self.notices: list[str] = []  # on the files' form, once they have been read
        self.split = self.untold = 0  # rows with several ALT alleles, and their alleles that were left out

    def _opened(self) -> Iterator[tuple[Table, ValueColumns]]:
        for file in self.files:
            table = open_values(file, self.purpose, self._asked)
            columns = (
                self.columns
                if file == self.files[0]
                else find_value_columns(table, self.purpose, self._asked)
            )
            if list(columns.naming) != list(self.columns.naming) or (columns.value is None) != self.is_list:
                raise InputError(f"{self.purpose.option}: {self.files[0]} and {file} have different columns.")
            yield table, columns

    @property
    def is_list(self) -> bool:
        return self.columns.value is None

    def _allele_by_allele(
        self, read: dict[int, pa.Array], alt: int, cells: pa.Array, columns: ValueColumns
    ) -> annotation_tools.AlleleRows | None:
        """Return a row for each ALT allele, if any row has several, and count them."""
        owners = None if columns.owners is None else read[columns.owners]
        are_lists = columns.has_lists or not columns.is_by_allele
        each = annotation_tools.allele_by_allele(read[alt], cells, owners, are_lists=are_lists)
        if each:
            self.split += int(np.count_nonzero(np.bincount(each.rows) > 1))
            self.untold += int(np.count_nonzero(~each.is_told))
        return each

    def _rows_of(self, table: Table, columns: ValueColumns, by_name: bool) -> Iterator[ValueRows]:
        naming = {"id": columns.names} if by_name and columns.names is not None else columns.naming
        alt = columns.naming.get("effect_allele")
        further = [number for number in (columns.value, columns.owners, alt) if number is not None]
        wanted = list(dict.fromkeys([*naming.values(), *further]))
        with closing(table.selected(wanted)) as blocks:
            for block, block_lines in blocks:
                read, lines = dict(zip(wanted, block, strict=True)), block_lines
                if table.width == 1 and columns.value is None:
                    read[0], rows = _id_by_id(read[0], are_lines=table.has_whole_lines)
                    lines = lines[rows]
                cells = pa.nulls(len(lines), pa.string()) if columns.value is None else read[columns.value]
                if columns.is_vep:
                    cells = annotation_tools.vep_values(cells, columns.key_in_extra)
                if alt is not None and (each := self._allele_by_allele(read, alt, cells, columns)):
                    rows, cells = each.rows[each.is_told], each.cells.filter(each.is_told)
                    read, lines = {number: column.take(rows) for number, column in read.items()}, lines[rows]
                    read[alt] = each.alleles.filter(each.is_told)
                if by_name:
                    variants = pa.record_batch({"id": present_text(read[naming["id"]])})
                else:
                    variants = _variants({role: read[number] for role, number in naming.items()}, columns)
                yield ValueRows(variants, cells, table.name, lines, table.decimal_comma)

    def _refuse_a_repeat(self, rows: ValueRows, beginnings: dict[str, str]) -> None:
        """Refuse a file that begins with the variants of an earlier one, whose values are of another kind."""
        earlier = beginnings.setdefault(str(rows.variants[:_ROWS_COMPARED].to_pydict()), rows.file)
        if earlier != rows.file and not self.is_list:
            names = " and ".join(os.path.basename(file) for file in (earlier, rows.file))
            raise InputError(
                f"{self.purpose.option} stands for several kinds of file: {names} begin with the same "
                "variants. Name one file, or one set by a pattern with @ for the chromosome."
            )

    def rows(self, *, by_name: bool = False) -> Iterator[ValueRows]:
        """Yield the rows of all files in order. `by_name`, they are named only by their ids as written."""
        beginnings: dict[str, str] = {}
        notices, self.split, self.untold = [], 0, 0
        for table, columns in self._opened():
            for number, rows in enumerate(self._rows_of(table, columns, by_name)):
                if not number:
                    self._refuse_a_repeat(rows, beginnings)
                yield rows
            notices += table.notices
        if self.split:
            notices.append(f"Each ALT allele counts as a row, in {counted(self.split, 'row')} with several.")
        self.notices = list(dict.fromkeys(notices))
