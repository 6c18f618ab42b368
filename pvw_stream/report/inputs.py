"""How the studies were read and matched, and what became of each row."""

import os
from collections.abc import Iterator
from dataclasses import dataclass

from pvw_stream.config.summary import Summary
from pvw_stream.join.records import Matching
from pvw_stream.option_fields import flag
from pvw_stream.quantities import counted, shortened
from pvw_stream.sumstats.records import StudyRecord
from pvw_stream.sumstats.study import FATES
from pvw_stream.wording.builds import placed_files
from pvw_stream.wording.facts import panel_line
from pvw_stream.wording.terms import matched_by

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
class StudySection:
    title: str
    name: str
    facts: list[tuple[str, str]]
    columns: list[tuple[str, str]]
    rows_read: int
    fates: list[tuple[int, str]]  # these sum to `rows_read`
    notes: list[tuple[int, str]]
    has_lambda: bool


def without_folder(path: str) -> str:
    """Return a path's last part. A page is passed on, and should not tell where its author keeps files."""
    return os.path.basename(path.rstrip(os.sep)) or path


def _study(role: str, title: str, study: StudyRecord) -> StudySection:
    reading = study.reading
    form = [
        reading.dialect_title,
        reading.compression,
        reading.separator and f"separated by {reading.separator}",
        "decimal commas" if reading.decimal_comma else None,
    ]
    about = {
        "Format": ", ".join(filter(None, form)),
        "Genome build": study.genome,
        "Sample size from": reading.n_source or "not found",
    }
    if study.lambda_gc is not None:
        about["Genomic inflation λ"] = f"{study.lambda_gc:.3f}"
    if len(study.files) > 1:
        about["Files"] = f"{len(study.files):,}"
    fates = [(study.fates.get("used", 0), _KEPT[role])]
    fates += [
        (count, "left out: " + _LEFT_OUT.get(fate, fate.replace("_", " ")))
        for fate, count in sorted(study.fates.items())
        if fate != "used"
    ]
    return StudySection(
        title=title,
        name=shortened(without_folder(study.name), 200),
        facts=[(label, shortened(str(text), 200)) for label, text in about.items()],
        columns=[
            (name.replace("_", " "), shortened(str(column))) for name, column in reading.columns.items()
        ],
        rows_read=study.rows_read,
        fates=fates,
        notes=[(count, FATES.get(note, note.replace("_", " "))) for note, count in study.notes.items()],
        has_lambda=study.lambda_gc is not None,
    )


def _titles(summary: Summary, alone: str, among_several: str) -> list[str]:
    priors = summary.options.priors
    return [f"{among_several} {shortened(prior.name)}" if len(priors) > 1 else alone for prior in priors]


def studies(summary: Summary) -> list[StudySection]:
    priors = zip(_titles(summary, "Prior study", "Prior:"), summary.joined.priors, strict=True)
    current = _study("current", "Current study", summary.joined.current)
    return [current, *(_study("prior", title, prior.study) for title, prior in priors)]


def replication_study(summary: Summary) -> list[StudySection]:
    """Return the section of the replication study, if there is one."""
    found = summary.findings.replication_study
    return [_study("prior", "Replication study", found.study)] if found else []


def _matching_notes(matching: Matching) -> Iterator[str]:
    reason = f": {matching.reason}" if matching.reason else ""
    yield f"Variants were matched {matched_by(matching)}{reason}."
    if matching.contradicted:
        yield f"The id and the position of {counted(matching.contradicted, 'variant')} contradict each other."
    lift = matching.lift
    if lift and lift.direction != "unused":
        yield (
            f"The chain, used {lift.direction}, lifted {counted(lift.lifted, 'row')} "
            f"({lift.reverse_strand:,} to the other strand); {lift.unmapped:,} had no new position, and "
            f"{lift.ambiguous:,} more than one."
        )
    if matching.palindromic:
        how = (
            "taken to be on the same strand, as the others are"
            if matching.strands_agree and 2 * matching.may_be_inverted < matching.palindromic
            else "aligned by frequency where that is clear"
        )
        yield f"A/T and C/G variants ({matching.palindromic:,}) were {how}."
    for votes, what in (
        (matching.frequencies, "Allele frequencies agree"),
        (matching.strong_signs, "Signs of shared strong signals agree"),
    ):
        if total := votes.agree + votes.disagree:
            yield f"{what} for {votes.agree:,} of {counted(total, 'variant')}."
    if matching.null_correlation is not None:
        yield (
            f"The {'z-scores' if matching.null_pairs_signed else 'sizes |z|'} of "
            f"{counted(matching.null_pairs, 'null-looking pair')} have correlation "
            f"{matching.null_correlation:.3f}; independent studies give about 0, but for shared signal."
        ).replace(" -", " −")


def matchings(summary: Summary) -> list[tuple[str, list[tuple[int, str]], str]]:
    """Return for each prior a title, the counts of how the tested variants met it, and a paragraph."""
    found = []
    for title, prior in zip(_titles(summary, "Matching", "Matching:"), summary.joined.priors, strict=True):
        matches = [(count, _MATCHES[match]) for match, count in prior.matching.matches.items() if count]
        found.append((title, matches, " ".join(_matching_notes(prior.matching))))
    return found


def annotations(summary: Summary) -> list[tuple[str, str]]:
    options, findings, facts = summary.options.loci, summary.findings, []
    if genes := findings.genes:
        coding = f", {genes.protein_coding:,} of them protein-coding" if genes.protein_coding else ""
        about = f"{counted(genes.genes, 'gene')}{coding}"
        facts.append(("Genes", f"{without_folder(options.genes or '')}: {about}"))
    if panel := findings.panel:
        about = (
            f"{panel_line(summary) or counted(panel.people, 'person', 'people')}; "
            f"{counted(panel.variants, 'variant')}, with "
            f"{panel.hits_found:,} of the {counted(panel.hits, 'hit')} found with or without weights"
        )
        facts.append(("LD panel", f"{without_folder(options.ld_reference or '')}: {about}"))
    facts += [(f"Build of {flag(x.option)}", f"{x.name}: {x.genome}") for x in placed_files(summary)]
    return [(label, shortened(text, 400)) for label, text in facts]
