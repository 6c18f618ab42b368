"""--ld-scores, and the options that can take their values from it."""

from dataclasses import dataclass

from pvw_stream.errors import OptionError
from pvw_stream.option_fields import AUTO, Keywords, option, path_option, text
from pvw_stream.paths import WHERE_TO_GET, score_inputs, scores_prefix


@dataclass(frozen=True)
class ConfoundingOptions:
    ld_scores: str | None = path_option(
        "LDSC's LD scores, to estimate inflation and shared samples. A folder, a prefix or one file.",
        scores_prefix,
        "PREFIX",
        files=score_inputs,
        stale=("estimates",),
        everyday=True,
    )
    ld_scores_column: str | None = option(
        "NAME", text, "The column of total scores, if it is not L2, baseL2 or base.", belongs_to="ld_scores"
    )
    ld_scores_chain: str | None = path_option(
        "A chain file between the builds of the LD scores and the current study.", belongs_to="ld_scores"
    )
    inflation_estimated: bool = False  # --inflation was auto. The reading options hold what was applied

    def check(self, *, overlap_estimated: bool) -> None:
        """Refuse `auto` where there is nothing to estimate from."""
        if not self.ld_scores and (self.inflation_estimated or overlap_estimated):
            flag = "--inflation" if self.inflation_estimated else "--overlap"
            raise OptionError(
                f"{flag} auto needs --ld-scores, for the ancestry of the studies. {WHERE_TO_GET}"
            )


def settle_auto(keywords: Keywords, name: str) -> Keywords:
    """Return the keywords with `auto` for an option turned into no value yet, and NAME_estimated."""
    if keywords.get(name) == AUTO:
        return keywords | {name: None, f"{name}_estimated": True}
    return keywords | {f"{name}_estimated": bool(keywords.get(f"{name}_estimated"))}
