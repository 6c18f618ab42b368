"""Turn a prior's effects to the current effect allele, and count what the pairs say about both studies."""

from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa

from pvw_stream.inference.normal import size_from_log_p
from pvw_stream.join.outcomes import Outcomes, Partners
from pvw_stream.join.pairing import Relation, by_frequency, is_palindromic
from pvw_stream.join.resemblance import PairTally
from pvw_stream.join.staged import Staged
from pvw_stream.join.strands import UNSIGNED, StrandRule
from pvw_stream.runtime.arrow_tables import nullable
from pvw_stream.runtime.chunks import Bools, Floats, Ints
from pvw_stream.runtime.scratch import Records
from pvw_stream.schemas import MATCHES

STRONG = 4.0  # |z|. Ten million null variants have one such in both studies in about one run in 25

# What a prior's effect is multiplied by. An unsigned one is kept as a size.
_FACTORS = {"same": 1, "swapped": -1, "flipped": 1, "flipped_swapped": -1, "unsigned": 1}
_SIGN = np.array([_FACTORS.get(name, np.nan) for name in MATCHES], np.float32)
_DIRECTION = np.where(np.arange(len(MATCHES)) < UNSIGNED, _SIGN, 0).astype(np.int8)  # 0 without a sign


def aligned_columns(found: Partners, match: Ints) -> dict[str, Records]:
    """Return the prior's statistics for the current effect allele, with NaN where nothing matches."""
    values, sign, unsigned = found.values, _SIGN.take(match), match == UNSIGNED
    z, beta = values["z"] * sign, values["beta"] * sign
    if unsigned.any():
        z[unsigned], beta[unsigned] = np.abs(z[unsigned]), np.nan
    one_or_nan = np.abs(sign)  # NaN without a match
    n, se = values["n"] * one_or_nan, values["se"] * one_or_nan
    return {"match": match, "prior_z": z, "prior_n": n, "prior_beta": beta, "prior_se": se}


def _count(where: Bools) -> int:
    return int(np.count_nonzero(where))


@dataclass(frozen=True)
class Tally:
    """Counts over the rows of the joined table, for one prior. Those of chunks add up."""

    left_out: int = 0  # matches that are not in the table
    by_id: int = 0
    contradicted: int = 0
    palindromic: int = 0
    may_be_inverted: int = 0
    frequencies: Ints = field(default_factory=lambda: np.zeros(2, np.int64))  # that agree, and disagree
    strong_signs: Ints = field(default_factory=lambda: np.zeros(2, np.int64))
    no_prior_n: int = 0
    matches: Ints = field(default_factory=lambda: np.zeros(len(MATCHES), np.int64))
    pairs: PairTally = field(default_factory=PairTally)

    def __add__(self, other: "Tally") -> "Tally":
        return Tally(**{name: value + getattr(other, name) for name, value in vars(self).items()})


@dataclass(frozen=True)
class Aligned:
    """What one prior has for each row of a chunk of the current study's file."""

    found: Partners
    match: Ints
    vote: Ints  # +1 or -1 where the frequencies speak for or against the alignment
    may_be_inverted: Bools

    @property
    def matched(self) -> Bools:
        return self.match <= UNSIGNED

    def columns(self) -> dict[str, Records]:
        return aligned_columns(self.found, self.match)

    def tally(self, kept: Bools) -> Tally:
        relation, matched = self.found.relation, self.matched
        return Tally(
            left_out=_count(matched & self.found.exists & ~kept),
            by_id=_count(matched & self.found.by_id & kept),
            contradicted=_count((relation == Relation.CONTRADICTED.value) & kept),
            palindromic=_count(is_palindromic(relation) & kept),
            may_be_inverted=_count(self.may_be_inverted & kept),
            frequencies=np.array([_count((self.vote > 0) & kept), _count((self.vote < 0) & kept)]),
        )


class Aligner:
    def __init__(self, current: Staged, outcomes: Outcomes, typical_n: float) -> None:
        self._current, self.outcomes, self.typical_n = current, outcomes, typical_n
        self.strands = StrandRule(outcomes)
        self.tally = Tally()

    def chunk(self, index: int) -> Aligned:
        found = self.outcomes.chunk(index)
        freq, prior_freq = self._current.columns.read(index, "freq"), found.values["freq"]
        match = self.strands.matches(found, freq)
        vote = by_frequency(freq, prior_freq) * _DIRECTION.take(match)
        vote[is_palindromic(found.relation)] = 0  # their frequencies may have decided the alignment
        no_sign = ~found.values["signed"] | self._current.columns.read(index, "no_sign")
        match[(match < UNSIGNED) & no_sign] = UNSIGNED
        return Aligned(found, match, vote, self.strands.may_be_inverted(found))

    def finish(
        self, *, z: Floats, log_p: Floats, prior_z: Floats, prior_n: Floats, match: Ints
    ) -> tuple[dict[str, pa.Array], Tally]:
        """Return the prior's columns for a chunk of the joined table, and how they compare with z."""
        signed, no_prior_n = match < UNSIGNED, np.isnan(prior_n) & (match <= UNSIGNED)
        z, no_sign = z.copy(), ~(np.abs(z) > 0)
        z[no_sign] = size_from_log_p(log_p[no_sign])
        strong = np.flatnonzero((np.abs(z) > STRONG) & (np.abs(prior_z) > STRONG) & signed)
        agree = _count(z[strong] * prior_z[strong] > 0)
        tally = Tally(
            strong_signs=np.array([agree, len(strong) - agree]),
            no_prior_n=_count(no_prior_n),
            matches=np.array([_count(match == number) for number in range(len(MATCHES))]),
            pairs=PairTally.of(z, prior_z, signed),
        )
        columns = {
            "prior_z": nullable(prior_z),
            "prior_n": nullable(
                np.where(no_prior_n, self.typical_n, prior_n) if tally.no_prior_n else prior_n
            ),
            "match": pa.DictionaryArray.from_arrays(match, pa.array(MATCHES), safe=False),
        }
        return columns, tally
