"""Read the current study of a stored result as a prior or a replication study, in place of its file."""

import os
from collections import Counter
from collections.abc import Generator, Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
import pyarrow as pa

from pvw_stream.errors import InputError, OptionError
from pvw_stream.genome.builds import GenomeBuild
from pvw_stream.genome.chromosomes import todays_names
from pvw_stream.inference.normal import size_from_log_p
from pvw_stream.paths import study_files
from pvw_stream.quantities import LN_10, counted, file_name, listed
from pvw_stream.runtime.arrow_tables import masked, numbers, whole
from pvw_stream.runtime.chunks import ordered_map
from pvw_stream.schemas import table_path
from pvw_stream.store.stored import Stored, open_as_written
from pvw_stream.sumstats.coverage import Coverage
from pvw_stream.sumstats.filters import is_rarer
from pvw_stream.sumstats.options import ReadOptions
from pvw_stream.sumstats.records import OpenedStudy, StudyRecord
from pvw_stream.sumstats.rows import SCHEMA
from pvw_stream.sumstats.text.streams import Progress
from pvw_stream.sumstats.z_distribution import ZDistribution

_COLUMNS = [*SCHEMA.names, "neg_log10_p", "n_is_filled"]
_NEED_THE_FILE = ("format", "column", "where", "min_info", "inflation")


class ResultStudy:
    """Gives the rows that the result's own study gave, after that run's filters and corrections.

    What the run added to them, such as the positions of a prior, is taken away again.
    """

    def __init__(self, folder: str, options: ReadOptions) -> None:
        self.name, self.options, self._folder = folder, options, Path(folder).resolve()
        for name in _NEED_THE_FILE:
            if getattr(options, name):
                raise OptionError(
                    f"{options.flag(name)} applies to a file, and {folder} is a result, which has been read "
                    "already. Give the study's own file instead."
                )
        # The result is not kept open, as a run may have a hundred priors.
        with open_as_written(self._folder) as stored:
            self._summary, self._joined = stored.summary, stored.files[table_path("joined")]
            self._names = todays_names(stored.chromosome_names.to_pylist())
            self._has_effects = "beta" in stored.schema("joined").names  # format 1 has none
        self.size: int | None = self._joined.size
        self._own = self._summary.joined.current
        self._borrowed = any(prior.matching.positions_from_prior for prior in self._summary.joined.priors)
        self._autosomes = self._summary.options.reading.autosomes
        self._check_species()
        self._reset()

    def _check_species(self) -> None:
        """Refuse a result whose X, Y or MT may be autosomes in the species of this run."""
        wanted = self.options.autosomes
        if wanted > self._autosomes and {"X", "Y", "MT"} & set(self._names) and not self._borrowed:
            raise InputError(
                f"{self.name} was made for {self._autosomes} autosomes, and this run is for {wanted}. "
                f"Make it again with --autosomes {wanted}."
            )

    def _implied_autosomes(self) -> int | None:
        """Return the result's number of autosomes, if the names that it holds would mean X to this run."""
        numbered = (int(name) for name in self._names if name.isascii() and name.isdecimal())
        beyond = any(self.options.autosomes < number <= self._autosomes for number in numbered)
        return self._autosomes if beyond and not self._borrowed else None

    def with_autosomes(self, autosomes: int) -> "ResultStudy":
        return ResultStudy(self.name, replace(self.options, autosomes=autosomes))

    def _reset(self) -> None:
        self._coverage, self._sizes, self._rows_read = Coverage(), ZDistribution(), 0
        self._dropped, self._notes = Counter[str](), Counter[str]()

    def _batch(self, stored: Stored, index: int) -> pa.RecordBatch:
        present = [name for name in stored.schema("joined").names if name in _COLUMNS and name != "chrom"]
        table = stored.read("joined", index, present)

        def values(name: str, missing: float = np.nan) -> pa.Array:
            found = numbers(table[name]) if name in present else np.full(len(table), missing)
            return pa.array(found).cast(SCHEMA.field(name).type)

        number = stored.chromosome_numbers(index).astype(np.int32)
        known = (number < len(self._names)) & (not self._borrowed)
        n = np.full(len(table), float(self.options.n)) if self.options.n else numbers(table["n"])
        # A prior's gaps would be filled with the same median again. Those of a replication study stay.
        if "n_is_filled" in present and self.options.role != "prior" and not self.options.n:
            n = np.where(numbers(table["n_is_filled"]), np.nan, n)
        columns = {
            **{
                name: whole(table[name].cast(pa.string())) for name in ("id", "effect_allele", "other_allele")
            },
            "chrom": pa.DictionaryArray.from_arrays(
                masked(number, known), pa.array(self._names, pa.string())
            ),
            "pos": pa.nulls(len(table), pa.int64()) if self._borrowed else whole(table["pos"]),
            **{name: values(name) for name in ("z", "freq", "beta", "se")},
            "log_p": pa.array(numbers(table["neg_log10_p"]) * -LN_10 + 0.0),
            "n": pa.array(n),
            "ref": values("ref", 0),
        }
        return pa.RecordBatch.from_arrays([columns[name] for name in SCHEMA.names], schema=SCHEMA)

    def _filtered_and_counted(self, batch: pa.RecordBatch) -> pa.RecordBatch:
        self._rows_read += len(batch)
        if self.options.min_maf:
            freq = numbers(batch["freq"]).astype(np.float64)
            rare = is_rarer(freq, self.options.min_maf)
            self._dropped["low_maf"] += int(rare.sum())
            self._notes["maf_unknown"] += int(np.isnan(freq).sum())
            batch = batch.filter(~rare)
        self._sizes += ZDistribution.of(size_from_log_p(numbers(batch["log_p"])))
        self._coverage.add(Coverage.of(batch["chrom"], batch["pos"], ()))
        return batch

    def batches(self, threads: int = 1, progress: Progress | None = None) -> Generator[pa.RecordBatch]:
        self._reset()
        with open_as_written(self._folder) as stored:
            if stored.files[table_path("joined")] != self._joined:
                raise InputError(
                    f"Another command has replaced {self.name} since this one began. Run it again."
                )
            count = stored.chunk_count
            for batch in ordered_map(lambda index: self._batch(stored, index), range(count), threads):
                if progress:
                    progress(self._joined.size // count)
                if len(batch := self._filtered_and_counted(batch)):
                    yield batch
        if self.options.min_maf and self._rows_read in (*self._dropped.values(), *self._notes.values()):
            cause = "no frequency to filter on" if self._notes.total() else "no row that is common enough"
            raise InputError(f"{self.options.flag('min_maf')}: {self.name} holds {cause}.")

    def opened(self) -> OpenedStudy:
        own, stated = self._own.has, GenomeBuild.stated(self._own.reading.build)
        has = replace(own, n=own.n or bool(self.options.n), effects=own.effects and self._has_effects)
        files = study_files(os.fspath(self._folder))
        study = OpenedStudy(
            self.name, os.fspath(self._folder), self.size, None, has, files=files, role=self.options.role
        )
        return study.on_build(stated)

    def _notices(self) -> Iterator[str]:
        own, inflation = self._own, self._summary.options.reading.inflation
        left_out = own.rows_read - self._summary.joined.variants
        changes = [f"without the {counted(left_out, 'row')} that it left out"] * bool(left_out)
        changes += [f"with every χ² divided by {inflation or 1:g}"] * (inflation not in (None, 1))
        if own.filled_n and not self.options.n and self.options.role == "prior":
            changes += [f"with the median sample size in {counted(own.filled_n.rows, 'row')}"]
        how = f", {listed(changes)}" if changes else ""
        yield f"This result stands for {file_name(own.name)}{how}."
        if not self._has_effects:
            yield "A result of format 1 holds no β, standard errors or frequencies."

    def _warnings(self) -> Iterator[str]:
        if count := len(self._own.warnings):
            yield f"Reading its file gave {counted(count, 'warning')}, which its own report has."
        choosers = [prior.study.name for prior in self._summary.joined.priors if prior.study.cut_to_top_hits]
        if choosers and self._own.fates.get("unmatched"):
            yield (
                f"It holds only the variants among the top hits of {listed(choosers)} (--unmatched drop). If "
                "those come from the current study, the error rate does not hold: give its own file instead."
            )

    def record(self) -> StudyRecord:
        """Return what is known of the study. It is complete once `batches` is exhausted."""
        own, opened = self._own, self.opened()
        reading = replace(
            own.reading,
            dialect="pvw-result",
            dialect_title="pvw result",
            compression=None,
            encoding=None,
            separator=None,
            decimal_comma=False,
            n_source=self.options.flag("n") if self.options.n else own.reading.n_source,
            broken_lines=(),
            # Their advice is about the file's columns, which can no longer be chosen.
            unread_signs=(),
            unread_alleles=(),
            unread_roles=(),
            convention=None,
        )
        is_whole = self._sizes.rows > 0 and not own.cut_to_top_hits
        return StudyRecord(
            **vars(opened.on_build(self._coverage.positions.build(opened.build, self._autosomes))),
            reading=reading,
            rows_read=self._rows_read,
            fates=dict(+self._dropped),
            notes=dict(+self._notes),
            cut_to_top_hits=own.cut_to_top_hits,
            warnings=list(self._warnings()),
            notices=list(self._notices()),
            lambda_gc=round(self._sizes.lambda_gc(), 4) if is_whole else None,
            lambda_is_high=is_whole and self._sizes.is_inflated(1),
            chromosomes=len(self._coverage.rows) or None,
            implied_autosomes=self._implied_autosomes(),
        )
