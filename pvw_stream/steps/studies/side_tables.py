"""Give each stored variant its value in a side table, of variants or of regions, and count what was found."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace

import numpy as np
import pyarrow as pa

from pvw_stream.errors import InputError
from pvw_stream.genome import coordinates
from pvw_stream.genome.builds import GenomeBuild, fetching_a_chain
from pvw_stream.genome.chromosomes import todays_names
from pvw_stream.inference.region_sums import members_of_spans
from pvw_stream.join.records import Lift, SideTable
from pvw_stream.join.staged import Chromosomes
from pvw_stream.quantities import file_name
from pvw_stream.reference.chain import Chain, Lifter
from pvw_stream.reference.regions import RegionFile, set_name
from pvw_stream.reference.value_tables import ValueTable
from pvw_stream.runtime.arrow_tables import masked, whole
from pvw_stream.runtime.chunks import Ints, ordered_map
from pvw_stream.runtime.job import Job
from pvw_stream.steps.studies.lookup import LookupCounts
from pvw_stream.store.tables import Tables

Write = Callable[[Iterable[pa.Array]], None]  # takes the values of each chunk of the joined table


def describe_table(path: str, table: ValueTable, counts: LookupCounts) -> SideTable:
    """Return the record of a table that has been looked up."""
    left_out = dict(counts.rows_left_out)
    if empty := min(counts.empty, counts.rows_read - sum(left_out.values())):
        left_out["empty"] = left_out.get("empty", 0) + empty
    if table.untold:
        left_out["multi_allelic"] = table.untold
    return SideTable(
        name=file_name(path),
        kind="list" if table.is_list else "table",
        column=table.column,
        rows_read=counts.rows_read + table.untold,
        matched=counts.matched - counts.empty,
        rows_left_out=left_out,
        allele_mismatch=counts.allele_mismatch,
        ambiguous=counts.ambiguous,
        several=counts.several,
        builds_differ=counts.builds_differ,
        genome=counts.genome,
        lift=counts.lift,
        notices=table.notices,
        files=[file_name(file) for file in table.files],
    )


def refuse_no_match(
    record: SideTable, study: GenomeBuild, what: str, chain_option: str | None = None
) -> None:
    """Refuse a table that gives no variant a value. `what` it names is variants or ids."""
    if record.matched:
        return
    if record.rows_left_out.get("empty"):
        raise InputError(f"{record.name} has no value for any variant of the current study.")
    if record.rows_left_out.get("multi_allelic") == record.rows_read:
        raise InputError(f"{record.name} does not tell which value is that of which ALT allele.")
    cause = ""
    if record.builds_differ:
        cause = f" The genome builds seem to differ: {record.builds_differ}."
        if chain_option:
            cause += f" Check {chain_option}." if record.lift else f" Lift it with {chain_option} FILE."
            cause += f" {fetching_a_chain(record.genome, study)}"
    elif record.allele_mismatch:
        cause = f" It has other alleles for {record.allele_mismatch:,} of them."
    raise InputError(f"{record.name}: none of its {what} is in the current study.{cause}")


class _Placer:
    """Gives the variants' coordinates in the build of some regions, from which a chain leads to theirs."""

    def __init__(self, tables: Tables, chain: Chain | None) -> None:
        self._tables, self.names, self._lifter = tables, tables.chromosome_names, None
        if chain:
            ours = Chromosomes(todays_names(tables.chromosome_names.to_pylist()))
            self._lifter = Lifter(chain.inverted().without_haplotypes(ours.numbers))
            self._numbers, self.names = ours.numbers_in(chain.names), pa.array(list(chain.names))

    def ascending(self, index: int) -> tuple[Ints, Ints, Ints]:
        """Return a chunk's coordinates in order, the row of each, and by row how many places it has."""
        coordinate = self._tables.coordinates(index)
        if not self._lifter:
            return coordinate, np.arange(len(coordinate)), np.ones(len(coordinate), np.int8)
        lifted = self._lifter.lift(coordinates.renumbered(coordinate, self._numbers))
        order = np.argsort(lifted.coordinate, kind="stable")
        return lifted.coordinate[order], order, lifted.blocks


def _toward_the_study(chain: Chain, file: RegionFile, study: GenomeBuild) -> Chain:
    """Return the chain, turned round if it leads from the study's build. Refuse one between other builds."""
    for way in (chain, chain.inverted()):
        source, target = map(GenomeBuild.stated, way.builds)
        if not (source.differs_from(file.genome) or target.differs_from(study)):
            return way
    raise InputError(
        f"--covariate-chain is between {chain.builds[0]} and {chain.builds[1]}, but the build of "
        f"{file.path} is {file.genome}, and the study's {study}. "
        + ("Leave the chain out." if file.genome.agrees_with(study) else fetching_a_chain(file.genome, study))
    )


def from_regions(
    regions: pa.Table,
    file: RegionFile,
    study: GenomeBuild,
    tables: Tables,
    write: Write,
    job: Job,
    *,
    option: str,
    column: str | None,
    need_names: bool = False,
    outside: str | None = None,
    chain: Chain | None = None,
) -> SideTable:
    """Write the name of the region that each variant lies in, or `outside`. Of several, the first counts.

    A region without a name takes the file's. It is left out with `need_names`, or if a `column` was chosen.
    """
    if chain:
        chain = _toward_the_study(chain, file, study)
    else:
        file.check_build(study, option, "--covariate-chain" if option == "--covariate" else None)
    path = file.path
    rows_read, placer = len(regions), _Placer(tables, chain)
    if column or need_names:
        regions = regions.filter(regions["name"].is_valid())
    first, last = coordinates.region_coordinates(regions, placer.names)
    names = pa.concat_arrays(
        [whole(regions["name"]).fill_null(set_name(path)), pa.array([outside], pa.string())]
    )
    used, by_places, inside = np.zeros(len(names), bool), np.zeros(3, np.int64), 0

    def paint(index: int) -> tuple[Ints, Ints]:
        coordinate, rows, places = placer.ascending(index)
        owner = np.full(len(coordinate), len(regions))
        spans = np.searchsorted(coordinate, first), np.searchsorted(coordinate, last, "right")
        for region, row in members_of_spans(*spans):
            np.minimum.at(owner, rows[row], region)
        return owner, places

    def labels() -> Iterator[pa.Array]:
        nonlocal inside
        for owner, places in ordered_map(paint, range(tables.chunk_count), job.threads):
            used[owner] = True
            inside += int(np.count_nonzero(owner < len(regions)))
            by_places[:] += np.bincount(np.minimum(places, 2), minlength=3)
            yield names.take(masked(owner, places == 1))

    write(labels())
    if not inside:
        raise InputError(
            f"{path}: no variant lies in any of its regions. Check the chromosome names and positions."
        )
    left_out = {"empty": rows_read - len(regions), "not_matched": len(regions) - int(used[:-1].sum())}
    left_out = {reason: count for reason, count in left_out.items() if count}
    record = SideTable(file_name(path), "regions", column, rows_read, inside, left_out, genome=file.genome)
    unmapped, lifted, ambiguous = by_places.tolist()
    return (
        replace(record, lift=Lift("forward", lifted, 0, unmapped, ambiguous, *chain.builds))
        if chain
        else record
    )
