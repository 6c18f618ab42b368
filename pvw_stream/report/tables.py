"""The page's tables of findings, each cut to its strongest rows."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pvw_stream.genome import coordinates
from pvw_stream.quantities import shortened
from pvw_stream.runtime.arrow_tables import numbers
from pvw_stream.runtime.chunks import ordered_map
from pvw_stream.steps.findings.needed import CutOffs
from pvw_stream.steps.regions.ranking import RANKED_COLUMNS, by_evidence, read_set
from pvw_stream.store.stored import Stored
from pvw_stream.store.tables import Tables
from pvw_stream.store.text import p_text
from pvw_stream.wording.terms import COMBINATIONS

TableRow = Mapping[str, Any]  # of an Arrow table
Column = tuple[str, bool, list[str]]  # heading, whether it holds numbers, cells

MOST_ROWS = 200
_MOST_RANKED = 50
MISSING = "–"
LONGEST_UNBROKEN = 26  # characters. A longer cell may wrap
# The widths of characters in ems, on the wide side of what common fonts have, and a cell's padding.
_WIDTHS = dict.fromkeys(" .,:()-/il", 0.39) | dict.fromkeys("MWmw%@…", 1.0) | {"−": 0.84}
_PADDING, _BOLD = 1.0, 1.15
_AS_ZEROS = str.maketrans("123456789", "0" * 9)


def _width(text: str) -> float:
    def of(char: str) -> float:
        return _WIDTHS.get(char) or (1.0 if char >= "\u2e80" else 0.74 if char.isupper() else 0.64)

    return sum(map(of, text[:LONGEST_UNBROKEN]))


def _shapes(cells: Sequence[str]) -> set[str]:
    """Return the cells that can differ in width. All digits are equally wide."""
    return set("\n".join(cells).translate(_AS_ZEROS).split("\n"))


def format_real(value: float) -> str:
    if value < 0:
        return f"−{format_real(-value)}"
    return f"{value:,.0f}" if 999 <= value < 1e12 else f"{value:.3g}".replace("e-0", "e-")


def format_share(share: float) -> str:
    """Format a share as a percentage to two digits. Only none is 0%, and only all is 100%."""
    if 0 < share < 1e-4:
        return "<0.01%"
    return ">99%" if 0.99 < share < 1 else f"{float(f'{100 * share:.2g}'):g}%"


@dataclass(frozen=True)
class PageTable:
    title: str
    note: str
    columns: list[Column]  # those that hold only dashes are dropped
    total: int
    rest: str = ""  # where all the rows are
    is_users_title: bool = False  # so no word of it may be changed
    shadows: Sequence[tuple[int, str]] = ()  # for each row, how many it has, and a line on them

    def __post_init__(self) -> None:
        object.__setattr__(self, "columns", [x for x in self.columns if set(x[2]) != {MISSING}])

    @property
    def rows(self) -> list[tuple[str, ...]]:
        return list(zip(*(cells for _, _, cells in self.columns), strict=True))

    @property
    def width(self) -> float:
        """Return the ems that the table needs with a line for each row, by which the page sizes its type."""
        columns = [*self.columns, ("Shadows", True, [])] if self.shadows else self.columns
        return sum(
            _PADDING + max([_BOLD * max(map(_width, heading.split())), *map(_width, _shapes(cells))])
            for heading, _, cells in columns
        )


def largest(pieces: Iterable[pa.Table], by: str, most: int) -> tuple[list[TableRow], int]:
    """Return the `most` rows with the largest `by`, ties in the order given, and the number of all rows."""
    best, total = None, 0
    for piece in pieces:
        total += len(piece)
        both = piece if best is None else pa.concat_tables([best, piece])
        best = both.take(np.argsort(-numbers(both[by]), kind="stable")[:most])
    return ([] if best is None else best.to_pylist()), total


def _cells(rows: Sequence[TableRow], name: str, show: Callable[[Any], str]) -> list[str]:
    return [MISSING if row[name] is None else show(row[name]) for row in rows]


def text_column(heading: str, rows: Sequence[TableRow], name: str) -> Column:
    return heading, False, _cells(rows, name, shortened)


def count_column(heading: str, rows: Sequence[TableRow], name: str) -> Column:
    return heading, True, _cells(rows, name, "{:,}".format)


def real_column(heading: str, rows: Sequence[TableRow], name: str) -> Column:
    return heading, True, _cells(rows, name, format_real)


def p_column(heading: str, rows: Sequence[TableRow], name: str) -> Column:
    texts = p_text(np.array([row[name] for row in rows], float)).to_pylist()
    return heading, True, [text or MISSING for text in texts]


def range_column(rows: Sequence[TableRow]) -> Column:
    def show(row: TableRow) -> str:
        if row["start_pos"] is None:
            return shortened(row["chrom"] or ("everywhere" if row.get("level") == "genome" else MISSING), 30)
        end = f"-{row['end_pos']:,}" if row["end_pos"] != row["start_pos"] else ""
        return f"{shortened(row['chrom'], 30)}:{row['start_pos']:,}{end}"

    return "Range", False, [show(row) for row in rows]


@dataclass(frozen=True)
class _HitTable:
    title: str
    significant: bool
    significant_unweighted: bool
    by: str  # the column that orders it
    rest: str


_GAINED = _HitTable("Gained hits", True, False, by="neg_log10_p_weighted", rest="hits.tsv")
_LOST = _HitTable("Lost hits", False, True, by="neg_log10_p", rest="the output of pvw export OUT variants")
_EITHER_WAY = _HitTable("Hits found either way", True, True, by="neg_log10_p_weighted", rest="hits.tsv")


def _strongest_without_position(
    stored: Stored, kinds: Sequence[_HitTable], index: int
) -> dict[_HitTable, tuple[pa.Table, int]]:
    """Return for each table the strongest of its hits in one chunk, and how many it has there."""
    flags = stored.read("tested", index, ["significant", "significant_unweighted"])
    ours, plain = (numbers(column) for column in flags.columns)
    rows = np.flatnonzero(ours | plain)
    if len(rows):
        rows = rows[coordinates.position_of(stored.coordinates(index)[rows]) == 0]
    if not len(rows):
        return {}
    hits = stored.read("joined", index, ["id", "neg_log10_p", "prior_z"]).take(rows)
    tested = stored.read("tested", index, ["weight", "log10_weight", "neg_log10_p_test"]).take(rows)
    hits = hits.append_column("weight", tested["weight"])
    hits = hits.append_column(
        "neg_log10_p_weighted", pc.add(tested["neg_log10_p_test"], tested["log10_weight"])
    )
    found = {}
    for kind in kinds:
        own = hits.filter((ours[rows] == kind.significant) & (plain[rows] == kind.significant_unweighted))
        found[kind] = own.take(np.argsort(-numbers(own[kind.by]), kind="stable")[:MOST_ROWS]), len(own)
    return found


def hits_without_position(stored: Stored, weighted: bool, cut_offs: CutOffs, threads: int) -> list[PageTable]:
    """Return the tables of the hits that have no position, and so are in no locus."""
    joined = stored.summary.joined
    if joined.variants_with_position == joined.variants:
        return []
    kinds = [_GAINED, _LOST, _EITHER_WAY] if weighted else [replace(_EITHER_WAY, title="Hits")]
    search = partial(_strongest_without_position, stored, kinds)
    by_chunk = [found for found in ordered_map(search, range(stored.chunk_count), threads) if found]
    tables = []
    for kind in kinds:
        pieces = (found[kind][0] for found in by_chunk)
        with_needed = (piece.append_column("needed", [cut_offs.with_weight(piece)]) for piece in pieces)
        rows, _ = largest(with_needed, kind.by, MOST_ROWS)
        total = sum(found[kind][1] for found in by_chunk)
        prior = [real_column("Prior z", rows, "prior_z")] if joined.matching else []
        columns = [text_column("Variant", rows, "id"), p_column("p", rows, "neg_log10_p")]
        columns.append(p_column("p needed", rows, "needed"))
        columns += [real_column("Weight", rows, "weight"), *prior] if weighted else prior
        note = "Prior z is the prior's effect in units of its standard error." if prior else ""
        if not joined.variants_with_position:
            tables.append(PageTable(kind.title, note, columns, total, kind.rest))
        elif total:
            tables.append(PageTable(f"{kind.title} without a position", note, columns, total, kind.rest))
    return tables


def levels(stored: Stored) -> PageTable:
    scans = stored.summary.scanned.tested
    rows = [asdict(scan) for scan in scans[:MOST_ROWS]]
    columns = [
        text_column("Level", rows, "level"),
        ("Test", False, _cells(rows, "combine", COMBINATIONS.__getitem__)),
        count_column("Regions tested", rows, "regions"),
        count_column("Significant", rows, "significant"),
    ]
    return PageTable(
        "Levels",
        "Regions overlap, so one signal makes many significant.",
        columns,
        len(scans),
        "summary.json",
    )


def ranked_sets(stored: Stored) -> list[PageTable]:
    """Return the first rows of each named set, in order of own p."""
    scanned, alpha, tables = stored.summary.scanned, stored.summary.options.testing.alpha, []
    for scan in scanned.ranked:
        regions = read_set(stored, scanned.scans, scan, RANKED_COLUMNS)
        rows = regions.take(by_evidence(regions)[:_MOST_RANKED]).to_pylist()
        columns = [
            text_column("Name", rows, "name"),
            *([range_column(rows)] if scan.kind == "regions" else []),
            count_column("Variants", rows, "num_variants"),
            p_column("Own p", rows, "neg_log10_p_own"),
            p_column("FDR", rows, "neg_log10_fdr"),
            p_column("Adjusted p", rows, "neg_log10_p_adjusted"),
        ]
        note = (
            f"With an FDR of {alpha:g} or less: {scan.within_fdr:,}. "
            f"Significant by the adjusted p: {scan.significant:,}."
        )
        title = f"{shortened(scan.level)}, ranked by own p"
        tables.append(PageTable(title, note, columns, scan.regions, scan.ranked_in, is_users_title=True))
    return tables


def smallest_regions(stored: Tables) -> list[PageTable]:
    def table(title: str, note: str, *, alone: bool) -> PageTable:
        pieces = (
            t.filter(pc.equal(t["no_significant_variant"], alone)) for t in stored.pieces("smallest_regions")
        )
        rows, total = largest(pieces, "neg_log10_p_adjusted", MOST_ROWS)
        columns = [
            text_column("Level", rows, "level"),
            text_column("Name", rows, "name"),
            range_column(rows),
            text_column("Lead variant", rows, "lead_id"),
            count_column("Variants", rows, "num_variants"),
            p_column("Adjusted p", rows, "neg_log10_p_adjusted"),
            count_column("Giving 95% of the evidence", rows, "credible_set_size"),
        ]
        return PageTable(title, note, columns, total, "regions.tsv")

    return [
        table(
            "Smallest regions without a significant variant",
            "None of their variants is a hit, though one may carry nearly all the evidence.",
            alone=True,
        ),
        table("Smallest regions with a significant variant", "", alone=False),
    ]


def groups(stored: Stored) -> list[PageTable]:
    if not stored.summary.tested.groups:
        return []
    rows, total = largest(stored.pieces("groups"), "weight", MOST_ROWS)
    columns = [("Group", False, [shortened(row["name"] or "(in no group)") for row in rows])]
    columns.append(count_column("Variants", rows, "size"))
    for heading, name in (("Share of signals π", "pi"), ("Signal size ξ", "xi"), ("Weight", "weight")):
        columns.append(real_column(heading, rows, name))
    crossed = "Weights were cross-fitted, so a variant's own weight differs from its group's."
    note = crossed if stored.summary.tested.weights.folds else ""
    return [PageTable("Groups", note, columns, total, "groups.tsv")]
