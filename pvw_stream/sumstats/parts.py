"""From what the user gave for a study (a file, a folder, a pattern, a pipe, a table) to its sources."""

import glob
import os
import re
from collections.abc import Mapping
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pvw_stream.errors import InputError, OptionError
from pvw_stream.paths import is_result, study_files
from pvw_stream.sumstats.columns.finder import header_text
from pvw_stream.sumstats.columns.plan import is_known_name
from pvw_stream.sumstats.columns.roles import may_be_compound
from pvw_stream.sumstats.limits import MAX_FILES
from pvw_stream.sumstats.options import ReadOptions
from pvw_stream.sumstats.text.compound import CompoundSource, find_parts
from pvw_stream.sumstats.text.files import InputFile, copy_of_pipe, is_pipe
from pvw_stream.sumstats.text.headers import header_key
from pvw_stream.sumstats.text.layout import Recogniser
from pvw_stream.sumstats.text.sources import Source, TextSource, open_source
from pvw_stream.sumstats.text.vcf import VcfSource, is_vcf
from pvw_stream.sumstats.text.workbook import is_workbook, sheet_as_text

_NUMBER = re.compile(r"[-+]?[0-9]*\.?[0-9]+([eE][-+]?[0-9]+)?")


@dataclass(frozen=True)
class StudySources:
    """A study's sources, which all have the columns of the first."""

    name: str
    path: str | None  # absolute, to find the study again
    sources: list[Source]
    section: str | None = None  # the sheet of a workbook, or the sample of a VCF
    is_set: bool = False

    def first_with_rows(self) -> Source:
        """Return the file by which the columns are judged."""
        return _first_with_rows(self.sources)

    @property
    def files(self) -> list[str]:
        return [str(source.path.resolve()) for source in self.sources if source.path]


def _lacks_header(source: TextSource, known: Recogniser) -> bool:
    """Return whether the line taken for the header is a row.

    Its cells may be names by chance, as Z or PASS are.
    """
    names = sum(map(known, source.header))
    numbers = [cell for cell in source.header if _NUMBER.fullmatch(cell) and not known(cell)]
    return len(numbers) >= max(names, 1) and (not names or not all(map(str.isdecimal, numbers)))


def _open_one(
    given: Any, options: ReadOptions, names: Mapping[str, str], scratch: Path | None
) -> tuple[Source, str | None]:
    option, sample, sheet = options.flag("column"), names.get("sample"), names.get("sheet")
    asked = [name for role, name in names.items() if role not in ("sample", "sheet")]
    asked += [*options.keep_column, *(condition.partition("=")[0] for condition in options.where)]
    named = {key for key in map(header_key, asked) if not re.fullmatch("[0-9]{0,3}", key)}  # not by number

    def known(name: str) -> bool:
        return is_known_name(name) or header_key(name[:200]) in named

    if isinstance(given, str | os.PathLike):
        given = InputFile(given)
    if isinstance(given, InputFile) and is_workbook(given):
        given, sheet = sheet_as_text(given, known, sheet, option, scratch)
    elif sheet is not None:
        raise OptionError(f"{option} sheet= applies only to an .xlsx workbook.")
    source = open_source(given, known, True)
    if isinstance(source, TextSource) and _lacks_header(source, known):
        source = TextSource(given, known, False)
        source.number_columns()
    if is_vcf(source.header):
        source = VcfSource(source, sample, option)
        return source, source.sample
    if sample is not None:
        raise OptionError(f"{option} sample= applies only to a VCF, and {source.name} is not one.")
    return source, sheet


def _column_keys(source: Source) -> list[str]:
    """Return the header's keys with any % sign, and without the counts that daner files have in theirs."""
    keys = [header_key(name.replace("%", "percent")) for name in source.header]
    return [re.sub(r"^(frq[au])[0-9]+$", r"\1", key) for key in keys]


def _share_header(first: Source, other: Source) -> None:
    if other.headerless and len(other.header) == len(first.header):
        other.header = first.header
    elif _column_keys(other) != _column_keys(first):
        theirs = "no header line" if other.headerless else header_text(other.header)
        raise InputError(
            f"The files of one study need the same columns in one order. {first.name} has "
            f"{header_text(first.header)}, but {other.name} has {theirs}. A quoted pattern, such as "
            "'gwas/chr*.gz', picks some files of a folder."
        )


def _has_rows(source: Source) -> bool:
    with closing(source.blocks([0], small=True)) as blocks:
        return next(blocks, None) is not None


def _first_with_rows(sources: list[Source]) -> Source:
    return next(filter(_has_rows, sources[:-1]), sources[-1])


def _with_compound_cells_split(sources: list[Source]) -> list[Source]:
    first = _first_with_rows(sources)
    parts = find_parts(first, [n for n, name in enumerate(first.header) if may_be_compound(name)])
    return [CompoundSource(source, parts) for source in sources] if parts else sources


def _why_no_files(name: str) -> str:
    is_folder = os.path.isdir(name)
    inside = glob.glob(os.path.join(glob.escape(name), "*") if is_folder else name)
    if result := min(filter(is_result, inside), default=None):
        return (
            f"{name} stands for folders of results, and not for the files of one study. As a prior or a "
            f"replication study, give each result by its own path, such as {result}."
        )
    if is_folder:
        return f"{name} is a folder with no study in it."
    return f"{name}: no such file, and none matches it as a pattern."


def open_parts(
    given: Any, options: ReadOptions, names: Mapping[str, str], scratch: Path | None
) -> StudySources:
    """Open each file of a study.

    `names` are the user's columns by role. A pipe or a sheet is copied into the folder `scratch`.
    """
    if is_pipe(given):
        given = copy_of_pipe(os.fspath(given), scratch)
    name = os.fspath(given) if isinstance(given, str | os.PathLike) else None
    files = [] if name is None else study_files(name)
    if name is None or files == [name]:
        source, section = _open_one(given, options, names, scratch)
        path = str(source.path.resolve()) if source.path else None
        return StudySources(source.name, path, _with_compound_cells_split([source]), section)
    if not files:
        raise InputError(_why_no_files(name))
    if len(files) > MAX_FILES:
        raise InputError(f"{name} stands for more than the limit of {MAX_FILES:,} files.")
    opened = [_open_one(file, options, names, scratch) for file in files]
    sources = [source for source, _ in opened]
    for other in sources[1:]:
        _share_header(sources[0], other)
    return StudySources(
        name, os.path.abspath(name), _with_compound_cells_split(sources), opened[0][1], is_set=True
    )
