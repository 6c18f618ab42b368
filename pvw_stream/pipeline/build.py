"""What the steps of one command share: its request, and the result as far as it is made."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from functools import cached_property

from pvw_stream.config.records import Findings, Scanned
from pvw_stream.config.replication_records import ReplicationStudy
from pvw_stream.config.request import Request
from pvw_stream.config.summary import Provenance, Summary
from pvw_stream.files import stamp
from pvw_stream.genome.builds import GenomeBuild
from pvw_stream.join.records import Joined, SideTable
from pvw_stream.join.stage import Staged
from pvw_stream.pipeline.checksums import InputChecksums
from pvw_stream.pipeline.reporting import Reporter
from pvw_stream.runtime.job import Job
from pvw_stream.steps.findings.follow_up import FollowUp
from pvw_stream.steps.findings.hits import FoundHits
from pvw_stream.steps.findings.tables import panel_finder
from pvw_stream.steps.regions.scanning import RegionSums
from pvw_stream.steps.studies.confounding import Estimates
from pvw_stream.steps.studies.panel_lookup import PanelFinder
from pvw_stream.steps.studies.reading import Reader
from pvw_stream.store.stored import Stored
from pvw_stream.store.transaction import Transaction
from pvw_stream.sumstats.study import ReadableStudy
from pvw_stream.weights.records import Tested


class Build:
    """One command's work on a result: a new one from opened `studies`, or a change to a `stored` one."""

    # The records of the summary. Each is the stored one until its step replaces it.
    joined: Joined
    tested: Tested
    findings: Findings
    scanned: Scanned
    replication: ReplicationStudy | None = None

    # What a step hands to a later one.
    staged: list[Staged]
    sums: RegionSums
    estimates: Estimates | None = None
    replication_study: ReadableStudy | None = None

    def __init__(
        self,
        request: Request,
        folder: Transaction,
        job: Job,
        report: Reporter,
        *,
        studies: Sequence[ReadableStudy] = (),  # the current one first
        read: Reader | None = None,  # if some of them have been read before
        stored: Stored | None = None,
    ) -> None:
        self.request, self.folder, self.job, self.report = request, folder, job, report
        self.studies, self.read, self.stored = list(studies), read, stored
        self.options, self.scans = request.options, request.scans
        self.stale: Collection[str] = ()  # the parts to make. The others are in `folder` already
        self.checksums = InputChecksums()
        self.provenance = Provenance(
            priors_table=request.priors_table, unweighted_by_default=request.unweighted_by_default
        )
        self.side_tables: dict[str, SideTable] = dict(stored.summary.side_tables) if stored else {}
        self.file_builds: dict[str, Mapping[str, GenomeBuild]] = dict(
            stored.summary.file_builds if stored else {}
        )
        if stored:
            old = stored.summary
            self.joined, self.tested, self.scanned = old.joined, old.tested, old.scanned
            self.findings, self.replication = old.findings, old.findings.replication_study
            self.provenance = replace(old.provenance, rejoined=None, batch=None)
            if "method" in request.changed:
                self.provenance = replace(self.provenance, unweighted_by_default=False)

    @property
    def summary(self) -> Summary:
        return Summary(
            self.options,
            self.joined,
            self.tested,
            self.findings,
            self.scanned,
            self.provenance,
            side_tables=self.side_tables,
            file_builds=self.file_builds,
        )

    def note_side_table(self, option: str, table: SideTable | None) -> None:
        """Keep the counts of an option's table, in place of any stored ones."""
        self.side_tables.pop(option, None)
        if table:
            self.side_tables[option] = table

    def note_input(self, name: str, paths: Sequence[str]) -> None:
        """Keep the stamps of the files of an option or a study. One that would be replaced is refused."""
        self.folder.protect(paths)
        before = self.provenance
        stamps = {**before.stamps, **{path: stamp(path) for path in paths}}
        unchanged = [path for path in before.files_sha256 if stamps.get(path) == before.stamps.get(path)]
        self.provenance = replace(
            before,
            stamps=stamps,
            files_read={**before.files_read, name: paths},
            files_sha256={path: before.files_sha256[path] for path in unchanged},
        )

    def start_checksums(self, paths: Collection[str]) -> None:
        """Take those of some inputs beside the next steps. With one thread, all are taken at the end."""
        if self.job.threads > 1:
            self.checksums.start(self.provenance, sorted(paths))

    @cached_property
    def hits(self) -> FoundHits:
        """Return the hits. If pass 2 has not set them, they take a sweep of their own."""
        return FoundHits.in_tables(self.folder.tables, self.options, self.job)

    @cached_property
    def in_panel(self) -> PanelFinder | None:
        return panel_finder(self.folder.tables, self.joined, self.options, self.job)

    @property
    def follow_up(self) -> FollowUp:
        return FollowUp(self.joined, self.options, self.tested, self.replication, self.folder, self.job)
