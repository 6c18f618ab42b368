"""Simulate a pair of related studies of any size, a chunk at a time."""

import gzip
import os
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from scipy.special import log_ndtr

from pvw_stream.config.options import parse_options, plan_job
from pvw_stream.files import new_file, refuse_existing, write_failure
from pvw_stream.option_fields import CORRELATION, COUNT, POSITIVE, SHARE, WHOLE
from pvw_stream.quantities import LN_2, LN_10, without_negative_zero
from pvw_stream.runtime.chunks import Floats, ordered_map
from pvw_stream.store.text import delimited, p_text

FILES = {"current": "current.tsv.gz", "prior": "prior.tsv.gz", "truth": "truth.tsv"}
_COLUMNS = ["SNP", "CHR", "BP", "A1", "A2", "FRQ", "BETA", "SE", "P", "N"]
_TRUTH = ["SNP", "CHR", "BP", "CAUSAL", "MEAN_CURRENT", "MEAN_PRIOR"]
# Approximate lengths of the human autosomes.
MEGABASES = np.array(
    [249, 243, 198, 191, 181, 171, 159, 146, 141, 136, 135, 134, 115, 107, 103, 90, 81, 78, 59, 63, 48, 51]
)
_BLOCK = 20  # variants that share one source of noise and at most one signal
_PIECE = 2500 * _BLOCK
_BASES = pa.array(list("ACGT"))


@dataclass(frozen=True)
class _Design:
    variants: int
    signal_share: float  # of blocks, in each study
    shared: float
    sizes: tuple[float, float]
    overlap: float
    missing: float
    swapped: float
    seed: int


@dataclass(frozen=True)
class _SimulatedRun:
    """Consecutive variants of one chromosome."""

    chromosome: int
    first: int  # the number of its first variant in the genome
    offset: int  # and on the chromosome
    count: int
    spacing: float  # bases per variant


def _pieces(variants: int) -> Iterator[_SimulatedRun]:
    edges = np.round(np.append(0, np.cumsum(MEGABASES)) / MEGABASES.sum() * variants).astype(int).tolist()
    for chromosome, length in enumerate(MEGABASES.tolist(), start=1):
        first, size = edges[chromosome - 1], edges[chromosome] - edges[chromosome - 1]
        for offset in range(0, size, _PIECE):
            count, spacing = min(_PIECE, size - offset), max(1, length * 1e6 / size)
            yield _SimulatedRun(chromosome, first=first + offset, offset=offset, count=count, spacing=spacing)


def _statistics(z: Floats, frequency: Floats, n: Floats) -> list[Any]:
    """Return FRQ, BETA, SE, P and N, rounded as in real files."""
    error = 1 / np.sqrt(2 * frequency * (1 - frequency) * n)
    neg_log10_p = -(log_ndtr(-np.abs(z)) + LN_2) / LN_10
    return [
        np.round(frequency, 4),
        without_negative_zero(np.round(z * error, 6)),
        np.round(error, 6),
        p_text(neg_log10_p),
        n.astype(np.int64),
    ]


def _simulate(design: _Design, piece: _SimulatedRun) -> list[pa.Table]:
    """Return one piece of the current study, of the prior and of the truth."""
    first, count = piece.first, piece.count
    random = np.random.default_rng([design.seed, first])
    index = np.arange(count)
    block, blocks = index // _BLOCK, -(-count // _BLOCK)
    # One factor per block: variants i and j of a block have correlation loading[i] * loading[j].
    causal = index % _BLOCK == _BLOCK // 2
    loading = np.where(causal, 1, random.uniform(0.1, 0.95, count)) * random.choice([-1, 1], count)

    def noise() -> Floats:
        of_block, own = random.normal(size=blocks)[block], random.normal(size=count)
        result: Floats = loading * of_block + np.sqrt(1 - loading**2) * own
        return result

    def effects() -> Floats:
        """Draw the mean z of each block's causal variant, at the current study's full size."""
        size = random.choice([-1, 1], blocks) * (2.5 + random.gamma(2, 1.1, blocks))
        return np.where(random.random(blocks) < design.signal_share, size, 0)

    ours = effects()
    theirs = np.where(
        random.random(blocks) < design.shared, ours * random.uniform(0.7, 1.2, blocks), effects()
    )
    errors = [noise()]
    errors.append(design.overlap * errors[0] + np.sqrt(1 - design.overlap**2) * noise())
    sizes = [np.ceil(size * (1 - 0.3 * random.random(count) ** 4)) for size in design.sizes]
    means = [
        effect[block] * loading * np.sqrt(n / design.sizes[0])
        for effect, n in zip((ours, theirs), sizes, strict=True)
    ]
    # Like real ids, these are in no order along the genome: multiplying by a unit permutes the residues.
    ids = pc.binary_join_element_wise(
        "rs", pa.array((first + index + 1) * 1_580_030_173 % 2_147_483_647).cast(pa.string()), ""
    )
    start = np.floor((piece.offset + np.arange(count + 1)) * piece.spacing).astype(np.int64)
    where = [ids, np.full(count, piece.chromosome), start[:-1] + random.integers(0, np.diff(start)) + 1]
    a = random.integers(0, 4, count)
    b = np.where(random.random(count) < 2 / 3, a ^ 2, a ^ random.choice([1, 3], count))  # mostly transitions
    frequency = 0.01 + 0.98 * random.beta(0.7, 0.7, count)
    current = [
        *where,
        _BASES.take(a),
        _BASES.take(b),
        *_statistics(means[0] + errors[0], frequency, sizes[0]),
    ]
    swap = random.random(count) < design.swapped
    frequency = np.clip(
        np.where(swap, 1 - frequency, frequency) + random.normal(0, 0.003, count), 0.005, 0.995
    )
    alleles = [_BASES.take(np.where(swap, b, a)), _BASES.take(np.where(swap, a, b))]
    prior = [
        *where,
        *alleles,
        *_statistics(np.where(swap, -1, 1) * (means[1] + errors[1]), frequency, sizes[1]),
    ]
    truth = [*where, causal, *(without_negative_zero(np.round(mean, 4)) for mean in means)]
    return [
        pa.table(current, _COLUMNS),
        pa.table(prior, _COLUMNS).filter(random.random(count) >= design.missing),
        pa.table(truth, _TRUTH).filter((means[0] != 0) | (means[1] != 0)),
    ]


def simulate(
    out: str | os.PathLike[str],
    *,
    variants: int = 200_000,
    signals: int | None = None,
    shared: float = 0.8,
    n: float = 50_000,
    prior_n: float = 40_000,
    overlap: float = 0.0,
    missing: float = 0.05,
    swapped: float = 0.3,
    seed: int = 1,
    force: bool = False,
    **resources: Any,
) -> dict[str, Path]:
    """Write current.tsv.gz, prior.tsv.gz and truth.tsv into the folder `out`, and give their paths.

    Each study has about `signals` signals (by default one per 2,000 variants, up to 500), of which the share
    `shared` are common to both. `overlap` is the correlation of their noise, as from shared samples. The
    prior lacks the share `missing` of the variants, and has the alleles of the share `swapped` in reverse.
    truth.tsv lists every variant with a signal in either study, and the means of its z for the current A1.
    """
    job = plan_job(parse_options(resources, "Resources"))
    variants = COUNT(variants, "--variants")
    signals = min(500, -(-variants // 2000)) if signals is None else WHOLE(signals, "--signals")
    design = _Design(
        variants=variants,
        signal_share=signals * _BLOCK / variants,
        shared=SHARE(shared, "--shared"),
        sizes=(POSITIVE(n, "--n"), POSITIVE(prior_n, "--prior-n")),
        overlap=CORRELATION(overlap, "--overlap"),
        missing=SHARE(missing, "--missing"),
        swapped=SHARE(swapped, "--swapped"),
        seed=WHOLE(seed, "--seed"),
    )
    paths = {role: Path(out, name) for role, name in FILES.items()}
    for path in paths.values():
        refuse_existing(path, force)
    try:
        Path(out).mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise write_failure(error, Path(out)) from error

    def packed(texts: list[bytes]) -> list[bytes]:
        """Compress the two studies' texts. A gzip file can have many members, so each thread makes one."""
        return [*(gzip.compress(text, 4, mtime=0) for text in texts[:2]), texts[2]]

    def work(piece: _SimulatedRun) -> list[bytes]:
        return packed([b"".join(delimited(table)) for table in _simulate(design, piece)])

    pieces = list(_pieces(variants))
    headers = packed([("\t".join(names) + "\n").encode() for names in (_COLUMNS, _COLUMNS, _TRUTH)])
    with ExitStack() as stack, job.stage("simulate"):
        files = [stack.enter_context(new_file(path, force)) for path in paths.values()]
        for file, header in zip(files, headers, strict=True):
            file.write(header)
        for parts in job.track(ordered_map(work, pieces, job.threads), len(pieces)):
            for file, part in zip(files, parts, strict=True):
                file.write(part)
    return paths
