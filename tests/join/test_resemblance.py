"""The one rule for "the same study", wherever two studies meet."""

import numpy as np
import pyarrow as pa
import pytest

import pvw_stream as pv
from pvw_stream.join.resemblance import PairTally

RANDOM = np.random.default_rng(4)
Z, OTHER, THIRD = RANDOM.normal(size=(3, 6000))
Z[:300] = RANDOM.uniform(5, 12, 300)
COPIES = {
    "exact": Z,
    "rounded": Z.round(1),
    "rescaled": Z / 1.2,
    "mirrored": -Z,
    "three rows": np.where(np.arange(6000) % 2000 == 500, Z, np.nan),
    "cut": np.where(Z > 5, Z.round(2), np.nan),
    "only its peaks": np.where(np.abs(Z) > 1, Z, OTHER.clip(-1, 1)),
}
CLIPPED = np.arange(6000) < 1500
OTHERS = {
    "independent": (Z, OTHER),
    "overlapping": (Z, 0.95 * Z + 0.31 * OTHER),
    "both with p = 0": (np.where(CLIPPED, 38.47, Z), np.where(CLIPPED, 38.47, OTHER)),
}


def is_same(z, other, rows):
    pieces = [slice(start, start + rows) for start in range(0, len(z), rows)]
    tallies = (PairTally.of(z[x], other[x], np.ones(len(z), bool)[x]) for x in pieces)
    return sum(tallies, PairTally()).is_same()


@pytest.mark.parametrize("rows", [701, 6000])
def test_copies_are_told_from_other_studies(rows):
    assert [name for name, copy in COPIES.items() if not is_same(Z, copy, rows)] == []
    assert [name for name, pair in OTHERS.items() if is_same(*pair, rows)] == []


def study(z):
    table = pa.table(
        {"SNP": [f"rs{n}" for n in range(6000)], "EA": ["A"] * 6000, "NEA": ["G"] * 6000, "Z": z}
    )
    return table.filter(~np.isnan(z))


def test_copies_are_caught_among_the_priors(tmp_path, chunk_rows):
    chunk_rows(2500)
    copies = [z for name, z in COPIES.items() if name != "three rows"]  # priors are compared in excerpts
    priors = {"first": Z, "other": OTHER} | {f"copy{n}": z for n, z in enumerate(copies)}
    priors = {name: study(z) for name, z in priors.items()}
    summary = pv.run(study(THIRD), priors, out=tmp_path, method="unweighted", report=False).summary
    assert [x["matching"]["repeats_prior"] for x in summary["priors"]] == [None, None] + ["first"] * len(
        copies
    )


def test_a_copy_of_the_peaks_is_refused_as_the_prior(tmp_path):
    with pytest.raises(pv.InputError, match="same study"):
        pv.run(study(Z), study(COPIES["only its peaks"]), out=tmp_path, method="unweighted", report=False)
