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
from pvw_stream.sumstats.text.numbers import read_numbers
from pvw_stream.sumstats.text.strings import like, nulled
from pvw_stream.sumstats.variants import parse_ids

_CHANCE = 0.5  # of the variants that share an id. In another build, up to a few percent keep their position
_BY_CHANCE = 0.1  # of positions in another build, fewer than this hit some variant of a study


@dataclass(frozen=True)
class _Places:
    """The first and last coordinate of each finding. The study's chromosomes keep their numbers."""

    first: Ints
    last: Ints
    names: Chromosomes

    @property
    def is_placed(self) -> Bools:
        return coordinates.position_of(self.first) > 0

    @property
    def are_regions(self) -> bool:
        return bool((self.last > self.first).all())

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
        return int(np.count_nonzero(self.is_placed & (self.first <= in_study) & (in_study <= self.last)))


def _as_written(file: KnownFile, path: str, tables: Tables, autosomes: int) -> tuple[_Places, pa.Array]:
    """Return the findings' own places, and their ids or those of the regions' leads."""
    names = Chromosomes(todays_names(tables.chromosome_names.to_pylist()))
    if file.regions is not None:
        number = names.encode(whole(file.regions["chrom"]).dictionary_encode(), path)
        first, last = (
            coordinates.coordinate_of(number, numbers(file.regions[end])) for end in ("start_pos", "end_pos")
        )
        leads = whole(file.regions["name"])
        return _Places(first, last, names), nulled(leads, ~like(leads, "(?i:rs)[0-9]+"))
    assert file.variants
    (batch,) = file.variants.to_batches()
    variants = with_coordinates(VariantColumns(batch, autosomes).read(batch), names, path)
    coordinate = numbers(variants["coordinate"])
    end = np.nan_to_num(read_numbers(whole(variants["end"]), "count", False)[0])
    start = coordinates.position_of(coordinate)
    length = np.where((start > 0) & (end <= coordinates.MAX_POSITION), np.maximum(end - start, 0), 0)
    places = _Places(coordinate, coordinate + length.astype(np.int64), names)
    return places, nulled(whole(variants["id"]), length > 0)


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
    return _without_chance(coordinate, ids)


def _without_chance(in_study: Ints, ids: pa.Array) -> Ints:
    """Forget the ids that only spell a position, if the study has as few as any build would give."""
    spelled = parse_ids(ids)
    if spelled is None:
        return in_study
    is_position = ~np.isnan(spelled.pos) & ~like(ids, ".*(?i:rs)[0-9].*")
    count, found = is_position.sum(), np.count_nonzero(coordinates.position_of(in_study[is_position]))
    if found == count or found > 1 + _BY_CHANCE * count:
        return in_study
    return np.where(is_position, coordinates.NOWHERE, in_study)


def _lifted(
    places: _Places, theirs: GenomeBuild, chain: Chain, in_study: Ints, ours: GenomeBuild, autosomes: int
) -> tuple[_Places, GenomeBuild]:
    """Use the chain as written, unless the ids or the builds speak for its inverse, or for none."""
    if not places.shared(in_study) and theirs.agrees_with(ours):
        return places, theirs
    as_written = (places.agreeing(in_study), not theirs.differs_from(ours), True), (places, theirs)
    ways = []
    for way in (chain, chain.inverted()):
        source, target = map(GenomeBuild.stated, way.builds)
        fits = not (source.differs_from(theirs) or target.differs_from(ours))
        lifted = places.lifted(way)
        build = lifted.build(None, autosomes)
        merit = lifted.agreeing(in_study), fits and not build.differs_from(ours), fits
        ways.append((merit, (lifted, build)))
    return max([*ways, as_written], key=lambda way: way[0])[1]


def _builds_differ(places: _Places, in_study: Ints, theirs: GenomeBuild, ours: GenomeBuild) -> str | None:
    """Return the evidence that the file's positions are in another build than the study's, if any."""
    shared, same = places.shared(in_study), places.agreeing(in_study)
    # A wide region may hold its lead in either build.
    if same > _CHANCE * shared and not (places.are_regions and theirs.differs_from(ours)):
        return None
    if theirs.differs_from(ours):
        return f"it is {theirs.on}, and the study is {ours.on}"
    return (
        f"{shared - same:,} of the {shared:,} that the study has are at other positions" if shared else None
    )


def _on_chromosomes(places: _Places, tables: Tables) -> Bools:
    """Return which findings have one of the study's chromosomes, or what may be another, unlike 6p21."""
    is_name = like(pa.array([*places.names.numbers, None], pa.string()), "[0-9]+|XY?|Y|MT")
    is_name[: len(tables.chromosome_names)] = True
    found: Bools = is_name.take(coordinates.chromosome_of(places.first), mode="clip")
    return found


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
        both = pa.concat_arrays([ids, file.todays(ids)])
        as_written, as_today = _in_study(both, path, tables, joined, autosomes, job).reshape(2, -1)
    in_study = np.where(coordinates.position_of(as_written) > 0, as_written, as_today)
    theirs = places.build(file.build, autosomes)
    if chain:
        guides = np.full(len(ids), coordinates.NOWHERE) if places.are_regions else in_study
        places, theirs = _lifted(places, theirs, read_chain(chain, autosomes), guides, ours, autosomes)
    evidence = _builds_differ(places, in_study, theirs, ours)
    by_id = (coordinates.position_of(in_study) > 0) & (file.regions is None)  # a lead gives no bounds
    is_used = by_id | (places.is_placed & _on_chromosomes(places, tables) & (evidence is None))
    first, last = (np.where(by_id, in_study, end)[is_used] for end in (places.first, places.last))
    if not _write(first, last, folder):
        cause = _cause(evidence, theirs, ours)
        if file.regions is not None and not evidence:
            cause += " It was read as regions. A table of variants needs a header, such as SNP, CHR and BP."
        raise InputError(f"--known: nothing that {path} lists can be placed in the study. {cause}")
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
