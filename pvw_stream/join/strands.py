"""Say how each pair's alleles relate, and decide the strand of A/T and C/G variants."""

from dataclasses import dataclass

import numpy as np

from pvw_stream.genome import coordinates
from pvw_stream.genome.alleles import INDEL
from pvw_stream.join.outcomes import Outcomes, Partners
from pvw_stream.join.pairing import Relation, by_frequency, is_palindromic
from pvw_stream.runtime.chunks import Bools, Ints
from pvw_stream.runtime.scratch import Records
from pvw_stream.schemas import MATCHES

_SAME, _SWAPPED, _FLIPPED, _FLIPPED_SWAPPED, UNSIGNED = (
    MATCHES.index(name) for name in ("same", "swapped", "flipped", "flipped_swapped", "unsigned")
)
_MATCH_NAMES = {
    Relation.SAME: "same",
    Relation.PALINDROMIC_SAME: "same",
    Relation.SWAPPED: "swapped",
    Relation.PALINDROMIC_SWAPPED: "swapped",
    Relation.FLIPPED: "flipped",
    Relation.FLIPPED_SWAPPED: "flipped_swapped",
    Relation.UNSIGNED: "unsigned",
    Relation.ALLELE_MISMATCH: "allele_mismatch",
    Relation.AMBIGUOUS: "ambiguous",
    Relation.ABSENT: "absent",
    Relation.CONTRADICTED: "ambiguous",
}
_MATCH_OF = np.array([MATCHES.index(_MATCH_NAMES[relation]) for relation in Relation], np.int8)
_CLOSE_FREQUENCIES = 0.1


def strands_agree(relations: Ints) -> bool:
    """Return whether the variants that can show a strand flip (at least five) show next to none (1%)."""
    flipped = relations[Relation.FLIPPED] + relations[Relation.FLIPPED_SWAPPED]
    telling = flipped + relations[Relation.SAME] + relations[Relation.SWAPPED]
    return bool(telling >= 5 and flipped <= telling / 100)


def frequencies_agree(relation: Ints, ours: Records, theirs: Records) -> bool:
    """Return whether the frequencies of paired records agree for nine in ten SNPs.

    They do not if a column holds minor allele frequencies, or the populations are far apart.
    """
    same = np.isin(relation, [Relation.SAME, Relation.FLIPPED])
    swapped = np.isin(relation, [Relation.SWAPPED, Relation.FLIPPED_SWAPPED])
    sign = np.select([same, swapped], [1, -1], 0)
    votes = (sign * by_frequency(ours["freq"], theirs["freq"]))[ours["a"] & INDEL == 0]
    return bool(np.count_nonzero(votes < 0) <= np.count_nonzero(votes) / 10)


@dataclass(frozen=True)
class StrandEvidence:
    """What the other variants of two studies show."""

    strands_agree: bool
    trust_frequencies: bool
    cautious: bool

    def matches(self, relation: Ints, may_be_inverted: Bools, freq: Records, other_freq: Records) -> Ints:
        """Return each pair's index in MATCHES, by the rule that `StrandRule` states."""
        match: Ints = _MATCH_OF.take(relation)
        rows = np.flatnonzero(may_be_inverted if self.strands_agree else is_palindromic(relation))
        # Three digits, as files give them, so that 0.4 and 0.6 are equally unclear.
        ours, theirs = (x[rows].astype(np.float16).astype(np.float32) for x in (freq, other_freq))
        verdict, written_alike = by_frequency(ours, theirs), match[rows] == _SAME
        if self.strands_agree:
            # Inversions are rarer than frequencies that differ between populations, so the fit must be close.
            says_inverted = (verdict > 0) != written_alike
            gap = np.abs(ours - np.where(verdict > 0, theirs, 1 - theirs))
            doubtful = says_inverted & (gap > _CLOSE_FREQUENCIES)
            verdict = np.where(doubtful | (not self.trust_frequencies), 0, verdict)
        elif self.cautious and not self.trust_frequencies:
            verdict[:] = 0
        if_same_allele = np.where(written_alike, _SAME, _FLIPPED)
        if_other_allele = np.where(written_alike, _FLIPPED_SWAPPED, _SWAPPED)
        match[rows] = np.select([verdict > 0, verdict < 0], [if_same_allele, if_other_allele], UNSIGNED)
        return match


def direction_of(match: Ints) -> Ints:
    """Return what an effect is multiplied by, for each index in MATCHES: 1, -1, or 0 without a sign."""
    return np.select([np.isin(match, [_SAME, _FLIPPED]), match < UNSIGNED], [1, -1], 0)


class StrandRule:
    """Decides the strand of A/T and C/G variants.

    One is taken as written if the other variants show that both studies use one strand.
    That says nothing of a variant that comes from another build without a chain, as it may lie in one of the
    stretches that are inverted between the builds. For such a variant, as for all where the strands do not
    agree, the frequencies decide. A `cautious` rule does not let them if many contradict the alleles.
    """

    def __init__(self, outcomes: Outcomes, *, cautious: bool = False) -> None:
        self.strands_agree = strands_agree(outcomes.counts.relations)
        choice = outcomes.choice
        self._across_builds = bool(choice and choice.across_builds)
        self._lifted = outcomes.prior_is_lifted
        trust_frequencies = bool(choice and choice.frequencies_tell_strands)
        self._evidence = StrandEvidence(self.strands_agree, trust_frequencies, cautious)

    def may_be_inverted(self, found: Partners) -> Bools:
        """Return the A/T and C/G variants that come from another build without having been lifted."""
        if self._across_builds:
            return is_palindromic(found.relation)
        if self._lifted:  # a row that the chain did not place, or that had no position, has none now
            unplaced: Bools = coordinates.position_of(found.values["coordinate"]) == 0
            return is_palindromic(found.relation) & unplaced
        return np.zeros(len(found.relation), bool)

    def matches(self, found: Partners, freq: Records) -> Ints:
        """Return each row's index in MATCHES. `freq` is the current study's."""
        return self._evidence.matches(found.relation, self.may_be_inverted(found), freq, found.values["freq"])
