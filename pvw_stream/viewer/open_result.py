"""One open result, and the answers that the page gets about it."""

import math
import threading
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pvw_stream.errors import OptionError
from pvw_stream.genome import coordinates
from pvw_stream.genome.builds import GenomeBuild
from pvw_stream.genome.chromosomes import canonical_chrom, is_chromosome
from pvw_stream.inference.normal import log_p_of_size
from pvw_stream.inference.region_sums import ranges
from pvw_stream.quantities import neg_log10_of, printable, shortened
from pvw_stream.query.finder import GENOME, RowFinder
from pvw_stream.query.lookup import Hmp, VariantQuery
from pvw_stream.query.selection import Selection
from pvw_stream.runtime.chunks import Ints
from pvw_stream.runtime.job import Job
from pvw_stream.store.stored import Stored
from pvw_stream.viewer.plot_data import PlotData, Scene
from pvw_stream.viewer.signal_list import JsonRow, Page, SignalList
from pvw_stream.weights.registry import scheme_of
from pvw_stream.wording.facts import key_facts

# Of the facts, those that would push the plot off the screen.
_DETAILS = ("Known", "Lookup", "Loci", "Regions", "Levels", "Lambda", "LD score", "Level")

_MOST_VARIANTS = 20  # at one position, or of one id
_MOST_GENES = 300
_MOST_SUGGESTIONS = 12
_AROUND_A_VARIANT, _AROUND_A_GENE = 250_000, 50_000


@dataclass(frozen=True)
class Chromosome:
    name: str
    start: int
    end: int
    shift: float  # added to a position, it gives the x of the genome's view in bases


@dataclass(frozen=True)
class Description:
    name: str
    facts: dict[str, str]
    warnings: list[str]
    chromosomes: list[Chromosome]  # those with positions
    weighted: bool
    priors: int
    alpha: float
    threshold_name: str
    neg_log10_threshold: float
    log10_weight_range: tuple[float, float]
    weights_floored: bool  # whether some are below that range
    added_columns: dict[str, str]  # the name in a variant's row, by the usual name
    ratio: str | None  # "OR" or "HR", if β is the logarithm of one
    has_genes: bool
    has_independence: bool  # it is known which signals are shadows
    inflation: float | None  # by which every χ² was divided


@dataclass(frozen=True)
class SearchResult:
    """Where a search leads."""

    region: str | None
    variant: str | None = None
    note: str | None = None
    lists_signals: bool = False  # the table should have those in view, and not all


@dataclass(frozen=True)
class Details:
    """A variant's row, and what other tables and its z-scores say of it."""

    row: JsonRow
    neg_log10_prior_p: float | None
    replication: JsonRow | None


def _around(chrom: str, start: int, end: int, flank: int) -> str:
    return f"{chrom}:{max(1, start - flank)}-{end + flank}"


def _neg_log10_p(z: float | None) -> float | None:
    return None if z is None else float(neg_log10_of(log_p_of_size(np.array([abs(z)])))[0])


class OpenResult:
    """A result that the viewer reads and never writes. Its files close with the last request that uses it."""

    def __init__(self, stored: Stored, job: Job) -> None:
        self.stored = stored
        self.version = str(self.stored.document["crc32"])
        self._finder = RowFinder(self.stored, job, save_index=False)
        self.signal_list = SignalList(self._finder)
        self._lock = threading.Lock()
        self._plot_data: PlotData | None = None

    @property
    def build(self) -> GenomeBuild:
        return self.stored.summary.genome

    @property
    def has_positions(self) -> bool:
        return self.stored.summary.joined.variants_with_position > 0

    @property
    def plot_data(self) -> PlotData:
        if not self.has_positions:
            raise OptionError("This result has no positions, so there is nothing to plot.")
        with self._lock:
            self._plot_data = self._plot_data or PlotData(self._finder)
            return self._plot_data

    def describe(self) -> Description:
        summary, chromosomes, weights = self.stored.summary, [], (0.0, 0.0)
        if self.has_positions:
            track, weight_range = self.plot_data.track, self.plot_data.weight_range
            weights = weight_range.low, weight_range.high
            chromosomes = [
                Chromosome(
                    track.names[n].as_py(), int(track.start[n]), int(track.end[n]), float(track.shift[n])
                )
                for n in track.shown
            ]
        return Description(
            name=printable(self.stored.folder.name),
            facts={label: text for label, text in key_facts(summary).items() if label not in _DETAILS},
            warnings=[printable(warning) for warning in summary.warnings],
            chromosomes=chromosomes,
            weighted=scheme_of(summary.options.weighting).changes_weights,
            priors=len(summary.options.priors),
            alpha=summary.options.testing.alpha,
            neg_log10_threshold=-math.log10(summary.tested.q_unweighted),
            threshold_name="Level for loci, no weights"
            if summary.tested.levels
            else "Bonferroni, no weights",
            log10_weight_range=weights,
            weights_floored=self.has_positions and self.plot_data.weight_range.floored,
            added_columns=self.stored.variants.added_columns,
            ratio=summary.joined.current.reading.short_ratio,
            has_independence=summary.findings.independent_signals is not None,
            has_genes=len(self._genes) > 0,
            inflation=None if summary.options.reading.inflation == 1 else summary.options.reading.inflation,
        )

    def _range(self, region: str) -> tuple[int, int, int]:
        """Return the chromosome's number, the start and the end of a region."""
        number = self._finder.chromosome_number(region)
        if number is not None:
            track = self.plot_data.track
            start, end = int(track.start[number]), int(track.end[number])
        elif found := self._finder.parse_range(region):
            number, start, end = self._finder.chromosome_number(found[0]), max(found[1], 1), found[2]
        else:
            raise OptionError(f"{shortened(region)} is not a range such as 22:29,000,000-31,000,000.")
        if number is None or not start <= min(end, coordinates.MAX_POSITION):
            raise OptionError(f"This result has no variant in {shortened(region)}.")
        return number, start, min(end, coordinates.MAX_POSITION)

    def covers(self, region: str) -> bool:
        """Return whether the result has positions on a region's chromosome."""
        extent = self._finder.parse_range(region)
        return (
            self.has_positions and self._finder.chromosome_number(extent[0] if extent else region) is not None
        )

    def scene(self, region: str) -> Scene:
        return self.plot_data.genome if region == GENOME else self.plot_data.part(*self._range(region))

    def _select(self, region: str) -> Selection:
        """Select a region's variants by position alone, which needs no index."""
        if self._finder.whole_rows(region):
            return self._finder.select([region], wholes=True)
        number, start, end = self._range(region)
        extent = coordinates.ranges_table([(self.stored.chromosome_names[number].as_py(), start, end)])
        return Selection(self.stored, [region], self._finder.spans_of(np.zeros(1, np.int64), extent))

    def variants_in(self, region: str) -> VariantQuery:
        return VariantQuery(self.stored, self._select(region), self._finder.job.threads)

    @cached_property
    def _genome_hmp(self) -> JsonRow | None:
        return self._hmp(GENOME)

    def hmp(self, region: str) -> JsonRow | None:
        return self._genome_hmp if region == GENOME else self._hmp(region)

    def _hmp(self, region: str) -> JsonRow | None:
        rows = Hmp(self._select(region), self._finder.job.threads).table.to_pylist()
        return rows[0] if rows else None

    @cached_property
    def _genes(self) -> pa.Table:
        """Return the genes or, if there are none, the scanned regions that have names."""
        genes = self.stored.genes.table
        if len(genes):
            return genes
        regions = self.stored.small_table("region_sets")
        return regions.filter(pc.is_valid(regions["name"]))

    def genes(self, region: str) -> Page:
        """Return the genes in view, unless they are too many to draw."""
        if region == GENOME:
            return Page([], len(self._genes))
        number, start, end = self._range(region)
        overlaps = (pc.field("start_pos") <= end) & (pc.field("end_pos") >= start)
        here = self._genes.filter((pc.field("chrom") == self.stored.chromosome_names[number]) & overlaps)
        return Page(here.to_pylist() if len(here) <= _MOST_GENES else [], len(here))

    def suggestions(self, text: str) -> list[str]:
        names = self._genes["name"]
        names = pc.unique(names.filter(pc.starts_with(pc.utf8_lower(names), text.strip().lower())))
        return sorted(names.to_pylist(), key=lambda name: (len(name), name))[:_MOST_SUGGESTIONS]

    def _replication(self, index: int, rows: Ints) -> list[JsonRow | None]:
        if "replication" not in self.stored.table_names:
            return [None] * len(rows)
        found = self.stored.read("replication", index, ["z", "beta", "se"], rows=rows).to_pylist()
        return [None if x["z"] is None else x | {"neg_log10_p": _neg_log10_p(x["z"])} for x in found]

    def _first_few(self, selection: Selection) -> list[Details]:
        found: list[Details] = []
        for index in selection.chunks:
            spans = selection.in_chunk(index)
            rows = np.unique(ranges(spans.first, spans.stop - spans.first))[: _MOST_VARIANTS - len(found)]
            if len(rows):
                pairs = zip(
                    self.stored.variants.read(index, rows).to_pylist(),
                    self._replication(index, rows),
                    strict=True,
                )
                found += [Details(row, _neg_log10_p(row["prior_z"]), other) for row, other in pairs]
            if len(found) == _MOST_VARIANTS:
                break
        return found

    def details(self, term: str) -> list[Details]:
        """Return the first few variants that a position or any other term names, the strongest first."""
        place, found = self._finder.parse_range(term), []
        if place and place[1] >= 1 and self._finder.chromosome_number(place[0]) is not None:
            found = self._first_few(self._select(term))
        found = found or (self._first_few(self._finder.select([term])) if term else [])
        return sorted(found, key=lambda each: -each.row["neg_log10_p"])

    def _named_range(self, term: str) -> SearchResult | None:
        """Return the view of a gene or a scanned region, with the lead of its strongest signal."""
        finder = self._finder
        extents = (x for known in (finder.genes, finder.regions) for x in known.named([term])[1].to_pylist())
        named = [x for x in extents if self.covers(x["chrom"])]
        if not named:
            return None
        chrom, start, end = named[0].values()
        apart = sum(x["chrom"] != chrom or x["start_pos"] > end or x["end_pos"] < start for x in named)
        note = f"{apart + 1} regions have this name. This is the first." if apart else None
        region = _around(chrom, start, end, _AROUND_A_GENE)
        leads = [x["lead_pos"] for x in self.signals(region, "neg_log10_p", True, "", 0).rows]
        in_view = [f"{chrom}:{pos}" for pos in leads if start - _AROUND_A_GENE <= pos <= end + _AROUND_A_GENE]
        return SearchResult(region, in_view[0] if in_view else None, note, lists_signals=True)

    def search(self, term: str) -> SearchResult:
        finder, term, autosomes = self._finder, term.strip(), self.stored.options.reading.autosomes
        if self.has_positions and finder.whole_rows(term):
            number = finder.chromosome_number(term)
            return SearchResult(GENOME if number is None else self.stored.chromosome_names[number].as_py())
        if self.has_positions and is_chromosome(term, autosomes):  # though 23 is also the id of a gene
            raise OptionError(f"This result has no variant on chromosome {canonical_chrom(term, autosomes)}.")
        extent = finder.parse_range(term)
        if extent and extent[1] < extent[2]:
            self._range(term)
            return SearchResult(_around(*extent, flank=0), lists_signals=True)
        is_own_row = self.stored.summary.of_genes and self.details(term)  # in a study of genes
        if not is_own_row and (named := self._named_range(term)):
            return named
        if rows := [each.row for each in self.details(term)]:
            chrom, pos = rows[0]["chrom"], rows[0]["pos"]
            if chrom is None or pos is None:
                return SearchResult(None, term)
            apart = any((row["chrom"], row["pos"]) != (chrom, pos) for row in rows)
            note = "Variants at several positions have this name. This is the strongest." if apart else None
            return SearchResult(_around(chrom, pos, pos, _AROUND_A_VARIANT), f"{chrom}:{pos}", note)
        if extent and finder.chromosome_number(extent[0]) is not None:
            return SearchResult(
                _around(*extent, _AROUND_A_VARIANT), note="No variant is at this very position."
            )
        hint = ""
        if finder.lacks_its_genes:
            hint = " The file of --genes is on another genome build, and was left out."
        elif self.has_positions and not len(self._genes):
            hint = " For names of genes, add them with `pvw scan OUT --genes FILE`."
        raise OptionError(f"Not found: {shortened(term)}.{hint}")

    def _reaching_into(self, region: str) -> pc.Expression:
        """Return the condition that a signal's hits reach into a region."""
        if region == GENOME or not self.covers(region):
            return pc.scalar(region == GENOME)
        number, start, end = self._range(region)
        overlaps = (pc.field("start_pos") <= end) & (pc.field("end_pos") >= start)
        return (pc.field("chrom") == self.stored.chromosome_names[number]) & overlaps

    def signals(self, region: str, sort: str, descending: bool, status: str, first: int) -> Page:
        return self.signal_list.page(self._reaching_into(region), sort, descending, status, first)
