"""All the options, grouped by the step that they are for, and their way from and to keywords."""

import difflib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

from pvw_stream.config.confounding import ConfoundingOptions, settle_auto
from pvw_stream.config.replication import ReplicationOptions, replication_options
from pvw_stream.config.testing import LocusOptions, ProcedureOptions, RegionOptions
from pvw_stream.errors import OptionError
from pvw_stream.join.options import MatchOptions, PriorOptions
from pvw_stream.option_fields import (
    Keywords,
    Option,
    Parts,
    each,
    from_keywords,
    option,
    options_in,
    path_option,
    setting,
    switch,
    to_keywords,
)
from pvw_stream.runtime.job import Job
from pvw_stream.runtime.options import ResourceOptions
from pvw_stream.sumstats.options import ReadOptions, options_of_role
from pvw_stream.weights.options import SCHEMES, WeightOptions
from pvw_stream.weights.registry import scheme_named

# The groups of options that each command takes.
RUN = (
    "Reading",
    "Matching",
    "Weights",
    "Testing",
    "Regions",
    "Annotation",
    "Replication",
    "Output",
    "Resources",
)
WEIGH = ("Weights", "Testing", "Annotation", "Replication", "Output", "Resources")
SCAN = ("Regions", "Annotation", "Replication", "Output", "Resources")


# The parts of a result that an option makes stale, unless it declares its own.
_STALE_BY_GROUP = {
    "Reading": ("studies",),
    "Matching": ("studies",),
    "Weights": ("weights",),
    "Testing": ("weights",),
    "Annotation": ("findings",),
    "Replication": ("replication",),
    "Regions": ("region_sets",),
}

# The options that belong to one prior, and so can be columns of --priors.
OF_ONE_PRIOR = tuple(declared.name for declared in (*options_of_role("prior", ""), *options_in(PriorOptions)))


@dataclass(frozen=True)
class PriorListOptions:
    priors: str | None = path_option(
        "A table of several priors: the column prior, and optionally name and each one's options."
    )
    for_prior: tuple[tuple[str, str, str], ...] = option(
        "N:OPTION=VALUE",
        each(setting("2:n=50000")),
        "A cell of that table for the Nth prior, as in 2:n=50000 or 2:name=LDL.",
        repeatable=True,
        unset=tuple,
    )


@dataclass(frozen=True)
class OutputOptions:
    report: bool = option("", switch, "Write report.html.", True)


@dataclass(frozen=True)
class Options:
    """The options that shape a result, and are stored with it."""

    reading: ReadOptions
    priors: tuple[PriorOptions, ...]
    matching: MatchOptions
    weighting: WeightOptions
    testing: ProcedureOptions
    loci: LocusOptions
    confounding: ConfoundingOptions
    replication: ReplicationOptions

    @property
    def overlap(self) -> float | None:
        """Return the overlap of the first prior, which η and the `prior_` columns describe."""
        return self.priors[0].overlap if self.priors else None

    @classmethod
    def from_keywords(cls, keywords: Keywords, priors: Iterable[PriorOptions]) -> "Options":
        keywords = settle_auto(keywords, "inflation")
        shared = {
            "inflation_estimated",
            "overlap_estimated",
            *(declared.name for declared in _shared_options()),
        }
        tuning = {name: value for name, value in keywords.items() if name not in shared}
        return cls(
            reading=ReadOptions.of_role("current", keywords),
            priors=tuple(priors),
            matching=from_keywords(MatchOptions, keywords),
            weighting=from_keywords(WeightOptions, keywords, tuning=tuning),
            testing=from_keywords(ProcedureOptions, keywords),
            loci=from_keywords(LocusOptions, keywords),
            confounding=from_keywords(
                ConfoundingOptions, keywords, inflation_estimated=keywords["inflation_estimated"]
            ),
            replication=ReplicationOptions.from_keywords(keywords),
        )

    def to_keywords(self) -> Keywords:
        return {
            **self.reading.to_keywords(),
            "keep_column": list(self.reading.keep_column),
            **prior_to_keywords(self.priors[0] if self.priors else PriorOptions()),
            **to_keywords(self.matching),
            **to_keywords(self.weighting),
            **self.weighting.tuning,
            **to_keywords(self.testing),
            **to_keywords(self.loci),
            **vars(self.confounding),
            **self.replication.to_keywords(),
        }


def prior_from_keywords(name: str, keywords: Keywords) -> PriorOptions:
    reading = ReadOptions.of_role("prior", keywords)
    keywords = settle_auto(keywords, "overlap")
    estimated = keywords["overlap_estimated"]
    return from_keywords(PriorOptions, keywords, name=name, reading=reading, overlap_estimated=estimated)


def prior_to_keywords(prior: PriorOptions) -> Keywords:
    own = prior.reading.to_keywords() | to_keywords(prior)
    return own | {"overlap_estimated": prior.overlap_estimated}


@cache
def _shared_options() -> list[Option]:
    shared = [
        *options_in(PriorListOptions, "Reading"),
        *options_of_role("current", "Reading"),
        *options_of_role("prior", "Reading"),
        *options_in(MatchOptions, "Matching"),
        *options_in(WeightOptions, "Weights"),
        *options_in(PriorOptions, "Matching"),
        *options_in(ConfoundingOptions, "Testing"),
        *options_in(ProcedureOptions, "Testing"),
        *options_in(LocusOptions, "Testing"),
        *options_in(RegionOptions, "Regions"),
        *replication_options(),
        *options_in(OutputOptions, "Output"),
        *options_in(ResourceOptions, "Resources"),
    ]
    return [
        replace(declared, per_prior=declared.name in OF_ONE_PRIOR and not declared.repeatable)
        for declared in shared
    ]


def scheme_options() -> list[Option]:
    """Return the schemes' own options. Finding them imports every scheme, and with them SciPy."""
    return [declared for name in SCHEMES for declared in options_in(scheme_named(name), "Weights")]


@cache
def declared_options(*groups: str) -> Mapping[str, Option]:
    """Return the options of these groups by name, in the order of --help."""
    known = [*_shared_options(), *(scheme_options() if "Weights" in groups else ())]
    return {declared.name: declared for group in groups for declared in known if declared.group == group}


def parse_options(values: Mapping[str, Any], *groups: str) -> Keywords:
    """Check and normalise the options that were given. None means not given."""
    allowed = declared_options(*groups)
    unknown = [name for name in values if name not in allowed]
    if unknown:
        close = difflib.get_close_matches(unknown[0], allowed, n=1)
        advice = f" Did you mean {close[0]!r}?" if close else ""
        raise OptionError(f"There is no option {unknown[0]!r} here.{advice}")
    return {name: allowed[name].parse(value) for name, value in values.items() if value is not None}


def options_about(file: str) -> list[str]:
    """Return the options that describe the file of another, or name its column."""
    return [
        declared.name for declared in _shared_options() if file in (declared.belongs_to, declared.column_of)
    ]


def files_in(*keywords: Keywords) -> dict[str, list[str]]:
    """Return the files that parsed options name, by option."""
    found = {
        declared.name: [path for some in keywords for path in declared.files_for(some.get(declared.name))]
        for declared in _shared_options()
    }
    return {name: paths for name, paths in found.items() if paths}


def parts_shaped_by(name: str, keywords: Keywords) -> Parts:
    """Return the parts of a result that are made from an option, among these `keywords`."""
    declared = declared_options(*RUN)[name]
    if declared.stale is not None:
        return declared.stale(keywords) if callable(declared.stale) else declared.stale
    if file := declared.belongs_to or declared.column_of:
        return parts_shaped_by(file, keywords)
    return _STALE_BY_GROUP.get(declared.group, ())


def plan_job(given: Keywords) -> Job:
    resources = from_keywords(ResourceOptions, given)
    return Job.plan(resources.memory, resources.threads, resources.tmp_dir, resources.quiet)


def with_autosomes(options: Options, autosomes: int) -> Options:
    priors = [replace(prior, reading=replace(prior.reading, autosomes=autosomes)) for prior in options.priors]
    replication = replace(
        options.replication, reading=replace(options.replication.reading, autosomes=autosomes)
    )
    reading = replace(options.reading, autosomes=autosomes)
    return replace(options, reading=reading, priors=tuple(priors), replication=replication)


def reading_options(options: Options) -> list[ReadOptions]:
    """Return the options for reading the current study, and then those for each prior."""
    return [options.reading, *(prior.reading for prior in options.priors)]
