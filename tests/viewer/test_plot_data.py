"""A thinned view must show every variant, and nothing else."""

import numpy as np
import pytest
from scipy.stats import norm

from pvw_stream.query.formats import open_result
from pvw_stream.runtime.job import Job
from pvw_stream.viewer import plot_data, thinning, windows
from pvw_stream.viewer.open_result import OpenResult
from tests.support import column

REGIONS = ["genome", "2", "10:100000-7000000", "3:5-6"]


def opened(results):
    return OpenResult(open_result(results.path), Job.plan(quiet=True))


def in_view(results, region):
    terms = [] if region == "genome" else [region if ":" in region else f"{region}:1-999999999"]
    return results.variants(*terms)


def x_of(study, region, table):
    shift = {each.name: each.shift * (region == "genome") for each in study.describe().chromosomes}
    return (np.array([shift[name] for name in table["chrom"].to_pylist()]) + column(table, "pos")) / 1e6


def panels_of(table):
    prior = -np.log10(2 * norm.sf(np.abs(column(table, "prior_z"))))
    return column(table, "neg_log10_p"), np.log10(column(table, "weight")), prior


def kinds_of(table):
    return column(table, "significant") + 2 * column(table, "significant_unweighted")


@pytest.mark.parametrize("region", REGIONS)
def test_a_small_view_has_every_variant(results, region):
    study, table = opened(results), in_view(results, region)
    points = study.scene(region).points
    assert points.id == table["id"].to_pylist()
    shown = [points.x, points.kind, points.neg_log10_p, points.log10_weight, points.neg_log10_prior_p]
    np.testing.assert_allclose(
        shown, [x_of(study, region, table), kinds_of(table), *panels_of(table)], atol=1e-9
    )


@pytest.mark.parametrize("region", REGIONS[:3])
@pytest.mark.parametrize(("few_chunks", "bitmap"), [(0, 1 << 21), (99, 1 << 21), (99, 0)])
def test_a_thinned_view_hides_nothing(results, monkeypatch, region, few_chunks, bitmap):
    for name, value in {"COLUMNS": 6, "SHOWN_SINGLY": 5, "_STRONGEST": 3, "_FEW_CHUNKS": few_chunks}.items():
        monkeypatch.setattr(plot_data, name, value)
    monkeypatch.setattr(thinning, "_LARGEST_BITMAP", bitmap)
    study, table = opened(results), in_view(results, region)
    scene, x, kinds = study.scene(region), x_of(study, region, table), kinds_of(table)
    # The overview has a grid of its own, whose cells can straddle two of the view's columns.
    reach = scene.column_width * 0.501 if few_chunks or region == "genome" else scene.column_width * 1.5
    assert len(scene.points.id) <= 6 * 4 + 3 < len(table)
    for strokes, values in zip(scene.crowds, panels_of(table), strict=True):
        near = (np.abs(x[:, None] - strokes.x) <= reach) & (kinds[:, None] == strokes.kind)
        slack = 0.15 + 0.12 * np.abs(values[:, None])
        covered = near & (values[:, None] > strokes.low - slack) & (values[:, None] < strokes.high + slack)
        assert (covered.any(axis=1) == ~np.isnan(values)).all()
        for end in (strokes.low, strokes.high):
            assert (near & np.isclose(values[:, None], end)).any(axis=0).all()
    for kind in set(kinds):
        shown = scene.points.neg_log10_p[scene.points.kind == kind]
        assert shown.max() == column(table, "neg_log10_p")[kinds == kind].max()
    by_id = dict(zip(table["id"].to_pylist(), table["neg_log10_p"].to_pylist(), strict=True))
    assert [by_id[name] for name in scene.points.id] == scene.points.neg_log10_p.tolist()


@pytest.mark.parametrize("few", [0, 1000])
def test_the_windows_are_the_tested_ones(results, monkeypatch, few):
    monkeypatch.setattr(windows, "_FEW", few)
    study = opened(results)
    columns = "chrom, start_pos, end_pos, num_variants, neg_log10_p_adjusted"
    for region, where in (("genome", "true"), ("1:1-600000", "chrom = '1' AND start_pos <= 600000")):
        levels = study.scene(region).levels
        assert [level.name for level in levels] == ["10kb", "100kb", "1Mb", "10Mb"]
        for level in levels:
            tested = results.sql(f"SELECT {columns} FROM regions WHERE level = '{level.name}' AND {where}")
            shown = [{name: vars(bar)[name] for name in tested.column_names} for bar in level.bars]
            assert all(bar in tested.to_pylist() for bar in shown)
            assert (
                max(bar["neg_log10_p_adjusted"] for bar in shown)
                == column(tested, "neg_log10_p_adjusted").max()
            )
            if few:
                assert shown == tested.to_pylist()
