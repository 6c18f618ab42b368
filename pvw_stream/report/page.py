"""report.html: one page that needs no other file, no network and no script."""

from collections.abc import Sequence
from importlib import resources

import jinja2

from pvw_stream.config.summary import Summary
from pvw_stream.quantities import counted, format_bases, shortened
from pvw_stream.report import inputs, ld_scores, learning, replication, signal_tables, tables
from pvw_stream.report.learning_tables import learnt_tables
from pvw_stream.report.methods import methods
from pvw_stream.report.pictures import draw_regions, draw_variants
from pvw_stream.report.records import Figures
from pvw_stream.report.regions_figures import is_crowded
from pvw_stream.report.rerun import rerun_of
from pvw_stream.report.sweep import Sweep
from pvw_stream.report.track import whole_genome
from pvw_stream.store.stored import Stored
from pvw_stream.weights.registry import scheme_of
from pvw_stream.wording.file_names import with_short_names
from pvw_stream.wording.genes import in_study_terms
from pvw_stream.wording.level import level_reached
from pvw_stream.wording.regions import leniency
from pvw_stream.wording.terms import HMP_CAVEAT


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
    shortened=shortened,
    percent_of=_percent_of,
    in_terms=_in_terms,
)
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
    paragraph, references = methods(summary, has_shrunk_effects=has_shrunk_effects)
    page = _TEMPLATE.render(
        pictures={**figures.pictures, **draw_regions(stored, figures, threads)},
        leads=figures.leads,
        hits_without_position=figures.hits_without_position,
        floored=figures.floored,
        summary=summary,
        scheme=scheme_of(summary.options.weighting),
        weighted=weighted,
        level_reached=level_reached(summary, weighted, plain_text=False),
        leniency=leniency(summary),
        warnings=_messages(summary, summary.warnings),
        notices=_messages(summary, summary.notices),
        findings=[
            *(signal_tables.findings(stored, summary, "signals") if has_positions else ()),
            *tables.hits_without_position(stored, weighted, threads),
        ],
        loci_tables=signal_tables.findings(stored, summary, "loci") if has_positions else [],
        combinations={scan.combine for scan in summary.scanned.tested},
        regions_are_crowded=is_crowded(summary),
        ranked=tables.ranked_sets(stored),
        levels=tables.levels(stored),
        places=signal_tables.places(stored, summary),
        regions=tables.smallest_regions(stored),
        groups=tables.groups(stored),
        learnt=learnt_tables(summary),
        intercepts=ld_scores.tables(summary),
        boundary_caption=learning.caption(summary),
        has_shrunk_effects=has_shrunk_effects,
        replicated=replication.section(stored),
        studies=inputs.studies(summary),
        replication_inputs=inputs.replication_study(summary),
        matchings=inputs.matchings(summary),
        annotations=inputs.annotations(summary),
        methods=paragraph,
        references=references,
        rerun=rerun_of(summary),
    )
    return page.encode(errors="replace")
