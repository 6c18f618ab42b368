"""--ld-scores, --overlap auto and --inflation auto, through whole commands."""

import shutil

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv as csv
import pytest
from scipy.special import ndtr

import pvw_stream as pv
from pvw_stream.config.summary import from_document
from pvw_stream.report.methods import confounding_sentences
from tests.steps.studies.scored_studies import COUNT, ScoredStudies
from tests.support import ROOT

QUICK = {"report": False, "windows": "none", "force": True}


@pytest.fixture(scope="module")
def studies():
    return ScoredStudies()


@pytest.fixture(scope="module")
def scores(studies, tmp_path_factory):
    return studies.write_scores(tmp_path_factory.mktemp("scores"))


@pytest.fixture(scope="module")
def measured(studies, scores, tmp_path_factory):
    """A result with estimates, of which none is applied."""
    return pv.run(
        studies.current, studies.prior, out=tmp_path_factory.mktemp("out"), ld_scores=scores, **QUICK
    )


def copy(results, folder):
    return shutil.copytree(results.path, folder / "copy")


def estimates(results):
    found = results.summary["ld_score_regression"]
    return [(each["estimate"], each["se"]) for each in (found["inflation"], *found["overlap"])]


def said(results, kind="warnings"):
    return "\n".join(results.summary[kind])


def changed(table, name, values):
    return table.set_column(table.column_names.index(name), name, pa.array(values))


def test_scores_alone_change_no_number_and_put_the_warnings_on_the_intercepts(studies, measured, tmp_path):
    plain = pv.run(studies.current, studies.prior, out=tmp_path, **QUICK)
    assert plain.variants().equals(measured.variants())
    assert plain.summary["ld_score_regression"] is None
    assert "This check is rough" in said(plain)
    assert said(plain).count("--ld-scores") == 2
    (inflation, inflation_se), (overlap, overlap_se) = estimates(measured)
    assert inflation == pytest.approx(1.3, abs=3 * inflation_se)
    assert overlap == pytest.approx(0.4 * 1.3**0.5, abs=3 * overlap_se)
    assert max(inflation_se, overlap_se) < 0.05
    assert f"The LD score intercept is {inflation:.3f}" in said(measured)
    assert "so the studies share people" in said(measured)
    assert "Null-looking" not in said(measured)
    assert "λ" not in said(measured)


def test_a_polygenic_trait_raises_no_alarm_with_scores(tmp_path):
    clean = ScoredStudies(count=60_000, inflation=1)
    plain = pv.run(clean.current, clean.independent, out=tmp_path / "out", **QUICK)
    assert "Null-looking" in said(plain)
    assert "λ" in said(plain)
    scored = pv.weigh(plain.path, ld_scores=clean.write_scores(tmp_path / "ld"), report=False)
    assert scored.summary["warnings"] == []


@pytest.mark.slow
def test_auto_gives_what_its_numbers_give_by_hand(studies, scores, tmp_path, chunk_rows):
    chunk_rows(1700)
    z = studies.current["BETA"].to_numpy() * 100
    beta = np.where(np.abs(z) < 0.01, 0, z / 100)  # rounded to 0
    beta[::97] = np.nan
    current = changed(studies.current, "BETA", beta).append_column("P", [2 * ndtr(-np.abs(z))])
    auto = pv.run(
        current,
        studies.prior,
        out=tmp_path / "a",
        ld_scores=scores,
        inflation="auto",
        overlap="AUTO",
        **QUICK,
    )
    (inflation, _), (overlap, se) = estimates(auto)
    assert overlap == pytest.approx(0.4, abs=3 * se)
    options = auto.summary["options"]
    assert (options["inflation"], options["inflation_estimated"]) == (inflation, True)
    assert (options["overlap"], options["overlap_estimated"]) == (overlap, True)
    assert "two standard errors" in said(auto, "notices") + said(auto)
    by_hand = pv.run(
        current,
        studies.prior,
        out=tmp_path / "b",
        ld_scores=scores,
        inflation=inflation,
        overlap=overlap,
        **QUICK,
    )
    assert auto.variants().equals(by_hand.variants())
    for key in ("inputs", "matching", "weights", "hits"):
        assert auto.summary[key] == by_hand.summary[key]
    assert estimates(by_hand) == estimates(auto)
    assert not by_hand.summary["options"]["inflation_estimated"]
    assert estimates(pv.weigh(auto.path, ld_scores=scores, report=False)) == estimates(by_hand)


def test_an_intercept_below_one_is_not_applied(tmp_path):
    deflated = ScoredStudies(count=4000, inflation=0.7)
    given = {"ld_scores": deflated.write_scores(tmp_path / "ld"), "method": "unweighted", **QUICK}
    auto = pv.run(deflated.current, out=tmp_path / "a", inflation="auto", **given)
    assert estimates(auto)[0][0] < 1
    assert auto.variants()["z"].to_numpy() == pytest.approx(deflated.current["BETA"].to_numpy() * 100)
    assert "changed nothing" in said(auto) + said(auto, "notices")


@pytest.mark.slow
def test_a_run_and_a_later_weigh_regress_on_the_same_variants(studies, tmp_path, chunk_rows):
    """The files are shuffled, and have copies, swapped alleles, an excluded region and unmatched variants."""
    chunk_rows(1700)
    random = np.random.default_rng(0)
    current = studies.current.take(random.permutation(np.append(np.arange(COUNT), np.arange(50))))
    prior = changed(studies.prior, "BETA", pc.negate(studies.prior["BETA"]))
    prior = prior.rename_columns({"EA": "NEA", "NEA": "EA"}).take(random.permutation(COUNT)[:11_000])
    some = studies.write_scores(tmp_path / "ld", np.arange(COUNT) % 3 > 0)
    given = {"exclude": "1:1-100000000", "unmatched": "drop", **QUICK}
    run = pv.run(current, prior, out=tmp_path / "a", ld_scores=some, **given)
    stored = np.array([(int(name[2:]) - 100) // 7 for name in run.variants()["id"].to_pylist()])
    assert run.summary["ld_score_regression"]["scores_matched"] == (stored % 3 > 0).sum() < 6000
    assert estimates(run)[1][0] == pytest.approx(0.456, abs=0.12)
    before = estimates(run)
    assert estimates(pv.weigh(run.path, ld_scores=some, report=False)) == before


def test_a_run_on_sorted_files_regresses_on_the_same_variants_too(studies, tmp_path, chunk_rows):
    """Each prior lacks other variants, so the chunks do not line up, and some chunks have no score."""
    chunk_rows(1700)
    row = np.arange(COUNT)
    priors = [studies.prior.filter(row % 5 > 0), studies.independent.filter(row % 7 > 0)]
    some = studies.write_scores(tmp_path / "ld", (row % 3 > 0) & ((row < 3000) | (row >= 7000)))
    given = {"exclude": "1:1-1000000", "unmatched": "drop", **QUICK}
    run = pv.run(studies.current, priors, out=tmp_path / "a", ld_scores=some, **given)
    before = estimates(run)
    assert before[1][0] == pytest.approx(0.456, abs=0.12)
    assert estimates(pv.weigh(run.path, ld_scores=some, report=False)) == before


@pytest.mark.parametrize(
    ("form", "given"),
    [
        ("sorted", {}),
        ("shuffled", {"exclude": "2:1-20000000", "unmatched": "drop"}),
        ("without positions", {}),
        ("sorted", {"exclude": ["1:1-100000000", "2:1-100000000", "3:1-35000000"]}),  # fewer than the scores
    ],
)
def test_inflation_auto_regresses_on_a_draft_as_on_the_whole_join(studies, tmp_path, chunk_rows, form, given):
    chunk_rows(1700)
    row = np.arange(COUNT)
    current = with_rounded_effects(studies.current, 0.003)
    if form == "shuffled":
        current = current.take(np.random.default_rng(0).permutation(np.append(row, row[:50])))
    if form == "without positions":
        current = current.drop_columns(["CHR", "BP"])
    priors = [studies.prior.filter(row % 5 > 0), studies.independent.filter(row % 7 > 0)]
    some = studies.write_scores(tmp_path / "ld", (row % 3 > 0) & ((row < 3000) | (row >= 5000)))
    given = {"ld_scores": some, **given, **QUICK}
    auto = pv.run(current, priors, out=tmp_path / "a", inflation="auto", **given)
    inflation = estimates(auto)[0][0]
    assert inflation > 1
    by_hand = pv.run(current, priors, out=tmp_path / "b", inflation=inflation, **given)
    for name in ("ld_score_regression", "side_tables", "variants", "matching"):
        assert auto.summary[name] == by_hand.summary[name]
    assert auto.variants()["id"] == by_hand.variants()["id"]


def test_scores_are_found_by_any_of_a_variants_ids(studies, tmp_path):
    ids = [f"rs{10**6 + n};{name}" if n % 3 else name for n, name in enumerate(studies.variants["SNP"])]
    current = changed(studies.current, "SNP", ids)
    csv.write_csv(pa.table({"SNP": studies.variants["SNP"], "L2": studies.score})[::2], tmp_path / "ld.csv")
    results = pv.run(current, studies.prior, out=tmp_path / "out", ld_scores=tmp_path / "ld.csv", **QUICK)
    assert results.summary["ld_score_regression"]["scores_matched"] == COUNT // 2


def test_scores_that_are_left_out_are_counted(studies, tmp_path):
    ids, values = studies.variants["SNP"], studies.score
    table = {"SNP": [*ids, ids[0], ids[1]], "L2": [*values[:-3], None, None, None, values[0], 999]}
    csv.write_csv(pa.table(table), tmp_path / "ld.csv")
    results = pv.run(
        studies.current, studies.prior, out=tmp_path / "out", ld_scores=tmp_path / "ld.csv", **QUICK
    )
    assert results.summary["ld_score_regression"]["scores_matched"] == COUNT - 4
    assert "left out: 1 duplicate, 2 conflicting duplicate, 3 empty" in said(results, "notices")


@pytest.mark.slow
def test_the_report_gives_the_estimates_and_plots_them(studies, scores, tmp_path):
    priors = {"<b>shared": studies.prior, "unsigned": studies.independent.drop_columns(["EA", "NEA"])}
    given = {"ld_scores": scores, "overlap": ["auto", 0], "inflation": "auto", "windows": "none"}
    results = pv.run(studies.current, priors, out=tmp_path / "out", **given)
    (inflation, _), (overlap, se), unknown = estimates(results)
    assert unknown == (None, None)
    page = (tmp_path / "out/report.html").read_text()
    assert f"divided by {inflation:g}, an estimate from LD score regression" in page
    assert f"was {overlap:.4f} (SE {se:.4f}) with &lt;b&gt;shared" in page
    assert f"{overlap:g} (estimated)" in page
    assert 'alt="LD score regression"' in page
    assert "Nat Genet 47:1236" in page
    assert str(scores) not in page
    lines = [panel.lines[2].get_xydata() for panel in results.figure("ld-scores").axes]
    assert [line[0].tolist() for line in lines] == [[0, inflation], [0, overlap]]
    assert all(line[1, 1] > line[0, 1] + 1 for line in lines)


def test_without_positions_the_blocks_follow_the_scores(studies, scores, measured, tmp_path):
    current, prior = (study.drop_columns(["CHR", "BP"]) for study in (studies.current, studies.prior))
    found = estimates(pv.run(current, prior, out=tmp_path, ld_scores=scores, **QUICK))
    assert np.array(found) == pytest.approx(np.array(estimates(measured)), abs=2e-4)


@pytest.mark.slow
def test_weigh_applies_the_estimates_that_a_result_holds_and_later_commands_keep_them(studies, tmp_path):
    for name in ("current", "prior"):
        csv.write_csv(getattr(studies, name), tmp_path / f"{name}.csv")
    scores, out = studies.write_scores(tmp_path / "ld"), tmp_path / "out"
    files = tmp_path / "current.csv", tmp_path / "prior.csv"
    found = estimates(pv.run(*files, out=out, ld_scores=scores, inflation="auto", **QUICK))
    shutil.rmtree(scores)
    eta = pv.weigh(out, overlap="auto", report=False).variants()["eta"]
    z = studies.current["BETA"].to_numpy() * 100 / found[0][0] ** 0.5
    rho = found[1][0]
    assert eta.to_numpy() == pytest.approx(
        (studies.prior["BETA"].to_numpy() * 100 - rho * z) / (1 - rho**2) ** 0.5
    )
    pv.weigh(out, method="spjotvoll", report=False)
    joined_again = pv.scan(out, by="EA", report=False)
    assert joined_again.variants()["eta"].equals(eta)
    assert estimates(joined_again) == found
    options = joined_again.summary["options"]
    assert (options["inflation_estimated"], options["overlap_estimated"]) == (True, True)
    options = pv.weigh(out, overlap=0.1, report=False).summary["options"]
    assert (options["overlap"], options["overlap_estimated"]) == (0.1, False)
    assert "not the --overlap of 0.1" in said(pv.Results(out))


def test_new_scores_move_an_overlap_that_was_estimated(studies, measured, tmp_path):
    out = copy(measured, tmp_path)
    before = pv.weigh(out, overlap="auto", report=False).summary["options"]["overlap"]
    after = pv.weigh(out, ld_scores=studies.write_scores(tmp_path / "ld", slice(0, None, 2)), report=False)
    assert before != after.summary["options"]["overlap"] == estimates(after)[1][0]
    by_hand = pv.run(
        studies.current, studies.prior, out=tmp_path / "b", overlap=estimates(after)[1][0], **QUICK
    )
    assert after.variants().equals(by_hand.variants())


@pytest.mark.slow
def test_each_prior_has_its_own_overlap_in_options_tables_and_manifests(studies, scores, tmp_path):
    for name in ("current", "prior", "independent"):
        csv.write_csv(getattr(studies, name), tmp_path / f"{name}.csv")
    shutil.copytree(scores, tmp_path / "ld")
    (tmp_path / "priors.tsv").write_text("prior\toverlap\nindependent.csv\t0\nprior.csv\tauto\n")
    (tmp_path / "manifest.tsv").write_text(
        "name\tcurrent\tprior\tpriors\toverlap\tinflation\tld_scores\n"
        "one\tcurrent.csv\tprior.csv\t\tauto\tauto\tld\n"
        "two\tcurrent.csv\t\tpriors.tsv\t\t\tld\n"
    )
    pv.batch(tmp_path / "manifest.tsv", out=tmp_path / "batch", report=False, windows="none", threads=1)
    one, two = (pv.Results(tmp_path / "batch" / name) for name in ("one", "two"))

    def applied(results):
        return [
            (x["options"]["overlap"], x["options"]["overlap_estimated"]) for x in results.summary["priors"]
        ]

    (inflation, _), (independent, se), (shared, _) = estimates(two)
    assert abs(independent) < 3 * se
    assert applied(two) == [(0, False), (shared, True)]
    assert one.summary["options"]["inflation"] == inflation
    assert applied(one)[0][0] == pytest.approx(shared / inflation**0.5, abs=0.005)
    assert applied(pv.weigh(two.path, overlap=["auto", 0.3], report=False)) == [
        (independent, True),
        (0.3, False),
    ]


@pytest.mark.parametrize("option", ["overlap", "inflation"])
def test_auto_without_scores_says_where_to_get_them(studies, tmp_path, option):
    with pytest.raises(pv.OptionError, match=f"--{option} auto needs --ld-scores.*pvw fetch ld-scores-EUR"):
        pv.run(studies.current, studies.prior, out=tmp_path / "out", **{option: "auto"})
    with pytest.raises(pv.OptionError, match="for `pvw run`"):
        pv.inspect(studies.current, inflation="auto")


@pytest.mark.parametrize("version", [1, 2])
def test_an_older_result_takes_scores(tmp_path, version):
    out = shutil.copytree(ROOT / f"tests/store/format-{version}", tmp_path / "out")
    with pytest.raises(pv.OptionError, match="needs --ld-scores"):
        pv.weigh(out, overlap="auto")
    ids = pv.Results(out).variants()["id"].unique()
    csv.write_csv(pa.table({"SNP": ids, "L2": np.arange(len(ids))}), tmp_path / "ld.csv")
    results = pv.weigh(out, ld_scores=tmp_path / "ld.csv", ld_reference="none", report=False)
    found = results.summary["ld_score_regression"]
    assert found["scores_matched"] > 0.9 * len(ids)


def untrustworthy(studies, case):
    """The current study and the prior."""
    current, prior = studies.current, studies.prior
    z, prior_z = (study["BETA"].to_numpy() * 100 for study in (current, prior))
    if case == "few":
        return current, prior[:900]
    if case == "cut":
        return current, prior.filter(np.abs(prior_z) > 1.7)
    if case == "unsigned":
        return current, prior.drop_columns(["EA", "NEA"])
    if case == "noisy":
        return current, studies.study(prior_z * 2)[:1100]
    return current, studies.study(0.99 * z + 0.14 * np.random.default_rng(1).normal(size=COUNT))


@pytest.mark.parametrize(
    ("case", "refusal", "warning"),
    [
        ("few", "takes 1,000 variants .* there are 900", "was not estimated"),
        ("cut", "cut to its top hits", "was not estimated"),
        ("unsigned", "needs signed effects", "lacks signed effects"),
        ("noisy", "standard error", "is not used"),
        ("same", "nearly the same study", "share people"),
    ],
)
def test_an_overlap_that_cannot_be_trusted_is_not_applied(studies, scores, tmp_path, case, refusal, warning):
    results = pv.run(*untrustworthy(studies, case), out=tmp_path, ld_scores=scores, **QUICK)
    assert warning in said(results)
    with pytest.raises(pv.PvwError, match=refusal):
        pv.weigh(tmp_path, overlap="auto")
    assert pv.Results(tmp_path).summary == results.summary


def test_an_inflation_that_cannot_be_estimated_is_refused(studies, scores, tmp_path):
    given = {"out": tmp_path / "out", "method": "unweighted", "inflation": "auto"}
    top = studies.current.filter(np.abs(studies.current["BETA"].to_numpy()) > 0.017)
    with pytest.raises(pv.InputError, match="cut to its top hits"):
        pv.run(top, ld_scores=scores, **given)
    for text in ("rs1\t2\n", ""):
        (tmp_path / "ld.tsv").write_text(f"SNP\tL2\n{text}")
        with pytest.raises(pv.InputError, match="only 0 of the"):
            pv.run(studies.current, ld_scores=tmp_path / "ld.tsv", **given)
    moved = studies.variants["BP"] + (np.arange(COUNT) % 25 > 0)  # another build, where a few coincide
    csv.write_csv(
        pa.table({"CHR": studies.variants["CHR"], "BP": moved, "L2": studies.score}), tmp_path / "ld.csv"
    )
    with pytest.raises(pv.InputError, match="its genome build"):
        pv.run(studies.current, ld_scores=tmp_path / "ld.csv", **given)
    csv.write_csv(pa.table({"SNP": studies.variants["SNP"], "L2": [5] * COUNT}), tmp_path / "ld.csv")
    with pytest.raises(pv.InputError, match="hardly vary"):
        pv.run(studies.current, ld_scores=tmp_path / "ld.csv", **given)
    assert not (tmp_path / "out").exists()


def test_one_chromosome_and_a_large_standard_error_are_warned_of(studies, scores, tmp_path):
    results = pv.run(
        studies.current, studies.prior[:3000], out=tmp_path, ld_scores=scores, overlap="auto", **QUICK
    )
    assert "cross-trait LD score intercept rests on only 3,000 variants on one chromosome" in said(results)
    assert "If it is off by two standard errors" in said(results)


@pytest.mark.slow
def test_the_intercepts_of_height_are_those_of_ldsc(shared, tmp_path):
    african, european = (shared / f"data/pairs/height_{name}_genomewide.tsv.gz" for name in ("afr", "eur"))
    results = pv.run(african, european, out=tmp_path, ld_scores=shared / "data/ld/eur_w_ld_chr", **QUICK)
    assert np.array(estimates(results)) == pytest.approx(
        np.array([(1.017, 0.011), (-0.008, 0.011)]), abs=0.002
    )
    assert results.summary["ld_score_regression"]["overlap"][0]["prior_inflation"] == pytest.approx(
        1.212, abs=0.03
    )
    assert results.summary["warnings"] == []


def with_rounded_effects(study, step):
    beta = study["BETA"].to_numpy()
    study = study.append_column("P", [2 * ndtr(-np.abs(beta) * 100)])
    return changed(study, "BETA", (beta / step).round() * step)


def test_effects_that_are_rounded_to_zero_do_not_raise_the_overlap(studies, scores, measured, tmp_path):
    def run(step):
        pair = (with_rounded_effects(study, step) for study in (studies.current, studies.prior))
        return pv.run(*pair, out=tmp_path / "out", ld_scores=scores, overlap="auto", **QUICK)

    found = estimates(run(0.005))
    assert found[1][0] == pytest.approx(estimates(measured)[1][0], abs=0.01)
    assert estimates(pv.weigh(tmp_path / "out", ld_scores=scores, report=False)) == found
    with pytest.raises(pv.InputError, match="rounded to 0"):
        run(0.03)


@pytest.mark.parametrize("size", [12, 40])
def test_loci_of_large_effect_in_both_studies_do_not_feign_an_overlap(studies, scores, tmp_path, size):
    def run(loci):
        large = np.zeros(COUNT)
        for first in loci:
            large[first : first + 8] = size
        pair = [x["BETA"].to_numpy() * 100 + large for x in (studies.current, studies.independent)]
        return pv.run(*map(studies.study, pair), out=tmp_path, ld_scores=scores, overlap="auto", **QUICK)

    plain = run([])
    assert "leaves out" not in said(plain, "notices")
    low = [n for n in range(0, COUNT, 60) if studies.score[n + 20 : n + 28].min() < 1.3]
    results = run([low[0] + 20, low[-1] + 20])
    assert estimates(results)[1] == pytest.approx(estimates(plain)[1], abs=0.005)
    named = results.summary["ld_score_regression"]["overlap"][0]["outlying"]
    rows = [(int(place.split(":")[1]) - 1000) // 5000 for place in named]
    assert [row // 60 * 60 for row in rows] == [low[0], low[-1]]
    assert f"leaves out 2 of its 200 blocks (around {named[0]} and {named[1]})" in said(results, "notices")
    assert results.summary["variants"] == COUNT


def test_new_scores_do_not_pass_for_those_that_the_inflation_came_from(studies, scores, tmp_path):
    given = {"method": "unweighted", "inflation": "auto", "ld_scores": scores, **QUICK}
    divisor = pv.run(studies.current, out=tmp_path / "out", **given).summary["options"]["inflation"]
    for number in (2, 3):
        other = studies.write_scores(tmp_path / f"other{number}", slice(0, None, number))
        results = pv.weigh(tmp_path / "out", ld_scores=other, report=False)
        assert f"divided χ² by {divisor:g} on the scores of {scores.name}" in said(results)
        assert "use `pvw run` again" in said(results)
        assert "two standard errors" not in said(results) + said(results, "notices")
    assert f"regression with the scores of {scores.name}" in " ".join(
        confounding_sentences(from_document(results.summary))
    )
    assert "cannot change" not in said(pv.weigh(tmp_path / "out", ld_scores=scores, report=False))
