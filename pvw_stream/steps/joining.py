"""Read the studies, match them and write the joined table."""

import os
import threading
from collections import Counter
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait
from importlib import import_module
from typing import Any

import numpy as np
import pyarrow as pa

from pvw_stream import genome
from pvw_stream.errors import InputError, OptionError
from pvw_stream.join import overlap
from pvw_stream.join.assemble import Assembly
from pvw_stream.join.match import Matches, Relation, is_palindromic, match
from pvw_stream.join.stage import Staged, stage
from pvw_stream.join.survey import choose_mode
from pvw_stream.options import Settings
from pvw_stream.reference.regions import read_regions
from pvw_stream.runtime.job import Job
from pvw_stream.store.schemas import CHROMOSOMES, MATCHED, MATCHES
from pvw_stream.store.transaction import Transaction
from pvw_stream.sumstats.chromosomes import parse_range
from pvw_stream.sumstats.study import ReadOptions, Study, open_study
from pvw_stream.weights.registry import SCHEMES

Facts = dict[str, Any]

_NEEDED_LATER = ("duckdb", "zarr", "matplotlib.figure")
_TOO_MANY_TO_COINCIDE = 20
_SAME_STUDY = "Weights must not depend on the current p-values, so the prior has to be another study."


def read_options(settings: Settings, prior: bool) -> ReadOptions:
    prefix = "prior_" * prior
    return ReadOptions(
        format=settings[f"{prefix}format"],
        columns=settings[f"{prefix}column"] or {},
        n=settings[f"{prefix}n"],
        extra=() if prior else tuple(settings["keep_column"] or ()),
        role="prior" if prior else "current",
    )


def open_studies(current: Any, prior: Any, settings: Settings) -> list[Study]:
    sources = [current] if prior is None else [current, prior]
    return [open_study(source, read_options(settings, bool(index))) for index, source in enumerate(sources)]


def can_align(inputs: Facts) -> bool:
    return all(facts and facts["has"]["signs"] and facts["has"]["alleles"] for facts in inputs.values())


def check_method(inputs: Facts, settings: Settings) -> None:
    """Refuse a method that needs what the studies do not have."""
    scheme, method = SCHEMES[settings["method"]], settings["method"]
    if scheme.value in ("signed_mean", "mean"):
        missing = {
            flag: inputs[role]["name"]
            for role, flag in (("current", "--n"), ("prior", "--prior-n"))
            if not inputs[role]["has"]["n"]
        }
        if missing:
            raise InputError(
                f"No sample size was found in {' or '.join(missing.values())}, and --method {method} needs "
                f"one. Give it to `pvw run` with {' and '.join(missing)}."
            )
    if scheme.needs_prior and not can_align(inputs):
        name = next(f["name"] for f in inputs.values() if not (f["has"]["signs"] and f["has"]["alleles"]))
        if settings["overlap"]:
            raise OptionError(
                f"--overlap needs signed effects and effect alleles, which {name} does not have."
            )
        if scheme.value == "signed_mean" and settings["direction"] in ("both", "prior"):
            raise OptionError(
                f"--direction {settings['direction']} needs signed effects and effect alleles, which {name} "
                "does not have. Use --direction ignore."
            )
    if (
        scheme.value == "statistic"
        and settings["model"] == "normal"
        and not inputs["current"]["has"]["signs"]
    ):
        raise OptionError(
            f"--model normal needs signed effects, which {inputs['current']['name']} does not have."
        )


def check_studies(studies: list[Facts], settings: Settings) -> None:
    """What can be refused before the files are read through."""
    if len(studies) == 2:
        names = " and ".join(facts["name"] for facts in studies)
        if all(facts["path"] for facts in studies) and os.path.samefile(
            *(facts["path"] for facts in studies)
        ):
            raise InputError(f"{names} are the same file. {_SAME_STUDY}")
        shared = [key for key in ("id", "position") if all(facts["has"][f"{key}s"] for facts in studies)]
        if not shared or settings["match"] not in (None, *shared):
            wanted = f"{settings['match']}s" if settings["match"] else "ids, or both positions"
            raise InputError(
                f"{names} cannot be matched: they do not both have {wanted}. "
                "See `pvw inspect`, and name a column with --column or --prior-column."
            )
    check_method(dict(zip(("current", "prior"), studies, strict=False)), settings)
    if settings["exclude"] and not any(facts["has"]["positions"] for facts in studies):
        raise OptionError("--exclude needs positions, and none were found.")


def read_studies(studies: list[Study], job: Job, *, with_current: bool = True) -> list[Staged]:
    """Stage the current study and the prior at the same time."""
    stop = threading.Event()
    with (
        job.bar(sum(study.size or 0 for study in studies), "B") as advance,
        ThreadPoolExecutor(job.threads) as pool,
    ):
        threads = max(1, job.threads // len(studies))
        try:
            work = [
                pool.submit(
                    stage,
                    study,
                    job.scratch,
                    keep_rows=with_current and not index,
                    threads=threads,
                    progress=advance,
                    stop=stop,
                )
                for index, study in enumerate(studies)
            ]
            # The prior is read sooner and leaves a core free, but the libraries then add to the join's peak.
            if len(studies) > 1 and job.threads > 1 and job.has_memory_to_spare:
                pool.submit(lambda: [import_module(name) for name in _NEEDED_LATER])
            for finished in wait(work, return_when=FIRST_EXCEPTION).done:
                finished.result()
            return [future.result() for future in work]
        finally:
            stop.set()


def exclusions(settings: Settings) -> pa.Table:
    items = settings["exclude"] or []
    ranges = genome.ranges_table(
        [found for item in items if not os.path.isabs(item) and (found := parse_range(item))]
    )
    files = [read_regions(item).select(ranges.column_names) for item in items if os.path.isabs(item)]
    return pa.concat_tables([ranges, *files])


def _check_matches(current: Staged, prior: Staged | None, matches: Matches, mode: str) -> None:
    name = current.facts["name"]
    if not matches.relations.sum():
        raise InputError(
            f"{name}: every variant appears several times with different statistics. If a column tells those "
            "rows apart, name it with --by or --keep-column."
        )
    if prior and not matches.relations[: Relation.UNSIGNED + 1].sum():
        misfits = int(matches.relations[Relation.ALLELE_MISMATCH])
        conflicts = matches.prior_fates["conflicting_duplicate"]
        raise InputError(
            f"{name} and {prior.facts['name']} have no variant in common (zero overlap when matched by {mode}"
            + (f"; {misfits:,} variants have other alleles" if misfits else "")
            + (
                f"; {conflicts:,} rows of the prior repeat a variant with other statistics"
                if conflicts
                else ""
            )
            + "). Compare how they are read with `pvw inspect`; --match chooses the key."
        )


def _matching(assembly: Assembly, names: str) -> Facts:
    tally = assembly.tally
    matched = int(tally.matches[: len(MATCHED)].sum())
    if not matched:
        raise InputError(f"{names} have no variant in common outside --exclude.")
    signed = bool(tally.moments[0, 0] >= tally.moments[1, 0])
    moments = tally.moments[0 if signed else 1]
    correlation = overlap.correlation(moments)
    many = matched >= _TOO_MANY_TO_COINCIDE or tally.counts["equal_n"] == matched > 2
    rounded_copy = moments[0] >= _TOO_MANY_TO_COINCIDE and abs(correlation or 0) > 0.999
    if rounded_copy or (many and tally.counts["equal_z"] >= 0.99 * matched):
        raise InputError(f"{names} hold the same z-scores, so they are the same study. {_SAME_STUDY}")
    implied = overlap.untruncated if signed else overlap.from_sizes
    return {
        "matched": matched,
        "matches": dict(zip(MATCHES, tally.matches.tolist(), strict=True)),
        "strands_agree": assembly.strands_agree,
        "null_pairs": int(moments[0]),
        "null_pairs_signed": signed,
        "null_correlation": correlation,
        "implied_overlap": None if correlation is None else implied(correlation),
    }


def _match(
    staged: list[Staged], settings: Settings, exclude: pa.Table, job: Job
) -> tuple[Assembly, Facts, Facts | None]:
    """The assembly, and what is known so far of the inputs and of how they match."""
    current, prior = staged[0], staged[1] if len(staged) > 1 else None
    choice = choose_mode(current, prior, settings["match"]) if prior else None
    mode = choice.mode if choice else current.mode
    borrows = bool(prior and prior.facts["has"]["positions"] and not current.facts["has"]["positions"])
    matches = match(current, prior, mode, borrows, job)
    _check_matches(current, prior, matches, mode)
    inputs: Facts = {
        role: study and study.facts | {"fates": fates + Counter(study.facts["fates"])}
        for role, study, fates in (
            ("current", current, matches.current_fates),
            ("prior", prior, matches.prior_fates),
        )
    }
    matching = (
        None
        if choice is None
        else {
            "by": mode,
            "reason": choice.reason,
            "builds_differ": choice.builds_differ,
            "positions_from_prior": borrows,
            "palindromic": int(matches.relations[is_palindromic(np.arange(len(Relation)))].sum()),
        }
    )
    assembly = Assembly(
        current, prior, matches, drop_unmatched=settings["unmatched"] == "drop", exclude=exclude
    )
    return assembly, inputs, matching


def join(change: Transaction, staged: list[Staged], exclude: pa.Table) -> None:
    """Write tables/joined.parquet. `staged` is emptied, so that its scratch space comes back early."""
    job = change.job
    with job.stage("match"):
        assembly, inputs, matching = _match(staged, change.summary["options"], exclude, job)
        staged.clear()
    with job.stage("assemble"):
        change.write_table("joined", assembly.tables(job))
        change.write_table("chromosomes", [assembly.chromosomes()], CHROMOSOMES)
    current, counts, used = inputs["current"], assembly.tally.counts, int(assembly.tally.matches.sum())
    if not used:
        raise InputError(f"{current['name']}: no variant is left after --exclude.")
    current["fates"] = (
        Counter(used=used, excluded=counts["excluded"], unmatched=counts["unmatched"]) + current["fates"]
    )
    if matching:
        matching |= _matching(assembly, f"{current['name']} and {inputs['prior']['name']}")
        fates = inputs["prior"]["fates"]
        if (surplus := fates["used"] - matching["matched"]) > 0:  # their partners were excluded
            fates.update(used=-surplus, excluded=surplus)
    for facts, typical, gaps in zip(inputs.values(), assembly.typical_n, ("no_n", "no_prior_n"), strict=True):
        if facts and facts["has"]["n"] and counts[gaps]:
            facts["filled_n"] = {"rows": counts[gaps], "value": typical}
    change.summary.update(
        inputs=inputs, matching=matching, variants=used, variants_with_position=counts["placed"]
    )
