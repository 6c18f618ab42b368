"""From the options that were given to all that one command is to do. Options that clash are refused here."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from pvw_stream.config.options import (
    OF_ONE_PRIOR,
    RUN,
    Options,
    OutputOptions,
    declared_options,
    files_in,
    options_about,
    prior_from_keywords,
    prior_to_keywords,
)
from pvw_stream.config.priors import ListedPrior, list_priors
from pvw_stream.config.scan_plan import ScanPlan, plan_scans
from pvw_stream.config.summary import TableNotes
from pvw_stream.config.testing import RegionOptions, check_procedure, overruled_levels
from pvw_stream.errors import OptionError
from pvw_stream.join.options import PriorOptions
from pvw_stream.option_fields import EachPrior, Keywords, Option, flag, from_keywords, to_keywords
from pvw_stream.weights.options import SCHEMES
from pvw_stream.weights.registry import methods_taking, scheme_named, scheme_of

ABOUT_THE_PRIOR = (*OF_ONE_PRIOR, "for_prior", "match", "unmatched")
_STORED_GROUPS = ("Reading", "Matching", "Weights", "Testing", "Annotation", "Replication")
_COVARIATE = ("covariate", "covariate_column")


@dataclass(frozen=True)
class Request:
    options: Options
    scans: ScanPlan
    changed: frozenset[str]  # the options that this command was given, and the stored ones that it alters
    files: Mapping[str, Sequence[str]]  # that its options name, stored ones too, by option
    report: bool
    priors: tuple[Any, ...] = ()  # for a new result: paths, Arrow tables or data frames
    priors_table: TableNotes | None = None  # that listed them
    unweighted_by_default: bool = False  # a new result was given no prior and no option of any method


def _method_for_several_priors() -> str:
    return next(name for name in SCHEMES if scheme_named(name).takes_several_priors)


def _asks_for_nothing(name: str, value: Any) -> bool:
    """Return whether a method without this option does what the value asks anyway."""
    return value is False or value == "" or (name, value) == ("direction", "ignore")


def _refuse_unused(given: Keywords, method: str) -> None:
    used = scheme_named(method).option_names()
    for name in declared_options("Weights"):
        if name in given and name not in used and not _asks_for_nothing(name, given[name]):
            users = ", ".join(methods_taking(name))
            raise OptionError(f"{flag(name)} does not apply to --method {method}. It is for: {users}.")


def _refuse_without_files(given: Keywords, options: Options) -> None:
    """Refuse an option without the file that it is about, and a method without its file or column."""
    chosen, scheme = options.to_keywords(), scheme_of(options.weighting)
    for name, declared in declared_options(*RUN).items():
        file = declared.needs or declared.belongs_to
        if file and given.get(name, "") != "" and not chosen[file]:
            raise OptionError(f"{flag(name)} does not apply without {flag(file)}.")
        file = declared.column_of
        is_required = file in scheme.shared_options and file not in _COVARIATE
        if is_required and not (chosen[file] or chosen[name]):
            method = options.weighting.method
            raise OptionError(f"--method {method} needs {flag(file)} FILE or {flag(name)} NAME.")


def _check(given: Keywords, options: Options) -> None:
    method, scheme, testing = options.weighting.method, scheme_of(options.weighting), options.testing
    _refuse_unused(given, method)
    if not options.priors:
        takes_covariate = "covariate" in scheme.shared_options
        if scheme.needs_prior and not (takes_covariate and options.weighting.has_covariate):
            remedy = "--prior FILE or --covariate" if takes_covariate else "--prior FILE"
            *others, last = (name for name in SCHEMES if not scheme_named(name).needs_prior)
            raise OptionError(
                f"--method {method} needs a prior study. Run with {remedy}, "
                f"or use --method {', '.join(others)} or {last}."
            )
        needless = [name for name in ABOUT_THE_PRIOR if given.get(name, "") != ""]
        if needless:
            raise OptionError(f"{flag(needless[0])} does not apply without --prior.")
    if len(options.priors) > 1 and scheme.needs_prior and not scheme.takes_several_priors:
        raise OptionError(
            f"--method {method} takes one prior, and there are {len(options.priors)}. "
            f"Use --method {_method_for_several_priors()}, or run with one --prior."
        )
    _refuse_without_files(given, options)
    if "alpha" in given and "threshold" in given:
        raise OptionError("Give either --alpha or --threshold, not both.")
    check_procedure(testing)
    options.confounding.check(overlap_estimated=any(prior.overlap_estimated for prior in options.priors))


def _describes_the_data(declared: Option) -> bool:
    return bool(declared.lasting or declared.files or declared.belongs_to or declared.column_of)


def _inherited(stored: Options, given: Keywords) -> Keywords:
    """Return the stored options, without those that the given ones overrule."""
    kept, overruled = stored.to_keywords(), set(OF_ONE_PRIOR)  # each prior keeps its own
    if given.get("method", kept["method"]) != kept["method"]:
        tuning = declared_options("Weights").values()
        overruled |= {declared.name for declared in tuning if not _describes_the_data(declared)}
    overruled |= overruled_levels(given)
    for name in given:
        # The columns, filters and chain of one file do not suit another.
        overruled.update(options_about(name))
        file = declared_options(*RUN)[name].column_of
        if file and not kept[name]:  # or else it is another column of the same table
            overruled.update([file, *options_about(file)])
    return {name: value for name, value in kept.items() if name not in overruled}


def _of_prior(given: Keywords, number: int, count: int) -> Keywords:
    """Return what the command's own options say of one of `count` priors."""
    chosen = {name: given[name] for name in OF_ONE_PRIOR if name in given}
    for name, value in chosen.items():
        if not isinstance(value, EachPrior):
            continue
        if count == 1:
            chosen[name] = value[-1]  # as for any option that is given twice
        elif len(value) == count:
            chosen[name] = value[number]
        else:
            raise OptionError(
                f"{flag(name)} is given {len(value)} times for {count} priors. "
                "Give it once for all, once for each in their order, or in a table with --priors."
            )
    if "overlap" in chosen:
        chosen["overlap_estimated"] = False  # whatever a result has stored. `auto` sets it again
    return chosen


def _new_priors(given: Keywords, keywords: Keywords, listed: Sequence[ListedPrior]) -> list[PriorOptions]:
    """Return the options of each listed prior. Its cells in --priors overrule the command's options."""
    priors = []
    for number, prior in enumerate(listed):
        from_command = keywords | _of_prior(given, number, len(listed))
        priors.append(prior_from_keywords(prior.name, from_command | prior.own))
    return priors


def _stored_priors(given: Keywords, keywords: Keywords, stored: Options) -> list[PriorOptions]:
    """Return the options of each stored prior. The command's options overrule them."""
    priors = []
    for number, prior in enumerate(stored.priors):
        as_stored = keywords | prior_to_keywords(prior)
        priors.append(
            prior_from_keywords(prior.name, as_stored | _of_prior(given, number, len(stored.priors)))
        )
    return priors


def _combined(given: Keywords, priors: Sequence[ListedPrior], stored: Options | None) -> Options:
    keywords = _inherited(stored, given) if stored else {}
    keywords |= {name: value for name, value in given.items() if name in declared_options(*_STORED_GROUPS)}
    if "method" not in keywords and (len(priors) > 1 or any(keywords.get(name) for name in _COVARIATE)):
        keywords["method"] = _method_for_several_priors()  # the only one that takes a covariate, too
    defaults: Keywords = {}
    for name in SCHEMES:
        defaults |= to_keywords(scheme_named(name)())
    if "method" in keywords:
        defaults["min_weight"] = scheme_named(keywords["method"]).default_min_weight
    of_priors = _stored_priors(given, keywords, stored) if stored else _new_priors(given, keywords, priors)
    return Options.from_keywords(defaults | keywords, of_priors)


def resolve(given: Keywords, *, priors: Sequence[ListedPrior] = (), stored: Options | None = None) -> Options:
    """Return the options of a new result with these `priors`, or of one that replaces a `stored` one.

    What is not given stays as it is stored, but a new method starts from its default tuning.
    """
    options = _combined(given, priors, stored)
    _check(given, options)
    return options


def _keeping_columns(options: Options, scans: ScanPlan) -> Options:
    """Return the options with every column that the scans and weights need among the kept ones."""
    distinct: dict[str, str] = {}
    for name in (*options.reading.keep_column, *scans.columns, *options.weighting.study_columns):
        distinct.setdefault(name.lower(), name)
    return replace(options, reading=replace(options.reading, keep_column=tuple(distinct.values())))


def _request(given: Keywords, options: Options, scans: ScanPlan, stored: Options | None = None) -> Request:
    options, changed = _keeping_columns(options, scans), set(given)
    now = options.to_keywords()
    if stored:
        before = _combined({}, (), stored).to_keywords()  # with the defaults of newer options
        changed |= {name for name in declared_options(*_STORED_GROUPS) if now.get(name) != before.get(name)}
    not_stored = {name: value for name, value in given.items() if name not in now}
    return Request(
        options=options,
        scans=scans,
        changed=frozenset(changed),
        files=files_in(not_stored, now, *map(prior_to_keywords, options.priors[1:])),
        report=from_keywords(OutputOptions, given).report,
    )


def request_run(given: Keywords, prior: Any) -> Request:
    """Return the request for a new result. `prior` is the argument of `pv.run`."""
    priors = list_priors(prior, given.get("priors"), given.get("for_prior", ()))
    meant_weights = any(
        not _asks_for_nothing(name, given[name]) for name in declared_options("Weights") if name in given
    )
    nothing_to_weigh_by = not (priors or meant_weights)
    if nothing_to_weigh_by:
        given = given | {"method": "unweighted"}
    request = _request(given, resolve(given, priors=priors), plan_scans(from_keywords(RegionOptions, given)))
    table = priors[0].listed_in if priors else None
    sources = tuple(listed.source for listed in priors)
    return replace(request, priors=sources, priors_table=table, unweighted_by_default=nothing_to_weigh_by)


def request_weigh(given: Keywords, stored: Options, scans: ScanPlan) -> Request:
    return _request(given, resolve(given, stored=stored), scans, stored)


def request_scan(given: Keywords, stored: Options, scans: ScanPlan) -> Request:
    options = resolve(given, stored=stored)
    annotating = not given.keys().isdisjoint(declared_options("Annotation", "Replication"))
    asked = from_keywords(RegionOptions, given)
    return _request(given, options, plan_scans(asked, scans, annotating=annotating), stored)
