"""The one `pvw run` line that gives a result, whatever `weigh` and `scan` have done to it since."""

import os
import shlex
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

from pvw_stream.config.options import OF_ONE_PRIOR, RUN, declared_options, prior_to_keywords
from pvw_stream.config.priors import list_priors
from pvw_stream.config.records import Scan
from pvw_stream.config.summary import Summary
from pvw_stream.config.testing import DEFAULT_COMBINE, DEFAULT_WINDOWS
from pvw_stream.join.options import PriorOptions
from pvw_stream.option_fields import AUTO, Keywords, Option, flag, items_of
from pvw_stream.quantities import format_bases
from pvw_stream.weights.registry import scheme_of

OUT = "rerun"  # the same for every result, so that a line says what was done and not where it was put
NOT_A_FILE = "NOT_A_FILE"  # stands for a study that came from a pipe or from memory

Locate = Callable[[str], str]  # how to write an absolute path


def _text(value: Any, declared: Option, locate: Locate) -> str:
    if declared.files:
        is_file = os.path.isabs(value)
        return locate(value) if is_file else value if declared.repeatable else NOT_A_FILE
    if declared.metavar == "SIZE":
        return format_bases(value)
    if isinstance(value, float):
        short = f"{value:g}".replace("e+0", "e").replace("e-0", "e-")
        return short if float(short) == value else repr(value)
    return str(value)


def _texts(name: str, value: Any, locate: Locate) -> list[str]:
    """Return an option's value as it is typed, once for each time that the option is given."""
    if isinstance(value, Mapping):
        return [f"{role}={column}" for role, column in value.items()]
    return [_text(item, declared_options(*RUN)[name], locate) for item in items_of(value)]


def _flags(keywords: Keywords, locate: Locate) -> Iterator[str]:
    for name, value in keywords.items():
        if value is True:
            yield flag(name)
        else:
            for text in _texts(name, value, locate):
                yield from (flag(name), text)


def _is_set(value: Any) -> bool:
    return value is not None and value is not False and value not in ("", [], ())


def _of_the_run(summary: Summary) -> Keywords:
    """Return the options that are in use and are not defaults, but for those of the priors and the scans."""
    options, scheme = summary.options, scheme_of(summary.options.weighting)
    values, chosen = options.to_keywords(), {"method": options.weighting.method}
    regression = summary.joined.ld_score_regression
    if (
        options.confounding.inflation_estimated
        and regression
        and regression.inflation.gives(values["inflation"])
    ):
        values["inflation"] = AUTO
    idle = {*OF_ONE_PRIOR, *(declared_options("Weights").keys() - scheme.option_names())}
    if options.testing.threshold:
        idle.add("alpha")
    defaults = {"min_weight": scheme.default_min_weight, "direction": None}
    if any(study.implied_autosomes for study in summary.joined.studies):
        defaults["autosomes"] = None  # or the study would settle it
    for name, declared in declared_options(*RUN).items():
        file = declared.needs or declared.belongs_to
        if name in idle or not _is_set(values.get(name)) or (file and not values[file]):
            continue
        usual = None if declared.default is None else declared.parse(declared.default)
        if values[name] != defaults.get(name, usual):
            chosen[name] = values[name]
    return chosen


def _of_prior(prior: PriorOptions) -> Keywords:
    values = prior_to_keywords(prior) | ({"overlap": AUTO} if prior.overlap_estimated else {})
    return {name: values[name] for name in OF_ONE_PRIOR if _is_set(values[name])}


def _priors(summary: Summary, locate: Locate) -> Iterator[str]:
    """Yield the priors, the options that they all share, and with --for-prior what each has of its own."""
    paths = [prior.study.path or NOT_A_FILE for prior in summary.joined.priors]
    for path in paths:
        yield from ("--prior", locate(path) if os.path.isabs(path) else path)
    each = [_of_prior(prior) for prior in summary.options.priors]
    first = each[0] if each else {}
    shared = {name: value for name, value in first.items() if all(own.get(name) == value for own in each)}
    if "overlap" not in scheme_of(summary.options.weighting).option_names():
        shared.pop("overlap", None)  # it still shapes η, but --overlap would be refused
    yield from _flags(shared, locate)
    by_default = list_priors(paths, None)
    for number, (prior, own, unnamed) in enumerate(
        zip(summary.options.priors, each, by_default, strict=True)
    ):
        settings = [
            f"{name.removeprefix('prior_').replace('_', '-')}={text}"
            for name, value in own.items()
            if name not in shared
            for text in _texts(name, value, locate)
        ]
        if prior.name != unnamed.name:
            settings.append(f"name={prior.name}")
        for setting in settings:
            yield from ("--for-prior", f"{number + 1}:{setting}")


def _scans(scans: Sequence[Scan], has_positions: bool, locate: Locate) -> Iterator[str]:
    """Yield the sets of regions, what most of them share, and with --for-set what the others have."""
    windows = ",".join(scan.level for scan in scans if scan.kind == "windows")
    if windows != DEFAULT_WINDOWS and (has_positions or not windows):
        yield from ("--windows", windows or "none")
    from_files = [scan for scan in scans if scan.kind == "regions"]
    yield from _flags({"regions": [scan.file for scan in from_files]}, locate)
    yield from _flags({"by": [scan.level for scan in scans if scan.kind == "groups"]}, locate)
    for name, default, sets in (("combine", DEFAULT_COMBINE, scans), ("flank", 0, from_files)):
        usual = Counter(getattr(scan, name) for scan in sets).most_common(1)[0][0] if sets else default
        if usual != default:
            yield from _flags({name: usual}, locate)
        for scan in sets:
            if getattr(scan, name) != usual:
                yield from (
                    "--for-set",
                    f"{scan.level}:{name}={_texts(name, getattr(scan, name), locate)[0]}",
                )


def command_of(summary: Summary, locate: Locate = str) -> str:
    """Return the line, quoted for a shell."""
    joined = summary.joined
    words = [
        *("pvw", "run", locate(joined.current.path) if joined.current.path else NOT_A_FILE),
        *_priors(summary, locate),
        *_flags(_of_the_run(summary), locate),
        *_scans(summary.scanned.scans, joined.variants_with_position > 0, locate),
        *("-o", OUT),
    ]
    return shlex.join(words)
