"""Turn the effects that several studies have for a variant to one allele.

The first study that has a variant gives its allele. Each later one is aligned to it as a prior would be.
"""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pvw_stream.errors import ResultError
from pvw_stream.genome.alleles import NO_SNP, encode_alleles
from pvw_stream.genome.ids import matching_keys
from pvw_stream.genome.keys import Hashes, hash_text, mix
from pvw_stream.inference.region_sums import ranges
from pvw_stream.join.merge import snp_relations
from pvw_stream.join.pairing import Relation, fits, is_palindromic, pair
from pvw_stream.join.staged import RECORD
from pvw_stream.join.strands import StrandEvidence, direction_of, frequencies_agree, strands_agree
from pvw_stream.quantities import counted, without_negative_zero
from pvw_stream.query.studies import ALIGNED, StudyFolder
from pvw_stream.runtime.arrow_tables import masked, nullable, numbers, whole
from pvw_stream.runtime.chunks import Bools, Ints
from pvw_stream.runtime.database import cursor
from pvw_stream.runtime.scratch import Records
from pvw_stream.store.stored import Stored
from pvw_stream.wording.message import Message, notice, warning

MOST_VARIANTS = 1_000_000  # that one look-up aligns, which bounds its memory
_TRIED_FIRST, _ENOUGH_SHARED = 2000, 500  # rows of a chunk, to judge the strands by
_MOST_PER_KEY = 100  # an id that more variants share is a placeholder
_NOT_NEEDED = StrandEvidence(strands_agree=False, trust_frequencies=False, cautious=True)

_VARIANT = np.dtype(
    [
        *((name, RECORD[name]) for name in ("id", "a", "b", "bases", "freq", "ref")),
        ("snp", "u1"),  # as in `Alleles`
        ("site", "u8"),  # chromosome and position, or 0
        ("study", "i4"),
        ("chunk", "i4"),
        ("turned", "?"),  # it is aligned to its other allele
    ]
)


def _id_keys(ids: pa.ChunkedArray) -> Hashes:
    return matching_keys(whole(ids))[1]


def _variants(table: pa.Table) -> Records:
    """Return records of a table's alleles and frequencies."""
    found = np.zeros(len(table), _VARIANT)
    alleles = encode_alleles(*(whole(table[x].cast(pa.string())) for x in ("effect_allele", "other_allele")))
    found["a"], found["b"], found["bases"], found["snp"] = alleles.a, alleles.b, alleles.bases, alleles.snp
    found["freq"] = numbers(table["freq"]) if "freq" in table.column_names else np.nan
    return found


def _sites(table: pa.Table) -> Hashes:
    position = numbers(table["pos"], missing=0).astype(np.uint64)
    return np.where(position > 0, mix(hash_text(table["chrom"]) + position), np.uint64(0))


def _pairs(ours: Hashes, theirs: Hashes) -> tuple[Ints, Ints]:
    """Return the indices of every pair of equal keys, but for 0."""
    near = np.flatnonzero(np.isin(theirs, ours[ours != 0]))
    near = near[np.argsort(theirs[near], kind="stable")]
    first = np.searchsorted(theirs[near], ours)
    counts = np.minimum(np.searchsorted(theirs[near], ours, side="right") - first, _MOST_PER_KEY)
    return np.repeat(np.arange(len(ours)), counts), near[ranges(first, counts)]


def _snp_relations(ours: Records, theirs: Records) -> Ints:
    """Return the Relation of each pair of SNPs, and ABSENT for other pairs."""
    relation: Ints = snp_relations().take(ours["snp"].astype(np.intp) * (NO_SNP + 1) + theirs["snp"])
    return relation


def _relations(ours: Records, theirs: Records, trust_frequencies: bool) -> Ints:
    relation = _snp_relations(ours, theirs)
    rest = np.flatnonzero(relation == Relation.ABSENT)
    if len(rest):
        keys = np.arange(len(rest), dtype=np.uint64)
        with cursor() as connection:
            rows, _, found = pair(
                connection, ours[rest], keys, theirs[rest], keys, trust_frequencies=trust_frequencies
            )
        relation[rest[rows]] = found
    return relation


def _are_first(keys: Hashes) -> Bools:
    first: Bools = keys == 0
    first[np.unique(keys, return_index=True)[1]] = True
    return first


class _NearbyVariants:
    """The variants of one chunk of a study. Those that two studies share show how their strands relate."""

    def __init__(self, stored: Stored, index: int, by_id: bool) -> None:
        alleles = ["effect_allele", "other_allele"]
        freq = ["freq"] if "freq" in stored.schema("joined").names else []
        self._table = stored.read("joined", index, [*alleles, *freq, "id" if by_id else "pos"], coded=True)
        self._chromosome, self._names, self._by_id = (
            stored.chromosome_numbers(index),
            stored.chromosome_names,
            by_id,
        )

    def _keys(self, rows: Ints) -> Hashes:
        if self._by_id:
            return _id_keys(self._table["id"].take(rows))
        chrom = self._names.take(masked(self._chromosome[rows], self._chromosome[rows] < len(self._names)))
        return _sites(pa.table({"chrom": chrom, "pos": self._table["pos"].take(rows)}))

    @cached_property
    def _sorted(self) -> tuple[Hashes, Ints]:
        """Return the distinct keys, and a row for each."""
        return np.unique(self._keys(np.arange(len(self._table))), return_index=True)

    def shared_with(self, other: "_NearbyVariants") -> tuple[Records, Records]:
        """Return both studies' records of some shared variants. A few rows are tried, and then all."""
        keys, rows = self._sorted
        for step in (len(other._table) // _TRIED_FIRST + 1, 1):
            theirs = np.arange(0, len(other._table), step)
            wanted = other._keys(theirs)
            at = np.minimum(np.searchsorted(keys, wanted), len(keys) - 1)
            shared = (keys[at] == wanted) & (wanted != 0)
            if np.count_nonzero(shared) >= _ENOUGH_SHARED:
                break
        return _variants(self._table.take(rows[at[shared]])), _variants(other._table.take(theirs[shared]))


class StudyAligner:
    """Gives the columns of ALIGNED for the rows of one study after another."""

    def __init__(self, folder: StudyFolder) -> None:
        self._folder = folder
        self._known = np.zeros(0, _VARIANT)
        self._alleles = pa.array([], pa.string())  # to which each of the known is aligned
        self._evidence: dict[tuple[int, int, bool], StrandEvidence] = {}
        self._last_neighbours: dict[tuple[int, int, bool], _NearbyVariants] = {}
        self._in_doubt = self._other_alleles = self._past_the_limit = 0

    def _neighbours_of(self, known: np.void, by_id: bool) -> _NearbyVariants:
        key = int(known["study"]), int(known["chunk"]), by_id
        if key not in self._last_neighbours:
            with self._folder.open(self._folder.names[key[0]]) as stored:
                index = min(key[1], stored.chunk_count - 1)  # it may have been replaced since
                self._last_neighbours = {key: _NearbyVariants(stored, index, by_id)}
        return self._last_neighbours[key]

    def _evidence_for(self, known: np.void, row: np.void, stored: Stored) -> StrandEvidence:
        """Return what the variants around one show of the strands of the two studies that have it."""
        by_id = bool(known["site"] != row["site"] or not row["site"])
        key = int(known["study"]), int(row["study"]), by_id
        if key not in self._evidence:
            around = _NearbyVariants(stored, int(row["chunk"]), by_id)
            try:
                ours, theirs = self._neighbours_of(known, by_id).shared_with(around)
            except ResultError:  # the other study's damage, which leaves nothing to judge by
                ours = theirs = np.zeros(0, _VARIANT)
            relation = _snp_relations(ours, theirs)
            agree = strands_agree(np.bincount(relation, minlength=len(Relation)))
            self._evidence[key] = StrandEvidence(
                agree, frequencies_agree(relation, ours, theirs), cautious=True
            )
        return self._evidence[key]

    def _relate(self, known: Records, rows: Records, stored: Stored) -> tuple[Ints, Ints]:
        """Return the Relation of each pair, and the direction of the row's effect: 0 if it is in doubt."""
        relation, direction = _snp_relations(known, rows), np.zeros(len(rows), np.int8)
        same_site = known["site"] == rows["site"]
        # Within one study, only rows that are written alike are one variant: it may list A>AT and AT>A.
        own = known["study"] == rows["study"]
        alike = same_site & (known["a"] == rows["a"]) & (known["b"] == rows["b"])
        relation[own], direction[own] = np.where(alike[own], Relation.SAME, Relation.ALLELE_MISMATCH), 1
        pairings = 2 * known["study"] + same_site
        for pairing in np.unique(pairings[~own]):
            at = np.flatnonzero(pairings == pairing)
            unclear = at[is_palindromic(relation[at]) | (relation[at] == Relation.ABSENT)]
            evidence = _NOT_NEEDED
            if len(unclear):
                evidence = self._evidence_for(known[unclear[0]], rows[unclear[0]], stored)
            ours, theirs = known[at], rows[at]
            relation[at] = _relations(ours, theirs, evidence.trust_frequencies)
            moved = ~same_site[at] & (ours["site"] != 0) & (theirs["site"] != 0)  # as between two builds
            match = evidence.matches(
                relation[at], moved & is_palindromic(relation[at]), ours["freq"], theirs["freq"]
            )
            direction[at] = direction_of(match)
        return relation, direction

    def _candidates(self, rows: Records) -> tuple[Ints, Ints]:
        """Return the pairs of a row and a known variant with its id, and then those with its position."""
        by_id, by_site = (_pairs(rows[key], self._known[key]) for key in ("id", "site"))
        more = rows["id"][by_site[0]] != self._known["id"][by_site[1]]
        more |= rows["id"][by_site[0]] == 0
        return np.append(by_id[0], by_site[0][more]), np.append(by_id[1], by_site[1][more])

    def _learn(self, rows: Records, table: pa.Table, clashing: Bools) -> Ints:
        """Make the rows known, and return their numbers. Those `clashing` take their other allele."""
        rows["turned"] = clashing & (rows["b"] != 0)
        alleles = pc.if_else(rows["turned"], table["other_allele"], table["effect_allele"])
        self._known = np.append(self._known, rows)
        self._alleles = pa.concat_arrays([self._alleles, whole(alleles)])
        return np.arange(len(self._known) - len(rows), len(self._known))

    def _partners(self, rows: Records, table: pa.Table, stored: Stored) -> tuple[Ints, Ints]:
        """Return each row's known variant or -1, and the direction of its effect against that one's."""
        partner, direction = np.full(len(rows), -1), np.zeros(len(rows), np.int8)
        pending = np.flatnonzero(rows["a"] != 0)
        while len(pending):
            which, others = self._candidates(rows[pending])
            at, known = pending[which], self._known[others]
            relation, turn = self._relate(known, rows[at], stored)
            best = np.lexsort((relation, known["id"] != rows["id"][at], at))
            best = best[fits(relation[best])]
            best = best[np.unique(at[best], return_index=True)[1]]
            partner[at[best]], direction[at[best]] = others[best], turn[best]
            self._in_doubt += int(np.count_nonzero(turn[best] == 0))
            pending = pending[partner[pending] < 0]
            if not len(pending) or len(self._known) >= MOST_VARIANTS:
                self._past_the_limit += len(pending)
                break
            # The rest are new. Of several at one site, the first is learnt before the others are tried again.
            new = pending[_are_first(rows["id"][pending]) & _are_first(rows["site"][pending])]
            taken = np.where(known["turned"], known["b"], known["a"]) == rows["a"][at]
            partner[new] = self._learn(rows[new], table.take(new), np.isin(new, at[taken]))
            direction[new] = 1
            self._other_alleles += int(np.isin(new, at[known["study"] != rows["study"][at]]).sum())
            pending = pending[partner[pending] < 0]
        return partner, direction

    def columns(self, name: str, stored: Stored, chunk: int, table: pa.Table) -> list[pa.Array]:
        """Return the aligned allele, β and z of some rows of one chunk of a study."""
        rows = _variants(table)
        rows["site"], rows["study"], rows["chunk"] = _sites(table), self._folder.names.index(name), chunk
        if not stored.document["inputs"]["current"]["has"].get("row_numbers"):
            rows["id"] = _id_keys(table["id"])
        partner, direction = self._partners(rows, table, stored)
        found = np.flatnonzero(direction)
        factor = np.full(len(rows), np.nan)
        factor[found] = direction[found] * np.where(self._known["turned"][partner[found]], -1, 1)
        effects = (nullable(without_negative_zero(numbers(table[x]) * factor)) for x in ("beta", "z"))
        return [self._alleles.take(masked(partner, partner >= 0)), *effects]

    def messages(self) -> Iterator[Message]:
        _, beta, z = ALIGNED.names
        if self._in_doubt:
            yield notice(
                f"The strand is in doubt in {counted(self._in_doubt, 'row')}: {beta} and {z} are null."
            )
        if self._other_alleles:
            yield notice(
                f"The alleles of {counted(self._other_alleles, 'row')} fit none that an earlier study has at "
                "that id or position. Each counts as another variant, with an aligned_allele of its own."
            )
        if self._past_the_limit:
            yield warning(
                f"One look-up aligns about {MOST_VARIANTS:,} variants, and had no room for "
                f"{counted(self._past_the_limit, 'row')}, whose {z} is null. Give --max-p, or fewer terms."
            )
