"""The refusal of a study that holds its variants several times, and the way to mend it."""

from pvw_stream.errors import InputError
from pvw_stream.sumstats.records import StudyRecord


def advice_on_repeats(study: StudyRecord) -> str:
    """Return how to tell apart the rows that hold one variant: by their files, or else by a column."""
    if study.repeating_files:
        first, second = study.repeating_files
        return (
            f"{first} and {second} hold the same variants. Give only the files of one analysis, by a quoted "
            "pattern such as 'gwas/chr*_LDL.gz'."
        )
    if study.role == "current":
        return "If a column tells those rows apart, name it with --where, --by or --keep-column."
    return f"If a column tells those rows apart, choose among them with {study.flag('where')} COLUMN=VALUE."


def check_repeats(study: StudyRecord, *, lost: int, kept: int) -> None:
    """Refuse a study in which more variants are `lost` to rows that disagree than are `kept`."""
    if lost > kept:
        which = f"{lost:,} of {lost + kept:,} variants appear" if kept else "every variant appears"
        raise InputError(
            f"{study.name}: {which} several times with different statistics. " + advice_on_repeats(study)
        )
