"""The summary of a result, and the one place where it becomes summary.json and comes back from it.

The steps' records are imported late. A look-up needs only the options, and would take a tenth longer.
"""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, fields
from typing import TYPE_CHECKING, Any

import msgspec

from pvw_stream.config.options import Options, prior_from_keywords, prior_to_keywords
from pvw_stream.quantities import bare_name, file_name
from pvw_stream.schemas import FORMAT, FORMAT_VERSION

if TYPE_CHECKING:
    from pvw_stream.config.records import Findings, Scanned
    from pvw_stream.genome.builds import GenomeBuild
    from pvw_stream.join.records import Joined, SideTable
    from pvw_stream.weights.records import Tested

Document = dict[str, Any]  # the content of summary.json
Stamps = Mapping[str, Sequence[int] | None]  # size and time of change, by path

# Left out of a level to which they do not apply.
_SCAN_KEYS = {
    "size": "windows",
    "step": "windows",
    "file": "regions",
    "flank": "regions",
    "build": "regions",
    "genome": "regions",
    "rows_left_out": "regions",
}


@dataclass(frozen=True)
class Resources:
    seconds: float
    seconds_by_stage: Mapping[str, float]
    peak_memory_bytes: int
    memory_budget_bytes: int
    threads: int


@dataclass(frozen=True)
class BatchRow:
    """Marks a result as what one row of a manifest asks for."""

    fingerprint: str


@dataclass(frozen=True)
class TableNotes:
    """What was noticed in reading a table of studies and their options."""

    name: str
    ignored_columns: Sequence[str]  # which are no option
    notices: Sequence[str]  # about the form of the file


@dataclass(frozen=True)
class Rejoined:
    """The command that wrote the result read its studies again, for a column that it had not kept."""

    column: str
    changed_weights: bool  # though their options are the same


@dataclass(frozen=True)
class Provenance:
    """How and from what a result was made. Each field is a key of summary.json."""

    stamps: Stamps = field(default_factory=dict)
    files_read: Mapping[str, Sequence[str]] = field(default_factory=dict)  # by the option that names them
    files_sha256: Mapping[str, str | None] = field(
        default_factory=dict
    )  # None for one that has changed since
    command: str = ""  # the `pvw run` line that gives this result
    priors_table: TableNotes | None = None
    unweighted_by_default: bool = False  # no prior and no method has been given
    rejoined: Rejoined | None = None
    batch: BatchRow | None = None
    versions: Mapping[str, str] = field(default_factory=dict)
    written: str = ""
    resources: Resources | None = None


@dataclass(frozen=True)
class Summary:
    options: Options
    joined: "Joined"
    tested: "Tested"
    findings: "Findings"
    scanned: "Scanned"
    provenance: Provenance
    warnings: Sequence[str] = ()
    notices: Sequence[str] = ()
    side_tables: Mapping[str, "SideTable"] = field(default_factory=dict)  # by option
    # Of the files of --genes, --blocks and --exclude, by option and name. Other files' records hold theirs.
    file_builds: Mapping[str, Mapping[str, "GenomeBuild"]] = field(default_factory=dict)

    @property
    def genome(self) -> "GenomeBuild":
        """Return the build of the result's positions."""
        return self.joined.current.genome

    @property
    def regional_tests(self) -> float:
        """Return L, the number of tests that the stored regions were adjusted for."""
        return self.scanned.regional_tests or self.tested.weights.total_tests

    @property
    def of_genes(self) -> bool:
        """Return whether the rows that were tested are genes, and not variants."""
        return self.joined.current.has.rows_are_genes


def _plain(record: Any) -> Any:
    """Return a record as dictionaries and lists, with Python's numbers for NumPy's."""
    return msgspec.to_builtins(asdict(record), enc_hook=lambda number: number.item())


def to_document(summary: Summary) -> Document:
    joined = _plain(summary.joined)
    first = joined["priors"][0] if joined["priors"] else {"study": None, "matching": None}
    document: Document = {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        "options": summary.options.to_keywords(),
        "inputs": {"current": joined["current"], "prior": first["study"]},
        "matching": first["matching"],
        "priors": [
            {"name": options.name, "options": prior_to_keywords(options), **prior}
            for options, prior in zip(summary.options.priors, joined["priors"], strict=True)
        ],
        "build": summary.genome.name,
        "file_builds": {
            option: {file_name(path): _plain(genome) for path, genome in files.items()}
            for option, files in sorted(summary.file_builds.items())
            if files
        },
        "variants": joined["variants"],
        "variants_with_position": joined["variants_with_position"],
        "ld_score_regression": joined["ld_score_regression"],
        "side_tables": {name: _plain(table) for name, table in sorted(summary.side_tables.items())},
        **_plain(summary.tested),
        **_plain(summary.findings),
        **_plain(summary.scanned),
        "warnings": summary.warnings,
        "notices": summary.notices,
        **_plain(summary.provenance),
    }
    document["weights"].update(document["weights"].pop("details"))
    for scan in document["scans"]:
        for key, kind in _SCAN_KEYS.items():
            if scan["kind"] != kind:
                del scan[key]
        if not scan["ranked_in"]:
            del scan["ranked_in"], scan["within_fdr"]
    for key in ("priors_table", "rejoined", "batch"):
        if document[key] is None:
            del document[key]
    return document


def _tested(document: Document) -> "Tested":
    from pvw_stream.weights.records import Tested, WeightsRecord

    shared = {each.name for each in fields(WeightsRecord)}
    details = {key: value for key, value in document["weights"].items() if key not in shared}
    return msgspec.convert(document | {"weights": document["weights"] | {"details": details}}, Tested)


def _priors(document: Document) -> list[Document]:
    if "priors" in document:
        return list(document["priors"])
    study = document["inputs"]["prior"]
    if not study:
        return []
    name = bare_name(study["name"]) if study["path"] else "prior"
    return [{"name": name, "options": {}, "study": study, "matching": document["matching"]}]  # format 1


def _with_role(record: Document, role: str) -> Document:
    """Return a record with the role of its study, which formats 1 to 3 do not store."""
    return record | {"study": record["study"] | {"role": role}}


def stored_options(document: Document) -> Options:
    keywords = document["options"]
    if document["format_version"] < 3 and keywords["method"] == "grouped":
        keywords = keywords | {"min_weight": 0.0}  # these formats stored a bound that grouped did not use
    priors = [prior_from_keywords(prior["name"], keywords | prior["options"]) for prior in _priors(document)]
    return Options.from_keywords(keywords, priors)


def from_document(document: Document) -> Summary:
    """Read the summary of any released format. What a later format added takes its field's default."""
    from pvw_stream.config.records import Findings, Scanned
    from pvw_stream.genome.builds import GenomeBuild
    from pvw_stream.join.records import Joined, SideTable

    current = document["inputs"]["current"] | {"role": "current"}
    priors = [_with_role(prior, "prior") for prior in _priors(document)]
    if replication := document.get("replication_study"):
        document = document | {"replication_study": _with_role(replication, "replication")}
    return Summary(
        options=stored_options(document),
        joined=msgspec.convert(document | {"current": current, "priors": priors}, Joined),
        tested=_tested(document),
        findings=msgspec.convert(document, Findings),
        scanned=msgspec.convert(document, Scanned),
        provenance=msgspec.convert(document, Provenance),
        warnings=document["warnings"],
        notices=document["notices"],
        file_builds=msgspec.convert(document.get("file_builds", {}), dict[str, dict[str, GenomeBuild]]),
        side_tables=msgspec.convert(document.get("side_tables", {}), dict[str, SideTable]),
    )
