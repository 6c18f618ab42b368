"""Hits and loci of every method, side by side."""

import os
from collections import Counter
from pathlib import Path
from typing import Any

import pyarrow as pa

from pvw_stream.errors import OptionError
from pvw_stream.options import Settings, parse_options
from pvw_stream.runtime.chunks import ordered_map
from pvw_stream.runtime.job import Job
from pvw_stream.settings import options_of, plan_job, resolve
from pvw_stream.steps import messages
from pvw_stream.steps.findings import count_loci, locus_rule
from pvw_stream.steps.fitting import Problem
from pvw_stream.steps.joining import check_method
from pvw_stream.steps.weighing import decider
from pvw_stream.store.files import write_failure
from pvw_stream.store.stored import Stored, open_stored

CAVEAT = (
    "Picking the method after seeing this table voids the error rate. Report the method that you chose "
    "beforehand, and this table as a sensitivity analysis."
)
_ROWS: list[tuple[str, str | None, float | None]] = [
    ("unweighted", None, None),
    ("spjotvoll", None, None),
    *(("bayes", "phi", value) for value in (0.1, 1.0, 10.0)),
    *(("exponential", "beta", value) for value in (1.0, 2.0, 4.0)),
    *(("filter", "cutoff", value) for value in (1e-2, 1e-4, 1e-6)),
    *(("monotone", "min_weight", value) for value in (0.01, 0.1, 0.5)),
]
_COUNTS = {"": "weighted", "_gained": "gained", "_lost": "lost"}
_SCHEMA = pa.schema(
    {
        "method": pa.string(),
        "parameter": pa.string(),
        "value": pa.float64(),
        **{what + suffix: pa.int64() for what in ("hits", "loci") for suffix in _COUNTS},
    }
)


def _discoveries(stored: Stored, settings: Settings, job: Job) -> dict[str, int | None]:
    problem = Problem(stored, settings, job)
    decide, rule = decider(problem, stored, settings, job), locus_rule(stored)

    def work(index: int) -> tuple[Counter[str], pa.Table, pa.Table]:
        decided, place = decide(index), stored.places(index)
        ours, plain = (
            rule.of_hits(place[hit], -decided.log_p[hit])
            for hit in (decided.significant, decided.significant_unweighted)
        )
        return decided.counts(), ours, plain

    counts, ours, plain = zip(*ordered_map(work, range(stored.chunk_count), job.threads), strict=True)
    hits, loci = (
        sum(counts, Counter[str]()),
        count_loci(rule, rule.merge(list(ours)), rule.merge(list(plain))),
    )
    placed = stored.summary["variants_with_position"]
    return {f"hits{suffix}": hits[key] for suffix, key in _COUNTS.items()} | {
        f"loci{suffix}": loci[key] if placed else None for suffix, key in _COUNTS.items()
    }


def compare(out: str | os.PathLike[str], **given: Any) -> pa.Table:
    """The hits and loci of each method on a stored result, which is left as it is.

    The level, procedure, direction, bounds and loci are the result's. Takes `memory`, `threads`, `tmp_dir`
    and `quiet`. Picking a method after seeing this table voids the error rate.
    """
    job = plan_job(parse_options(given, "Resources"))
    rows = []
    with open_stored(Path(out)) as stored:
        old = stored.summary["options"]
        if not stored.summary["inputs"]["prior"]:
            raise OptionError(f"{out} was run without a prior, so there are no methods to compare.")
        for method, parameter, value in _ROWS:
            inherited = options_of(method) & options_of(old["method"]) & {"min_weight", "max_weight"}
            chosen = {"method": method, **{name: old[name] for name in inherited}}
            settings = resolve(chosen | ({parameter: value} if parameter else {}), has_prior=True, stored=old)
            check_method(stored.summary["inputs"], settings)
            try:
                with job.stage(method):
                    rows.append(
                        {
                            "method": method,
                            "parameter": parameter,
                            "value": value,
                            **_discoveries(stored, settings, job),
                        }
                    )
            except OSError as error:
                raise write_failure(
                    error, job.scratch or Path("the temporary folder (see --tmp-dir)")
                ) from error
    messages.log.warning(CAVEAT)
    return pa.Table.from_pylist(rows, _SCHEMA)
