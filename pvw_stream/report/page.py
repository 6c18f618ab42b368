"""report.html: one page that needs no other file, no network and no script."""

from collections.abc import Sequence
from importlib import resources

import jinja2

from pvw_stream.config.summary import Summary
from pvw_stream.quantities import counted, format_bases, format_p, shortened
from pvw_stream.report import (
    budget,
    inputs,
    ld_scores,
    learning,
    misses,
    replication,
    signal_columns,
    signal_tables,
    tables,
)
from pvw_stream.report.learning_tables import learnt_tables
from pvw_stream.report.methods import methods
from pvw_stream.report.pictures import draw_regions, draw_variants
from pvw_stream.report.records import Figures
from pvw_stream.report.regions_figures import is_crowded
from pvw_stream.report.rerun import rerun_of
from pvw_stream.report.sweep import Sweep
from pvw_stream.report.track import whole_genome
from pvw_stream.steps.findings.needed import CutOffs
from pvw_stream.store.stored import Stored
from pvw_stream.weights.registry import scheme_of
from pvw_stream.wording.facts import division, panel_line
from pvw_stream.wording.file_names import with_short_names
from pvw_stream.wording.genes import in_study_terms
from pvw_stream.wording.known import novelty_line
from pvw_stream.wording.level import error_rate
from pvw_stream.wording.regions import leniency
from pvw_stream.wording.terms import HMP_CAVEAT, signal_noun

_PAPER_TABLE_SINCE = 4  # the format


def _percent_of(number: int, total: int) -> str:
    """Format a share so that only none shows as 0.0, and only all as 100.0."""
    if 0 < number < total / 1000:
        return "<0.1"
    if 0.999 * total < number < total:
        return ">99.9"
    return f"{100 * number / total:.1f}"


@jinja2.pass_context
def _in_terms(context: jinja2.runtime.Context, text: str) -> str:
    return in_study_terms(context["summary"], text)


_ENVIRONMENT = jinja2.Environment(
    loader=jinja2.FunctionLoader(lambda name: resources.files(__package__).joinpath(name).read_text("utf-8")),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    lstrip_blocks=True,
)
_ENVIRONMENT.filters.update(
    count="{:,}".format,
    counted=counted,
    bases=format_bases,
    p=format_p,
    shortened=shortened,
    percent_of=_percent_of,
    in_terms=_in_terms,
)
_ENVIRONMENT.globals["longest_unbroken"] = tables.LONGEST_UNBROKEN
_TEMPLATE = _ENVIRONMENT.get_template("page.html")


def _messages(summary: Summary, texts: Sequence[str]) -> list[str]:
    """Return messages for the page. The caveat on regions is left out, as the page gives it beside them."""
    caveat = in_study_terms(summary, HMP_CAVEAT)
    messages = with_short_names(summary, (text for text in texts if text != caveat))
    return [shortened(text, 2000) for text in messages]


def _figures(stored: Stored, threads: int, so_far: Sweep | Figures | None) -> Figures:
    if isinstance(so_far, Figures):
        return so_far
    sweep = so_far or Sweep.of(stored, whole_genome(stored, stored.summary.joined), threads, everything=True)
    return draw_variants(stored, sweep)


def render(stored: Stored, threads: int, so_far: Sweep | Figures | None = None) -> bytes:
    """Return the page. `so_far` is the sweep over the variants, or their pictures, if either is at hand."""
    figures = _figures(stored, threads, so_far)
    summary = stored.summary
    weighted = scheme_of(summary.options.weighting).changes_weights
    has_positions = summary.findings.signals is not None
    has_shrunk_effects = signal_tables.has_shrunk_effects(stored)
    replicated = replication.section(stored)
    paragraph, references = methods(
        summary,
        has_shrunk_effects=has_shrunk_effects,
        has_slope=bool(replicated and replicated.has_slope),
        sizes=figures.sizes,
    )
    cut_offs = CutOffs.given(figures.tally.of_hits, summary.tested, summary.options.testing)
    unplaced = tables.hits_without_position(stored, weighted, cut_offs, threads)
    nearest_misses = misses.table(summary, figures.misses, cut_offs)
    signals = signal_tables.signals(stored, cut_offs) if has_positions else None
    listed = [*(signals.tables if signals else ()), *unplaced]
    page = _TEMPLATE.render(
        pictures={**figures.pictures, **draw_regions(stored, figures, threads)},
        leads=figures.leads,
        hits_without_position=figures.hits_without_position,
        floored=figures.floored,
        summary=summary,
        scheme=scheme_of(summary.options.weighting),
        weighted=weighted,
        noun=signal_noun(summary) if has_positions else "hit",
        error_rate=error_rate(summary),
        cut_offs=cut_offs,
        division=division(summary),
        panel_worth=panel_line(summary),
        novelty=novelty_line(summary),
        leniency=leniency(summary),
        warnings=_messages(summary, summary.warnings),
        notices=_messages(summary, summary.notices),
        findings=listed,
        meanings=signal_tables.meanings(signal_columns.main_columns(summary), [*listed, nearest_misses]),
        signals=signals,
        has_paper_table=stored.format_version >= _PAPER_TABLE_SINCE,
        misses=nearest_misses,
        budget=budget.table(summary, figures.tally),
        loci_tables=signal_tables.loci(stored, cut_offs) if has_positions else [],
        combinations={scan.combine for scan in summary.scanned.tested},
        regions_are_crowded=is_crowded(summary),
        ranked=tables.ranked_sets(stored),
        levels=tables.levels(stored),
        place_tables=signal_tables.places(stored, summary),
        regions=tables.smallest_regions(stored),
        groups=tables.groups(stored),
        learnt=learnt_tables(summary),
        intercepts=ld_scores.tables(summary),
        boundary_caption=learning.caption(summary),
        has_shrunk_effects=has_shrunk_effects,
        replicated=replicated,
        studies=inputs.studies(summary),
        replication_inputs=inputs.replication_study(summary),
        matchings=inputs.matchings(summary),
        annotations=inputs.annotations(summary),
        methods=paragraph,
        references=references,
        rerun=rerun_of(summary),
    )
    return page.encode(errors="replace")
