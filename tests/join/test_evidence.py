"""What the pairs say about signs and shared samples."""

import numpy as np
import pyarrow as pa
import pytest
from scipy.stats import norm

import pvw_stream as pv
from pvw_stream.join import overlap


def study(z, freq=0.2, alleles=("EA", "NEA")):
    count = len(z)
    constant = {"CHR": "1", alleles[0]: "A", alleles[1]: "G", "EAF": freq, "N": 5e4}
    return pa.table(
        {"BP": np.arange(count) + 1, "Z": z, **{k: pa.repeat(v, count) for k, v in constant.items()}}
    )


def z_scores(count, rho=0.0, signal=0.0, seed=0):
    noise, other, shared = np.random.default_rng(seed).normal(size=(3, count))
    return noise + signal * shared, rho * noise + np.sqrt(1 - rho * rho) * other + signal * shared


def said(tmp_path, current, prior, about, **options):
    """The warnings and the notices with these words."""
    summary = pv.run(
        current, prior, out=tmp_path / "out", force=True, report=False, windows="none", **options
    ).summary
    return tuple([text for text in summary[kind] if about in text] for kind in ("warnings", "notices"))


def test_swapped_alleles_are_warned_of_and_left_alone(tmp_path):
    z, prior_z = z_scores(500)
    z[:8], prior_z[:8] = z[:8] + 7, prior_z[:8] + 7
    for prior, cause in (
        (study(-prior_z, 0.8), "columns are probably swapped"),
        (study(-prior_z), "inversely related"),
        (study(prior_z, 0.8), "frequency column"),
    ):
        (warning,), _ = said(tmp_path, study(z), prior, "Nothing was changed")
        assert cause in warning
        assert pv.Results(tmp_path / "out").variants()["prior_z"].to_numpy() == pytest.approx(
            prior["Z"].to_numpy()
        )
    assert said(tmp_path, study(z), study(prior_z), "Nothing was changed") == ([], [])


def test_the_convention_is_mentioned_once_and_only_when_it_matters(tmp_path):
    z, prior_z = z_scores(500)

    def mentions(z, prior_z, **options):
        studies = (study(x, alleles=("A1", "A2")) for x in (z, prior_z))
        return tuple(map(len, said(tmp_path, *studies, "convention", **options)))

    assert mentions(z, prior_z) == (0, 1)
    assert mentions(z, prior_z, direction="ignore") == (0, 0)
    z[:8], prior_z[:8] = z[:8] + 7, prior_z[:8] + 7
    assert mentions(z, prior_z) == (0, 0)
    assert mentions(z, -prior_z) == (1, 0)


def test_a_cut_prior_with_shared_samples(tmp_path):
    z, prior_z = z_scores(5000, 0.4)
    current, cut = study(z), study(prior_z).filter(abs(prior_z) > 1.96)
    with pytest.raises(pv.OptionError, match="cut to its top hits"):
        said(tmp_path, current, cut, "", overlap=0.4, unmatched="drop")
    for options in (
        {},
        {"overlap": 0.4},
        {"method": "unweighted", "unmatched": "drop"},
        {"unmatched": "drop"},
    ):
        warnings, _ = said(tmp_path, current, cut, "overlap could not be checked", **options)
        assert len(warnings) == 1
    with pytest.raises(pv.OptionError, match="cut to its top hits"):
        pv.weigh(tmp_path / "out", overlap=0.4)


def test_a_small_overlap_is_warned_of_by_its_cost(tmp_path):
    (warning,), _ = said(tmp_path, *map(study, z_scores(100_000, 0.045)), "overlap")
    assert "too little signal" in warning
    assert "to about 6." in warning
    assert pv.weigh(tmp_path / "out", overlap=0.045, report=False).summary["warnings"] == []


def test_signal_may_explain_an_apparent_overlap(tmp_path):
    (warning,), _ = said(tmp_path, *map(study, z_scores(10_000, signal=1.0)), "overlap")
    assert "shared signal alone may explain it" in warning
    assert overlap.most_from_signal(*[2 * norm.cdf(1.96 / np.sqrt(2)) - 1] * 2) == pytest.approx(0.5)


def test_few_variants_cannot_show_an_overlap(tmp_path):
    assert len(said(tmp_path, *map(study, z_scores(8)), "overlap could not be checked")[1]) == 1


@pytest.mark.parametrize("rho", [0, 0.045, 0.3])
def test_the_cost_is_that_of_the_weights_themselves(rho):
    count = 200_000
    prior_z, level = norm.ppf((np.arange(count) + 0.5) / count), 0.05 / (2 * count)
    weights = np.asarray(pv.bayes_weights(prior_z, 1.0, level, min_weight=0.5).weights)
    expected = 2 * norm.cdf((norm.ppf(weights * level) - rho * prior_z) / np.sqrt(1 - rho * rho)).sum()
    assert overlap.error_rate(rho, count) == pytest.approx(1 - np.exp(-expected), rel=0.02)
