"""What a `--method` is to the rest of pvw, and what it may ask of the variants."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import ClassVar, Protocol, TypeVar

from pvw_stream.option_fields import options_in
from pvw_stream.runtime.chunks import Bools, Chunks, Floats, Ints
from pvw_stream.weights.base import Solution
from pvw_stream.weights.covariate import Covariate
from pvw_stream.weights.learnt import Learnt
from pvw_stream.weights.options import WeightOptions
from pvw_stream.weights.records import Tested

T = TypeVar("T")

BOUNDS = ("min_weight", "max_weight")
GROUP_OPTIONS = ("groups", "group_column")
FALLS_AGAIN = "Weights can fall again for the strongest priors, whose variants should need little help."


class Variants(Protocol):
    """The variants to weigh, in chunks in genome order. Every method is safe to call from any thread."""

    rows: int
    rows_on_chromosomes: int  # the others come last
    prior_names: list[str]  # a prior's `number` is its index in this list
    has_positions: bool
    directed: list[bool]  # for each prior, whether its signs could be aligned with the current study's
    share_samples: bool  # whether any prior is corrected for --overlap
    scratch: Path | None  # where scratch files go
    chromosome_extents: tuple[Ints, Ints]  # each chromosome's first and last position; 1 without any

    def chunks(self, read: Callable[[int], T]) -> Chunks[T]:
        """Return `read` of every chunk, to sweep over."""

    def span(self, index: int) -> tuple[int, int]:
        """Return the first row of a chunk, and the row after its last."""

    def chromosome_numbers(self, index: int) -> Ints: ...

    def coordinates(self, index: int) -> Ints: ...

    def z(self, index: int) -> Floats:
        """Return the current z, or NaN without a sign. It may shape the weights of other folds only."""

    def log_p(self, index: int) -> Floats:
        """Return the natural log of the current two-sided p. It may shape the weights of other folds only."""

    def eta(self, index: int) -> Floats:
        """Return the prior mean of the current z, or NaN without a prior."""

    def sigma(self, index: int) -> Floats: ...

    def n(self, index: int) -> Floats:
        """Return the current sample size, or NaN if the study has none."""

    def prior_n(self, index: int, number: int = 0) -> Floats: ...

    def prior_z(self, index: int, number: int = 0, *, keep_zeros: bool = False) -> Floats:
        """Return a prior's aligned z, less the part that shared samples explain, or NaN without one.

        That part is unknown where the current effect was rounded to 0. It is then NaN too, or with
        `keep_zeros` is taken to be 0.
        """

    def unsigned(self, index: int, number: int = 0) -> Bools | None:
        """Return which variants have a prior without an aligned sign, or None if no chunk has any."""

    def group_codes(self, index: int) -> Ints:
        """Return the user's groups, numbered from 0."""

    def user_weights(self, index: int) -> Floats:
        """Return the user's weights, with NaN where none was given."""

    def covariate(self) -> Covariate:
        """Return the user's score or class for each variant."""

    def keep(
        self, names: Sequence[str], compute: Callable[[int], Sequence[Floats]]
    ) -> Callable[[int], list[Floats]] | None:
        """Store arrays with the result, and give their reader; or None, where no result is being written."""


@dataclass(frozen=True)
class Weighted:
    """One chunk after pass 2, in natural logarithms."""

    log_weight: Floats
    log_p_test: Floats
    count: int  # of the variants that the scheme weighed. The others keep weight 1
    # The number of the prior that raised the weight above 1 on the side of the variant's z; -1 for none.
    best_prior: Ints | None = None


@dataclass(frozen=True)
class Weigher:
    """The outcome of pass 1 for the variants."""

    weigh: Callable[[int, Floats], Weighted]  # pass 2, from a chunk's number and its two-sided log p
    fit: Solution
    q_star: float
    direction: str = "ignore"
    folds: str | None = None
    learnt: Learnt | None = None


@dataclass(frozen=True)
class Scheme(ABC):
    """The base of every method. A subclass's fields, declared with `option`, are its options."""

    shared_options: ClassVar[tuple[str, ...]] = ()  # those of WeightOptions that it uses, and overlap
    needs_prior: ClassVar[bool] = True
    takes_several_priors: ClassVar[bool] = False
    needs_sample_sizes: ClassVar[bool] = True
    changes_weights: ClassVar[bool] = True
    default_min_weight: ClassVar[float] = 0.5
    # Its rows in `pvw compare`: the option to vary and a value, or two Nones for the defaults.
    compared: ClassVar[tuple[tuple[str | None, float | None], ...]] = ()
    # The works that `describe` may cite, by the form in which it cites them.
    references: ClassVar[Mapping[str, str]] = {}
    figure_note: ClassVar[str] = ""  # for the report's plot of weight against prior z

    @classmethod
    def option_names(cls) -> set[str]:
        return {"method", *cls.shared_options, *(declared.name for declared in options_in(cls))}

    def for_procedure(self, procedure: str) -> "Scheme":
        """Return this scheme with the defaults that depend on --procedure filled in."""
        return self

    @abstractmethod
    def fit(self, variants: Variants, q: float, options: WeightOptions) -> Weigher:
        """Make pass 1, at the level `q` per variant."""

    @abstractmethod
    def describe(self, options: WeightOptions, tested: Tested) -> list[str]:
        """Return sentences for the report's methods paragraph."""

    def option_needing_signs(self) -> str | None:
        """Return the setting, as a user would write it, that needs signs in the current study, if any."""
        return None

    def caveat_on_leads(self, tested: Tested) -> str | None:
        """Return what a user should know before comparing the variants of a locus, if anything."""
        return None

    def notices(self, options: WeightOptions, tested: Tested) -> list[str]:
        return []

    def warnings(self, options: WeightOptions, tested: Tested, variants: int) -> list[str]:
        return []
