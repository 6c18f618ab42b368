"""The table of weighting schemes. A scheme's module is imported only when it is asked for."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from pvw_stream.weights.scheme import Scheme

# --method, and its class in schemes/. `pvw compare` lists them in this order.
SCHEMES = {
    "unweighted": "unweighted.Unweighted",
    "spjotvoll": "spjotvoll.Spjotvoll",
    "spjotvoll-two-sided": "two_sided.TwoSided",
    "bayes": "bayes.Bayes",
    "exponential": "exponential.Exponential",
    "filter": "filter.Filter",
    "monotone": "monotone.Monotone",
    "stratified": "stratified.Stratified",
    "grouped": "grouped.Grouped",
    "custom": "custom.Custom",
    "smooth": "smooth.Smooth",
    "adaptive": "adaptive.Adaptive",
}


def scheme_named(method: str) -> "type[Scheme]":
    module, name = SCHEMES[method].split(".")
    scheme: type[Scheme] = getattr(import_module(f"pvw_stream.weights.schemes.{module}"), name)
    return scheme


def methods_taking(option: str) -> list[str]:
    return [method for method in SCHEMES if option in scheme_named(method).option_names()]
