"""From the options that were given to all that one command is to do. Options that clash are refused here."""

from dataclasses import dataclass, replace

from pvw_stream.errors import OptionError
from pvw_stream.inference.options import RegionOptions
from pvw_stream.join.options import PriorOptions
from pvw_stream.option_fields import Keywords, flag, from_keywords, options_in, to_keywords
from pvw_stream.options import Options, OutputOptions, declared_options, files_in
from pvw_stream.steps.scan_plan import ScanPlan, plan_scans
from pvw_stream.sumstats.options import PRIOR_TWINS
from pvw_stream.weights.registry import SCHEMES, methods_taking, scheme_named

ABOUT_THE_PRIOR = (
    *(f"prior_{name}" for name in PRIOR_TWINS),
    *(declared.name for declared in options_in(PriorOptions)),
    "match",
    "unmatched",
)
_STORED_GROUPS = ("Reading", "Matching", "Weights", "Testing", "Annotation")
# These describe the data rather than tune a method, so they outlast a change of method.
_ABOUT_THE_DATA = ("direction", "overlap", "groups", "group_column", "weights", "weight_column")
_READ_BY_A_JOIN = ("exclude", "groups", "weights")
_FILE_OR_COLUMN = (("groups", "group_column"), ("weights", "weight_column"))


@dataclass(frozen=True)
class Request:
    options: Options
    scans: ScanPlan
    given: frozenset[str]  # the options that this command was given. The others are stored ones or defaults
    files: tuple[str, ...]  # the files that those options name
    report: bool

    def files_for_a_join(self) -> list[str]:
        """The files that a new join reads because of stored options, beside the studies and `files`."""
        keywords = self.options.to_keywords()
        return files_in({name: keywords[name] for name in _READ_BY_A_JOIN if name not in self.given})


def _refuse_unused(given: Keywords, method: str) -> None:
    used = scheme_named(method).option_names()
    for name in declared_options("Weights"):
        # A method that uses no sign does what `--direction ignore` asks.
        if name in given and name not in used and given[name] is not False and given[name] != "ignore":
            users = ", ".join(methods_taking(name))
            raise OptionError(f"{flag(name)} does not apply to --method {method}. It is for: {users}.")


def _check(given: Keywords, options: Options) -> None:
    method, scheme, testing = options.weighting.method, options.weighting.scheme, options.testing
    _refuse_unused(given, method)
    if not options.priors:
        if scheme.needs_prior:
            *others, last = (name for name in SCHEMES if not scheme_named(name).needs_prior)
            raise OptionError(
                f"--method {method} needs a prior study. Run with --prior FILE, "
                f"or use --method {', '.join(others)} or {last}."
            )
        for name in given.keys() & set(ABOUT_THE_PRIOR):
            raise OptionError(f"{flag(name)} does not apply without --prior.")
    chosen = to_keywords(options.weighting)
    for file, column in _FILE_OR_COLUMN:
        if file in scheme.shared_options and not (chosen[file] or chosen[column]):
            raise OptionError(f"--method {method} needs {flag(file)} FILE or {flag(column)} NAME.")
    if "alpha" in given and "threshold" in given:
        raise OptionError("Give either --alpha or --threshold, not both.")
    if testing.threshold and testing.procedure != "bonferroni":
        raise OptionError(
            f"--threshold does not apply to --procedure {testing.procedure}. Give --alpha instead."
        )


def _inherited(stored: Options, given: Keywords) -> Keywords:
    """The stored options, without those that the given ones overrule."""
    kept, overruled = stored.to_keywords(), set[str]()
    if given.get("method", kept["method"]) != kept["method"]:
        overruled |= declared_options("Weights").keys() - set(_ABOUT_THE_DATA)
    if given.keys() & {"alpha", "threshold"}:
        overruled |= {"alpha", "threshold"}
    for file, column in _FILE_OR_COLUMN:
        if file in given:
            overruled.add(column)
        elif column in given and not kept[column]:  # or else it is another column of the same table
            overruled.add(file)
    return {name: value for name, value in kept.items() if name not in overruled}


def resolve(given: Keywords, *, has_prior: bool, stored: Options | None = None) -> Options:
    """What is not given stays as `stored`, but a new method starts from its default tuning."""
    keywords = _inherited(stored, given) if stored else {}
    keywords |= {name: value for name, value in given.items() if name in declared_options(*_STORED_GROUPS)}
    defaults: Keywords = {}
    for name in SCHEMES:
        defaults |= to_keywords(scheme_named(name)())
    if "method" in keywords:
        defaults["min_weight"] = scheme_named(keywords["method"]).default_min_weight
    options = Options.from_keywords(defaults | keywords, has_prior=has_prior)
    _check(given, options)
    return options


def _keeping_columns(options: Options, scans: ScanPlan) -> Options:
    """With every column of the current study that the scans and weights need among the kept ones."""
    distinct: dict[str, str] = {}
    for name in (*options.reading.keep_column, *scans.columns, *options.weighting.study_columns):
        distinct.setdefault(name.lower(), name)
    return replace(options, reading=replace(options.reading, keep_column=tuple(distinct.values())))


def _request(given: Keywords, options: Options, scans: ScanPlan) -> Request:
    return Request(
        options=_keeping_columns(options, scans),
        scans=scans,
        given=frozenset(given),
        files=tuple(files_in(given)),
        report=from_keywords(OutputOptions, given).report,
    )


def request_run(given: Keywords, *, has_prior: bool) -> Request:
    options = resolve(given, has_prior=has_prior)
    return _request(given, options, plan_scans(from_keywords(RegionOptions, given)))


def request_weigh(given: Keywords, stored: Options, scans: ScanPlan) -> Request:
    return _request(given, resolve(given, has_prior=bool(stored.priors), stored=stored), scans)


def request_scan(given: Keywords, stored: Options, scans: ScanPlan) -> Request:
    options = resolve(given, has_prior=bool(stored.priors), stored=stored)
    return _request(given, options, plan_scans(from_keywords(RegionOptions, given), scans))
