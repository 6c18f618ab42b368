"""What a user should be told about how one study was read."""

from collections.abc import Iterator

from pvw_stream.quantities import counted
from pvw_stream.sumstats.records import StudyRecord


def about(study: StudyRecord, message: str) -> str:
    return message if study.name in message else f"{study.name}: {message}"


def lacks_direction(study: StudyRecord, option: str) -> str | None:
    """Why a study's effects cannot be aligned, or None if they can. `option` is its --column flag."""
    lacking = []
    if not study.has.signs:
        lacking.append(("signed effect", "beta", study.reading.unread_signs))
    if not study.has.alleles:
        lacking.append(("effect allele", "effect_allele", study.reading.unread_alleles))
    if not lacking:
        return None
    hints = [
        f" Unread columns that look like the {what}: {', '.join(names)} ({option} {role}=NAME)."
        for what, role, names in lacking
        if names
    ]
    return f"{study.name} has no {' and no '.join(what for what, _, _ in lacking)}.{''.join(hints)}"


def study_warnings(study: StudyRecord, *, is_current: bool) -> Iterator[str]:
    for message in study.warnings:
        yield about(study, message)
    if conflicts := study.fates.get("conflicting_duplicate"):
        hint = " If a column tells them apart, name it with --by or --keep-column." if is_current else ""
        yield about(
            study, f"{conflicts:,} rows repeat a variant with other statistics and were left out.{hint}"
        )


def study_notices(study: StudyRecord) -> Iterator[str]:
    for message in study.notices:
        yield about(study, message)
    left_out = {fate: count for fate, count in study.fates.items() if fate not in ("used", "not_matched")}
    if left_out:
        reasons = ", ".join(f"{count:,} {fate.replace('_', ' ')}" for fate, count in left_out.items())
        yield about(study, f"of {study.rows_read:,} rows, these were left out: {reasons}.")
    if filled := study.filled_n:
        rows = counted(filled.rows, "row")
        yield about(study, f"the median sample size, {filled.value:,.0f}, stands in on {rows} without one.")
