"""The table of weighting schemes. It imports nothing heavy, so that `pvw --help` can list them."""

from dataclasses import dataclass
from typing import Literal

_BOUNDS = ("min_weight", "max_weight")


@dataclass(frozen=True)
class Scheme:
    """A `--method`: where its `fit(tests, q, **options)` lives, and what the pipeline must feed it."""

    module: str
    # What `Tests.value` holds:
    #   signed_mean  the mean of a one-sided test of mean < 0, as laid out by --direction
    #   mean         -|eta|
    #   prior_log_p  the natural logarithm of the prior's two-sided p
    #   statistic    the current z
    #   weight       the user's own weight
    #   nothing      zeros
    value: Literal["signed_mean", "mean", "prior_log_p", "statistic", "weight", "nothing"]
    # Keyword arguments of `fit`; each is also an option of `pvw run`.
    options: tuple[str, ...] = ()
    # What `Tests.group` holds: the user's groups, or genomic bins in genome order.
    group: Literal["groups", "bins"] | None = None
    uses_sigma: bool = False

    @property
    def needs_prior(self) -> bool:
        return self.value in ("signed_mean", "mean", "prior_log_p")


SCHEMES = {
    "bayes": Scheme("bayes", "signed_mean", _BOUNDS, uses_sigma=True),
    "unweighted": Scheme("unweighted", "nothing"),
    "spjotvoll": Scheme("spjotvoll", "signed_mean", _BOUNDS),
    "spjotvoll-two-sided": Scheme("two_sided", "mean", _BOUNDS),
    "monotone": Scheme("monotone", "signed_mean", _BOUNDS),
    "exponential": Scheme("exponential", "mean", ("beta", "max_weight")),
    "filter": Scheme("filter", "prior_log_p", ("cutoff",)),
    "stratified": Scheme("stratified", "mean", _BOUNDS, group="groups"),
    "grouped": Scheme("grouped", "statistic", ("model", "in_sample"), group="groups"),
    "custom": Scheme("custom", "weight"),
    "smooth": Scheme("smooth", "mean", (*_BOUNDS, "total_variation"), group="bins"),
}
