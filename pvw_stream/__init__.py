"""Optimal p-value weights and harmonic mean p-value scans for GWAS, in bounded memory."""

from importlib import import_module
from typing import Any

__version__ = "0.4.0"

# The public names, each imported when first used so that look-ups and `pvw --help` start fast.
_MODULES = {
    "batching.runner": ["batch"],
    "errors": ["FormatTooNewError", "InputError", "OptionError", "PvwError", "ResultError"],
    "fetching.api": ["fetch"],
    "inference.api": [
        "Decisions",
        "benjamini_hochberg",
        "benjamini_hochberg_loci",
        "benjamini_yekutieli",
        "bonferroni",
        "fisher",
        "hmp",
        "hmp_adjusted_p",
        "hmp_threshold",
        "holm",
        "mamml",
        "simes",
    ],
    "pipeline.commands": ["run", "scan", "weigh"],
    "results": ["Results", "Studies"],
    "simulation.studies": ["simulate"],
    "pipeline.comparison": ["compare"],
    "inspection": ["inspect"],
    "weights.api": [
        "Weights",
        "adaptive_weights",
        "bayes_weights",
        "custom_weights",
        "exponential_weights",
        "filter_weights",
        "grouped_weights",
        "monotone_weights",
        "smooth_weights",
        "spjotvoll_two_sided_weights",
        "spjotvoll_weights",
        "stratified_weights",
    ],
    "weights.princessp": ["princessp_weights"],
}
_HOMES = {name: module for module, names in _MODULES.items() for name in names}
__all__ = sorted([*_HOMES, "roc"])


def __getattr__(name: str) -> Any:
    if name == "roc":
        return import_module(f"{__name__}.weights.roc")
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
