"""A study's summary statistics as a stream of batches, with a count for the fate of every row."""

import math
from collections.abc import Generator
from contextlib import closing
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple, Protocol

import numpy as np
import pyarrow as pa

from pvw_stream.errors import OptionError
from pvw_stream.quantities import counted
from pvw_stream.runtime.chunks import ordered_map
from pvw_stream.sumstats import variants
from pvw_stream.sumstats.columns.plan import given_columns, make_plan
from pvw_stream.sumstats.columns.roles import N_ROLES, P_ROLES, PAIR_ROLES, SIGN_ROLES, SYNONYMS
from pvw_stream.sumstats.file_sets import StudyMetadata, check_builds_in_ids
from pvw_stream.sumstats.gene_rows import are_genes
from pvw_stream.sumstats.options import ReadOptions
from pvw_stream.sumstats.parts import StudySources, open_parts
from pvw_stream.sumstats.records import Contents, OpenedStudy, Reading, StudyRecord
from pvw_stream.sumstats.row_counts import FATES, RowCounts
from pvw_stream.sumstats.rows import SCHEMA, ReadBlock, RowReader
from pvw_stream.sumstats.text.compound import CompoundSource
from pvw_stream.sumstats.text.sources import Source
from pvw_stream.sumstats.text.streams import Progress

__all__ = ["FATES", "SCHEMA", "ReadOptions", "ReadableStudy", "Study", "open_study"]

_MAX_BATCH_ROWS = 1 << 17
_PEEKED_BLOCKS = 32  # of the small size, while a column has shown nothing but missing values
_SAMPLE_ROWS, _SAMPLE_EVERY = 1000, 8  # rows of a block, and blocks between samples


class _Sizes(NamedTuple):
    """Where a study's sample sizes come from."""

    described: str
    from_metadata: bool = False  # wholly or in part


class ReadableStudy(Protocol):
    """What a run needs of a study, whether that is a file or a stored result."""

    name: str
    options: ReadOptions
    size: int | None

    def opened(self) -> OpenedStudy: ...

    def batches(self, threads: int = 1, progress: Progress | None = None) -> Generator[pa.RecordBatch]: ...

    def record(self) -> StudyRecord: ...

    def with_autosomes(self, autosomes: int) -> "ReadableStudy": ...


class Study:
    """An opened study. The `has_` flags are known at once, and the counts once `batches` is exhausted."""

    def __init__(self, parts: StudySources, options: ReadOptions, given: dict[str, str]) -> None:
        self.parts, self.options, self._given = parts, options, given
        self._source = source = parts.first_with_rows()
        self.name, self.decimal_comma = parts.name, source.decimal_comma
        self.path = Path(parts.path) if parts.path else None
        self.size = None if source.size is None else sum(part.size or 0 for part in parts.sources)
        self.plan = plan = make_plan(source, options, given)
        if plan.dialect.id_only_rows:
            for part in parts.sources:
                part.short_rows = "lone_cell"
        position_names = [name for role, name in self._names().items() if role in ("chrom", "pos", "locus")]
        self._metadata = StudyMetadata(parts, position_names)
        check_builds_in_ids(parts, plan)
        self.build = self._metadata.build or plan.build
        self._sizes = self._sizes_in_file()
        if options.n is not None:
            if self._sizes:
                plan.notices.append(
                    f"{options.flag('n')} replaces the sample size from {self._sizes.described}."
                )
            self._sizes = _Sizes(options.flag("n"))
            for role in N_ROLES:
                plan.columns.pop(role, None)
        self._reader = RowReader(plan, self._metadata, options)
        self._peek()
        self._reset()

    def with_autosomes(self, autosomes: int) -> "Study":
        """Return the study opened afresh, for a species with this many autosomes."""
        again = Study(self.parts, replace(self.options, autosomes=autosomes), self._given)
        again.plan.notices.append(
            f"Chromosome numbers reach {autosomes}, so --autosomes {autosomes} is assumed."
        )
        return again

    def _names(self) -> dict[str, str]:
        """Return the name of each role's column. A part of a cell goes by the name of the whole."""
        columns, header = self.plan.columns, list(self._source.header)
        if isinstance(self._source, CompoundSource):
            for index, part in self._source.parts.items():
                header[index] = header[part.column]
        return {role: header[columns[role]] for role in SYNONYMS if role in columns}

    def _origin_of_counts(self) -> str:
        return "each file's own metadata" if self._metadata.sizes_differ else self._metadata.counts.origin

    def _sizes_in_file(self) -> _Sizes | None:
        """Return where the sample sizes come from, in the order of `row_statistics.sample_sizes`."""
        names, origin = self._names(), self._origin_of_counts()
        if "n_eff" in names:
            return _Sizes(names["n_eff"])
        if "n_eff_half" in names:
            return _Sizes(f"twice {names['n_eff_half']}")
        if "n_cases" in names and "n_controls" in names:
            return _Sizes(f"{names['n_cases']} and {names['n_controls']}")
        if "n" not in names:
            return _Sizes(origin, from_metadata=True) if origin else None
        if self._metadata.counts.effective_share and not self.plan.n_as_given:
            return _Sizes(f"{names['n']}, scaled by the cases and controls in {origin}", from_metadata=True)
        part = names.get("n_cases") or names.get("n_controls")
        return _Sizes(names["n"] + (f" (with {part}, in rows that have it)" if part else ""))

    def _peek(self) -> None:
        """Set the `has_` flags from what the first rows hold."""
        roles = self.plan.columns.keys()
        promised = {
            "id": "id" in roles,
            "pos": "pos" in roles,
            "effect_allele": bool({"effect_allele", *PAIR_ROLES} & roles),
            "z": bool(set(SIGN_ROLES) & roles),
            "n": self._sizes is not None,
        }
        seen: set[str] = set()
        self.has_row_numbers = self._has_gene_ids = False
        self._digits: set[str] = set()
        with closing(self._blocks(small=True)) as blocks:
            for source, raw in islice(blocks, _PEEKED_BLOCKS):
                batch = self._reader.read(source, raw, 0).batch
                self._digits |= _allele_names(batch)
                for name in promised:
                    if batch[name].is_null(nan_is_null=True).false_count:
                        seen.add(name)
                if len(batch) and "rows" not in seen:
                    are_real_ids = self.plan.dialect.genes
                    self.has_row_numbers = not are_real_ids and variants.are_row_numbers(batch["id"])
                    self._has_gene_ids = are_genes(batch["id"], self._names().get("id"), self._source.header)
                    seen.add("rows")
                if "rows" in seen and all(name in seen for name in promised if promised[name]):
                    break
        has = {name: name in seen if "rows" in seen else promised[name] for name in promised}
        self.has_ids, self.has_positions, self.has_alleles = has["id"], has["pos"], has["effect_allele"]
        self.has_signs, self.has_n = has["z"], has["n"] or self._metadata.counts.n is not None

    def _alleles_are_coded(self) -> bool:
        """Return whether 1 to 4 mean A, C, G and T.

        They do only in a file that uses 3 or 4: alone, 1 and 2 are just two labels.
        """
        if self._digits & set("ACGT56789") or not self._digits & set("1234"):
            return False
        if not self._digits & set("34"):
            with closing(self._blocks()) as blocks:
                for source, raw in blocks:
                    self._digits |= _allele_names(self._reader.read(source, raw, 0).batch)
                    if self._digits & set("34"):
                        break
        return bool(self._digits & set("34"))

    def _blocks(
        self, progress: Progress | None = None, *, small: bool = False
    ) -> Generator[tuple[Source, Any]]:
        for source in self.parts.sources:
            with closing(source.blocks(self._reader.wanted, progress, small=small)) as blocks:
                for raw in blocks:
                    yield source, raw

    def _reset(self) -> None:
        self._row_counts = RowCounts(self.parts, self.plan, self.options)
        gives_sizes = self.has_n and self._sizes is not None and self._sizes.from_metadata
        self.warnings = [*self._metadata.warnings(gives_sizes=gives_sizes), *self.plan.warnings]
        self.notices = [*self.plan.notices, *self._form_notices()]
        self.cut_to_top_hits = False

    @property
    def rows_read(self) -> int:
        return self._row_counts.rows_read

    @property
    def dropped(self) -> dict[str, int]:
        return dict(sorted(self._row_counts.dropped.items()))

    @property
    def notes(self) -> dict[str, int]:
        return dict(sorted(self._row_counts.notes.items()))

    def batches(self, threads: int = 1, progress: Progress | None = None) -> Generator[pa.RecordBatch]:
        """Yield the usable rows in file order. `progress` is given increments of bytes on disk."""
        self._reset()
        self._reader.coded_alleles = self._alleles_are_coded()

        def read(item: tuple[int, tuple[Source, Any]]) -> tuple[Source, ReadBlock]:
            index, (source, raw) = item
            return source, self._reader.read(source, raw, 0 if index % _SAMPLE_EVERY else _SAMPLE_ROWS)

        with (
            closing(self._blocks(progress)) as blocks,
            closing(ordered_map(read, enumerate(blocks), threads)) as outcomes,
        ):
            for source, outcome in outcomes:
                self._row_counts.add(source, outcome)
                for start in range(0, len(outcome.batch), _MAX_BATCH_ROWS):
                    yield outcome.batch.slice(start, _MAX_BATCH_ROWS)
        names = self._names()
        self._row_counts.close(names)
        self.cut_to_top_hits = self._row_counts.z_distribution.is_cut_to_top_hits()
        self.notices = [
            *self.plan.notices,
            *self._form_notices(),
            *self._row_notices(),
            *self._row_counts.notices(names),
        ]
        self.warnings += self._row_counts.warnings(names)

    def _form_notices(self) -> list[str]:
        notices = dict.fromkeys(notice for source in self.parts.sources for notice in source.notices())
        if self.parts.is_set:
            notices[f"{counted(len(self.parts.sources), 'file')} read as one study."] = None
        return list(notices)

    def _row_notices(self) -> list[str]:
        notices = []
        names = self._names()
        if self._reader.coded_alleles:
            notices.append("Alleles 1, 2, 3 and 4 were read as A, C, G and T.")
        if self._metadata.any_zero_based and "pos" in names:
            notices.append("The metadata says that positions are 0-based, so 1 was added to them.")
        if not names.keys() & set(P_ROLES):
            origin = (
                f"{names['chisq']} and {names['df']}"
                if "df" in names
                else "the test statistic, taken as normal"
            )
            notices.append(f"No p-value column is read; p-values come from {origin}.")
        return notices

    def describe(self) -> Reading:
        form, plan = self._source.form(), self.plan
        signs = {} if self.has_signs else plan.unread_signs
        alleles = {} if self.has_alleles else plan.unread_alleles
        shown_as = {"odds_ratio": "hazard_ratio"} if plan.hazard_ratios else {}
        if plan.se_of_ratio:
            shown_as["se"] = "ratio_se"
        return Reading(
            dialect=self.plan.dialect.name,
            dialect_title=self.plan.dialect.title,
            compression=form.compression,
            encoding=form.encoding,
            separator=form.separator,
            decimal_comma=self.decimal_comma,
            columns={shown_as.get(role, role): name for role, name in self._names().items()},
            n_source=self._sizes.described if self._sizes and self.has_n else None,
            build=self.build,
            broken_lines=list(self._row_counts.broken),
            odds_ratios=self.plan.odds_ratios and self._has_effects(),
            unread_signs=list(signs),
            unread_alleles=list(alleles),
            unread_roles=[*signs.values(), *alleles.values()],
            hazard_ratios=plan.hazard_ratios and self._has_effects(),
            convention=self.plan.convention if self.has_alleles else None,
        )

    def _has_effects(self) -> bool:
        return self.has_signs and bool({"beta", "odds_ratio"} & self.plan.columns.keys())

    def opened(self) -> OpenedStudy:
        has = Contents(
            ids=self.has_ids,
            positions=self.has_positions,
            alleles=self.has_alleles,
            signs=self.has_signs,
            n=self.has_n,
            effects=self._has_effects(),
            row_numbers=self.has_row_numbers,
            genes=self.plan.dialect.genes,
            gene_ids=self._has_gene_ids and not self.has_alleles,
        )
        return OpenedStudy(
            self.name,
            self.parts.path,
            self.size,
            self.build,
            has,
            files=self.parts.files,
            role=self.options.role,
        )

    def record(self) -> StudyRecord:
        """Return what is known of the study. It is complete once `batches` is exhausted."""
        z_distribution, coverage = self._row_counts.z_distribution, self._row_counts.coverage
        is_whole = z_distribution.rows > 0 and not self.cut_to_top_hits
        return StudyRecord(
            **vars(self.opened().on_build(coverage.positions.build(self.build, self.options.autosomes))),
            reading=self.describe(),
            rows_read=self.rows_read,
            fates=self.dropped,
            notes=self.notes,
            cut_to_top_hits=self.cut_to_top_hits,
            warnings=list(self.warnings),
            notices=list(self.notices),
            lambda_gc=round(z_distribution.lambda_gc(), 4) if is_whole else None,
            lambda_is_high=is_whole and z_distribution.is_inflated(self.options.inflation or 1),
            chromosomes=len(coverage.rows) or None,
            implied_autosomes=coverage.implied_autosomes(self.options.autosomes),
            repeating_files=self._row_counts.repeats.pair(),
        )


def _allele_names(batch: pa.RecordBatch) -> set[str]:
    """Return the one-character alleles in a batch."""
    names = [*batch["effect_allele"].unique().to_pylist(), *batch["other_allele"].unique().to_pylist()]
    return {name for name in names if name and len(name) == 1}


def open_study(source: Any, options: ReadOptions | None = None, scratch: Path | None = None) -> Study:
    """Open a file, a folder, a pattern, a pipe, an Arrow table or a data frame, reading only its first rows.

    A pipe or a workbook's sheet is first copied into the folder `scratch`.
    """
    options = options or ReadOptions()
    if options.n is not None and not (
        isinstance(options.n, int | float | np.number) and 0 < options.n < math.inf
    ):
        raise OptionError(f"{options.flag('n')} must be a positive number, not {options.n!r}.")
    given = given_columns(options)
    parts = open_parts(source, options, given, scratch)
    return Study(parts, options, {role: name for role, name in given.items() if role in SYNONYMS})
