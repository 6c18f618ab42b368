"""Which sets of regions a result holds. summary.json lists them under `scans`."""

from dataclasses import dataclass, replace

import pyarrow as pa
import pyarrow.compute as pc

from pvw_stream.config.records import Scan
from pvw_stream.config.testing import (
    DEFAULT_COMBINE,
    DEFAULT_WINDOWS,
    MAX_WINDOW_SIZES,
    RegionOptions,
    window_sizes,
)
from pvw_stream.errors import InputError, OptionError
from pvw_stream.genome.builds import GenomeBuild
from pvw_stream.option_fields import options_in
from pvw_stream.quantities import format_bases
from pvw_stream.reference.regions import read_region_file, set_name
from pvw_stream.schemas import REGION_SETS

MAX_REGIONS = 1_000_000
_MAX_STEPS_PER_WINDOW = 100
_SHORTER_THAN_GENES = 10_000
_KINDS = ("windows", "chromosome", "genome", "regions", "groups")


@dataclass(frozen=True)
class ScanPlan:
    scans: tuple[Scan, ...]
    region_sets: pa.Table  # the regions of the scans of kind "regions"
    needs_positions: bool = False  # whether the user asked for something that does
    unread: tuple[str, ...] = ()  # the levels whose files are not in `region_sets` yet
    has_default_windows: bool = False
    is_outdated: bool = False  # an earlier release tested the regions, so a scan has work without a new set

    @property
    def columns(self) -> list[str]:
        return [scan.level for scan in self.scans if scan.kind == "groups"]


def _window_scan(size: int, step: int | None, combine: str) -> Scan:
    half = max(1, size // 2)
    step = step or half
    if not step <= size <= step * _MAX_STEPS_PER_WINDOW:
        raise OptionError(
            f"--step {format_bases(step)} does not suit windows of {format_bases(size)}: it must be from "
            f"1/{_MAX_STEPS_PER_WINDOW} of a window to a whole one. Choose the sizes with --windows."
        )
    level = format_bases(size) + ("" if step == half else f"/{format_bases(step)}")
    return Scan(level, "windows", combine, size=size, step=step)


def _region_set(regions: pa.Table, level: str, flank: int) -> pa.Table:
    start = pc.max_element_wise(pc.subtract(regions["start_pos"], flank), 1)
    columns = [
        pa.repeat(level, len(regions)),
        regions["name"],
        regions["chrom"],
        start,
        pc.add(regions["end_pos"], flank),
    ]
    return pa.table(columns, schema=REGION_SETS)


def _with_setting(scans: list[Scan], level: str, name: str, text: str) -> list[Scan]:
    """Return the scans with one setting of --for-set applied."""
    kinds = {scan.level: scan.kind for scan in scans}
    if level not in kinds:
        added = ", ".join(kinds) or "none"
        raise OptionError(f"--for-set: this command adds no set called {level!r}. It adds: {added}.")
    if name != "combine" and (name, kinds[level]) != ("flank", "regions"):
        raise OptionError(
            f"--for-set takes combine, and flank for a set of --regions; not {name} for {level}."
        )
    value = next(declared for declared in options_in(RegionOptions) if declared.name == name).parse(text)
    return [replace(scan, **{name: value}) if scan.level == level else scan for scan in scans]


def _asked_for(options: RegionOptions, *, new_result: bool) -> list[Scan]:
    windows, combine = options.windows, options.combine or DEFAULT_COMBINE
    if windows is None:
        windows = window_sizes(DEFAULT_WINDOWS) if new_result else ()
    if options.flank is not None and not options.regions:
        raise OptionError("--flank does not apply without --regions.")
    if options.step is not None and not windows:
        raise OptionError("--step does not apply without --windows.")
    scans = [_window_scan(size, step or options.step, combine) for size, step in windows]
    if new_result:
        scans += [Scan("chromosome", "chromosome", combine), Scan("genome", "genome", combine)]
    flank = options.flank or 0
    scans += [Scan(set_name(path), "regions", combine, file=path, flank=flank) for path in options.regions]
    scans += [Scan(column, "groups", combine) for column in options.by]
    for level, name, text in options.for_set:
        scans = _with_setting(scans, level, name, text)
    return scans


def plan_scans(
    options: RegionOptions,
    old: ScanPlan | None = None,
    *,
    annotating: bool = False,
) -> ScanPlan:
    """Add the sets that `options` ask for. One with the name of an earlier set replaces it.

    A command that is `annotating` has work to do even if it adds no set.
    """
    added = _asked_for(options, new_result=old is None)
    if old and not added:
        if not options.combine:
            if annotating or old.is_outdated:
                return old
            raise OptionError(
                "There is nothing to scan. Give --windows, --regions, --by, --combine, "
                "--genes, --ld-reference or --replication."
            )
        return ScanPlan(tuple(replace(scan, combine=options.combine) for scan in old.scans), old.region_sets)
    scans = {scan.level: scan for scan in old.scans} if old else {}
    levels = [scan.level for scan in added]
    for scan in added:
        if levels.count(scan.level) > 1 or scans.get(scan.level, scan).kind != scan.kind:
            raise OptionError(
                f"Two sets of regions would be called {scan.level!r}. Rename the file or column."
            )
        scans[scan.level] = scan
    if sum(scan.kind == "windows" for scan in scans.values()) > MAX_WINDOW_SIZES:
        raise OptionError(f"A result holds at most {MAX_WINDOW_SIZES} window sizes.")
    sets = old.region_sets if old else REGION_SETS.empty_table()
    sets = sets.filter(pc.invert(pc.is_in(sets["level"], pa.array(levels, pa.string()))))

    ordered = sorted(scans.values(), key=lambda scan: (_KINDS.index(scan.kind), scan.size, scan.step))
    unread = tuple(scan.level for scan in added if scan.kind == "regions")
    by_default = old is None and options.windows is None
    return ScanPlan(tuple(ordered), sets, bool(options.windows or options.regions), unread, by_default)


def for_genes(plan: ScanPlan) -> ScanPlan:
    """Return the plan for a study of genes: without default windows that are shorter than a gene."""
    if not plan.has_default_windows:
        return plan
    kept = (scan for scan in plan.scans if scan.kind != "windows" or scan.size > _SHORTER_THAN_GENES)
    return replace(plan, scans=tuple(kept))


def read_region_sets(plan: ScanPlan, autosomes: int, study: GenomeBuild) -> ScanPlan:
    """Return the plan with the regions of its new files, which must fit the `study`'s build."""
    scans, sets = {scan.level: scan for scan in plan.scans}, plan.region_sets
    for level in plan.unread:
        scan = scans[level]
        file = read_region_file(scan.file, autosomes)
        file.check_build(study, "--regions")
        scans[level] = replace(scan, build=file.genome.name, genome=file.genome, rows_left_out=file.left_out)
        sets = pa.concat_tables([sets, _region_set(file.regions(), level, scan.flank)])
        if len(sets) > MAX_REGIONS:
            raise InputError(f"{scan.file}: a result holds at most {MAX_REGIONS:,} regions from files.")
    return ScanPlan(tuple(scans.values()), sets, plan.needs_positions)
