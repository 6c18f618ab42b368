"""The page's tables of signals, loci and places."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

import pyarrow as pa
import pyarrow.compute as pc

from pvw_stream.config.summary import Summary
from pvw_stream.quantities import format_bases, shortened
from pvw_stream.report import signal_columns
from pvw_stream.report import tables as page
from pvw_stream.report.signal_columns import SignalColumn, in_words
from pvw_stream.report.tables import MISSING, Column, PageTable, TableRow, largest
from pvw_stream.steps.findings.locus_plot_leads import without_shadows
from pvw_stream.steps.findings.needed import CutOffs
from pvw_stream.store.stored import Stored
from pvw_stream.store.tables import Tables
from pvw_stream.weights.records import CONFIRMING_P
from pvw_stream.weights.registry import scheme_of

MOST_SIGNALS = 1000  # in each table
_MOST_SHADOWS = 8  # named under one signal


@dataclass(frozen=True)
class SignalsSection:
    tables: list[PageTable]
    further_tables: list[PageTable]
    further_meanings: dict[str, str]  # of their columns, by heading


@dataclass(frozen=True)
class _Group:
    """The strongest rows of one table."""

    title: str
    note: str
    rows: Sequence[TableRow]
    total: int
    rest: str


def has_shrunk_effects(tables: Tables) -> bool:
    pieces = (piece for view in ("signals", "lost_signals") for piece in tables.pieces(view, ["beta_shrunk"]))
    return any(piece["beta_shrunk"].null_count < len(piece) for piece in pieces)


def _rows_where(tables: Tables, view: str, column: str, value: bool) -> Iterator[pa.Table]:
    return (piece.filter(pc.equal(piece[column], value)) for piece in tables.pieces(view))


def _groups(summary: Summary, view: str, kept: pa.Table, lost: pa.Table, most: int) -> list[_Group]:
    """Return the gained, the lost and the others of "signals" or "loci".

    The gained get their own table, as they are the weakest and would be the first to be cut from a long one.
    """

    def found(title: str, note: str, *, also_unweighted: bool) -> _Group:
        table = kept.filter(pc.equal(kept["found_unweighted"], also_unweighted))
        return _Group(title, note, *largest([table], "neg_log10_p_weighted", most), f"{view}.tsv")

    if not scheme_of(summary.options.weighting).changes_weights:
        return [found(view.capitalize(), "", also_unweighted=True)]
    return [
        found(f"Gained {view}", "Found only with weights.", also_unweighted=False),
        _Group(
            f"Lost {view}",
            "Found only without weights. Each lead is the variant with the smallest p.",
            *largest([lost], "neg_log10_p", most),
            f"the output of pvw export OUT lost_{view}",
        ),
        found(
            f"{view.capitalize()} found either way",
            "In order of weighted p. Without weights, one may be found by a variant other than its lead.",
            also_unweighted=True,
        ),
    ]


def _filled(columns: Iterable[SignalColumn], rows: Sequence[TableRow]) -> list[Column]:
    return [column.of(rows) for column in columns if column.is_filled(rows)]


def _table(group: _Group, columns: Iterable[SignalColumn]) -> PageTable:
    return PageTable(group.title, group.note, _filled(columns, group.rows), group.total, group.rest)


def meanings(columns: Iterable[SignalColumn], tables: Iterable[PageTable]) -> dict[str, str]:
    """Return by heading what the columns mean, of those that some table shows."""
    shown = {heading for table in tables for heading, _, _ in table.columns}
    return {
        column.heading: column.meaning for column in columns if column.meaning and column.heading in shown
    }


class _Shadows:
    """The signals that are not independent, by the signal that explains them."""

    def __init__(self, signals: pa.Table, lost: pa.Table) -> None:
        names = ["lead_id", "chrom", "lead_pos", "neg_log10_p", "neg_log10_p_conditional"]
        names += ["explained_by", "anchor_id"]
        shadows = pa.concat_tables(
            table.filter(pc.invert(table["independent"])).select(names) for table in (signals, lost)
        )
        self._of: dict[int | str, list[TableRow]] = defaultdict(list)
        for row in shadows.sort_by([("neg_log10_p", "descending")]).to_pylist():
            self._of[row["explained_by"] or row["anchor_id"]].append(row)  # a lost signal has no number

    @staticmethod
    def _described(shadows: Sequence[TableRow]) -> str:
        shown = shadows[:_MOST_SHADOWS]
        own, given = (page.p_column("", shown, x)[2] for x in ("neg_log10_p", "neg_log10_p_conditional"))
        said = []
        for row, p, conditional in zip(shown, own, given, strict=True):
            name = shortened(row["lead_id"] or f"{row['chrom']}:{row['lead_pos']}", 30)
            verdict = "by distance alone" if conditional == MISSING else f"conditional p {conditional}"
            said.append(f"{name} (p {p}, {verdict})")
        if len(shadows) > len(shown):
            said.append(f"and {len(shadows) - len(shown):,} more")
        return ", ".join(said)

    def under(self, rows: Sequence[TableRow]) -> list[tuple[int, str]]:
        """Return for each signal how many shadows it has and a line on them, or nothing if none has any."""
        found = [self._of.get(row.get("signal") or row["anchor_id"], []) for row in rows]
        return [(len(some), self._described(some) if some else "") for some in found] if any(found) else []


def _with_needed(leads: pa.Table, cut_offs: CutOffs) -> pa.Table:
    """Return the table with the p needed, which is not stored for loci, nor at all in formats 1 to 3."""
    name = "neg_log10_p_needed"
    if name in leads.column_names:
        if not leads[name].null_count:
            return leads
        leads = leads.drop_columns(name)
    return leads.append_column(name, [cut_offs.with_weight(leads)])


def _in_defence(summary: Summary, gained: Sequence[TableRow]) -> str:
    """Return what the gains rest on, of which the section on the weights has more."""
    heaviest = max(gained, key=lambda row: row["weight"])
    share = page.format_share(heaviest["weight"] / (summary.tested.weights.mean * summary.joined.variants))
    text = f"The heaviest lead, no. {heaviest['signal']}, holds {share} of the sum of all weights."
    relevance = summary.tested.relevance
    if len(relevance) > 1:
        clear = sum(1 for each in relevance if each and each.relation == "clear")
        text += f" The relation to this study is clear for {clear:,} of the {len(relevance):,} priors."
    elif relevance and (found := relevance[0]):
        text += (
            f" The prior's relation to this study is {found.relation}: its strongest findings have p < "
            f"{CONFIRMING_P:g} here {found.ratio:.1f} times as often as by chance"
        )
        text += f", and {found.same_sign} of {found.signed} have the same sign." if found.signed else "."
    return text


def signals(stored: Stored, cut_offs: CutOffs) -> SignalsSection:
    """Return the tables of the independent signals, or of all where that is not known."""
    summary, both = stored.summary, [stored.small_table(view) for view in ("signals", "lost_signals")]
    shadows = _Shadows(*both)
    kept, lost = (in_words(_with_needed(without_shadows(table), cut_offs)) for table in both)
    groups = _groups(summary, "signals", kept, lost, MOST_SIGNALS)
    if groups[0].rows and len(groups) > 1:
        groups[0] = replace(groups[0], note=f"{groups[0].note} {_in_defence(summary, groups[0].rows)}")
    main, further = signal_columns.main_columns(summary), signal_columns.further_columns(summary)
    tables = [replace(_table(group, main), shadows=shadows.under(group.rows)) for group in groups]
    further_tables = [
        _table(
            replace(
                group,
                title=f"More on the {group.title.lower()}",
                note="",
                rows=group.rows[: page.MOST_ROWS],
            ),
            [*main[:2], *further],
        )
        for group in groups
        if group.total
    ]
    return SignalsSection(tables, further_tables, meanings(further, further_tables))


def loci(stored: Stored, cut_offs: CutOffs) -> list[PageTable]:
    summary = stored.summary
    extent = SignalColumn("Range", {"": "chrom"}, lambda rows: page.range_column(rows)[2], is_number=False)
    columns = [signal_columns.lead(summary), extent, signal_columns.gene(summary)]
    columns += signal_columns.evidence(summary)
    if scheme_of(summary.options.weighting).changes_weights:
        columns.append(signal_columns.weighted_p())
    kept, lost = (_with_needed(stored.small_table(view), cut_offs) for view in ("loci", "lost_loci"))
    groups = _groups(summary, "loci", kept, lost, page.MOST_ROWS)
    return [_table(group, [*columns, signal_columns.hits()]) for group in groups]


def places(tables: Tables, summary: Summary) -> list[PageTable]:
    def table(title: str, note: str, *, regional_only: bool) -> PageTable:
        pieces = _rows_where(tables, "places", "regional_only", regional_only)
        rows, total = largest(pieces, "neg_log10_p_adjusted", page.MOST_ROWS)
        columns = [
            page.range_column(rows),
            page.count_column("Smallest regions in it", rows, "num_regions"),
            page.text_column("Size or set of the best", rows, "level"),
            page.text_column("Region", rows, "name"),
            page.p_column("Adjusted p", rows, "neg_log10_p_adjusted"),
            page.text_column("Lead variant", rows, "lead_id"),
            *_filled([signal_columns.gene(summary)], rows),
        ]
        return PageTable(title, note, columns, total, "places.tsv")

    note = (
        "Their variants are significant together, though none would be alone at the same level, and no hit "
        f"lies in them or within {format_bases(summary.options.loci.locus_distance)}."
    )
    if summary.scanned.regional_tests is None:
        note = (
            "No hit lies in them or within the locus distance. An earlier pvw did not check whether one "
            "variant would do alone, as pvw scan OUT does."
        )
    return [
        table("Places found only by combining", note, regional_only=True),
        table("Other places", "Each is at or near a variant that needs no combining.", regional_only=False),
    ]
