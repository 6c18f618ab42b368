"""Why two studies have little in common."""

import re

from pvw_stream.genome.builds import fetching_a_chain
from pvw_stream.genome.ids import OTHER, POSITIONAL, RSID
from pvw_stream.join.outcomes import MatchCounts
from pvw_stream.join.pairing import Relation
from pvw_stream.join.staged import Key, StagedVariants
from pvw_stream.sumstats.records import OpenedStudy, StudyRecord

_KINDS = {int(RSID): "rsIDs", int(POSITIONAL): "chr:pos ids", int(OTHER): "other names"}
_KEYS: tuple[Key, Key] = ("id", "position")


def little_matched(matched: int, variants: int, prior: StudyRecord) -> bool:
    return matched < 0.1 * min(variants, prior.fates.get("used", 0) + _unused(prior))


def _unused(prior: StudyRecord) -> int:
    """Count the prior's rows that came to the join and matched nothing."""
    fates = ("not_matched", "unmapped", "ambiguously_mapped", "conflicting_duplicate")
    return sum(prior.fates.get(fate, 0) for fate in fates)


def advice_on_chains(current: OpenedStudy, study: OpenedStudy, *, lifted: bool) -> str:
    """Return how to bring a study to the current study's genome build."""
    chain = fetching_a_chain(study.genome, current.genome)
    if lifted:
        return f"Check that {study.flag('chain')} is for the genome builds of these two studies. {chain}"
    return f"Lift {study.called} with {study.flag('chain')} FILE. {chain}"


def examples(current: StagedVariants, prior: StagedVariants) -> str:
    """Return the first ids and positions of both files, as sentences."""

    def shown(study: StagedVariants, key: Key) -> str:
        found, name = study.examples[key], study.study.name
        return f"look like {', '.join(found)} in {name}" if found else f"are missing in {name}"

    return " ".join(
        f"{key.capitalize()}s {shown(current, key)} and {shown(prior, key)}."
        for key in _KEYS
        if current.examples[key] or prior.examples[key]
    )


def _kinds(study: StagedVariants) -> str:
    return " and ".join(words for kind, words in _KINDS.items() if kind in study.id_kinds) or "no usable ids"


def _id_column(study: StagedVariants) -> str | None:
    return study.study.reading.columns.get("id") if isinstance(study.study, StudyRecord) else None


def _ids_hold_other_positions(study: StagedVariants) -> bool:
    ids, positions = study.examples["id"], study.examples["position"]
    if study.id_kinds != {int(POSITIONAL)} or not positions or not _id_column(study):
        return False
    return positions[0].rpartition(":")[2] not in re.findall("[0-9]+", ids[0])


def likely_cause(
    current: StagedVariants, prior: StagedVariants, counts: MatchCounts, asked: Key | None, *, lifted: bool
) -> str:
    """Return the likely cause of few matches, and the option that mends it."""
    ours, theirs = current.study.name, prior.study.name
    matched = int(counts.relations[: Relation.UNSIGNED + 1].sum())
    conflicts = counts.prior_fates["conflicting_duplicate"]
    if conflicts > prior.rows / 2:
        return (
            f"{conflicts:,} rows of {theirs} repeat a variant with other statistics. Choose one row for each "
            f"with {prior.study.flag('where')} COLUMN=VALUE."
        )
    misfits = int(counts.relations[Relation.ALLELE_MISMATCH])
    if misfits > max(matched, prior.rows / 100):
        return f"{misfits:,} variants have other alleles. See which columns `pvw inspect` takes for them."
    if asked and all(study.has(key) for study in (current, prior) for key in _KEYS):
        return (
            f"They were matched by {asked} alone. Without {prior.study.flag('match')}, both keys are tried."
        )
    if lifted:
        return advice_on_chains(current.study, prior.study, lifted=True)
    unplaced = [study for study in (current, prior) if not study.has("position")]
    if unplaced and not current.id_kinds & prior.id_kinds:
        flag = unplaced[0].study.flag("column")
        return (
            f"{ours} has {_kinds(current)} and {theirs} has {_kinds(prior)}, and {unplaced[0].study.name} "
            f"has no positions. Add them, or name their columns with {flag} chrom=NAME {flag} pos=NAME."
        )
    if unplaced:
        return "The files seem to cover different variants, or to name them differently."
    if not current.chromosomes.numbers.keys() & prior.chromosomes.numbers.keys():
        return (
            "No chromosome name is in both files: they cover different chromosomes, or name them differently."
        )
    for study in (current, prior):
        if _ids_hold_other_positions(study):
            return (
                f"The ids of {study.study.name} hold other positions than its columns, perhaps those of "
                f"another genome build. {study.study.flag('column')} locus={_id_column(study)} takes the "
                "positions from them."
            )
    if current.id_kinds == prior.id_kinds == {int(RSID)}:
        return "An rsID is the same in every genome build, so the files name different variants."
    lift = advice_on_chains(current.study, prior.study, lifted=False)
    return f"Unless they cover different variants, the likely cause is different genome builds. {lift}"
