"""What a user should be told about the genes, the regions' files and the LD panel."""

from collections.abc import Iterator

from pvw_stream.config.records import GeneRecord, PanelRecord
from pvw_stream.config.summary import Summary
from pvw_stream.genome.builds import GenomeBuild
from pvw_stream.quantities import counted, file_name, listed, shortened
from pvw_stream.reference.panel import FEW_PEOPLE
from pvw_stream.wording.message import Message, caveat, notice, warning
from pvw_stream.wording.terms import HMP_CAVEAT

_ENOUGH_HITS = 5  # to judge a panel by


def _gene_warnings(genes: GeneRecord, name: str, variants: int) -> Iterator[Message]:
    if genes.variants_lacking > variants / 1000:
        lacking = [shortened(chrom, 30) for chrom in genes.chromosomes_lacking]
        own = [shortened(chrom, 30) for chrom in genes.chromosomes]
        yield warning(
            f"{name} has no genes on the chromosomes of {counted(genes.variants_lacking, 'variant')}, "
            f"such as {listed(lacking)}. It has names such as {listed(own)}. Check that they fit."
        )


def _non_founders(panel: PanelRecord) -> str:
    if not panel.non_founders:
        return ""
    return (
        f"As in PLINK, only founders count, which leaves out {counted(panel.non_founders, 'non-founder')}. "
        "To use them, set their parents to 0 in the .fam or .psam file."
    )


def _panel_warnings(panel: PanelRecord, name: str, ours: GenomeBuild) -> Iterator[Message]:
    if panel.people < FEW_PEOPLE:
        yield warning(
            f"Only {panel.people:,} people of the LD panel {name} stand behind each r², so it is unreliable, "
            f"and so is the number of signals. {_non_founders(panel) or f'Use at least {FEW_PEOPLE}.'}"
        )
    elif panel.hits_little_typed:
        yield warning(
            f"For {counted(panel.hits_little_typed, 'hit')}, fewer than {FEW_PEOPLE} people of the LD panel "
            f"{name} are typed at both the hit and a lead, so its r² is unreliable. Remove such variants "
            "from the panel, as with `plink2 --geno`."
        )
    differs = panel.genome.differs_from(ours)
    builds = f"The LD panel {name} is {panel.genome.on}, and the study is {ours.on}"
    if differs and panel.hits_found >= panel.hits / 2:  # r² does not depend on the build
        yield notice(f"{builds}, so they were matched by id.")
    elif differs:
        fetched = {"GRCh37": "panel-EUR", "GRCh38": "panel-GRCh38"}.get(ours.likely or "")
        example = f", such as `pvw fetch {fetched}`" if fetched else ""
        yield warning(
            f"{builds}, so only ids can match. Give a panel with the study's ids or build{example}."
        )
    elif panel.hits_moved > panel.hits_found / 2:
        yield warning(
            f"The LD panel {name} seems to be on another genome build: {panel.hits_moved:,} of the "
            f"{counted(panel.hits_found, 'hit')} in it are at other positions, and were matched by id."
        )
    if panel.hits_found < panel.hits / 2:
        scarce = panel.hits_found < panel.hits / 20 and (panel.hits >= _ENOUGH_HITS or not panel.hits_found)
        to_check = "chromosomes" if panel.genome.agrees_with(ours) else "genome build and chromosomes"
        advice = f" Check its {to_check}." if scarce and not differs else ""
        yield warning(
            f"The LD panel {name} has only {panel.hits_found:,} of the {counted(panel.hits, 'hit')}, so the "
            f"others were clumped by distance.{advice}"
        )


def _warnings(summary: Summary) -> Iterator[Message]:
    options, findings = summary.options.loci, summary.findings
    if (options.genes or options.ld_reference) and not summary.joined.variants_with_position:
        yield warning("--genes and --ld-reference need positions, and none were found.")
        return
    if findings.genes and options.genes and not summary.of_genes:  # whose rows are named by id
        yield from _gene_warnings(findings.genes, file_name(options.genes), summary.joined.variants)
    if findings.panel and options.ld_reference:
        yield from _panel_warnings(findings.panel, file_name(options.ld_reference), summary.genome)


def _notices(summary: Summary) -> Iterator[Message]:
    genes, panel = summary.findings.genes, summary.findings.panel
    if genes and genes.rows_left_out:
        name = file_name(summary.options.loci.genes or "")
        yield notice(
            f"--genes left out {counted(genes.rows_left_out, 'row')} of {name} without the name of a gene."
        )
    for scan in summary.scanned.scans:
        if scan.rows_left_out:
            rows = counted(scan.rows_left_out, "row")
            yield notice(f"--regions left out {rows} of {file_name(scan.file)} without a gene.")
    if panel and panel.non_founders and panel.people >= FEW_PEOPLE:
        yield notice(f"r² is from {panel.people:,} people of the LD panel. {_non_founders(panel)}")
    if panel and panel.leads_lacking:
        yield notice(
            f"The LD panel lacks the lead variant of {counted(panel.leads_lacking, 'signal')} (in_panel is "
            "false). Such a signal may be the same as one beside it."
        )


def _positions(summary: Summary) -> Iterator[Message]:
    joined = summary.joined
    without_position = joined.variants - joined.variants_with_position
    if without_position == joined.variants:
        yield notice("There are no positions, so windows, regions and loci were skipped.")
    elif without_position:
        variants = counted(without_position, "variant")
        yield notice(f"No position is known for {variants}: tested, but in no window or locus.")


def messages(summary: Summary) -> Iterator[Message]:
    yield from _positions(summary)
    yield from _warnings(summary)
    yield from _notices(summary)
    if any(scan.combine == "hmp" and scan.significant for scan in summary.scanned.scans):
        yield caveat(HMP_CAVEAT)
