"""From the options that were given to the full settings of a result."""

from pvw_stream.errors import OptionError
from pvw_stream.options import Settings, defaults, flag, names_in
from pvw_stream.runtime.job import Job
from pvw_stream.weights.registry import SCHEMES

_STORED = ("Reading", "Matching", "Weights", "Testing")
ABOUT_THE_PRIOR = ("prior_format", "prior_column", "prior_n", "match", "unmatched")
# These describe the data rather than tune a method, so they outlast a change of method.
_ABOUT_THE_DATA = ("direction", "overlap", "groups", "group_column", "weights", "weight_column")
_FILE_OR_COLUMN = (("groups", "group_column"), ("weights", "weight_column"))


def plan_job(given: Settings) -> Job:
    return Job.plan(**{name: given[name] for name in names_in("Resources") if name in given})


def options_of(method: str) -> set[str]:
    """The options under Weights that `method` uses."""
    scheme = SCHEMES[method]
    extras = {
        ("phi", "breakpoints"): scheme.uses_sigma,
        ("direction",): scheme.value == "signed_mean",
        ("overlap",): scheme.needs_prior,
        ("groups", "group_column"): scheme.group == "groups",
        ("bin_size",): scheme.group == "bins",
        ("weights", "weight_column"): scheme.value == "weight",
    }
    return {"method", *scheme.options, *(name for names, used in extras.items() if used for name in names)}


def _check(given: Settings, settings: Settings, has_prior: bool) -> None:
    method = settings["method"]
    used = options_of(method)
    for name in names_in("Weights"):
        # A method that uses no sign does what `--direction ignore` asks.
        if name in given and name not in used and given[name] is not False and given[name] != "ignore":
            users = ", ".join(other for other in SCHEMES if name in options_of(other))
            raise OptionError(f"{flag(name)} does not apply to --method {method}. It is for: {users}.")
    if not has_prior:
        if SCHEMES[method].needs_prior:
            raise OptionError(
                f"--method {method} needs a prior study. Run with --prior FILE, "
                "or use --method unweighted, grouped or custom."
            )
        for name in given.keys() & set(ABOUT_THE_PRIOR):
            raise OptionError(f"{flag(name)} does not apply without --prior.")
    for file, column in _FILE_OR_COLUMN:
        if file in used and not (settings[file] or settings[column]):
            raise OptionError(f"--method {method} needs {flag(file)} FILE or {flag(column)} NAME.")
    if "alpha" in given and "threshold" in given:
        raise OptionError("Give either --alpha or --threshold, not both.")
    if settings["threshold"] and settings["procedure"] != "bonferroni":
        raise OptionError(
            f"--threshold does not apply to --procedure {settings['procedure']}. Give --alpha instead."
        )


def resolve(given: Settings, *, has_prior: bool, stored: Settings | None = None) -> Settings:
    """What is not given stays as `stored`, but a new method starts from the default tuning."""
    fresh = defaults(*_STORED) | {"direction": None}  # the default direction depends on the files
    settings = fresh | (stored or {})
    if given.get("method", settings["method"]) != settings["method"]:
        settings |= {name: fresh[name] for name in names_in("Weights") if name not in _ABOUT_THE_DATA}
    if given.keys() & {"alpha", "threshold"}:
        settings |= {name: fresh[name] for name in ("alpha", "threshold")}
    for file, column in _FILE_OR_COLUMN:
        if file in given:
            settings[column] = None
        elif column in given and not settings[column]:  # or else it is another column of the same table
            settings[file] = None
    settings |= {name: value for name, value in given.items() if name in fresh}
    _check(given, settings, has_prior)
    return settings


def study_columns(settings: Settings, by: list[str]) -> list[str]:
    """The further columns of the current study that these settings need."""
    needed = [*(settings["keep_column"] or []), *by]
    for file, column in _FILE_OR_COLUMN:
        if settings[column] and not settings[file]:
            needed.append(settings[column])
    distinct: dict[str, str] = {}
    for name in needed:
        distinct.setdefault(name.lower(), name)
    return list(distinct.values())
