"""The options that several schemes share. A scheme's own are declared in its module."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from pvw_stream.option_fields import (
    NOT_NEGATIVE,
    SHARE,
    file,
    nothing,
    number,
    option,
    options_in,
    path_option,
    text,
)
from pvw_stream.paths import covariate_inputs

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


def _covariate_path(value: Any, option: str) -> str:
    """Return the absolute path of a file or folder, or of any other path that stands for some files."""
    path = os.fspath(value) if isinstance(value, str | os.PathLike) else ""
    if path and (os.path.isdir(path) or covariate_inputs(path)):
        return os.path.abspath(path)
    return file(value, option)


@dataclass(frozen=True)
class WeightOptions:
    method: str = option("|".join(SCHEMES), None, "Weighting scheme.", "bayes", everyday=True)
    direction: str | None = option(
        "both|prior|ignore",
        None,
        "Favour the prior's direction, test it alone, or ignore signs.",
        "both",
        unset=nothing,  # the default gives way to files without signs
        lasting=True,
    )
    min_weight: float = option(
        "X",
        SHARE,
        "Lower bound on weights, for the methods that optimise power. The default is 0.1 for adaptive, and 0 "
        "for grouped.",
        0.5,
    )
    max_weight: float | None = option(
        "X", number("a number, 1 or more", lambda x: x >= 1), "Upper bound on weights."
    )
    phi: float = option("X", NOT_NEGATIVE, "Multiplies the prior's variance.", 1.0, stale=("moments",))
    groups: str | None = path_option("A table of ids and groups, or a BED file.", stale=("group_labels",))
    group_column: str | None = option(
        "NAME", text, "The column of groups, in --groups or else the current study.", column_of="groups"
    )
    weights: str | None = path_option("A table of ids and weights.", stale=("custom_weights",))
    weight_column: str | None = option(
        "NAME", text, "The column of weights, in --weights or else the current study.", column_of="weights"
    )
    covariate: str | None = path_option(
        "A score or class for each variant, from a list of variants, a BED file, or a table (a "
        "folder, prefix or quoted pattern if there are several).",
        _covariate_path,
        files=covariate_inputs,
        stale=("covariate",),
        everyday=True,
    )
    covariate_column: str | None = option(
        "NAME",
        text,
        "The column of the covariate, in --covariate or else the current study.",
        column_of="covariate",
    )
    covariate_chain: str | None = path_option(
        "A chain file from the build of --covariate to that of the current study.", belongs_to="covariate"
    )
    # The schemes' own options. They stay plain values until `scheme_of` is called, so that a result can be
    # opened without importing SciPy.
    tuning: Mapping[str, object] = field(default_factory=dict)

    @property
    def has_covariate(self) -> bool:
        return bool(self.covariate or self.covariate_column)

    @property
    def study_columns(self) -> list[str]:
        """Return the columns of the current study that give groups, weights or the covariate."""
        columns = [each for each in options_in(self) if each.column_of and not getattr(self, each.column_of)]
        return [name for each in columns if (name := getattr(self, each.name))]
