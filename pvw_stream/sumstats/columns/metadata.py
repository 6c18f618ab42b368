"""Sample sizes and genome builds stated outside the rows: in header names, ## lines or a -meta.yaml."""

import math
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from pvw_stream.paths import metadata_files
from pvw_stream.sumstats.columns.roles import SYNONYMS
from pvw_stream.sumstats.text.headers import header_key

_BUILDS = {
    "GRCh38": r"grch38|hg38(?![0-9]{2})|(?<![a-z0-9])b38(?![0-9a-f]+(?![a-z]))|build.?38",
    "GRCh37": r"grch37|hg19(?![0-9]{2})|(?<![a-z0-9])[bv]37(?![0-9a-f]+(?![a-z]))|build.?37|hs37d5",
    "NCBI36": r"ncbi.?36|grch36|hg18(?![0-9]{2})|(?<![a-z0-9])b36(?![0-9a-f]+(?![a-z]))|build.?36",
}
_MAX_YAML_BYTES = 1 << 18


@dataclass
class Metadata:
    total: float | None = None
    cases: float | None = None
    controls: float | None = None
    origin: str = ""  # of the counts
    build: str | None = None
    zero_based: bool = False
    has_yaml: bool = False
    warnings: list[str] = field(default_factory=list)

    @property
    def is_stated(self) -> bool:
        return self.has_yaml or self.n is not None

    @property
    def effective_share(self) -> float | None:
        """Return the effective size over the total, for a case/control study."""
        if not (self.cases and self.controls):
            return None
        return 4 * self.cases * self.controls / (self.cases + self.controls) ** 2

    @property
    def n(self) -> float | None:
        if self.cases and self.controls:
            return 4 / (1 / self.cases + 1 / self.controls)
        return self.total

    def set_counts(self, origin: str, total: Any, cases: Any, controls: Any) -> None:
        total, cases, controls = _count(total), _count(cases), _count(controls)
        if total and cases and not controls:
            controls = _count(total - cases)
        if not (cases and controls):
            # GWAS-VCF gives the size of a quantitative study as its number of controls.
            total, cases, controls = total or controls, None, None
        if self.n is None and (total or cases):
            self.total, self.cases, self.controls, self.origin = total, cases, controls, origin


def _count(value: Any) -> float | None:
    try:
        number = float(value.replace(",", "") if isinstance(value, str) else value)
    except (TypeError, ValueError, OverflowError):
        return None
    return number if 0 < number < 1e15 else None


def build_in(text: str) -> str | None:
    """Return the build that `text` names, if it names exactly one."""
    found = [build for build, pattern in _BUILDS.items() if re.search(pattern, text, re.I)]
    return found[0] if len(found) == 1 else None


def _read_yaml(path: Path, metadata: Metadata) -> None:
    found = [Path(file) for file in metadata_files(str(path))]
    if not found:
        return
    import yaml

    try:
        with found[0].open("rb") as stream:
            text = stream.read(_MAX_YAML_BYTES + 1)
        content = yaml.load(text, yaml.BaseLoader) if len(text) <= _MAX_YAML_BYTES else None
    except (OSError, yaml.YAMLError, RecursionError):
        content = None
    if not isinstance(content, dict):
        metadata.warnings.append(f"{found[0].name} could not be read as metadata and was ignored.")
        return
    metadata.has_yaml = True
    fields = {header_key(key): value for key, value in content.items() if isinstance(value, str)}
    metadata.build = metadata.build or build_in(fields.get("genomeassembly", ""))
    metadata.zero_based = fields.get("coordinatesystem") == "0-based"
    samples = content.get("samples")
    groups = [
        {header_key(key): value for key, value in sample.items()}
        for sample in (samples if isinstance(samples, list) else [content])
        if isinstance(sample, dict)
    ]
    sums = [
        sum(_count(group.get(key)) or math.nan for group in groups)
        for key in ("samplesize", "casecount", "controlcount")
    ]
    metadata.set_counts(found[0].name, *sums)


def _read_preamble(lines: tuple[str, ...], sample: str | None, metadata: Metadata) -> None:
    fields: dict[str, str] = {}
    builds = set()
    for line in lines:
        key, _, value = line.lstrip("#").partition("=")
        key = header_key(key[:100])
        if key == "sample":
            pairs = {header_key(name): text for name, text in re.findall(r'(\w{1,50})="?([^,>"]*)', value)}
            if pairs.get("id") == sample:
                fields |= pairs
        elif key in ("contig", "reference", "assembly", "genomereference", "genomebuild", "build"):
            builds.add(build_in(value))
        elif value:
            fields[key] = value.strip('" \t,;')

    def first(*patterns: str) -> str | None:
        return next((fields[key] for each in patterns for key in fields if re.fullmatch(each, key)), None)

    metadata.set_counts(
        "the ## lines",
        first("samplesize", "n"),
        first("totalcases", *SYNONYMS["n_cases"]),
        first("totalcontrols", *SYNONYMS["n_controls"]),
    )
    builds.discard(None)
    if len(builds) == 1:
        metadata.build = metadata.build or builds.pop()


def read_metadata(
    path: Path | None,
    header: list[str],
    position_names: list[str],
    preamble: tuple[str, ...],
    sample: str | None,
) -> Metadata:
    """Return what a file states outside its rows.

    `position_names` are the headers of the columns that give positions, such as `hg19chrc`.
    """
    metadata = Metadata(build=build_in(" ".join(position_names)))
    counts = dict(re.findall(r"\bfrq([au])([0-9]{1,12})\b", " ".join(map(header_key, header))))
    if len(counts) == 2:
        metadata.set_counts("the FRQ_A_ and FRQ_U_ header names", None, counts["a"], counts["u"])
    _read_preamble(preamble, sample, metadata)
    if path:
        _read_yaml(path, metadata)
    return metadata
