"""Hits and loci of every method, side by side."""

import os
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import pyarrow as pa

from pvw_stream.config.checks import check_method
from pvw_stream.config.options import Options, parse_options, plan_job
from pvw_stream.config.request import resolve
from pvw_stream.config.testing import FROM_PANEL
from pvw_stream.errors import OptionError
from pvw_stream.files import write_failure
from pvw_stream.inference.counts import Counts
from pvw_stream.quantities import listed
from pvw_stream.query.formats import open_result
from pvw_stream.runtime.chunks import allowing_underflow, ordered_map
from pvw_stream.runtime.job import Job
from pvw_stream.steps.findings.tables import count_loci, locus_rule, panel_finder
from pvw_stream.steps.weigh.fitting import fit_weights
from pvw_stream.steps.weigh.level import LociSetting, loci_setting
from pvw_stream.steps.weigh.moments import derived_moments
from pvw_stream.steps.weigh.panel_level import check_panel_size
from pvw_stream.steps.weigh.variants import StoredVariants
from pvw_stream.steps.weigh.weighing import Decider
from pvw_stream.store.chunk import Chunk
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
_SCHEMA = pa.schema(
    {
        "method": pa.string(),
        "parameter": pa.string(),
        "value": pa.float64(),
        **{what + suffix: pa.int64() for what in ("hits", "loci") for suffix in ("", "_gained", "_lost")},
    }
)


def _discoveries(
    stored: Stored, options: Options, setting: LociSetting, job: Job
) -> tuple[Counts, Counts | None]:
    """Return the counts of hits, and of loci if there are positions."""
    joined, moments = stored.summary.joined, derived_moments(PriorScale.of(options), stored)
    variants = StoredVariants(stored, joined, moments, options.weighting, options.priors, job)
    decide = Decider(
        fit_weights(variants, options.weighting, options.testing, job), options.testing, job, setting
    )
    rule = locus_rule(stored, joined, options.loci)

    def work(index: int) -> tuple[Counts, pa.Table, pa.Table]:
        decided, coordinate = decide(Chunk(stored, index)), stored.coordinates(index)
        ours, plain = (
            rule.of_hits(coordinate[hit], -decided.log_p[hit])
            for hit in (decided.significant, decided.significant_unweighted)
        )
        return decided.counts(), ours, plain

    hits, ours, plain = zip(*ordered_map(work, range(stored.chunk_count), job.threads), strict=True)
    loci = count_loci(rule, rule.merge(list(ours)), rule.merge(list(plain)))
    return sum(hits, Counts()), loci if joined.variants_with_position else None


def _loci_setting(stored: Stored, job: Job) -> LociSetting:
    """Return what all the methods share. Only a level that is measured in it needs the panel."""
    joined, options = stored.summary.joined, stored.options
    check_method(joined.studies, options)
    is_measured = options.testing.effective_tests == FROM_PANEL
    in_panel = panel_finder(stored, joined, options, job) if is_measured else None
    if in_panel:
        check_panel_size(in_panel.panel)
    return loci_setting(joined, options, in_panel, job)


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
    """Return the hits and loci of each method on a stored result, which is left as it is.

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
        setting = _loci_setting(stored, job)
        for parameter, value, options in _alternatives(summary.options):
            studies = summary.joined.studies[: 1 + len(options.priors)]
            if scheme_of(options.weighting).needs_sample_sizes and not all(study.has.n for study in studies):
                left_out.add(options.weighting.method)
                continue
            check_method(studies, options)
            try:
                hits, loci = _discoveries(stored, options, setting, job)
            except OSError as error:
                raise write_failure(
                    error, job.scratch or Path("the temporary folder (see --tmp-dir)")
                ) from error
            rows.append([options.weighting.method, parameter, value, *_cells(hits), *_cells(loci)])
    if left_out:
        flags = listed(
            list(dict.fromkeys(study.flag("n") for study in summary.joined.studies if not study.has.n))
        )
        methods = ", ".join(sorted(left_out))
        say(warning(f"Left out for want of sample sizes: {methods}. Give them to `pvw run` with {flags}."))
    say(warning(CAVEAT))
    return pa.table(list(map(list, zip(*rows, strict=True))), schema=_SCHEMA)
