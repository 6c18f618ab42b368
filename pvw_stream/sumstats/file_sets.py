"""What the files of one study state about themselves, and whether two of them hold the same variants."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa

from pvw_stream.errors import InputError
from pvw_stream.genome.ids import Ids
from pvw_stream.genome.keys import Hashes
from pvw_stream.sumstats.columns.finder import Plan
from pvw_stream.sumstats.columns.metadata import Metadata, build_in, read_metadata
from pvw_stream.sumstats.parts import StudySources
from pvw_stream.sumstats.text.sources import Source, first_cells
from pvw_stream.sumstats.text.strings import present_text
from pvw_stream.sumstats.text.vcf import VcfSource

_SCATTER = np.uint64(0x9E3779B97F4A7C15)  # 2^64 over the golden ratio, whose multiples fall evenly
_SAMPLED_IN_ALL, _SAMPLED_OF_ONE = 500_000, 1024
_EDGE_ROWS = 8
_NAMED = 50


def named(files: Sequence[str]) -> str:
    """Return the files' names for a message."""
    more = f" and {len(files) - _NAMED:,} more" if len(files) > _NAMED else ""
    return ", ".join(files[:_NAMED]) + more


def _one_build(files: dict[str, str]) -> str | None:
    """Return the build of a study, given a file that states each build. Several are refused."""
    if len(files) > 1:
        stated = ", and ".join(f"{name} is on {build}" for build, name in files.items())
        raise InputError(f"The files of one study need the same genome build, but {stated}.")
    return next(iter(files), None)


class StudyMetadata:
    """The metadata of each of a study's files. A file without a header continues the first, and has its."""

    def __init__(self, parts: StudySources, position_names: list[str]) -> None:
        self._by_file: dict[Source, Metadata] = {}
        for source in parts.sources:
            sample = source.sample if isinstance(source, VcfSource) else parts.section
            own = read_metadata(source.path, source.header, position_names, source.preamble, sample)
            continues = source.headerless and self._by_file and not own.is_stated
            self._by_file[source] = self._by_file[parts.sources[0]] if continues else own
        every = list(self._by_file.values())
        self.build = _one_build({each.build: file.name for file, each in self._by_file.items() if each.build})
        self.counts = next((each for each in every if each.n), every[0])  # the first that has a sample size
        self.sizes_differ = len({each.n for each in every if each.n}) > 1
        self.any_zero_based = any(each.zero_based for each in every)

    def of(self, source: Source) -> Metadata:
        return self._by_file[source]

    def warnings(self, *, gives_sizes: bool) -> list[str]:
        """Return what was wrong with the metadata. `gives_sizes` is whether the sample sizes depend on it."""
        found = list(dict.fromkeys(text for each in self._by_file.values() for text in each.warnings))
        without_size = [source.name for source, each in self._by_file.items() if not each.n]
        if gives_sizes and self.counts.n and without_size:
            found.append(f"Other files state their sample size in metadata, but not {named(without_size)}.")
        unstated = [source.name for source, each in self._by_file.items() if not each.is_stated]
        if self.any_zero_based and unstated:
            found.append(
                f"Other files state that their positions are 0-based. Those of {named(unstated)} are taken "
                "as 1-based, for lack of metadata."
            )
        return found


def check_builds_in_ids(parts: StudySources, plan: Plan) -> None:
    """Refuse files whose ids, such as chr1_13273_G_C_b38, state different builds."""
    if not (parts.is_set and plan.build):
        return
    column = plan.columns["locus" if "locus" in plan.columns else "id"]
    files = {}
    for source in parts.sources:
        ids = present_text(first_cells(source, [column])[column]).drop_null()
        if len(ids) and (build := build_in(ids[0].as_py())):
            files[build] = source.name
    _one_build(files)


class FrequencyScales:
    """Finds the files of a study whose frequencies are on another scale than those of the first."""

    def __init__(self, plan: Plan) -> None:
        self._in_percent = plan.columns.get("freq") in plan.in_percent
        self._frequencies: Counter[str] = Counter()  # by file, as is the next
        self._above_1: Counter[str] = Counter()  # as written

    def add(self, file: str, batch: pa.RecordBatch, bad_frequencies: int) -> None:
        freq = batch["freq"].to_numpy()
        self._frequencies[file] += int(np.count_nonzero(~np.isnan(freq))) + bad_frequencies
        self._above_1[file] += bad_frequencies
        if self._in_percent:
            self._above_1[file] += int(np.count_nonzero(freq > 0.01))

    def warnings(self) -> Iterator[str]:
        """Yield a warning if some files seem to have frequencies in percent, and others as fractions."""
        files = [file for file, count in self._frequencies.items() if count]
        fractions = [file for file in files if not self._above_1[file]]
        percent = [file for file in files if self._above_1[file] > 0.2 * self._frequencies[file]]
        if fractions and percent:
            scale, others = ("in percent", fractions) if self._in_percent else ("as fractions", percent)
            yield (
                f"Frequencies are read {scale}, as in the first file, but those of {named(others)} do not "
                "look so. Give all the files one scale."
            )


def _no_hashes() -> Hashes:
    return np.empty(0, np.uint64)


@dataclass
class _SampledKeys:
    """The keys of some of a file's variants: those of lowest rank, and the first and last."""

    ranks: Hashes = field(default_factory=_no_hashes)  # ascending
    keys: Hashes = field(default_factory=_no_hashes)
    first: Hashes = field(default_factory=_no_hashes)
    last: Hashes = field(default_factory=_no_hashes)


def _keys(batch: pa.RecordBatch) -> Hashes:
    """Return a number for each row's variant, whichever of its alleles is the effect allele."""
    keys = batch["pos"].fill_null(0).to_numpy().astype(np.uint64)
    keys += Ids(batch["chrom"].dictionary_decode()).own
    keys = np.where(batch["pos"].is_valid(), keys * _SCATTER, Ids(batch["id"]).own)
    with_alleles: Hashes = keys + Ids(batch["effect_allele"]).own + Ids(batch["other_allele"]).own
    return with_alleles


class RepeatFinder:
    """Finds two files that hold the same variants, from a bounded sample of each.

    A variant's rank depends only on its position or id, so files that share variants sample the same ones.
    The first and last rows show pieces of a genome that overlap only at their ends.
    """

    def __init__(self, files: int) -> None:
        self._size = min(_SAMPLED_OF_ONE, _SAMPLED_IN_ALL // files)
        self._samples: dict[str, _SampledKeys] = {}

    def add(self, file: str, batch: pa.RecordBatch) -> None:
        if not len(batch):
            return
        sample = self._samples.setdefault(file, _SampledKeys())
        if batch["pos"].null_count < len(batch):
            ranks = batch["pos"].fill_null(0).to_numpy().view(np.uint64) * _SCATTER
        else:
            ranks = Ids(batch["id"]).own
        wanted = ranks > 0  # 0 is the rank of a row without the position or id
        if len(sample.ranks) == self._size:
            wanted &= ranks < sample.ranks[-1]
        rows = np.flatnonzero(wanted)
        if len(rows) > self._size:
            rows = rows[np.argpartition(ranks[rows], self._size)[: self._size]]
        edge = min(_EDGE_ROWS, len(batch))
        keys = _keys(batch.take(np.r_[:edge, len(batch) - edge : len(batch), rows]))
        first, sample.last, keys = np.split(keys, [edge, 2 * edge])
        if not len(sample.first):
            sample.first = first
        ranks, keys = np.append(sample.ranks, ranks[rows]), np.append(sample.keys, keys)
        lowest = np.argsort(ranks, kind="stable")[: self._size]
        sample.ranks, sample.keys = ranks[lowest], keys[lowest]

    def pair(self) -> Sequence[str]:
        """Return the two files that share most of their sampled variants, or nothing if none do."""
        if len(self._samples) < 2:
            return ()
        names = list(self._samples)
        sampled = [np.unique(np.r_[each.keys, each.first, each.last]) for each in self._samples.values()]
        keys = np.concatenate(sampled)
        files = np.repeat(np.arange(len(names)), [len(each) for each in sampled])
        order = np.argsort(keys, kind="stable")
        keys, files = keys[order], files[order]
        repeated = np.flatnonzero(keys[1:] == keys[:-1])
        pairs = Counter(zip(files[repeated].tolist(), files[repeated + 1].tolist(), strict=True))
        return [names[file] for file in pairs.most_common(1)[0][0]] if pairs else ()
