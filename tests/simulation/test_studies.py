import numpy as np
import pandas as pd
import pytest
from scipy.stats import kstest, norm

import pvw_stream as pv


def test_the_pair_has_what_was_asked_for(tmp_path):
    paths = pv.simulate(tmp_path, variants=60_000, signals=400, shared=0.5, missing=0.1, swapped=0.25)
    current, prior, truth = (pd.read_csv(path, sep="\t", index_col="SNP") for path in paths.values())
    assert list(current) == list(prior) == ["CHR", "BP", "A1", "A2", "FRQ", "BETA", "SE", "P", "N"]
    assert (len(current), current.index.is_unique, set(current["CHR"])) == (60_000, True, set(range(1, 23)))
    assert (np.diff(current["CHR"] * 10**9 + current["BP"]) > 0).all()
    assert current["N"].nunique() > 1000
    assert len(prior) / len(current) == pytest.approx(0.9, abs=0.01)
    sign = np.where(prior["A1"] == current["A1"][prior.index], 1, -1)
    assert (sign < 0).mean() == pytest.approx(0.25, abs=0.01)
    z, prior_z = current["BETA"] / current["SE"], sign * prior["BETA"] / prior["SE"]
    np.testing.assert_allclose(norm.isf(current["P"] / 2), abs(z), atol=0.002)
    for found, mean in ((z, "MEAN_CURRENT"), (prior_z, "MEAN_PRIOR")):
        noise = found - truth[mean].reindex(found.index, fill_value=0)
        assert kstest(noise[::20], "norm").pvalue > 0.001
        assert (noise**2).autocorr() > 0.05
    causal = truth[truth["CAUSAL"] & (truth["MEAN_CURRENT"] != 0)]
    assert len(causal) == pytest.approx(400, abs=60)
    assert (causal["MEAN_PRIOR"] != 0).mean() == pytest.approx(0.5 + 0.5 * 400 / 3000, abs=0.08)


def test_the_seed_alone_decides_the_files(tmp_path):
    def written(**options):
        return [
            path.read_bytes() for path in pv.simulate(tmp_path, variants=500, force=True, **options).values()
        ]

    assert written(threads=1) == written(threads=3) != written(seed=2)
    with pytest.raises(pv.ResultError, match="--force"):
        pv.simulate(tmp_path)
