"""What was learnt, as tables: of the priors, and of the strata of a covariate."""

from collections.abc import Sequence

from pvw_stream.config.summary import Summary
from pvw_stream.quantities import shortened
from pvw_stream.report.tables import MISSING, PageTable
from pvw_stream.weights.learnt import CovariateLearnt
from pvw_stream.weights.records import CONFIRMING_P, RELATED, SURE_SIGNS, TOP_LOCI, TOP_P, Relevance

SUM_NAME = "Sum of the priors"

_RELEVANCE_NOTE = (
    f"A prior's top loci are its strongest with p < {TOP_P:g}, at most {TOP_LOCI}, {{apart}}. One is "
    f"confirmed by p < {CONFIRMING_P:g} in the current study. Relevance is how many are, over the number "
    "expected by chance of this study's variants taken at random. An unrelated trait gives about 1, and "
    f"any signs agree half the time. The relation is clear if the interval is above {RELATED:g} or a test of "
    f"the signs has p < {SURE_SIGNS:g}, slight if the interval is above 1, and otherwise not shown by these "
    "data. A weak study can hide a relation, and shared samples can feign one."
)
_APART = "and about 1 Mb apart or more"
_MAYBE_LINKED = "and are single variants here, so LD between them would make the interval too narrow"
_BUDGET_NOTE = " Budget drawn is the weight above 1 that a prior gave out, as a share of all the weight."
_STRATA_NOTE = (
    "Enrichment is how much likelier a signal was taken to be than on average, after shrinkage toward 1. "
    "Each fold learnt its own from the other folds; these are means. The weight includes any prior's part."
)


def _page_table(title: str, note: str, headings: Sequence[str], rows: Sequence[Sequence[str]]) -> PageTable:
    columns = [(heading, n > 0, [shortened(row[n]) for row in rows]) for n, heading in enumerate(headings)]
    return PageTable(title, note, columns, len(rows))


def _relevance_cells(found: Relevance | None) -> list[str]:
    if not found:
        return [MISSING] * 5
    return [
        f"{found.confirmed} of {found.loci}",
        f"{found.expected:.1f}",
        f"{found.ratio:.1f} ({found.low:.1f} to {found.high:.1f})",
        f"{found.same_sign} of {found.signed}" if found.signed else MISSING,
        found.relation,
    ]


def _priors(summary: Summary) -> PageTable:
    """Return a row for each prior: its relevance where that is stored, and what adaptive weights gave it."""
    relevance, learnt = summary.tested.relevance, summary.tested.weights.learnt
    headings, rows, note = ["Prior"], [[prior.name] for prior in summary.options.priors], ""
    if any(relevance):
        headings += ["Top loci confirmed", "By chance", "Relevance (95% interval)", "Same sign", "Relation"]
        note = _RELEVANCE_NOTE.format(
            apart=_APART if summary.joined.variants_with_position else _MAYBE_LINKED
        )
        for cells, found in zip(rows, relevance, strict=True):
            cells += _relevance_cells(found)
    if learnt:
        headings.append("Budget drawn")
        note += _BUDGET_NOTE
        for cells, prior in zip(rows, learnt.priors, strict=True):
            cells.append(f"{prior.budget:.0%}")
    if learnt and learnt.sum:
        blank = [""] * (len(headings) - 2)
        headings += ["Coefficient in the sum", "Part of the sum"]
        for cells, coefficient, part in zip(rows, learnt.sum.coefficients, learnt.sum.parts, strict=True):
            cells += [f"{round(coefficient, 2) or 0:.2f}", f"{part:.0%}"]
        if learnt.sum.as_prior:
            rows.append([SUM_NAME, *blank, f"{learnt.sum.as_prior.budget:.0%}", "", ""])
        note += (
            f" {learnt.sum.folds_used} of {learnt.sum.folds} folds took the sum. A prior's part is its "
            "share of the squared coefficients, and what the sum gained is credited to its largest term."
        )
    return _page_table("What each prior gave", note.strip(), headings, rows)


def _strata(covariate: CovariateLearnt, target: str) -> PageTable:
    signals = "Loci near or past the level" if target == "loci" else "Variants near or past the level"
    rows = [
        [each.name, f"{each.variants:,}", f"{each.signals:,}", f"{each.enrichment:.2f}", f"{each.weight:.2f}"]
        for each in covariate.strata
    ]
    headings = ["Stratum", "Variants", signals, "Enrichment", "Mean weight"]
    return _page_table("What each stratum of the covariate earned", _STRATA_NOTE, headings, rows)


def learnt_tables(summary: Summary) -> list[PageTable]:
    learnt, found = summary.tested.weights.learnt, []
    if any(summary.tested.relevance) or (learnt and learnt.priors):
        found.append(_priors(summary))
    if learnt and learnt.covariate:
        found.append(_strata(learnt.covariate, learnt.target))
    return found
