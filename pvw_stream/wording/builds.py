"""What a user should be told about files whose genome build is not, or may not be, the study's."""

from collections.abc import Iterator
from dataclasses import dataclass

from pvw_stream.config.summary import Summary
from pvw_stream.genome.builds import GenomeBuild, fetching_a_chain, genes_name
from pvw_stream.option_fields import flag
from pvw_stream.quantities import file_name
from pvw_stream.sumstats.records import StudyRecord
from pvw_stream.weights.registry import scheme_of
from pvw_stream.wording.message import Message, notice, warning


@dataclass(frozen=True)
class PlacedFile:
    """A file with positions that is no study."""

    option: str
    name: str
    genome: GenomeBuild
    # Only the build says whether regions fit. Variants are matched, and a chain has its own messages.
    by_position_alone: bool = True

    def __str__(self) -> str:
        return f"{flag(self.option)} {self.name}"


def placed_files(summary: Summary) -> Iterator[PlacedFile]:
    for option, files in sorted(summary.file_builds.items()):
        yield from (PlacedFile(option, file_name(path), genome) for path, genome in files.items())
    for scan in summary.scanned.scans:
        if scan.file:
            yield PlacedFile("regions", file_name(scan.file), scan.genome)
    in_use = ("ld_scores", *scheme_of(summary.options.weighting).shared_options)
    for option, table in sorted(summary.side_tables.items()):
        if option in in_use:
            yield PlacedFile(option, table.name, table.genome, table.kind == "regions" and not table.lift)
    if known := summary.side_tables.get("known"):
        yield PlacedFile("known", known.name, known.genome, by_position_alone=not known.builds_differ)
    if panel := summary.findings.panel:
        name = file_name(summary.options.loci.ld_reference or "")
        yield PlacedFile("ld_reference", name, panel.genome, by_position_alone=False)


def which_chain(theirs: GenomeBuild, ours: GenomeBuild) -> str:
    """Return the sentences that end a message on a table of variants that seems to be on another build."""
    both = f"It is {theirs.on}, and the current study is {ours.on}. " if theirs.differs_from(ours) else ""
    return both + fetching_a_chain(theirs, ours)


def _overruled(genome: GenomeBuild) -> str:
    taken = f"They are on {genome.name}" if genome.name else "Its build is taken as not known"
    return f"states the build {genome.contradicted}, which its positions rule out. {taken}."


def study_messages(study: StudyRecord) -> Iterator[Message]:
    if study.genome.contradicted:
        yield warning(f"it {_overruled(study.genome)}", study)


def _misfit(file: PlacedFile, ours: GenomeBuild) -> Message:
    """Return the warning on genes of another build. Only an older result can hold such regions or blocks."""
    said = f"{file} is {file.genome.on}, and the study is {ours.on}"
    if file.option != "genes":
        outcome = "are in the wrong places" + (
            ", and are not tested again" if file.option == "regions" else ""
        )
        return warning(f"{said}, so its regions {outcome}. Give {flag(file.option)} on the study's build.")
    remedy = "Give --genes on the study's build. `pvw fetch` lists some."
    if ours.likely:
        remedy = f'`pvw scan OUT --genes "$(pvw fetch {genes_name(ours.likely)})"` names the right ones.'
    return warning(f"{said}. Its genes would be the wrong ones, so no gene is named. {remedy}")


def misfits(summary: Summary) -> Iterator[Message]:
    """Yield a message for each file of genes or regions that is surely on another build than the study."""
    for file in placed_files(summary):
        if not (file.by_position_alone and file.genome.differs_from(summary.genome)):
            continue
        if file.option == "genes" and summary.findings.genes:  # of a study of genes
            yield notice(
                f"{file} is {file.genome.on}, and the study is {summary.genome.on}. Its genes name the rows "
                "by id, but are not drawn."
            )
        else:
            yield _misfit(file, summary.genome)


def _doubt(file: PlacedFile, ours: GenomeBuild) -> Iterator[Message]:
    theirs = file.genome
    if theirs.differs_from(ours) or theirs.agrees_with(ours):
        return
    if theirs.likely and ours.likely:
        yield warning(
            f"{file} seems to be on {theirs.likely}, and the study on {ours.likely}, but neither has enough "
            "of the genome to be sure. Check that their builds are the same."
        )
    elif theirs.likely:
        yield notice(
            f"{file} is on {theirs.likely}. The study's build cannot be told, so check that it is the same."
        )
    elif ours.likely:
        yield notice(f"The build of {file} cannot be told, so check that it is the study's, {ours.likely}.")


def messages(summary: Summary) -> Iterator[Message]:
    yield from misfits(summary)
    replication = summary.findings.replication_study
    for study in (*summary.joined.studies, *([replication.study] if replication else [])):
        yield from study_messages(study)
    for file in placed_files(summary):
        if file.genome.contradicted:
            yield warning(f"{file} {_overruled(file.genome)}")
        if file.by_position_alone and summary.joined.variants_with_position:
            yield from _doubt(file, summary.genome)
