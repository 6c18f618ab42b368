"""A result's signals as the page lists them: each shadow under its signal, and the credible set of one."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pvw_stream.errors import OptionError
from pvw_stream.genome import coordinates
from pvw_stream.quantities import shortened
from pvw_stream.query.finder import RowFinder
from pvw_stream.query.lookup import VariantQuery
from pvw_stream.query.selection import Selection
from pvw_stream.runtime.arrow_tables import numbers
from pvw_stream.schemas import FOLLOW_UP

JsonRow = dict[str, Any]  # of a table, on its way to JSON

PAGE_ROWS = 100
_COLUMNS = (
    *("lead_id", "chrom", "lead_pos", "nearest_gene", "effect_allele", "other_allele", "freq", "beta", "se"),
    *("neg_log10_p", "neg_log10_prior_p", "weight", "neg_log10_p_weighted", "num_hits"),
    *("start_pos", "end_pos", *FOLLOW_UP.names, "independent", "neg_log10_p_conditional", "anchor_id"),
)
_OF_FOUND = ("signal", "set_size", "set_size_with_prior")  # which lost signals lack
_VARIANT = ("pos", "id", "effect_allele", "other_allele")


@dataclass(frozen=True)
class Page:
    rows: list[JsonRow]
    total: int
    size: int = PAGE_ROWS  # of a full page


@dataclass(frozen=True)
class OpenedSignal:
    """The signal that a variant leads, or in whose credible set it is."""

    row: JsonRow
    explained_by: JsonRow | None  # if it is a shadow
    members: list[JsonRow]  # its rows of `signal_sets`, each with its `neg_log10_p`


def _heads(found: pa.Table, lost: pa.Table) -> list[int]:
    """Return for each signal, the lost ones last, the place of the one that explains it, or else its own."""
    verdicts = ["independent", "explained_by", "chrom", "anchor_id"]
    rows = pa.concat_tables([found.select(verdicts), lost.select(verdicts)]).to_pylist()
    # A lost signal has no number, so its shadows know it only by its anchor.
    lost_by_anchor = {
        (row["chrom"], row["anchor_id"]): place
        for place, row in enumerate(rows[len(found) :], len(found))
        if row["independent"]
    }

    def head(place: int, row: JsonRow) -> int:
        if row["independent"] is not False:
            return place
        if row["explained_by"]:
            return int(row["explained_by"]) - 1
        return lost_by_anchor[row["chrom"], row["anchor_id"]]

    return [head(place, row) for place, row in enumerate(rows)]


class SignalList:
    def __init__(self, finder: RowFinder) -> None:
        self._finder, self._stored = finder, finder.stored

    @cached_property
    def _all(self) -> pa.Table:
        """Return the signals found with weights and those lost by them, in genome order.

        `order` is a row's place, and `head` that of the signal under which it is listed.
        """
        found, lost = self._stored.small_table("signals"), self._stored.small_table("lost_signals")
        status = pc.if_else(found["found_unweighted"], "both", "gained")
        both = pa.concat_tables(
            [
                found.select([*_COLUMNS, *_OF_FOUND]).append_column("status", status),
                lost.select(_COLUMNS).append_column("status", pa.repeat("lost", len(lost))),
            ],
            promote_options="default",
        )
        number = numbers(pc.index_in(both["chrom"], self._stored.chromosome_names))
        in_order = np.lexsort((numbers(both["lead_pos"]), number))
        head = np.argsort(in_order)[np.array(_heads(found, lost), np.int64)][in_order]
        both = both.take(in_order).append_column("order", [np.arange(len(both))])
        shadows = np.bincount(head, minlength=len(both)) - (head == np.arange(len(both)))
        return both.append_column("head", [head]).append_column("num_shadows", [shadows])

    def page(self, where: pc.Expression, sort: str, descending: bool, status: str, first: int) -> Page:
        """Return the signals that are `where`, or have a shadow there. Each row has all its `shadows`."""
        if sort not in self._all.column_names:
            raise OptionError(f"The signals have no column {shortened(sort)}.")
        table = self._all.take(np.unique(numbers(self._all.filter(where)["head"])))
        if status:
            table = table.filter(pc.equal(table["status"], status))
        order = pc.sort_indices(table, [(sort, "descending" if descending else "ascending")])
        first = min(max(first, 0), len(table))
        shown = table.take(order[first : first + PAGE_ROWS])
        rows = {row["order"]: row | {"shadows": []} for row in shown.to_pylist()}
        is_shadow = pc.field("head").isin(shown["order"]) & (pc.field("head") != pc.field("order"))
        for shadow in self._all.filter(is_shadow).to_pylist():
            rows[shadow["head"]]["shadows"].append(shadow)
        return Page(list(rows.values()), len(table))

    @cached_property
    def _sets(self) -> pa.Table:
        return self._stored.small_table("signal_sets")

    def _members(self, signal: int | None) -> list[JsonRow]:
        members = self._sets.filter(pc.field("signal") == (signal or 0)).to_pylist()
        if not members:
            return []
        places = coordinates.ranges_table([(each["chrom"], each["pos"], each["pos"]) for each in members])
        spans = self._finder.spans_of(np.zeros(len(places), np.int64), places)
        variants = pa.concat_tables(VariantQuery(self._stored, Selection(self._stored, [""], spans), 1))
        height = {
            tuple(row[name] for name in _VARIANT): row["neg_log10_p"]
            for row in variants.select([*_VARIANT, "neg_log10_p"]).to_pylist()
        }
        return [each | {"neg_log10_p": height[tuple(each[name] for name in _VARIANT)]} for each in members]

    def opened(self, chrom: str, pos: int) -> OpenedSignal | None:
        """Return the signal at a position, if it is known which signals are independent."""
        on_chromosome = pc.field("chrom") == chrom
        judged = self._all.filter(on_chromosome & pc.field("independent").is_valid())
        found = judged.filter(pc.field("lead_pos") == pos).sort_by([("neg_log10_p", "descending")])
        if not len(found):
            sets = self._sets.filter(on_chromosome & (pc.field("pos") == pos))
            likeliest = sets.sort_by([("probability", "descending")])["signal"][:1]
            found = judged.filter(pc.is_in(judged["signal"], likeliest.combine_chunks()))
        if not len(found):
            return None
        row = found.slice(0, 1).to_pylist()[0]
        head = None if row["independent"] else self._all.slice(row["head"], 1).to_pylist()[0]
        return OpenedSignal(row, head, self._members(row["signal"]))
