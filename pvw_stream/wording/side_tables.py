"""What a user should be told about a side table: LD scores, a covariate, groups or weights."""

from collections.abc import Iterator

from pvw_stream.config.summary import Summary
from pvw_stream.genome.builds import GenomeBuild
from pvw_stream.join.records import SideTable
from pvw_stream.option_fields import flag
from pvw_stream.quantities import counted, shortened
from pvw_stream.reference.ld_scores import DOUBTFUL_SHARE
from pvw_stream.weights.registry import scheme_of
from pvw_stream.wording.builds import which_chain
from pvw_stream.wording.message import Message, notice, warning

_REASONS = {
    "duplicate": "duplicate",
    "conflicting_duplicate": "conflicting duplicate",
    "empty": "empty",
    "multi_allelic": "whose value cannot be told from those of the other ALT alleles",
    "outranked": "outranked by another of their variant",
    "unmapped": "unmapped",
    "ambiguously_mapped": "mapped twice",
    "not_matched": "not matched",
}
_RULES = {
    "score": "the largest score",
    "class": "the most severe consequence, or else the first class in alphabetical order",
}
_LIFTED_BY = {"ld_scores": "--ld-scores-chain", "covariate": "--covariate-chain"}
_FEW = 0.1  # as a share


def _counts(table: SideTable) -> str:
    if table.kind == "regions":
        told = f"{counted(table.rows_read, 'region')} hold {counted(table.matched, 'variant')}"
    else:
        told = f"{counted(table.rows_read, 'row')} matched {counted(table.matched, 'variant')}"
    for count, fate in (
        (table.allele_mismatch, "had other alleles"),
        (table.ambiguous, "fitted several rows"),
    ):
        if count:
            told += f"; {count:,} more {fate}"
    left_out = [
        f"{table.rows_left_out[key]:,} {words}"
        for key, words in _REASONS.items()
        if key in table.rows_left_out
    ]
    return f"{told}. Rows left out: {', '.join(left_out)}." if left_out else f"{told}."


def _lift(table: SideTable, chain: str) -> Iterator[Message]:
    lift = table.lift
    if not lift:
        return
    unit, lost = "variant" if table.kind == "regions" else "row", lift.unmapped + lift.ambiguous
    if lift.direction == "unused":
        yield notice(f"More positions agree without {chain} than with it, so it was not used.")
    elif table.kind == "regions" and lift.from_build and table.genome.name:
        yield notice(
            f"{chain} places {counted(lift.lifted, unit)} on {lift.from_build}, "
            f"and the other {lost:,} have no value."
        )
    elif table.kind == "regions":
        yield notice(
            f"{chain} was taken to lead from the regions' build to the study's, which regions cannot "
            f"confirm. It places {counted(lift.lifted, unit)}, and the other {lost:,} have no value."
        )
    else:
        way = "backwards" if lift.direction == "inverted" else "forwards"
        yield notice(f"{chain}, read {way}, lifted {counted(lift.lifted, unit)}.")
    if lost > _FEW * lift.lifted:
        yield warning(
            f"{chain} maps only {lift.lifted:,} of {counted(lift.lifted + lost, unit)}. "
            "Check that it is for these genome builds."
        )


def _builds(table: SideTable, subject: str, chain: str | None, ours: GenomeBuild) -> Message:
    said = f"{subject} seems to be on another genome build than the current study ({table.builds_differ})"
    remedy = ""
    if chain:
        remedy = f" Check that {chain} is for these builds." if table.lift else f" {chain} FILE lifts it."
        remedy += f" {which_chain(table.genome, ours)}"
    if table.matched and not table.lift:  # ids do as well, for a value that has no sign
        return notice(f"{said}, so it was matched by id.{remedy}")
    return warning(f"{said}.{remedy}")


def _about(option: str, table: SideTable, variants: int, ours: GenomeBuild) -> Iterator[Message]:
    subject, chain = f"{flag(option)} {table.name}", _LIFTED_BY.get(option)
    column = f", column {shortened(table.column)}" if table.column else ""
    yield notice(f"{subject}{column}: {_counts(table)}")
    if table.files_passed_over:
        read = len(table.files)
        yield notice(
            f"{subject}: of {read + table.files_passed_over:,} files, the {read:,} named like "
            f"{table.files[0]} were read."
        )
    yield from (notice(f"{subject}: {text}") for text in table.notices)
    if table.several:
        yield notice(
            f"{subject} has several values for {counted(table.several, 'variant')}, of which each took "
            f"{_RULES['class' if table.has_classes else 'score']}."
        )
    if untold := table.rows_left_out.get("multi_allelic"):
        yield warning(
            f"{subject}: {counted(untold, 'allele')} got no value, since a row with several ALT alleles does "
            "not tell which is whose. Split such rows before annotating them (bcftools norm -m-), or extract "
            "SnpSift's ANN[*].ALLELE too."
        )
    if table.builds_differ:
        yield _builds(table, subject, chain, ours)
    yield from _lift(table, chain or "")
    unmatched = table.rows_left_out.get("not_matched", 0)
    distinct = (
        table.rows_read - table.rows_left_out.get("duplicate", 0) - table.rows_left_out.get("outranked", 0)
    )
    if (
        option == "covariate"
        and table.kind == "table"
        and table.matched < _FEW * variants
        and unmatched > distinct / 2
    ):
        yield warning(
            f"Over 90% of the variants have no covariate, and most rows of {table.name} match no variant. "
            "Check its ids and its genome build."
        )
    if table.scores_below_one > DOUBTFUL_SHARE * table.rows_read:
        yield warning(
            f"{subject}: {table.scores_below_one / table.rows_read:.0%} of the scores are below 1, as total "
            "LD scores hardly ever are. Those of one annotation feign inflation and overlap. Give total "
            "scores, or name their column with --ld-scores-column."
        )


def messages(summary: Summary) -> Iterator[Message]:
    in_use = ("ld_scores", *scheme_of(summary.options.weighting).shared_options)
    for option, table in sorted(summary.side_tables.items()):
        if option in in_use:
            yield from _about(option, table, summary.joined.variants, summary.genome)
