"""Which files a path stands for."""

import os
import re
import shlex

import pytest

from pvw_stream import paths
from pvw_stream.config.options import RUN, parse_options
from pvw_stream.errors import InputError
from pvw_stream.genome.numbered_files import sets_by_chromosome
from pvw_stream.reference.panel_files import file_sets, panel_inputs

ALL = range(1, 23)


@pytest.fixture
def make(tmp_path, monkeypatch):
    """Return a function that writes empty files, below a folder whose name must be taken as it is."""
    home = tmp_path / "me@lab[1]"
    home.mkdir()
    monkeypatch.chdir(home)

    def write(pattern, chromosomes=(1, 2, 10, "X")):
        files = [home / pattern.replace("@", str(chrom)) for chrom in chromosomes]
        for file in files:
            file.parent.mkdir(parents=True, exist_ok=True)
            file.touch()
        return list(dict.fromkeys(map(str, files)))

    return write


def whole(path):
    return os.path.join(os.getcwd(), path)


def covariate(path):
    given = parse_options({"covariate": path}, *RUN)
    return paths.covariate_files(given["covariate"], lambda file: True)


def panel(path):
    return [each.genotypes for each in file_sets(path)]


@pytest.mark.parametrize("given", ["d", "d/chr", "d/chr@_afr", "d/chr*_afr{}", "d/chr@_afr{}", "d/c*"])
@pytest.mark.parametrize(
    ("resolve", "ending"),
    [
        (paths.study_files, ".tsv.gz"),
        (covariate, ".annot"),
        (paths.score_files, ".l2.ldscore.gz"),
        (paths.score_files, ".l2.ldscore.parquet"),
        (panel, ".bed"),
    ],
)
def test_every_input_takes_every_form_of_path(make, given, resolve, ending):
    files = make(f"d/chr@_afr{ending}")
    for other in [".log", ".l2.M", *([".bim", ".fam"] if ending == ".bed" else [])]:
        make(f"d/chr@_afr{other}")
    assert resolve(whole(given.format(ending))) == (sorted(files) if resolve is panel else files)


def test_the_chromosome_may_name_a_folder(make):
    files = make("chr@/scores.tsv")
    for resolve in (paths.study_files, covariate, paths.score_files):
        assert resolve(whole("chr@/scores.tsv")) == resolve(whole("chr*/scores.tsv")) == files


@pytest.mark.parametrize(
    ("shape", "others", "count"),
    [
        ("Tissue.{1}.{0}.annot", (1, 2), 2),
        ("Tissue.{1}.{0}.annot", range(1, 31), 30),
        ("H3K4me{1}.{0}.annot", (1, 3), 2),
        ("chr{0}_pop{1}.txt", (1, 2), 2),
        ("{0}.tissue{1}.txt", (1, 2), 2),
        ("chr{0}.hg{1}.txt", (19, 38), 2),
        ("v{1}/1000G.{0}.txt", (1, 2), 2),
        ("chr{0}.part{1}.txt", (1, 2), 1),
        ("chunk{1}.chr{0}.txt", (1, 2), 1),
        ("chr{0}_{1}.txt", (1, 5000001), 1),
        ("baseline_v2.2.{0}.annot.bz2", (1,), 1),
    ],
)
def test_chromosomes_are_told_from_other_numbers(shape, others, count):
    sets = sets_by_chromosome(shape.format(chrom, other) for other in others for chrom in ALL)
    assert [len(files) for files in sets] == [22 * len(others) // count] * count


@pytest.mark.parametrize(
    ("names", "count"),
    [
        (["snpvar.chr1_7.parquet", "snpvar.chr8_22.parquet"], 1),
        (["part-00000.parquet", "part-00001.parquet"], 1),
        (["scores_2019.tsv", "scores_2020.tsv"], 2),
        (["scores_hg19.tsv", "scores_hg38.tsv"], 2),
        (["scores.tsv", "scores2.tsv"], 2),
    ],
)
def test_whole_genomes_are_told_from_pieces(names, count):
    assert len(sets_by_chromosome(names)) == count


@pytest.mark.parametrize("given", ["t", "t/Tissue.", "t/*{}", "t/Tissue.@.@"])
@pytest.mark.parametrize(
    ("resolve", "ending"), [(covariate, ".annot.gz"), (paths.score_files, ".l2.ldscore")]
)
def test_a_mixture_is_refused_with_paths_that_work(make, given, resolve, ending):
    sets = [make(f"t/Tissue.{tissue}.@{ending}", ALL) for tissue in (1, 2, 12)]
    with pytest.raises(InputError, match=r"several kinds of file|3 sets of scores") as refusal:
        resolve(whole(given.format(ending)))
    first, _, second = shlex.split(re.search("such as (.*), where @", str(refusal.value))[1])
    assert [resolve(first), resolve(second)] == sets[:2]
    assert resolve(whole("t/Tissue.1")) == resolve(whole("t/Tissue.1.")) == sets[0]


def test_a_study_is_not_guessed_from_the_start_of_a_name(make):
    make("height.tsv.gz")
    make("height2.tsv")
    for given in ("height", "height.tsv", "absent/height"):
        assert paths.study_files(given) == [given]
    make("two/chr@_men.tsv")
    make("two/chr@_women.tsv")
    with pytest.raises(InputError, match="two/chr@_men"):
        paths.study_files("two/chr")


def test_the_inputs_are_all_the_files_that_are_read(make):
    study = make("s/1.tsv.gz") + make("s/1.tsv-meta.yaml") + make("s/2.tsv")
    assert paths.study_inputs(whole("s")) == study
    genotypes = [make(f"p{ending}")[0] for ending in (".pgen", ".pvar.zst", ".psam", ".pgen.pgi")]
    assert panel_inputs(whole("p")) == genotypes
    scores, annotations = make("l/@.l2.ldscore"), make("l/@.annot")
    assert paths.score_inputs(whole("l")) == scores
    assert set(paths.covariate_inputs(whole("l"))) == {*scores, *annotations}


@pytest.mark.parametrize("path", ["", "absent", "a\0b", "x" * 5000, "x" * 5000 + "/@", "[", "lone", "@"])
def test_listing_inputs_never_raises(make, path):
    make("lone.bed")
    assert panel_inputs(path) == paths.score_inputs(path) == []
    assert set(paths.study_inputs(path)) <= {path}
    assert paths.covariate_inputs(path) == (["lone.bed"] if path == "lone" else [])
