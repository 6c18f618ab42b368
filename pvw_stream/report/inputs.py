"""How the studies were read and matched, and what became of each row."""

from dataclasses import dataclass

from pvw_stream.join.records import Joined
from pvw_stream.quantities import shortened
from pvw_stream.sumstats.records import StudyRecord
from pvw_stream.sumstats.study import FATES

_KEPT = {"current": "tested", "prior": "matched to the current study"}
_LEFT_OUT = FATES | {
    "duplicate": "repeats of another row",
    "conflicting_duplicate": "repeats of a variant with other statistics",
    "excluded": "in a range given with --exclude",
    "unmatched": "without a prior (--unmatched drop)",
    "not_matched": "no match in the current study",
}
_MATCHES = {
    "same": "same alleles",
    "swapped": "alleles swapped, so the prior's sign was reversed",
    "flipped": "other strand",
    "flipped_swapped": "other strand and swapped, so the prior's sign was reversed",
    "unsigned": "matched, but the sign could not be aligned",
    "allele_mismatch": "no prior: it has other alleles",
    "ambiguous": "no prior: the match is ambiguous",
    "absent": "no prior: absent from it",
}


@dataclass(frozen=True)
class Study:
    title: str
    name: str
    facts: list[tuple[str, str]]
    columns: list[tuple[str, str]]
    rows_read: int
    fates: list[tuple[int, str]]  # these sum to `rows_read`
    notes: list[tuple[int, str]]


def _study(role: str, study: StudyRecord) -> Study:
    reading = study.reading
    form = [
        reading.dialect_title,
        reading.compression,
        reading.separator and f"separated by {reading.separator}",
        "decimal commas" if reading.decimal_comma else None,
    ]
    about = {
        "Format": ", ".join(filter(None, form)),
        "Genome build": study.build or "not stated",
        "Sample size": reading.n_source or "not found",
    }
    fates = [(study.fates.get("used", 0), _KEPT[role])]
    fates += [
        (count, "left out: " + _LEFT_OUT.get(fate, fate.replace("_", " ")))
        for fate, count in sorted(study.fates.items())
        if fate != "used"
    ]
    return Study(
        f"{role.capitalize()} study",
        shortened(study.name, 300),
        [(label, shortened(str(text), 200)) for label, text in about.items()],
        [(name.replace("_", " "), shortened(str(column))) for name, column in reading.columns.items()],
        study.rows_read,
        fates,
        [(count, FATES.get(note, note.replace("_", " "))) for note, count in study.notes.items()],
    )


def studies(joined: Joined) -> list[Study]:
    return [_study("current", joined.current), *(_study("prior", prior.study) for prior in joined.priors)]


def matches(joined: Joined) -> list[tuple[int, str]]:
    """How each tested variant met the prior."""
    counts = joined.matching.matches if joined.matching else {}
    return [(count, _MATCHES[match]) for match, count in counts.items() if count]
