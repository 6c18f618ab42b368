"""From the counts of a join to its records, or to the refusal that they call for."""

from collections import Counter
from dataclasses import dataclass, replace

from pvw_stream.errors import InputError
from pvw_stream.join.align import Aligner, Tally
from pvw_stream.join.choice import Choice
from pvw_stream.join.diagnosis import little_matched
from pvw_stream.join.records import Lift, Matching, Prior, Votes
from pvw_stream.join.staged import UNLIFTED
from pvw_stream.schemas import MATCHED, MATCHES
from pvw_stream.sumstats.records import FilledSizes, StudyRecord


@dataclass(frozen=True)
class MatchedPrior:
    study: StudyRecord
    choice: Choice
    lift: Lift | None
    lends_positions: bool
    diagnosis: str
    aligner: Aligner
    rows_without_key: int


def after_join(study: StudyRecord, fates: Counter[str], without_n: int, typical_n: float) -> StudyRecord:
    filled = FilledSizes(without_n, typical_n) if study.has.n and without_n else None
    return replace(study, fates=dict(fates + Counter(study.fates)), filled_n=filled)


def prior_fates(counted: Counter[str], tally: Tally, matched: int) -> Counter[str]:
    """Return what became of the prior's rows.

    Several variants may share one row, so `matched` only bounds the rows that were used.
    """
    fates = +counted
    distinct = fates.pop("distinct")
    paired = min(fates["used"], distinct - sum(fates[fate] for fate in UNLIFTED.values()))
    fates["used"] = min(paired, matched)
    fates["excluded"] = min(paired - fates["used"], tally.left_out)
    fates["not_matched"] = distinct - sum(fates[fate] for fate in ("used", "excluded", *UNLIFTED.values()))
    return fates


def describe_prior(current: StudyRecord, variants: int, prior: MatchedPrior, repeats: str | None) -> Prior:
    """Return the record of a prior whose table is written. Refuse one that is the current study."""
    tally, names = prior.aligner.tally, f"{current.name} and {prior.study.name}"
    matched = int(tally.matches[: len(MATCHED)].sum())
    if not matched:
        cause = " outside --exclude." if tally.left_out else f". {prior.diagnosis}"
        raise InputError(f"{names} have no variant in common{cause}")
    pairs = tally.pairs
    if pairs.is_same():
        evidence = prior.choice.builds_differ
        also = f" They are also on different genome builds ({evidence})." if evidence else ""
        raise InputError(
            f"{names} hold the same z-scores, so they are the same study. Weights must not depend on the "
            f"current p-values, so the prior has to be another study.{also}"
        )
    # What is left of the null-looking z-scores of a study that is cut to its top hits says nothing.
    correlation = None if prior.study.cut_to_top_hits else pairs.correlation
    fates = prior_fates(prior.aligner.outcomes.counts.prior_fates, tally, matched)
    study = after_join(prior.study, fates, tally.no_prior_n, prior.aligner.typical_n)
    matching = Matching(
        by="id" if 2 * tally.by_id >= matched else "position",
        reason=prior.choice.reason,
        builds_differ=prior.choice.builds_differ,
        positions_from_prior=prior.lends_positions,
        palindromic=tally.palindromic,
        matched=matched,
        matches=dict(zip(MATCHES, tally.matches.tolist(), strict=True)),
        strands_agree=prior.aligner.strands.strands_agree,
        may_be_inverted=tally.may_be_inverted,
        rows_without_key=prior.rows_without_key,
        null_pairs=pairs.null_pairs,
        null_pairs_signed=pairs.signed,
        null_correlation=correlation,
        implied_overlap=None if correlation is None else pairs.implied_overlap(correlation),
        matched_by={"id": tally.by_id, "position": matched - tally.by_id},
        contradicted=tally.contradicted,
        lift=prior.lift,
        frequencies=Votes(*tally.frequencies.tolist()),
        strong_signs=Votes(*tally.strong_signs.tolist()),
        overlap_from_signal=pairs.overlap_from_signal,
        diagnosis=prior.diagnosis if little_matched(matched, variants, study) else "",
        repeats_prior=repeats,
    )
    return Prior(study, matching)
