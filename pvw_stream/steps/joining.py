"""Match the studies and write the joined table."""

import os
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa

from pvw_stream import genome
from pvw_stream.errors import InputError, OptionError
from pvw_stream.join import overlap
from pvw_stream.join.assemble import Assembly
from pvw_stream.join.match import Matches, Relation, is_palindromic, match
from pvw_stream.join.options import MatchOptions, PriorOptions
from pvw_stream.join.records import Joined, Matching, Prior
from pvw_stream.join.stage import Staged
from pvw_stream.join.survey import Choice, choose_mode
from pvw_stream.reference.regions import read_regions
from pvw_stream.runtime.job import Job
from pvw_stream.store.schemas import CHROMOSOMES, MATCHED, MATCHES
from pvw_stream.store.transaction import Transaction
from pvw_stream.sumstats.chromosomes import parse_range
from pvw_stream.sumstats.records import FilledSizes, OpenedStudy, StudyRecord

FILES = ("tables/joined.", "tables/chromosomes.")
_TOO_MANY_TO_COINCIDE = 20
_SAME_STUDY = "Weights must not depend on the current p-values, so the prior has to be another study."


def check_joinable(
    studies: Sequence[OpenedStudy], options: MatchOptions, priors: Sequence[PriorOptions]
) -> None:
    """Refuse, before they are read through, studies that cannot be matched. The current one comes first."""
    current = studies[0]
    for prior in studies[1:]:
        names = f"{current.name} and {prior.name}"
        if current.path and prior.path and os.path.samefile(current.path, prior.path):
            raise InputError(f"{names} are the same file. {_SAME_STUDY}")
        in_both = {
            "id": current.has.ids and prior.has.ids,
            "position": current.has.positions and prior.has.positions,
        }
        if not (in_both[options.match] if options.match else any(in_both.values())):
            wanted = f"{options.match}s" if options.match else "ids, or both positions"
            raise InputError(
                f"{names} cannot be matched: they do not both have {wanted}. "
                "See `pvw inspect`, and name a column with --column or --prior-column."
            )
    if options.exclude and not any(study.has.positions for study in studies):
        raise OptionError("--exclude needs positions, and none were found.")


def exclusions(options: MatchOptions) -> pa.Table:
    items = options.exclude
    ranges = genome.ranges_table(
        [found for item in items if not os.path.isabs(item) and (found := parse_range(item))]
    )
    files = [read_regions(item).select(ranges.column_names) for item in items if os.path.isabs(item)]
    return pa.concat_tables([ranges, *files])


def _check_matches(current: Staged, prior: Staged | None, matches: Matches, mode: str) -> None:
    name = current.study.name
    if not matches.relations.sum():
        raise InputError(
            f"{name}: every variant appears several times with different statistics. If a column tells those "
            "rows apart, name it with --by or --keep-column."
        )
    if prior and not matches.relations[: Relation.UNSIGNED + 1].sum():
        misfits = int(matches.relations[Relation.ALLELE_MISMATCH])
        conflicts = matches.prior_fates["conflicting_duplicate"]
        raise InputError(
            f"{name} and {prior.study.name} have no variant in common (zero overlap when matched by {mode}"
            + (f"; {misfits:,} variants have other alleles" if misfits else "")
            + (
                f"; {conflicts:,} rows of the prior repeat a variant with other statistics"
                if conflicts
                else ""
            )
            + "). Compare how they are read with `pvw inspect`; --match chooses the key."
        )


def _matching(assembly: Assembly, matches: Matches, choice: Choice, borrows: bool, names: str) -> Matching:
    tally = assembly.tally
    matched = int(tally.matches[: len(MATCHED)].sum())
    if not matched:
        raise InputError(f"{names} have no variant in common outside --exclude.")
    signed = bool(tally.moments[0, 0] >= tally.moments[1, 0])
    moments = tally.moments[0 if signed else 1]
    correlation = overlap.correlation(moments)
    many = matched >= _TOO_MANY_TO_COINCIDE or tally.equal_n == matched > 2
    rounded_copy = moments[0] >= _TOO_MANY_TO_COINCIDE and abs(correlation or 0) > 0.999
    if rounded_copy or (many and tally.equal_z >= 0.99 * matched):
        raise InputError(f"{names} hold the same z-scores, so they are the same study. {_SAME_STUDY}")
    implied = overlap.untruncated if signed else overlap.from_sizes
    return Matching(
        by=choice.mode,
        reason=choice.reason,
        builds_differ=choice.builds_differ,
        positions_from_prior=borrows,
        palindromic=int(matches.relations[is_palindromic(np.arange(len(Relation)))].sum()),
        matched=matched,
        matches=dict(zip(MATCHES, tally.matches.tolist(), strict=True)),
        strands_agree=assembly.strands_agree,
        null_pairs=int(moments[0]),
        null_pairs_signed=signed,
        null_correlation=correlation,
        implied_overlap=None if correlation is None else implied(correlation),
    )


def _after_join(study: StudyRecord, fates: Counter[str], without_n: int, typical_n: float) -> StudyRecord:
    filled = FilledSizes(without_n, typical_n) if study.has.n and without_n else None
    return replace(study, fates=dict(fates + Counter(study.fates)), filled_n=filled)


def join(
    staged: list[Staged],
    exclude: pa.Table,
    options: MatchOptions,
    priors: Sequence[PriorOptions],
    folder: Transaction,
    job: Job,
) -> Joined:
    """Give each variant of the current study its prior, and write them in genome order as the joined table.

    `staged` holds the current study and then the priors. It is emptied, to free its scratch space early.
    """
    current, prior = staged[0], staged[1] if priors else None
    studies = [each.study for each in staged]
    with job.stage("match"):
        choice = choose_mode(current, prior, options.match) if prior else None
        mode = choice.mode if choice else current.mode
        borrows = bool(prior and prior.study.has.positions and not current.study.has.positions)
        matches = match(current, prior, mode, borrows, job)
        _check_matches(current, prior, matches, mode)
        assembly = Assembly(
            current, prior, matches, drop_unmatched=options.unmatched == "drop", exclude=exclude
        )
        del current, prior, staged[:]
    with job.stage("assemble"):
        folder.write_table("joined", assembly.tables(job))
        folder.write_table("chromosomes", [assembly.chromosomes()], CHROMOSOMES)
    tally = assembly.tally
    if not (used := int(tally.matches.sum())):
        raise InputError(f"{studies[0].name}: no variant is left after --exclude.")
    fates = Counter(used=used, excluded=tally.excluded, unmatched=tally.unmatched) + matches.current_fates
    tested = _after_join(studies[0], fates, tally.no_n, assembly.typical_n[0])
    if not choice:
        return Joined(tested, (), used, tally.placed)
    matching = _matching(assembly, matches, choice, borrows, f"{studies[0].name} and {studies[1].name}")
    fates = matches.prior_fates.copy()
    if (surplus := fates["used"] - matching.matched) > 0:  # their partners were excluded
        fates.update(used=-surplus, excluded=surplus)
    study = _after_join(studies[1], fates, tally.no_prior_n, assembly.typical_n[1])
    return Joined(tested, (Prior(study, matching),), used, tally.placed)
