"""Place the published findings of --known in the study's build, and tell which signals lie near one."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pvw_stream.config.options import Options
from pvw_stream.config.records import Novelty
from pvw_stream.errors import InputError, OptionError
from pvw_stream.genome import coordinates
from pvw_stream.genome.builds import GenomeBuild, PositionCounts, fetching_a_chain
from pvw_stream.genome.chromosomes import todays_names
from pvw_stream.join.records import Joined, SideTable
from pvw_stream.join.stage import with_coordinates
from pvw_stream.join.staged import Chromosomes
from pvw_stream.join.variant_columns import VariantColumns
from pvw_stream.quantities import file_name
from pvw_stream.reference.chain import Chain, Lifter, read_chain
from pvw_stream.reference.known import KnownFile, read_known
from pvw_stream.runtime.arrow_tables import numbers, whole
from pvw_stream.runtime.chunks import Bools, Ints
from pvw_stream.runtime.job import Job
from pvw_stream.steps.studies.lookup import OtherTable, look_up
from pvw_stream.store.tables import Tables
from pvw_stream.store.transaction import Transaction

_CHANCE = 0.5  # of the variants that share an id. In another build, up to a few percent keep their position


@dataclass(frozen=True)
class _Places:
    """The first and last coordinate of each finding. The study's chromosomes keep their numbers."""

    first: Ints
    last: Ints
    names: Chromosomes

    @property
    def is_placed(self) -> Bools:
        return coordinates.position_of(self.first) > 0

    def lifted(self, chain: Chain) -> "_Places":
        """Return them in the chain's other build. One whose ends part company there has no place."""
        lifter = Lifter(chain.without_haplotypes(self.names.numbers))
        there, back = (
            self.names.numbers_in(chain.names),
            Chromosomes(list(chain.names)).numbers_in(self.names.numbers),
        )
        one, other = (
            coordinates.renumbered(lifter.lift(coordinates.renumbered(end, there)).coordinate, back)
            for end in (self.first, self.last)
        )
        stays_whole = np.abs(other - one) <= 2 * (self.last - self.first)
        first, last = (
            np.where(stays_whole, end, coordinates.NOWHERE) for end in np.sort([one, other], axis=0)
        )
        return _Places(first, last, self.names)

    def build(self, stated: str | None, autosomes: int) -> GenomeBuild:
        return PositionCounts.of(np.append(self.first, self.last), list(self.names.numbers)).build(
            stated, autosomes
        )

    def shared(self, in_study: Ints) -> int:
        return int(np.count_nonzero(self.is_placed & (coordinates.position_of(in_study) > 0)))

    def agreeing(self, in_study: Ints) -> int:
        return int(np.count_nonzero(self.is_placed & (self.first == in_study)))


def _as_written(file: KnownFile, path: str, tables: Tables, autosomes: int) -> tuple[_Places, pa.Array]:
    """Return the findings' own places, and their ids."""
    names = Chromosomes(todays_names(tables.chromosome_names.to_pylist()))
    if file.regions is not None:
        number = names.encode(whole(file.regions["chrom"]).dictionary_encode(), path)
        first, last = (
            coordinates.coordinate_of(number, numbers(file.regions[end])) for end in ("start_pos", "end_pos")
        )
        return _Places(first, last, names), pa.nulls(len(first), pa.string())
    assert file.variants
    (batch,) = file.variants.to_batches()
    variants = with_coordinates(VariantColumns(batch, autosomes).read(batch), names, path)
    coordinate = numbers(variants["coordinate"])
    return _Places(coordinate, coordinate, names), whole(variants["id"])


def _in_study(ids: pa.Array, path: str, tables: Tables, joined: Joined, autosomes: int, job: Job) -> Ints:
    """Return the coordinate that the study has for each id, or NOWHERE."""
    distinct = pc.unique(ids).drop_null()
    found = np.full(len(distinct) + 1, coordinates.NOWHERE)
    if len(distinct):
        rows = pa.record_batch({"id": distinct, "value": np.arange(len(distinct), dtype=np.float64)})
        lookup = look_up(
            tables, joined, OtherTable(path, [rows], take_largest=True), autosomes=autosomes, job=job
        )
        for index in range(tables.chunk_count):
            value = lookup.chunk(index).value
            matched = np.flatnonzero(~np.isnan(value))
            if len(matched):
                found[value[matched].astype(np.intp)] = tables.coordinates(index)[matched]
    coordinate: Ints = found[numbers(pc.index_in(ids, distinct), missing=len(distinct))]
    return coordinate


def _lifted(
    places: _Places, theirs: GenomeBuild, chain: Chain, in_study: Ints, ours: GenomeBuild, autosomes: int
) -> tuple[_Places, GenomeBuild]:
    """Use the chain as written, unless the ids or the builds speak for its inverse, or for none."""
    if not places.shared(in_study) and theirs.agrees_with(ours):
        return places, theirs
    ways = [(way, way.build(None, autosomes)) for way in map(places.lifted, (chain, chain.inverted()))]
    return max(
        [*ways, (places, theirs)], key=lambda way: (way[0].agreeing(in_study), not way[1].differs_from(ours))
    )


def _builds_differ(places: _Places, in_study: Ints, theirs: GenomeBuild, ours: GenomeBuild) -> str | None:
    """Return the evidence that the file's positions are in another build than the study's, if any."""
    shared, same = places.shared(in_study), places.agreeing(in_study)
    if same > _CHANCE * shared:
        return None
    if theirs.differs_from(ours):
        return f"it is {theirs.on}, and the study is {ours.on}"
    return (
        f"{shared - same:,} of the {shared:,} that the study has are at other positions" if shared else None
    )


def _write(first: Ints, last: Ints, folder: Transaction) -> int:
    """Write the places that lie on the study's chromosomes, and return how many they are."""
    names = folder.tables.chromosome_names
    places = np.unique(np.column_stack([first, last]), axis=0)
    places = places[coordinates.chromosome_of(places[:, 0]) < len(names)]
    start, end = coordinates.position_of(places).T.copy()
    table = pa.table(
        {"chrom": coordinates.chrom_column(places[:, 0], names), "start_pos": start, "end_pos": end}
    )
    folder.write_table("known", [table], table.schema)
    return len(table)


def store_known(options: Options, joined: Joined, folder: Transaction, job: Job) -> SideTable | None:
    """Write where the findings lie: where the study has their ids, or else where the file puts them."""
    path, chain = options.loci.known, options.loci.known_chain
    autosomes, tables, ours = options.reading.autosomes, folder.tables, joined.current.genome
    if not path:
        return None
    if not joined.variants_with_position:
        raise OptionError("--known needs positions in the study, and none were found.")
    with job.stage("known"):
        file = read_known(path, autosomes)
        places, ids = _as_written(file, path, tables, autosomes)
        in_study = _in_study(ids, path, tables, joined, autosomes, job)
    theirs = places.build(file.build, autosomes)
    if chain:
        places, theirs = _lifted(places, theirs, read_chain(chain, autosomes), in_study, ours, autosomes)
    evidence = _builds_differ(places, in_study, theirs, ours)
    by_id = coordinates.position_of(in_study) > 0
    is_used = by_id | (places.is_placed & (evidence is None))
    first, last = (np.where(by_id, in_study, end)[is_used] for end in (places.first, places.last))
    if not _write(first, last, folder):
        raise InputError(
            f"--known: nothing that {path} lists can be placed in the study. {_cause(evidence, theirs, ours)}"
        )
    unplaced = int(np.count_nonzero(~is_used))
    return SideTable(
        name=file_name(path),
        kind="list" if file.regions is None else "regions",
        column=None,
        rows_read=file.rows_read,
        matched=len(ids) - unplaced,
        rows_left_out={"not_matched": unplaced} if unplaced else {},
        builds_differ=evidence,
        genome=ours if places.shared(in_study) and not evidence else theirs,
    )


def _cause(evidence: str | None, theirs: GenomeBuild, ours: GenomeBuild) -> str:
    if evidence:
        return f"The builds differ: {evidence}. --known-chain FILE lifts it. {fetching_a_chain(theirs, ours)}"
    return "It needs the study's ids, or positions on the study's chromosomes."


def is_known(tables: Tables, lead: Ints, distance: int) -> pa.Array:
    """Return whether a finding lies within `distance` of each lead."""
    first, last = coordinates.region_coordinates(tables.small_table("known"), tables.chromosome_names)
    before = np.minimum(distance, coordinates.position_of(first))
    after = np.minimum(distance, coordinates.MAX_POSITION - coordinates.position_of(last))
    return pa.array(coordinates.Cover(first - before, last + after).holds(lead))


def count_new(signals: pa.Table) -> Novelty:
    """Count the signals by `known`, without those that a stronger one explains."""
    signals = signals.filter(signals["independent"].fill_null(True))
    known, gained = numbers(signals["known"]).astype(bool), ~numbers(signals["found_unweighted"]).astype(bool)
    return Novelty(
        known=int(known.sum()), new=int((~known).sum()), new_and_gained=int((gained & ~known).sum())
    )
