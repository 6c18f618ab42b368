"""Turn search terms into rows: ids, ranges, genes, and the names of scanned regions and groups."""

from bisect import bisect_left
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pvw_stream.genome import coordinates
from pvw_stream.genome.builds import GenomeBuild
from pvw_stream.genome.chromosomes import canonical_chrom, parse_range
from pvw_stream.genome.ids import term_keys
from pvw_stream.query.id_index import IdIndex
from pvw_stream.query.selection import Selection, Spans
from pvw_stream.reference.genes import UNPLACED, search_names
from pvw_stream.runtime.arrow_tables import whole
from pvw_stream.runtime.chunks import Ints, ordered_map
from pvw_stream.runtime.job import Job
from pvw_stream.schemas import KEPT
from pvw_stream.store.stored import Stored

GENOME = "genome"
_EXTENT = ["chrom", "start_pos", "end_pos"]


class Extents:
    """Ranges that are known by name, in any case."""

    def __init__(self, table: pa.Table, name_columns: Sequence[str]) -> None:
        self._table = pa.concat_tables(
            table.select(_EXTENT).append_column("name", search_names(table[column]))
            for column in name_columns
        )

    @property
    def are_placed(self) -> bool:
        return not pc.any(pc.equal(self._table["chrom"], UNPLACED)).as_py()

    def only(self, names: Sequence[str]) -> "Extents":
        wanted = pc.is_in(self._table["name"], search_names(pa.array(names, pa.string())))
        return Extents(self._table.filter(wanted), ["name"])

    def named(self, names: Sequence[str]) -> tuple[Ints, pa.Table]:
        """Return, for each range that has one of these names, the name's number and the range."""
        if not len(self._table):
            return np.zeros(0, np.int64), self._table.select(_EXTENT)
        lowered = search_names(pa.array(names, pa.string()))
        found = self._table.filter(pc.is_in(self._table["name"], lowered))
        owners: dict[str, list[int]] = {}
        for number, name in enumerate(lowered.to_pylist()):
            owners.setdefault(name, []).append(number)
        pairs = [
            (number, row) for row, name in enumerate(found["name"].to_pylist()) for number in owners[name]
        ]
        which, rows = np.array(pairs, np.int64).reshape(-1, 2).T
        return which, found.select(_EXTENT).take(rows)


@dataclass(frozen=True)
class LentGenes:
    """Genes of another result, which serve any on the same build."""

    extents: Extents
    build: GenomeBuild


class RowFinder:
    """Keeps what makes the next look-up in an open result fast. Any thread may call any method."""

    def __init__(self, stored: Stored, job: Job, *, save_index: bool = True, once: bool = False) -> None:
        self.stored, self.job = stored, job
        self._ids = IdIndex(stored, job, save=save_index, once=once)
        stored.spread_look_ups = job.threads > 1
        self._last_coordinates: dict[int, int] = {}

    @property
    def _autosomes(self) -> int:
        return self.stored.options.reading.autosomes

    def close(self) -> None:
        self._ids.close()

    def parse_range(self, term: str) -> tuple[str, int, int] | None:
        return parse_range(term, self._autosomes)

    def chromosome_number(self, name: str) -> int | None:
        names = self.stored.chromosome_names
        wanted = coordinates.as_stored(pa.array([canonical_chrom(name, self._autosomes)]), names)
        number: int = pc.index(names, wanted[0]).as_py()
        return number if number >= 0 else None

    def _last_coordinate(self, index: int) -> int:
        if index not in self._last_coordinates:
            self._last_coordinates[index] = self.stored.last_coordinate(index)
        return self._last_coordinates[index]

    def rows_before(self, wanted: Ints) -> Ints:
        """Return how many variants come before each coordinate."""
        stored, indices = self.stored, range(self.stored.chunk_count)
        chunk = np.array(
            [bisect_left(indices, x, key=self._last_coordinate) for x in wanted.tolist()], np.int64
        )
        rows = np.full(len(wanted), stored.rows)

        def search(index: int) -> None:
            here = chunk == index
            rows[here] = stored.span(index)[0] + np.searchsorted(stored.coordinates(index), wanted[here])

        needed = sorted(set(chunk.tolist()) - {stored.chunk_count})
        list(ordered_map(search, needed, min(self.job.threads, len(needed))))
        return rows

    def spans_of(self, term: Ints, regions: pa.Table) -> Spans:
        """Return the rows in a table of ranges."""
        first, last = coordinates.region_coordinates(regions, self.stored.chromosome_names)
        rows = self.rows_before(np.append(first, last + 1))
        return Spans(term, rows[: len(first)], rows[len(first) :])

    @cached_property
    def regions(self) -> Extents:
        """Return the regions that were scanned."""
        return Extents(self.stored.small_table("region_sets"), ["name"])

    @cached_property
    def genes(self) -> Extents:
        return Extents(self.stored.genes.table, ["name", "gene_id"])

    @property
    def lacks_its_genes(self) -> bool:
        """Return whether the genes of --genes were left out, as they are on another build."""
        return bool(self.stored.options.loci.genes) and not len(self.stored.genes.table)

    def _by_extent(self, known: Extents, owners: Ints, names: Sequence[str]) -> Spans:
        which, extents = known.named(names)
        return self.spans_of(owners[which], extents) if len(which) else Spans.none()

    def _by_gene(
        self, owners: Ints, names: Sequence[str], lent: Sequence[LentGenes]
    ) -> tuple[Spans, list[str]]:
        """Find the rows in each gene. Also return the genes that only results on other builds can place."""
        spans, elsewhere = self._by_extent(self.genes, owners, names), Spans.none().term
        for genes in lent:
            rest = np.flatnonzero(~np.isin(owners, spans.term))
            if genes.extents.are_placed and genes.build.agrees_with(self.stored.summary.genome):
                spans += self._by_extent(genes.extents, owners[rest], [names[at] for at in rest.tolist()])
            else:
                elsewhere = np.union1d(elsewhere, genes.extents.named(names)[0])
        return spans, [names[at] for at in elsewhere.tolist() if owners[at] not in spans.term]

    @cached_property
    def _tested_genes(self) -> dict[str, list[int]]:
        """Return the rows of a study of genes, by their own ids and by the names and ids in --genes."""
        ids = pa.concat_tables(self.stored.pieces("joined", ["id"]))["id"]
        genes = self.stored.genes.table.take(self.stored.genes.rows_of(ids))
        rows: dict[str, list[int]] = {}
        for column in (ids, genes["name"], genes["gene_id"]):
            for row, name in enumerate(search_names(column).to_pylist()):
                rows.setdefault(name, []).append(row)
        return rows

    def _rows_of_genes(self, owners: Ints, names: Sequence[str]) -> Spans:
        """Find each gene's own row in a study of genes, and not what lies at its place."""
        wanted = zip(owners.tolist(), search_names(pa.array(names, pa.string())).to_pylist(), strict=True)
        pairs = {(owner, row) for owner, name in wanted for row in self._tested_genes.get(name, ())}
        return Spans.of_rows(*np.array(sorted(pairs), np.int64).reshape(-1, 2).T)

    @cached_property
    def _group_names(self) -> dict[str, pa.Array]:
        """Return the names of the scanned groups, by the stored column that holds them."""
        stored, names = self.stored, {}
        columns = {name.lower(): name for name in stored.variants.kept_columns}
        if not columns:  # then there are no groups, and the whole summary need not be loaded
            return {}
        for scan in stored.summary.scanned.scans:
            if scan.kind == "groups":
                pieces = stored.pieces("regions", ["level", "name"])
                parts = [whole(t["name"].filter(pc.equal(t["level"], scan.level))) for t in pieces]
                names[columns[(KEPT + scan.level).lower()]] = pa.chunked_array(parts, pa.string())
        return names

    def _by_id(self, owners: Ints, names: Sequence[str]) -> Spans:
        """Find names as ids. One that is no variant's id as it stands is tried as each of the ids in it."""
        exact, parts = term_keys(names)
        term, rows = self._ids.find(exact)
        found = np.zeros(len(names), bool)
        found[term] = True
        more_terms, more_rows = self._ids.find(parts.take(~found[parts.rows]))
        return Spans.of_rows(owners[term], rows) + Spans.of_rows(owners[more_terms], more_rows)

    def whole_rows(self, term: str) -> tuple[int, int] | None:
        """Return the first row and the stop row of the chromosome with this name, or of the "genome"."""
        if term.lower() == GENOME:
            return 0, self.stored.rows
        number = self.chromosome_number(term)
        if number is None:
            return None
        first, count = (self.stored.chromosomes[c][number].as_py() for c in ("first_row", "num_variants"))
        return first, first + count

    def select(
        self, terms: Iterable[str], *, wholes: bool = False, lent_genes: Sequence[LentGenes] = ()
    ) -> Selection:
        """Find the rows of the distinct terms. With `wholes`, a term can be a chromosome or the genome."""
        distinct = distinct_terms(terms)
        spans, ranges, names = Spans.none(), {}, {}
        for number, term in enumerate(distinct):
            rows = self.whole_rows(term) if wholes else None
            if rows:
                spans += Spans(term=np.array([number]), first=np.array([rows[0]]), stop=np.array([rows[1]]))
                continue
            found = self.parse_range(term) if ":" in term else None
            if found:
                ranges[number] = found
            if not found or found[1] == found[2]:  # a single position, such as 1:12345, is often an id too
                names[number] = term
        if ranges:
            spans += self.spans_of(np.array(list(ranges)), coordinates.ranges_table(list(ranges.values())))
        if not names:
            return Selection(self.stored, distinct, spans)
        owners, texts = np.array(list(names)), list(names.values())
        by_id = self._by_id(owners, texts)
        spans += by_id + self._by_extent(self.regions, owners, texts)
        unplaced: list[str] = []
        others = sorted(names.keys() - set(by_id.term.tolist()))
        if others:  # genes are many, and slow to load
            other_names = [names[number] for number in others]
            if self.stored.summary.of_genes:
                spans += self._rows_of_genes(np.array(others), other_names)
                if not len(self.stored.genes.table):
                    lent = {at for genes in lent_genes for at in genes.extents.named(other_names)[0].tolist()}
                    unplaced = [other_names[at] for at in sorted(lent)]
            else:
                in_genes, unplaced = self._by_gene(np.array(others), other_names, lent_genes)
                spans += in_genes
        wanted = pa.array(texts, pa.string())
        groups = [
            name for name, known in self._group_names.items() if pc.any(pc.is_in(known, wanted)).as_py()
        ]
        return Selection(self.stored, distinct, spans, groups, unplaced)


def distinct_terms(terms: Iterable[str]) -> list[str]:
    """Return each term once. Bytes that are not UTF-8, as a command line may hold, become question marks."""
    return list(dict.fromkeys(term.strip().encode(errors="replace").decode() for term in terms))
