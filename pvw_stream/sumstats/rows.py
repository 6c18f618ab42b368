"""From a block of cells to a batch in the one schema that the rest of pvw knows."""

from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pvw_stream.genome.chromosomes import HUMAN_AUTOSOMES
from pvw_stream.runtime.chunks import Bools, Floats, Ints
from pvw_stream.schemas import KEPT
from pvw_stream.sumstats import checks, filters, row_statistics, variants
from pvw_stream.sumstats.block import Block
from pvw_stream.sumstats.columns.finder import Plan
from pvw_stream.sumstats.columns.roles import N_ROLES, P_ROLES, SIGN_ROLES
from pvw_stream.sumstats.coverage import Coverage
from pvw_stream.sumstats.file_sets import StudyMetadata
from pvw_stream.sumstats.limits import MAX_ALLELE_BYTES, MAX_ID_BYTES, MAX_NAME_BYTES, MAX_POSITION
from pvw_stream.sumstats.options import ReadOptions
from pvw_stream.sumstats.text.numbers import POINT_OR_GROUP
from pvw_stream.sumstats.text.sources import Source
from pvw_stream.sumstats.text.strings import as_text, flags, is_total, lengths, like, nulled, present_text
from pvw_stream.sumstats.variants import ParsedLocus
from pvw_stream.sumstats.z_distribution import ZDistribution

SCHEMA = pa.schema(
    {
        "id": pa.string(),
        "chrom": pa.dictionary(pa.int32(), pa.string()),
        "pos": pa.int64(),
        "effect_allele": pa.string(),
        "other_allele": pa.string(),
        "z": pa.float64(),
        "log_p": pa.float64(),
        "n": pa.float64(),
        "freq": pa.float32(),
        "beta": pa.float32(),  # for the effect allele; a log odds ratio where the file has odds ratios
        "se": pa.float32(),
        "ref": pa.int8(),  # which allele the file calls REF: +1 the effect allele, -1 the other, 0 unknown
    }
)
_NUMERIC_ROLES = (
    "pos",
    "end",
    *P_ROLES,
    "p_exponent",
    *SIGN_ROLES,
    "se",
    "ci_lower",
    "ci_upper",
    "chisq",
    "df",
    "freq",
    "maf",
    "info",
    *N_ROLES,
)


@dataclass
class ReadBlock:
    """A block's batch and its bookkeeping. Lines count from 0 within the block."""

    batch: pa.RecordBatch
    line_count: int
    dropped: Counter[str]
    notes: Counter[str]
    checks: Counter[str]
    z_distribution: ZDistribution  # of the rows that are kept, before --inflation
    filtered_z_distribution: (
        ZDistribution | None
    )  # of those that a filter on a column of unknown meaning left out
    coverage: Coverage
    faults: list[tuple[int, str]]
    refusals: list[tuple[int, str]]
    last_is_short: bool


def _may_be_thousands(block: Block, pos: Floats) -> Bools:
    """Return which positions are written like 1.000, unless larger ones have such decimals too."""
    found = (pos >= 1) & (pos < 1000)

    def written_like(pattern: str, where: Bools) -> Bools:
        return like(as_text(block.pick(np.flatnonzero(where), ["pos"])["pos"]), pattern)

    if found.any():
        found[found] = written_like(POINT_OR_GROUP, found)
    if found.any() and (pos >= 1000).any() and written_like(r"[0-9]+\.000", pos >= 1000).any():
        found[:] = False
    return found


class RowReader:
    """Turns blocks into batches. It keeps no state, so it can run in any order and on any thread."""

    def __init__(self, plan: Plan, metadata: StudyMetadata, options: ReadOptions) -> None:
        self.plan, self.metadata, self.options = plan, metadata, options
        self.n = options.n and float(options.n)
        self.coded_alleles = False
        p_roles = [role for role in P_ROLES if role in plan.columns]
        # Columns that only refine a p of 0 or at a floor are parsed only in the rows that have one.
        spare = {*p_roles[1:], "chisq", "df"} if p_roles else set()
        if plan.dialect.inexact_p:
            spare -= {"chisq", "df"}
        eager = {role: index for role, index in plan.columns.items() if role not in spare}
        self.texts = {index for role, index in eager.items() if role not in _NUMERIC_ROLES}
        self.texts.update(plan.extra.values(), plan.where)
        self.numbers = set(eager.values()) - self.texts
        self.wanted = {*plan.columns.values(), *self.texts}
        self.schema = pa.schema([*SCHEMA, *(pa.field(KEPT + name, pa.string()) for name in plan.extra)])

    def read(self, source: Source, raw: Any, sample_rows: int) -> ReadBlock:
        block = Block(source.cells(raw, self.texts, self.numbers), self.plan, source)
        with np.errstate(all="ignore"):
            filters.drop_by_the_file(block)
            filtered = filters.drop_by_filters(block, self.options)
            found = row_statistics.statistics_of(block)
            n = (
                row_statistics.sample_sizes(block, self.metadata.of(source))
                if self.n is None
                else np.full(block.size, self.n)
            )
            ids = present_text(block.column("id")) if block.has("id") else pa.nulls(block.size, pa.string())
            block.limit(lengths(ids), MAX_ID_BYTES, "an id")
            block.reject(is_total(ids), "id", "marks a row of totals")
            locus = None
            if self.plan.locus_from_id or self.plan.alleles_from_id:
                locus = variants.parse_ids(present_text(block.column("locus")) if block.has("locus") else ids)
            chrom, pos, chrom_names = self._positions(block, locus)
            effect, other, ref = self._alleles(block, locus)
            freq = row_statistics.frequencies(block)
            tally = checks.tally(block, found, n, sample_rows)
            whole = block.keep.all()
            z_distribution = ZDistribution.of(found.size if whole else found.size[block.keep])
            filtered_z_distribution = (
                ZDistribution.of(found.size[filtered & (found.size >= 0)]) if filtered.any() else None
            )
            if self.options.inflation:
                found = row_statistics.deflated(found, self.options.inflation)
        columns = [ids, chrom, pos, effect, other, found.z, found.log_p, n, freq, found.beta, found.se, ref]
        for index in self.plan.extra.values():
            strings = as_text(block.cells.columns[index])
            columns.append(nulled(strings, lengths(strings) == 0))
        batch = pa.RecordBatch.from_arrays(columns, schema=self.schema)
        batch = batch if whole else batch.filter(pa.array(block.keep))
        return ReadBlock(
            batch=batch,
            line_count=block.cells.line_count,
            dropped=block.dropped,
            notes=block.notes(),
            checks=tally,
            z_distribution=z_distribution,
            filtered_z_distribution=filtered_z_distribution,
            coverage=Coverage.of(batch["chrom"], batch["pos"], chrom_names),
            faults=sorted(block.faults),
            refusals=sorted(block.refusals),
            last_is_short=block.cells.last_is_short,
        )

    def _positions(self, block: Block, locus: ParsedLocus | None) -> tuple[pa.Array, pa.Array, list[str]]:
        if not self.plan.locus_from_id:
            locus = None
        autosomes = self.options.autosomes
        aliases = self.plan.dialect.chromosomes if autosomes == HUMAN_AUTOSOMES else {}
        written = locus.chrom if locus else pa.nulls(block.size, pa.string())
        chrom, names = variants.chromosomes(
            block.column("chrom") if block.has("chrom") else written, aliases, autosomes
        )
        if max(map(len, names), default=0) > MAX_NAME_BYTES:
            block.limit(lengths(chrom.dictionary_decode()), MAX_NAME_BYTES, "a chromosome name")
        if is_total(chrom.dictionary).any():
            block.reject(is_total(chrom.dictionary_decode()), "chrom", "marks a row of totals")
        if block.has("pos"):
            pos = block.numbers("pos", "count")
            block.reject(_may_be_thousands(block, pos), "pos", "may have a point between thousands")
            pos = pos + (1 if self.metadata.of(block.source).zero_based else 0)
            block.reject((pos > MAX_POSITION) | (np.floor(pos) < pos), "pos", "is not a position")
            if block.has("end"):
                end = block.numbers("end", "count")
                pos = np.where(end >= pos, (pos + end) // 2, pos)
        elif locus:
            pos = locus.pos
            if block.has("chrom"):
                own = variants.chromosomes(written, aliases, autosomes)[0].dictionary_decode()
                pos = np.where(flags(pc.equal(own, chrom.dictionary_decode())), pos, np.nan)
            block.note("position_from_id", ~np.isnan(pos))
        else:
            pos = np.full(block.size, np.nan)
        placed = (pos >= 1) & (pos <= MAX_POSITION)
        if chrom.null_count:
            placed &= flags(chrom.is_valid())
        if placed.all():
            return chrom, pa.array(pos.astype(np.int64)), names
        block.note("no_position", ~placed)
        return chrom, pa.array(np.where(placed, pos, 0).astype(np.int64), mask=~placed), names

    def _alleles(self, block: Block, locus: ParsedLocus | None) -> tuple[pa.Array, pa.Array, Ints]:
        unknown = pa.nulls(block.size, pa.string())

        def read(role: str) -> pa.Array:
            return variants.alleles(block.column(role), self.coded_alleles) if block.has(role) else unknown

        effect, other = read("effect_allele"), read("other_allele")
        if block.has("effect_allele") and not block.has("other_allele"):
            if block.has("ref") or block.has("alt"):
                other = variants.counterpart(effect, read("ref"), read("alt"))
            elif locus and self.plan.alleles_from_id:
                other = variants.counterpart(effect, locus.first, locus.second)
        elif block.has("alleles") and not block.has("effect_allele"):
            pair = variants.split_pair(block.column("alleles"), lists=False)
            effect, other = (variants.alleles(one, self.coded_alleles) for one in pair)
        elif block.has("other_effect") and not block.has("effect_allele"):
            pair = variants.split_pair(block.column("other_effect"), lists=True)
            other, effect = (variants.alleles(one, self.coded_alleles) for one in pair)
        elif locus and self.plan.alleles_from_id:
            effect, other = locus.second, locus.first
            block.note("alleles_from_id", flags(effect.is_valid()))
        ref = np.full(block.size, self.plan.ref, np.int8)
        if block.has("stated_ref"):
            ref = variants.which_is_ref(effect, other, read("stated_ref"))
        elif locus and self.plan.dialect.effect_in_id and not self.plan.ref:
            ref = variants.which_is_ref(effect, other, locus.first)
        if block.has("provisional_ref"):
            ref[flags(pc.equal(as_text(block.column("provisional_ref")), "Y"))] = 0
        if block.has("strand"):
            effect, other, minus = variants.to_forward_strand(effect, other, block.column("strand"))
            block.note("minus_strand", minus)
        for column in (effect, other):
            block.limit(lengths(column), MAX_ALLELE_BYTES, "an allele")
        return effect, other, ref
