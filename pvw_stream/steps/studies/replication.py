"""Find every variant of a result in the replication study, and store what it has row by row with `joined`.

This reads the joined table and changes nothing of it, so no weight or decision can depend on that study.
"""

import os
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from pvw_stream.config.options import Options
from pvw_stream.config.replication import ReplicationOptions, StudyInMemory
from pvw_stream.config.replication_records import ReplicationStudy
from pvw_stream.errors import InputError, OptionError
from pvw_stream.genome.alleles import INDEL
from pvw_stream.join.align import Tally, aligned_columns
from pvw_stream.join.choice import Choice
from pvw_stream.join.choose_keys import choose_keys
from pvw_stream.join.describe import after_join, prior_fates
from pvw_stream.join.diagnosis import examples, likely_cause
from pvw_stream.join.lift import builds_of_both, lift_prior
from pvw_stream.join.match import match
from pvw_stream.join.outcomes import Outcomes, Partners
from pvw_stream.join.pairing import LOST_VARIANTS, Relation
from pvw_stream.join.records import Joined, Lift
from pvw_stream.join.resemblance import PairTally
from pvw_stream.join.sieve import Sieve, can_sieve
from pvw_stream.join.stage import stage
from pvw_stream.join.staged import Staged, StagedVariants
from pvw_stream.join.strands import UNSIGNED, StrandRule
from pvw_stream.reference.chain import read_chain
from pvw_stream.runtime.arrow_tables import nullable
from pvw_stream.runtime.chunks import Bools, Floats, Ints, ordered_map
from pvw_stream.runtime.job import Job
from pvw_stream.runtime.scratch import Records
from pvw_stream.schemas import MATCHES, REPLICATION
from pvw_stream.steps.studies.lookup import stage_result
from pvw_stream.steps.studies.reading import open_studies
from pvw_stream.store.tables import Tables
from pvw_stream.store.transaction import Transaction
from pvw_stream.store.z_scores import CurrentZ
from pvw_stream.sumstats.repeats import check_repeats
from pvw_stream.sumstats.study import ReadableStudy


def open_replication(options: ReplicationOptions, job: Job, *, is_given: bool) -> ReadableStudy | None:
    """Open the study, if there is one, so that a fault in its first rows shows before the long work."""
    source = options.replication
    if not source:
        return None
    if isinstance(source, StudyInMemory):
        source = source.table
    elif not (is_given or os.path.isabs(source)):
        raise OptionError(
            "The replication study was not read from a file. Give --replication again, or none."
        )
    [study] = open_studies([source], [options.reading], job.scratch)
    if options.replication_chain and not study.opened().has.positions:
        raise OptionError(f"--replication-chain needs positions, which {study.name} does not have.")
    return study


@dataclass(frozen=True)
class _Matched:
    ours: StagedVariants  # the result's variants, or those of them that may match
    outcomes: Outcomes
    choice: Choice
    lift: Lift | None
    names_ref: bool  # the replication study says which allele is REF


def _match(tables: Tables, joined: Joined, theirs: Staged, options: ReplicationOptions, job: Job) -> _Matched:
    chain, asked, lift = options.replication_chain, options.replication_match, None
    sieve = Sieve(theirs) if can_sieve(theirs, tables.rows, is_lifted=bool(chain)) else None
    ours = stage_result(tables, joined, sieve, job)
    if chain:
        theirs, lift = lift_prior(ours, theirs, read_chain(chain, options.reading.autosomes), job)
    choice = choose_keys(ours, theirs, asked, job, lifted=bool(chain))
    outcomes = match(ours, theirs, choice, job)
    fates = outcomes.counts.prior_fates
    check_repeats(theirs.study, lost=fates.pop(LOST_VARIANTS, 0), kept=fates["distinct"])
    if not outcomes.counts.relations[: Relation.UNSIGNED + 1].sum():
        cause = likely_cause(ours, theirs, outcomes.counts, asked, lifted=bool(chain))
        raise InputError(
            f"{ours.study.name} and {theirs.study.name} have no variant in common. "
            f"{examples(ours, theirs)} {cause}"
        )
    names_ref = any(theirs.columns.read(index, "ref").any() for index in range(theirs.chunk_count))
    return _Matched(ours, outcomes, choice, lift, names_ref)


class _Writer:
    """Aligns the matches and counts what they say, as `tables()` is iterated."""

    def __init__(self, matched: _Matched, tables: Tables, joined: Joined) -> None:
        self._matched, self._tables, self._joined = matched, tables, joined
        self._strands = StrandRule(matched.outcomes, cautious=True)  # here the sign is the finding
        self.matches = np.zeros(len(MATCHES), np.int64)
        self.pairs = [PairTally() for _ in joined.studies]
        self.doubtful_indels: dict[int, int] = {}  # by chunk

    def _count_doubtful_indels(self, index: int, found: Partners) -> int:
        """Count the swapped indels for which neither REF nor frequencies tell insertion from deletion."""
        ours = self._matched.ours.columns
        doubtful = (ours.read(index, "a") & INDEL != 0) & (found.relation == Relation.SWAPPED.value)
        if self._matched.names_ref and "ref" in ours:
            doubtful &= ours.read(index, "ref") == 0
        if self._matched.choice.trust_frequencies:
            doubtful &= np.isnan(ours.read(index, "freq") + found.values["freq"])
        return int(np.count_nonzero(doubtful))

    def _aligned(self, index: int, z: Floats) -> dict[str, Records]:
        """Return the columns of a chunk, given the current study's `z`."""
        ours, found = self._matched.ours.columns, self._matched.outcomes.chunk(index)
        places = ours.read(index, "place") if "place" in ours else slice(None)
        freq = ours.read(index, "freq")
        self.doubtful_indels[index] = self._count_doubtful_indels(index, found)
        matches = self._strands.matches(found, freq)
        matches[(matches < UNSIGNED) & (~found.values["signed"] | np.isnan(z[places]))] = UNSIGNED
        aligned, columns = aligned_columns(found, matches), {}
        aligned["prior_beta"][(matches == UNSIGNED) & (found.values["beta"] == 0)] = 0  # for either allele
        for name, values in aligned.items():
            column = np.full(len(z), MATCHES.index("absent") if name == "match" else np.nan, values.dtype)
            column[places] = values
            columns[name.removeprefix("prior_")] = column
        return columns

    def _z_of_studies(self, index: int, current: CurrentZ) -> Iterator[tuple[Floats, Bools]]:
        """Yield the z or its size, and where it has a sign: for the current study, and then each prior."""
        yield current.z, current.has_sign
        for number in range(len(self._joined.priors)):
            prior = self._tables.prior(index, number)
            yield prior.z, ~prior.unsigned

    def _chunk(self, index: int) -> tuple[pa.Table, Ints, list[PairTally]]:
        current = self._tables.current(index)
        columns = self._aligned(index, current.stored)
        matches = columns.pop("match")
        pairs = [
            PairTally.of(z, columns["z"], signed & (matches < UNSIGNED))
            for z, signed in self._z_of_studies(index, current)
        ]
        arrays = {name: nullable(values) for name, values in columns.items()}
        table = pa.table(arrays | {"signed": matches < UNSIGNED}).select(REPLICATION.names).cast(REPLICATION)
        return table, np.bincount(matches, minlength=len(MATCHES)), pairs

    def tables(self, job: Job) -> Iterator[pa.Table]:
        count = self._tables.chunk_count
        for table, matches, pairs in job.track(ordered_map(self._chunk, range(count), job.threads), count):
            self.matches += matches
            self.pairs = [so_far + more for so_far, more in zip(self.pairs, pairs, strict=True)]
            yield table


def store_replication(
    study: ReadableStudy, joined: Joined, options: Options, folder: Transaction, job: Job
) -> ReplicationStudy:
    """Read, lift, match and align the study, and write the table `replication`."""
    if study.options.autosomes != options.reading.autosomes:
        study = study.with_autosomes(options.reading.autosomes)
    with job.stage("replication"):
        with job.bar(study.size or 0, "B") as advance:
            theirs = stage(study, job.scratch, keep_rows=False, threads=job.threads, progress=advance)
        matched = _match(folder.tables, joined, theirs, options.replication, job)
        writer = _Writer(matched, folder.tables, joined)
        folder.write_table("replication", writer.tables(job), REPLICATION)
    found = int(writer.matches[: UNSIGNED + 1].sum())
    fates = prior_fates(matched.outcomes.counts.prior_fates, Tally(), found)
    agree = matched.choice.positions_agree
    _, genome = builds_of_both(joined.current.genome, theirs.study.genome, agree, matched.lift)
    return ReplicationStudy(
        study=after_join(theirs.study.on_build(genome), fates, 0, np.nan),
        keys=matched.choice.keys,
        builds_differ=matched.choice.builds_differ,
        lift=matched.lift,
        matches=dict(zip(MATCHES, writer.matches.tolist(), strict=True)),
        resemblances=[tally.resemblance() for tally in writer.pairs],
        doubtful_indels=sum(writer.doubtful_indels.values()),
    )
