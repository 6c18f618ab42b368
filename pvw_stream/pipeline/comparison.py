"""Hits, loci and signals of every method, side by side."""

import os
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import Any

import pyarrow as pa

from pvw_stream.config.checks import check_method
from pvw_stream.config.options import Options, parse_options, plan_job
from pvw_stream.config.records import PanelRecord
from pvw_stream.config.request import resolve
from pvw_stream.config.testing import FROM_PANEL
from pvw_stream.errors import InputError, OptionError
from pvw_stream.files import write_failure
from pvw_stream.inference.counts import Counts
from pvw_stream.quantities import listed
from pvw_stream.query.formats import open_result
from pvw_stream.runtime.chunks import allowing_underflow
from pvw_stream.runtime.job import Job
from pvw_stream.steps.findings.hits import FoundHits
from pvw_stream.steps.findings.tables import count_findings, panel_finder
from pvw_stream.steps.studies.panel_fit import describe_panel
from pvw_stream.steps.studies.panel_lookup import PanelFinder
from pvw_stream.steps.weigh.fitting import fit_weights
from pvw_stream.steps.weigh.level import LociSetting, loci_setting
from pvw_stream.steps.weigh.moments import derived_moments
from pvw_stream.steps.weigh.panel_level import check_panel_size
from pvw_stream.steps.weigh.variants import StoredVariants
from pvw_stream.steps.weigh.weighing import Decider, weigh_and_test
from pvw_stream.store.stored import Stored
from pvw_stream.store.variants_view import PriorScale
from pvw_stream.weights.options import SCHEMES
from pvw_stream.weights.registry import scheme_named, scheme_of
from pvw_stream.weights.scheme import BOUNDS
from pvw_stream.wording.message import say, warning

CAVEAT = (
    "Picking the method after seeing this table voids the error rate. Report the method that you chose "
    "beforehand, and this table as a sensitivity analysis."
)
_COUNTED = ("hits", "loci", "signals", "independent_signals")
_Panel = tuple[PanelFinder, PanelRecord]
_SCHEMA = pa.schema(
    {
        "method": pa.string(),
        "parameter": pa.string(),
        "value": pa.float64(),
        **{what + suffix: pa.int64() for what in _COUNTED for suffix in ("", "_gained", "_lost")},
    }
)


def _counts(
    stored: Stored, options: Options, setting: LociSetting, panel: _Panel | None, job: Job
) -> list[Counts | None]:
    """Return the counts of each of `_COUNTED`, as `weigh` would find them."""
    joined, moments = stored.summary.joined, derived_moments(PriorScale.of(options), stored)
    variants = StoredVariants(stored, joined, moments, options.weighting, options.priors, job)
    fit = fit_weights(variants, options.weighting, options.testing, job)
    hits = FoundHits(stored, options, job)
    tested = weigh_and_test(fit, Decider(fit, options.testing, job, setting), hits, stored, job)
    found = count_findings(hits, tested, stored, joined, options, panel)
    if options.loci.ld_reference and not panel:  # by distance alone, they would be other signals
        return [tested.hits, found.loci, None, None]
    return [tested.hits, found.loci, found.signals, found.independent_signals]


def _shared(stored: Stored, job: Job) -> tuple[LociSetting, _Panel | None]:
    """Return what all the methods share. Only a level that is measured in it cannot do without the panel."""
    joined, options = stored.summary.joined, stored.options
    check_method(joined.studies, options)
    is_measured = options.testing.effective_tests == FROM_PANEL
    try:
        in_panel = panel_finder(stored, joined, options, job)
    except InputError as error:
        if is_measured:
            raise
        say(warning(f"Signals are not counted, for want of the LD panel. {error}"))
        in_panel = None
    if in_panel and is_measured:
        check_panel_size(in_panel.panel)
    setting = loci_setting(joined, options, in_panel, job)
    if not (in_panel and joined.variants_with_position):
        return setting, None
    return setting, (in_panel, describe_panel(in_panel))


def _alternatives(old: Options) -> Iterator[tuple[str | None, float | None, Options]]:
    """Yield each row's varied option and its value, and all its options.

    A method takes the result's bounds, unless they were only the default of the result's method. A method for
    one prior takes the first.
    """
    stored, old_scheme = old.to_keywords(), scheme_of(old.weighting)
    chosen = set(BOUNDS) & old_scheme.option_names()
    if old.weighting.min_weight == old_scheme.default_min_weight:
        chosen.discard("min_weight")
    for method in SCHEMES:
        scheme = scheme_named(method)
        bounds = chosen & scheme.option_names()
        start = old if scheme.takes_several_priors else replace(old, priors=old.priors[:1])
        for parameter, value in scheme.compared:
            given = {"method": method, **{name: stored[name] for name in bounds}}
            given |= {parameter: value} if parameter else {}
            yield parameter, value, resolve(given, stored=start)


def _cells(counts: Counts | None) -> list[int | None]:
    return [counts.weighted, counts.gained, counts.lost] if counts else [None] * 3


@allowing_underflow
def compare(out: str | os.PathLike[str], **given: Any) -> pa.Table:
    """Return the hits, loci and signals of each method on a stored result, which is left as it is.

    The level, procedure, direction, loci and any bounds that you set are the result's. Methods for one prior
    use the first. Takes `memory`, `threads`, `tmp_dir` and `quiet`. Picking a method after seeing this table
    voids the error rate.
    """
    job = plan_job(parse_options(given, "Resources"))
    rows, left_out = [], set()
    with open_result(Path(out)) as stored:
        summary = stored.summary
        if not summary.joined.priors:
            raise OptionError(f"{out} was run without a prior, so there are no methods to compare.")
        setting, panel = _shared(stored, job)
        for parameter, value, options in _alternatives(summary.options):
            studies = summary.joined.studies[: 1 + len(options.priors)]
            if scheme_of(options.weighting).needs_sample_sizes and not all(study.has.n for study in studies):
                left_out.add(options.weighting.method)
                continue
            check_method(studies, options)
            try:
                counts = _counts(stored, options, setting, panel, job)
            except OSError as error:
                raise write_failure(
                    error, job.scratch or Path("the temporary folder (see --tmp-dir)")
                ) from error
            rows.append([options.weighting.method, parameter, value, *chain(*map(_cells, counts))])
    if left_out:
        flags = listed(
            list(dict.fromkeys(study.flag("n") for study in summary.joined.studies if not study.has.n))
        )
        methods = ", ".join(sorted(left_out))
        say(warning(f"Left out for want of sample sizes: {methods}. Give them to `pvw run` with {flags}."))
    say(warning(CAVEAT))
    return pa.table(list(map(list, zip(*rows, strict=True))), schema=_SCHEMA)
