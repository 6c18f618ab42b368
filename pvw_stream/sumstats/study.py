"""A study's summary statistics as a stream of batches, with a count for the fate of every row."""

import math
from collections import Counter
from collections.abc import Generator
from contextlib import closing
from itertools import islice
from typing import Any

import numpy as np
import pyarrow as pa

from pvw_stream.errors import InputError, OptionError
from pvw_stream.runtime.chunks import ordered_map
from pvw_stream.sumstats import checks, variants
from pvw_stream.sumstats.block import BROKEN
from pvw_stream.sumstats.columns.metadata import read_metadata
from pvw_stream.sumstats.columns.plan import given_columns, is_known_name, make_plan
from pvw_stream.sumstats.columns.roles import N_ROLES, P_ROLES, SIGN_ROLES, SYNONYMS, header_key
from pvw_stream.sumstats.limits import MAX_BROKEN_ROWS
from pvw_stream.sumstats.options import ReadOptions
from pvw_stream.sumstats.records import BrokenLine, Contents, OpenedStudy, Reading, StudyRecord
from pvw_stream.sumstats.rows import SCHEMA, Outcome, RowReader
from pvw_stream.sumstats.text.cells import LISTED
from pvw_stream.sumstats.text.sources import Source, open_source
from pvw_stream.sumstats.text.streams import Progress
from pvw_stream.sumstats.text.vcf import VcfSource, is_vcf

__all__ = ["FATES", "SCHEMA", "ReadOptions", "Study", "open_study"]

# The keys of `Study.dropped` and `Study.notes`, in words.
FATES = {
    BROKEN: "broken",
    "no_p": "without a p-value",
    "non_additive": "not of the additive test",
    "not_harmonised": "not harmonised by the GWAS Catalog",
    "multi_allelic": "with several ALT alleles",
    "p_zero": "with p = 0, read as 5e-324",
    "p_upper_bound": "with p given as a bound, read as that bound",
    "p_from_statistic": "with p missing or 0, taken from z or β/SE",
    "zero_effect": "with an effect rounded to 0",
    "no_sign": "without a sign",
    "no_position": "without a position",
    "position_from_id": "with the position taken from the id",
    "alleles_from_id": "with the alleles taken from the id",
    "minus_strand": "on the minus strand, complemented",
    "bad_freq": "with a frequency that is not between 0 and 1, ignored",
}

_MAX_BATCH_ROWS = 1 << 17
_PEEKED_BLOCKS = 32  # of the small size, while a column has shown nothing but missing values
_FIRST_SAMPLE, _LATER_SAMPLES = 2000, 100


class Study:
    """An opened study. The `has_` flags are known at once, and the counts once `batches` is exhausted."""

    def __init__(self, source: Source, options: ReadOptions, given: dict[str, str]) -> None:
        self._source, self._options = source, options
        self.name, self.path, self.size = source.name, source.path, source.size
        self.decimal_comma = source.decimal_comma
        self._plan = plan = make_plan(source, options, given)
        if plan.dialect.id_only_rows:
            source.short_rows = "lone_cell"
        places = [name for role, name in self._names().items() if role in ("chrom", "pos", "locus")]
        sample = source.sample if isinstance(source, VcfSource) else None
        self._metadata = read_metadata(source.path, source.header, places, source.preamble, sample)
        self.build = self._metadata.build
        if options.n is not None:
            if self._n_in_file():
                plan.notices.append(f"{options.flag('n')} replaces the sample size from {self._n_in_file()}.")
            for role in N_ROLES:
                plan.columns.pop(role, None)
        self._reader = RowReader(source, plan, self._metadata, options)
        self._peek()
        self._reset()

    def _names(self) -> dict[str, str]:
        columns = self._plan.columns
        return {role: self._source.header[columns[role]] for role in SYNONYMS if role in columns}

    def _n_in_file(self) -> str | None:
        names = self._names()
        if not ({"n", "n_eff", "n_eff_half"} & names.keys() or {"n_cases", "n_controls"} <= names.keys()):
            return self._metadata.origin or None
        if {"n_cases", "n_controls"} <= names.keys():
            return f"{names['n_cases']} and {names['n_controls']}"
        if effective := names.get("n_eff") or names.get("n_eff_half"):
            return effective if "n_eff" in names else f"twice {effective}"
        if self._metadata.effective_share and not self._plan.n_as_given:
            return f"{names['n']}, scaled by the cases and controls in {self._metadata.origin}"
        part = names.get("n_cases") or names.get("n_controls")
        return names["n"] + (f" (with {part}, in rows that have it)" if part else "")

    def _peek(self) -> None:
        """See what the first rows hold."""
        roles = self._plan.columns.keys()
        promised = {
            "id": "id" in roles,
            "pos": "pos" in roles,
            "effect_allele": bool({"effect_allele", "alleles"} & roles),
            "z": bool(set(SIGN_ROLES) & roles),
            "n": self._options.n is not None or self._n_in_file() is not None,
        }
        seen: set[str] = set()
        self.has_row_numbers = False
        self._digits: set[str] = set()
        with closing(self._source.blocks(self._reader.wanted, small=True)) as blocks:
            for raw in islice(blocks, _PEEKED_BLOCKS):
                batch = self._reader.read(raw, 1).batch
                self._digits |= _allele_names(batch)
                for name in promised:
                    if batch[name].is_null(nan_is_null=True).false_count:
                        seen.add(name)
                if len(batch) and "rows" not in seen:
                    self.has_row_numbers = variants.are_row_numbers(batch["id"])
                    seen.add("rows")
                if "rows" in seen and all(name in seen for name in promised if promised[name]):
                    break
        has = {name: name in seen if "rows" in seen else promised[name] for name in promised}
        self.has_ids, self.has_positions, self.has_alleles = has["id"], has["pos"], has["effect_allele"]
        self.has_signs, self.has_n = has["z"], has["n"]

    def _alleles_are_coded(self) -> bool:
        """1 to 4 mean A, C, G, T only in a file that uses 3 or 4: alone, 1 and 2 are just two labels."""
        if self._digits & set("ACGT56789") or not self._digits & set("1234"):
            return False
        if not self._digits & set("34"):
            with closing(self._source.blocks(self._reader.wanted)) as blocks:
                for raw in blocks:
                    self._digits |= _allele_names(self._reader.read(raw, 1).batch)
                    if self._digits & set("34"):
                        break
        return bool(self._digits & set("34"))

    def _reset(self) -> None:
        self.rows_read = 0
        self.dropped: dict[str, int] = {}
        self.notes: dict[str, int] = {}
        self.warnings = list(self._metadata.warnings)
        self.notices = [*self._plan.notices, *self._source.notices()]
        self.cut_to_top_hits = False
        self._broken: list[tuple[int, str]] = []

    def batches(self, threads: int = 1, progress: Progress | None = None) -> Generator[pa.RecordBatch]:
        """The usable rows in file order. `progress` is given increments of bytes on disk."""
        self._reset()
        self._reader.coded_alleles = self._alleles_are_coded()
        number, last_is_short = self._source.first_number, False
        tally: Counter[str] = Counter()
        chrom_names: set[str] = set()

        def read(item: tuple[int, Any]) -> Outcome:
            return self._reader.read(item[1], _LATER_SAMPLES if item[0] else _FIRST_SAMPLE)

        with (
            closing(self._source.blocks(self._reader.wanted, progress)) as blocks,
            closing(ordered_map(read, enumerate(blocks), threads)) as outcomes,
        ):
            for outcome in outcomes:
                self._count(outcome, number)
                number += outcome.line_count
                last_is_short = outcome.last_is_short
                tally += outcome.checks
                chrom_names |= outcome.chrom_names
                for start in range(0, len(outcome.batch), _MAX_BATCH_ROWS):
                    yield outcome.batch.slice(start, _MAX_BATCH_ROWS)
        if last_is_short and self._source.ends_in_mid_line():
            raise InputError(
                f"{self.name} is truncated: it ends in the middle of line {number - 1:,}. "
                "Copy or download it again."
            )
        self._finish(tally, chrom_names)

    def _count(self, outcome: Outcome, first: int) -> None:
        if outcome.refusals:
            line, cause = outcome.refusals[0]
            raise InputError(f"{self.name}, {self._source.unit} {first + line:,}: {cause}.")
        self.rows_read += len(outcome.batch) + outcome.dropped.total()
        self.dropped = dict(sorted((Counter(self.dropped) + outcome.dropped).items()))
        self.notes = dict(sorted((Counter(self.notes) + outcome.notes).items()))
        self._broken = [*self._broken, *((first + line, cause) for line, cause in outcome.faults)][:LISTED]
        if self.dropped.get(BROKEN, 0) > MAX_BROKEN_ROWS:
            raise self._too_broken(f"more than {MAX_BROKEN_ROWS:,}")

    def _examples(self, count: int) -> str:
        return "; ".join(f"{self._source.unit} {line:,}: {cause}" for line, cause in self._broken[:count])

    def _too_broken(self, how_many: str) -> InputError:
        return InputError(
            f"{self.name}: {how_many} rows are broken ({self._examples(3)}). Mend the file, or if a column "
            f"was misunderstood, use {self._options.flag('column')} ROLE=NAME or ROLE=none."
        )

    def _finish(self, tally: Counter[str], chrom_names: set[str]) -> None:
        option = self._options.flag("column")
        broken = self.dropped.get(BROKEN, 0)
        if broken > max(5, 0.01 * self.rows_read) or broken > 0.5 * self.rows_read:
            raise self._too_broken(f"{broken:,} of {self.rows_read:,}")
        if not self.rows_read:
            raise InputError(f"{self.name} has a header but no rows.")
        if not tally["kept"]:
            reasons = ", ".join(f"{count:,} {FATES[reason]}" for reason, count in self.dropped.items())
            hint = f" {option} test=none keeps every test." if "non_additive" in self.dropped else ""
            raise InputError(f"{self.name} has no usable row: {reasons}.{hint}")
        self.cut_to_top_hits = checks.is_cut_to_top_hits(tally)
        self.notices = [*self._plan.notices, *self._source.notices(), *self._row_notices()]
        if broken:
            self.warnings.append(f"Broken rows were left out: {broken:,} ({self._examples(LISTED)}).")
        if self._source.ends_in_mid_line():
            self.notices.append("The last line has no line end. Check that the file is not cut short.")
        if zeros := self.notes.get("p_zero"):
            self.warnings.append(
                f"Rows with p = 0 and no statistic to refine it were read as 5e-324: {zeros:,}."
            )
        self.warnings += checks.statistic_warnings(tally, self._names(), option)
        self.warnings += checks.chromosome_warnings(chrom_names)

    def _row_notices(self) -> list[str]:
        notices = []
        names = self._names()
        if self._reader.coded_alleles:
            notices.append("Alleles 1, 2, 3 and 4 were read as A, C, G and T.")
        if "alleles_from_id" in self.notes and not self._plan.dialect.effect_in_id:
            notices.append(
                "The effect allele is taken to be the last in each id (REF:ALT) by convention alone."
            )
        if self._metadata.zero_based and "pos" in names:
            notices.append("The metadata says that positions are 0-based, so 1 was added to them.")
        if not names.keys() & set(P_ROLES):
            notices.append(
                "There is no p-value column; p-values come from the test statistic, taken as normal."
            )
        return notices

    def describe(self) -> Reading:
        given, form = self._options.n is not None, self._source.form()
        return Reading(
            dialect=self._plan.dialect.name,
            dialect_title=self._plan.dialect.title,
            compression=form.compression,
            encoding=form.encoding,
            separator=form.separator,
            decimal_comma=self.decimal_comma,
            columns=self._names(),
            n_source=self._options.flag("n") if given else self._n_in_file() if self.has_n else None,
            build=self.build,
            broken_lines=[BrokenLine(line, cause) for line, cause in self._broken],
            odds_ratios="odds_ratio" in self._plan.columns,
        )

    def opened(self) -> OpenedStudy:
        effects = self.has_signs and bool({"beta", "odds_ratio"} & self._plan.columns.keys())
        has = Contents(
            self.has_ids,
            self.has_positions,
            self.has_alleles,
            self.has_signs,
            self.has_n,
            effects,
            self.has_row_numbers,
        )
        path = str(self.path.resolve()) if self.path else None
        return OpenedStudy(self.name, path, self.size, self.build, has)

    def record(self) -> StudyRecord:
        """Complete once `batches` is exhausted."""
        return StudyRecord(
            **vars(self.opened()),
            reading=self.describe(),
            rows_read=self.rows_read,
            fates=dict(self.dropped),
            notes=dict(self.notes),
            cut_to_top_hits=bool(self.cut_to_top_hits),
            warnings=list(self.warnings),
            notices=list(self.notices),
        )


def _allele_names(batch: pa.RecordBatch) -> set[str]:
    """The one-character alleles in a batch."""
    names = [*batch["effect_allele"].unique().to_pylist(), *batch["other_allele"].unique().to_pylist()]
    return {name for name in names if name and len(name) == 1}


def open_study(source: Any, options: ReadOptions | None = None) -> Study:
    """Open a path, an Arrow table or batch, or a pandas or polars frame, reading only its first rows."""
    options = options or ReadOptions()
    if options.n is not None and not (
        isinstance(options.n, int | float | np.number) and 0 < options.n < math.inf
    ):
        raise OptionError(f"{options.flag('n')} must be a positive number, not {options.n!r}.")
    given = given_columns(options)
    sample = given.pop("sample", None)
    named = {header_key(name) for name in (*given.values(), *options.keep_column)} - {""}
    opened = open_source(source, lambda name: is_known_name(name) or header_key(name[:200]) in named, True)
    if is_vcf(opened.header):
        opened = VcfSource(opened, sample, options.flag("column"))
    elif sample is not None:
        raise OptionError(
            f"{options.flag('column')} sample= applies only to a VCF, and {opened.name} is not one."
        )
    return Study(opened, options, given)
