"""What a user should be told about how the studies were read, and which variants were tested."""

from collections.abc import Iterator, Sequence

from pvw_stream.config.summary import Summary
from pvw_stream.quantities import counted
from pvw_stream.sumstats.records import NO_SIGN, Convention, StudyRecord
from pvw_stream.sumstats.repeats import advice_on_repeats
from pvw_stream.weights.registry import scheme_of
from pvw_stream.wording.message import Message, about, notice, warning

_ORDER = {
    "alleles": " if it comes first in each pair, or else other_effect=NAME",
    "other_effect": " if it comes second in each pair, or else alleles=NAME",
}


def unread_columns(study: StudyRecord) -> str:
    """Return sentences that name the columns which may hold a missing sign or allele."""
    reading = study.reading
    kinds = [("signed effect", "beta")] * len(reading.unread_signs)
    kinds += [("effect allele", "effect_allele")] * len(reading.unread_alleles)
    roles = reading.unread_roles or [usual for _, usual in kinds]  # earlier releases did not store them
    offers: dict[tuple[str, str], list[str]] = {}
    for (what, _), role, name in zip(
        kinds, roles, [*reading.unread_signs, *reading.unread_alleles], strict=True
    ):
        offers.setdefault((what, role), []).append(name)
    sentences = []
    for (what, role), names in offers.items():
        if role == NO_SIGN:
            sentences.append(f" No sign is in {', '.join(names)}, whose first values are never negative.")
        else:
            remedy = f"{study.flag('column')} {role}=NAME{_ORDER.get(role, '')}"
            sentences.append(f" Unread columns that look like the {what}: {', '.join(names)} ({remedy}).")
    return "".join(sentences)


def lacks_direction(study: StudyRecord, *, by_role: bool = False) -> str | None:
    """Return why a study's effects cannot be aligned, or None. `by_role` leaves its file unnamed."""
    has = {"signed effect": study.has.signs, "effect allele": study.has.alleles}
    if not (lacking := [what for what in has if not has[what]]):
        return None
    name = study.called.capitalize() if by_role else study.name
    return f"{name} has no {' and no '.join(lacking)}.{unread_columns(study)}"


def inflation_warnings(study: StudyRecord, *, has_scores: bool = False) -> Iterator[Message]:
    """Yield a warning of a high λ. With `has_scores`, LD scores were given and yielded no intercept."""
    if not (study.lambda_gc and study.lambda_is_high):
        return
    remedy = "`pvw run --ld-scores` measures that part, and --inflation auto divides χ² by it."
    if has_scores:
        remedy = "if you know that part, `pvw run --inflation X` divides χ² by it."
    if study.has.rows_are_genes:
        remedy = (
            "a gene's test gathers the signal of many markers, so check the study that the genes came from."
        )
    chosen = " So high a λ can also mean that the rows were chosen by their p-values."
    yield warning(
        f"The genomic inflation λ is {study.lambda_gc:.2f}. Many true signals raise it too, but the part "
        "that comes from population structure or relatedness makes false hits. So λ is only a rough "
        f"guide: {remedy}{chosen if study.lambda_gc > 5 else ''}"
    )


def convention_notice(convention: Convention) -> str:
    munged = ", or --format mungesumstats for that program's files" if convention.taken == "A1" else ""
    return (
        f"The effect allele is taken to be {convention.taken} by the {convention.rule} convention alone. "
        f"If that is wrong, use {convention.remedy}{munged}."
    )


def _left_out(study: StudyRecord) -> list[str]:
    return [fate for fate in study.fates if fate not in ("used", "not_matched")]


def _rows(study: StudyRecord, peers: Sequence[StudyRecord]) -> Iterator[Message]:
    conflicts, copies = study.fates.get("conflicting_duplicate"), study.fates.get("duplicate")
    if conflicts:
        lost = f"{conflicts:,} rows repeat a variant with other statistics and were left out."
        yield warning(f"{lost} {advice_on_repeats(study)}")
    elif copies and study.repeating_files:
        yield warning(advice_on_repeats(study))
    if _left_out(study):
        fates = dict.fromkeys(fate for peer in peers for fate in _left_out(peer))
        reasons = ", ".join(f"{study.fates.get(fate, 0):,} {fate.replace('_', ' ')}" for fate in fates)
        yield notice(f"of {study.rows_read:,} rows, these were left out: {reasons}.")
    if filled := study.filled_n:
        rows = counted(filled.rows, "row")
        yield notice(f"the median sample size, {filled.value:,.0f}, stands in on {rows} without one.")


def study_messages(*studies: StudyRecord) -> Iterator[Message]:
    """Yield what is said of the studies of one role. All get the same sentences, with their own figures."""
    for study in studies:
        yield from (warning(text, study) for text in study.warnings)
        yield from (notice(text, study) for text in study.notices)
        yield from about(study, _rows(study, studies))


def _selection(summary: Summary) -> Iterator[Message]:
    """Yield messages about the choice of the variants that were tested."""
    options, joined, current = summary.options, summary.joined, summary.joined.current
    testing = options.testing
    if current.cut_to_top_hits and not testing.total_tests:
        what = "The error rate does not hold"
        if testing.threshold:
            what = "Regions and adjusted p-values are wrong"
        elif testing.effective_tests:
            what = "Regions are wrong"
        yield warning(
            f"the file seems cut to its top hits. {what} unless --total-tests gives the number of variants "
            "in the whole study.",
            current,
        )
    without_position = joined.variants - joined.variants_with_position
    if options.matching.exclude and not current.fates.get("excluded"):
        yield warning("--exclude left no variant out. Check its chromosome names and genome build.")
    elif options.matching.exclude and without_position:
        variants = counted(without_position, "variant")
        yield warning(f"--exclude could not be applied to {variants} without a position.")
    if current.cut_to_top_hits and scheme_of(options.weighting).changes_weights:
        yield warning(
            "the weights were fitted to variants that seem chosen by their own p-values, which voids the "
            "error rate. Use the whole study, or --method unweighted with --total-tests.",
            current,
        )
    level_is_given = testing.threshold or testing.total_tests or testing.independent_tests
    if not level_is_given and current.chromosomes and current.chromosomes <= options.reading.autosomes / 2:
        threshold = (
            "--threshold 5e-8 or " if testing.procedure == "bonferroni" and not summary.of_genes else ""
        )
        yield notice(
            f"it covers only {counted(current.chromosomes, 'chromosome')}, so α over its number of variants "
            f"is not a genome-wide threshold. {threshold}--total-tests gives one.",
            current,
        )


def messages(summary: Summary) -> Iterator[Message]:
    joined, regression = summary.joined, summary.joined.ld_score_regression
    yield from study_messages(joined.current)
    # An intercept is the better judge. An inflated prior can cost power, but makes no false hit.
    if not (regression and regression.inflation.usable()):
        yield from about(joined.current, inflation_warnings(joined.current, has_scores=bool(regression)))
    yield from study_messages(*(prior.study for prior in joined.priors))
    yield from _selection(summary)
