"""What a user can say about each prior, and about how the studies are matched."""

import os
from dataclasses import dataclass, field
from typing import Any, Literal

from pvw_stream.errors import OptionError
from pvw_stream.genome.chromosomes import parse_range
from pvw_stream.option_fields import each, number, option, or_auto, path_option
from pvw_stream.sumstats.options import ReadOptions


def _exclusion(value: Any, option: str) -> str:
    if os.path.isfile(value):
        return os.path.abspath(str(value))
    if parse_range(str(value)) is None:
        raise OptionError(f"{option}: {value} is neither a file nor a range such as 6:25000000-34000000.")
    return str(value)


@dataclass(frozen=True)
class PriorOptions:
    """What belongs to one prior."""

    name: str = "prior"
    reading: ReadOptions = field(default_factory=lambda: ReadOptions(role="prior"))
    overlap: float | None = option(
        "RHO",
        or_auto(number("a number between -1 and 1, or auto", lambda x: -1 < x < 1)),
        "Null correlation of the studies' z-scores, due to shared samples; or auto, with --ld-scores.",
        group="Weights",
        stale=("overlaps",),
        lasting=True,
        everyday=True,
    )
    overlap_estimated: bool = field(default=False, kw_only=True)  # it was auto. `overlap` is what was applied
    chain: str | None = path_option(
        "Lift the prior to the current study's genome build with this chain file.", everyday=True
    )


@dataclass(frozen=True)
class MatchOptions:
    match: Literal["id", "position"] | None = option(
        "id|position", None, "Match by this key alone instead of by both."
    )
    unmatched: str = option(
        "keep|drop", None, "Keep variants without a prior at weight 1, or drop them.", "keep"
    )
    exclude: tuple[str, ...] = path_option(
        "Leave out chr:start-end, or the regions of a BED file.",
        each(_exclusion),
        "RANGE|FILE",
        none=None,
        repeatable=True,
        unset=tuple,
    )
