"""Every option of `pvw run`, declared once for the command line, Python and batch manifests."""

import difflib
import math
import os
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from pvw_stream.errors import OptionError
from pvw_stream.quantities import parse_bases, parse_bytes
from pvw_stream.sumstats.chromosomes import parse_range
from pvw_stream.weights.registry import SCHEMES

Settings = dict[str, Any]
Parser = Callable[[Any, str], Any]

MAX_WINDOW_SIZES = 16


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def _number(expected: str, valid: Callable[[float], bool], kind: type = float) -> Parser:
    def parse(value: Any, option: str) -> Any:
        try:
            number = float(value)
        except (TypeError, ValueError):
            number = math.nan
        if not (math.isfinite(number) and valid(number) and kind(number) == number):
            raise OptionError(f"{option} must be {expected}, not {value!r}.")
        return kind(number)

    return parse


POSITIVE = _number("a number above 0", lambda x: x > 0)
NOT_NEGATIVE = _number("a number, 0 or more", lambda x: x >= 0)
PROBABILITY = _number("a number between 0 and 1", lambda x: 0 < x < 1)
SHARE = _number("a number from 0 to 1", lambda x: 0 <= x <= 1)
CORRELATION = _number("a number between -1 and 1", lambda x: -1 < x < 1)
COUNT = _number("a whole number, 1 or more", lambda x: 1 <= x < 2**63, int)
WHOLE = _number("a whole number, 0 or more", lambda x: x >= 0, int)


def _text(value: Any, _: str) -> str:
    return str(value)


def _file(value: Any, option: str) -> str:
    if not isinstance(value, str | os.PathLike) or not os.path.isfile(value):
        raise OptionError(f"{option}: there is no file {value}.")
    return os.path.abspath(str(value))


def _file_or_none(value: Any, option: str) -> str:
    return "" if str(value).lower() == "none" else _file(value, option)


def _switch(value: Any, option: str) -> bool:
    word = str(value).strip().lower()
    if word not in ("true", "yes", "1", "false", "no", "0"):
        raise OptionError(f"{option} must be true or false, not {value!r}.")
    return word in ("true", "yes", "1")


def _items(value: Any) -> list[Any]:
    return list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]


def _each(parse: Parser) -> Parser:
    return lambda value, option: list(dict.fromkeys(parse(item, option) for item in _items(value)))


def _columns(value: Any, option: str) -> dict[str, str]:
    if isinstance(value, Mapping):
        return dict(value)
    pairs = [str(item).partition("=") for item in _items(value)]
    if not all(role and equals for role, equals, _ in pairs):
        raise OptionError(f"{option} takes ROLE=NAME, such as p=PVAL.")
    return {role.strip(): name for role, _, name in pairs}


def _exclusion(value: Any, option: str) -> str:
    if os.path.isfile(value):
        return os.path.abspath(str(value))
    if parse_range(str(value)) is None:
        raise OptionError(f"{option}: {value} is neither a file nor a range such as 6:25000000-34000000.")
    return str(value)


def _length(value: Any, option: str) -> int:
    if (bases := parse_bases(value, option)) < 1:
        raise OptionError(f"{option} must be at least one base, not {value!r}.")
    return bases


def _windows(value: Any, option: str) -> list[int]:
    words = [word for item in _items(value) for word in str(item).split(",") if word.strip()]
    sizes = (
        []
        if [word.lower() for word in words] == ["none"]
        else sorted({_length(word, option) for word in words})
    )
    if len(sizes) > MAX_WINDOW_SIZES:
        raise OptionError(f"{option} takes at most {MAX_WINDOW_SIZES} sizes.")
    return sizes


def _memory(value: Any, option: str) -> Any:
    parse_bytes(value, option)
    return value


@dataclass(frozen=True)
class Option:
    name: str
    group: str
    metavar: str  # empty for a switch; a|b for a choice
    parser: Parser | None  # None for a choice
    help: str
    default: Any = None
    repeatable: bool = False

    def parse(self, value: Any) -> Any:
        if self.parser:
            return self.parser(value, flag(self.name))
        choices = self.metavar.split("|")
        if (word := str(value).lower().replace("_", "-")) not in choices:
            raise OptionError(f"{flag(self.name)} must be one of {', '.join(choices)}, not {value!r}.")
        return word


def _reading(prefix: str, whose: str) -> list[Option]:
    return [
        Option(
            f"{prefix}format", "Reading", "NAME", _text, f"Dialect of {whose}, where it is not recognised."
        ),
        Option(
            f"{prefix}column",
            "Reading",
            "ROLE=NAME",
            _columns,
            f"Take a column of {whose} for a role, as in p=PVAL.",
            None,
            True,
        ),
        Option(
            f"{prefix}n",
            "Reading",
            "N",
            POSITIVE,
            f"Sample size of {whose} (the effective size for cases and controls).",
        ),
    ]


_DECLARED = [
    *_reading("", "the current study"),
    *_reading("prior_", "the prior"),
    Option(
        "keep_column",
        "Reading",
        "NAME",
        _each(_text),
        "Keep a column of the current study in the result.",
        None,
        True,
    ),
    Option(
        "match", "Matching", "id|position", None, "Match by this key instead of the one that matches most."
    ),
    Option(
        "unmatched",
        "Matching",
        "keep|drop",
        None,
        "Keep variants without a prior at weight 1, or drop them.",
        "keep",
    ),
    Option(
        "exclude",
        "Matching",
        "RANGE|FILE",
        _each(_exclusion),
        "Leave out chr:start-end, or the regions of a BED file.",
        None,
        True,
    ),
    Option("method", "Weights", "|".join(SCHEMES), None, "Weighting scheme.", "bayes"),
    Option(
        "direction",
        "Weights",
        "both|prior|ignore",
        None,
        "Favour the prior's direction, test it alone, or ignore signs.",
        "both",
    ),
    Option(
        "overlap",
        "Weights",
        "RHO",
        CORRELATION,
        "Null correlation of the studies' z-scores, due to shared samples.",
    ),
    Option(
        "min_weight",
        "Weights",
        "X",
        SHARE,
        "Lower bound on weights, for the methods that optimise power.",
        0.5,
    ),
    Option(
        "max_weight",
        "Weights",
        "X",
        _number("a number, 1 or more", lambda x: x >= 1),
        "Upper bound on weights.",
    ),
    Option("phi", "Weights", "X", NOT_NEGATIVE, "bayes: multiplies the prior's variance.", 1.0),
    Option(
        "breakpoints",
        "Weights",
        "",
        _switch,
        "bayes: store the breakpoints k even where they are not needed.",
        False,
    ),
    Option("beta", "Weights", "X", NOT_NEGATIVE, "exponential: the tilt.", 2.0),
    Option("cutoff", "Weights", "P", PROBABILITY, "filter: keep variants whose prior p is below this.", 1e-4),
    Option(
        "groups",
        "Weights",
        "FILE",
        _file_or_none,
        "stratified, grouped: a table of ids and groups, or a BED file.",
    ),
    Option(
        "group_column",
        "Weights",
        "NAME",
        _text,
        "stratified, grouped: the column of groups, in --groups or else the current study.",
    ),
    Option("model", "Weights", "chi2|normal", None, "grouped: the model of a group's statistics.", "chi2"),
    Option(
        "in_sample", "Weights", "", _switch, "grouped: do not cross-fit. This inflates the error rate.", False
    ),
    Option("weights", "Weights", "FILE", _file_or_none, "custom: a table of ids and weights."),
    Option(
        "weight_column",
        "Weights",
        "NAME",
        _text,
        "custom: the column of weights, in --weights or else the current study.",
    ),
    Option("bin_size", "Weights", "SIZE", _length, "smooth: length of the bins that share a weight.", "1Mb"),
    Option(
        "total_variation",
        "Weights",
        "X",
        NOT_NEGATIVE,
        "smooth: bound on the variation between neighbouring bins.",
        0.01,
    ),
    Option(
        "alpha",
        "Testing",
        "X",
        PROBABILITY,
        "Family-wise error rate, or false discovery rate for bh and by.",
        0.05,
    ),
    Option("threshold", "Testing", "P", PROBABILITY, "A level per test, such as 5e-8, instead of --alpha."),
    Option("total_tests", "Testing", "N", COUNT, "Tests in the whole study, if the file holds only some."),
    Option(
        "procedure", "Testing", "bonferroni|holm|bh|by", None, "Weighted testing procedure.", "bonferroni"
    ),
    Option(
        "locus_distance",
        "Testing",
        "SIZE",
        parse_bases,
        "Hits at most this far apart form one locus.",
        "500kb",
    ),
    Option(
        "blocks", "Testing", "FILE", _file_or_none, "LD blocks (BED): the hits in a block form one locus."
    ),
    Option(
        "windows", "Regions", "SIZES", _windows, "Sizes of sliding windows, or none.", "10kb,100kb,1Mb,10Mb"
    ),
    Option("step", "Regions", "SIZE", _length, "Distance between window starts, instead of half a window."),
    Option(
        "regions",
        "Regions",
        "FILE",
        _each(_file),
        "Genes or LD blocks to test: BED or MAGMA gene.loc.",
        None,
        True,
    ),
    Option("flank", "Regions", "SIZE", parse_bases, "Widen each of --regions by this much on both sides."),
    Option(
        "by",
        "Regions",
        "COLUMN",
        _each(_text),
        "Test the groups that a column of the current study names.",
        None,
        True,
    ),
    Option(
        "combine", "Regions", "hmp|simes|bonferroni", None, "How a region's p-values are combined.", "hmp"
    ),
    Option("report", "Output", "", _switch, "Write report.html.", True),
    Option("memory", "Resources", "SIZE", _memory, "Peak memory of the whole process.", "1GiB"),
    Option(
        "threads",
        "Resources",
        "N",
        COUNT,
        "Most threads to use, instead of all the cores that fit in --memory.",
    ),
    Option(
        "tmp_dir", "Resources", "DIR", lambda value, _: os.path.abspath(value), "Folder for scratch files."
    ),
    Option("quiet", "Resources", "", _switch, "Show no progress or notices; warnings still appear.", False),
]
OPTIONS = {option.name: option for option in _DECLARED}

RUN = ("Reading", "Matching", "Weights", "Testing", "Regions", "Output", "Resources")
WEIGH = ("Weights", "Testing", "Output", "Resources")
SCAN = ("Regions", "Output", "Resources")


def names_in(*groups: str) -> list[str]:
    return [name for name, option in OPTIONS.items() if option.group in groups]


def parse_options(values: Mapping[str, Any], *groups: str) -> Settings:
    """Check and normalise the options that were given. None means not given."""
    allowed = names_in(*groups)
    for name in values.keys() - set(allowed):
        close = difflib.get_close_matches(name, allowed, n=1)
        raise OptionError(
            f"There is no option {name!r} here." + (f" Did you mean {close[0]!r}?" if close else "")
        )
    return {name: OPTIONS[name].parse(value) for name, value in values.items() if value is not None}


def defaults(*groups: str) -> Settings:
    options = (OPTIONS[name] for name in names_in(*groups))
    return {o.name: None if o.default is None else o.parse(o.default) for o in options}


def files_in(settings: Settings) -> list[str]:
    """The paths among the values of parsed options."""
    names = (name for name, option in OPTIONS.items() if "FILE" in option.metavar and settings.get(name))
    return [item for name in names for item in _items(settings[name]) if os.path.isabs(item)]
