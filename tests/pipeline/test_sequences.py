"""Any sequence of commands, any order or split of the rows, and any batch give the tables of one run."""

import os
import random
import shutil

import numpy as np
import pyarrow.parquet as pq
import pytest

import pvw_stream as pv
from pvw_stream.config.options import RUN, SCAN, declared_options
from tests.reference.panels import write_panel
from tests.support import row, write

COUNT, LINKED = 2400, 8

# Each choice says all about its topic, so the options of a result are the last choice of every topic.
TOPICS = {
    "method": [
        {"method": "bayes", "phi": 2, "overlap": "auto"},
        {"method": "bayes", "phi": 1, "overlap": 0.1},
        {"method": "adaptive", "covariate": "annotation.tsv", "covariate_column": "score", "overlap": 0},
        {"method": "stratified", "groups": "annotation.tsv", "group_column": "kind", "overlap": "auto"},
        {"method": "stratified", "groups": "none", "group_column": "GENE", "overlap": 0},
    ],
    "scores": [{"ld_scores": "scores.tsv"}, {"ld_scores": "other_scores.tsv"}],
    "level": [
        {"procedure": "bonferroni", "effective_tests": "panel"},
        {"procedure": "bh-loci", "effective_tests": 1000},
        {"procedure": "holm", "effective_tests": "none"},
    ],
    "panel": [{"ld_reference": "tight", "clump_r2": 0.1}, {"ld_reference": "loose", "clump_r2": 0.3}],
    "genes": [{"genes": "genes.bed"}, {"genes": "none"}],
    "known": [{"known": "genes.bed"}, {"known": "none"}],
    "blocks": [{"blocks": "genes.bed"}, {"blocks": "none"}],
    "replication": [
        {"replication": "third.tsv"},
        {"replication": "third.tsv", "replication_min_maf": 0.25},
        {"replication": "none"},
    ],
}
TABLES = ("current.tsv", "prior.tsv", "third.tsv", "scores.tsv", "other_scores.tsv", "annotation.tsv")


@pytest.fixture(scope="module")
def inputs(tmp_path_factory):
    """Studies in blocks of LD. The current one takes its positions from a prior that lacks some of them."""
    folder, draw = tmp_path_factory.mktemp("inputs"), np.random.default_rng(0)
    block = np.arange(COUNT) // LINKED
    mean = np.where(block % 37 == 5, 3.2, 0) * draw.choice([-1, 1], COUNT)[block]
    noise = draw.normal(size=(3, COUNT))
    noise[1] = 0.3 * noise[0] + 0.95 * noise[1]
    alleles = np.where(draw.random(COUNT) < 0.15, "T", "G")
    places = [
        {"chrom": 1 + n % 1200 // 400 + 3 * (n // 1200), "pos": 20_000 * (1 + n % 400)} for n in range(COUNT)
    ]
    freq = draw.uniform(0.1, 0.5, COUNT).round(2)
    current, prior, third = (
        [row(f"rs{n + 1}", z[n], a2=alleles[n], freq=freq[n], **places[n]) for n in range(COUNT)]
        for z in mean + noise
    )
    write(
        folder / "current.tsv", [x | {"GENE": f"g{n // 300}"} for n, x in enumerate(current)], ("CHR", "BP")
    )
    on_either_strand = [
        {"A1": "T", "A2": "C"} if x["A2"] == "G" and n % 2 else {} for n, x in enumerate(prior)
    ]
    rounded = [
        x | flip | {"BETA": round(x["BETA"] / 4, 3)} for x, flip in zip(prior, on_either_strand, strict=True)
    ]
    write(folder / "prior.tsv", [x for n, x in enumerate(rounded) if n % 17])
    write(folder / "third.tsv", third)
    for name, keys in (("scores.tsv", ("CHR", "BP")), ("other_scores.tsv", ("SNP",))):
        scores = (5 + draw.gamma(2, 5, COUNT) + 30 * mean**2).round(2)
        write(
            folder / name,
            [{key: x[key] for key in keys} | {"L2": l2} for x, l2 in zip(current, scores, strict=True)],
        )
    write(
        folder / "annotation.tsv",
        [{"SNP": x["SNP"], "kind": f"k{n % 3}", "score": n * 7 % 11} for n, x in enumerate(current)],
    )
    genes = [f"{x['CHR']}\t{x['BP']}\t{x['BP'] + 900_000}\tgene{n}\n" for n, x in enumerate(current[::100])]
    (folder / "genes.bed").write_text("".join(genes))
    unlinked = draw.binomial(2, freq, (60, COUNT)).astype(float)
    write_panel(folder / "loose", current, unlinked)
    write_panel(folder / "tight", current, unlinked[:, block * LINKED])
    return folder


def options_of(choices, folder):
    """Return the options of some choices, with their files in a folder."""
    options = {name: value for choice in choices.values() for name, value in choice.items()}
    is_path = {
        name: declared_options(*RUN)[name].files and value != "none" for name, value in options.items()
    }
    return {name: folder / value if is_path[name] else value for name, value in options.items()}


def choose(draw, topics=TOPICS):
    return {topic: draw.choice(TOPICS[topic]) for topic in topics}


def run(folder, out, choices, **more):
    options = {"windows": "1Mb", "keep_column": "GENE", "threads": 1} | options_of(choices, folder) | more
    pv.run(folder / "current.tsv", folder / "prior.tsv", out=out, report=False, **options).close()
    return out


def assert_same_tables(ours, once):
    paths = sorted((once / "tables").glob("*.parquet"))
    assert len(pq.read_table(once / "tables/signals.parquet")) > 3
    for path in paths:
        assert pq.read_table(ours / "tables" / path.name).equals(pq.read_table(path)), path.name
    for path in once.glob("*.tsv"):
        assert (ours / path.name).read_text() == path.read_text(), path.name


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_any_sequence_of_commands_gives_one_run(inputs, tmp_path, chunk_rows, seed):
    chunk_rows(700)
    draw = random.Random(seed)
    choices = choose(draw)
    steps = run(inputs, tmp_path / "steps", choices, keep_column=None if seed % 2 else "GENE")
    for _ in range(3):
        changed = choose(draw, draw.sample(sorted(TOPICS), draw.randint(1, 2)))
        given = options_of(changed, inputs)
        command = pv.scan if given.keys() <= declared_options(*SCAN).keys() else pv.weigh
        command(steps, report=False, threads=1, **given).close()
        choices |= changed
    pv.scan(steps, by="GENE", report=False).close()
    assert_same_tables(steps, run(inputs, tmp_path / "once", choices, by="GENE"))


@pytest.mark.slow
def test_ranked_sets_follow_a_later_level_and_method(inputs, tmp_path, chunk_rows):
    chunk_rows(700)
    sets, later = {"regions": inputs / "genes.bed", "by": "GENE"}, {"effective_tests": 3 * COUNT, "phi": 2}
    steps = run(inputs, tmp_path / "steps", {}, method="unweighted")
    pv.scan(steps, **sets, report=False).close()
    pv.weigh(steps, method="bayes", **later, report=False).close()
    pv.scan(steps, combine="simes", report=False).close()
    assert_same_tables(steps, run(inputs, tmp_path / "once", {}, combine="simes", **sets, **later))
    assert sorted(path.name for path in steps.glob("regions_*")) == ["regions_GENE.tsv", "regions_genes.tsv"]


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_any_order_or_split_of_the_rows_gives_the_same(inputs, tmp_path, chunk_rows, seed):
    chunk_rows(700)
    draw = random.Random(seed)
    choices = choose(draw) | {
        "method": TOPICS["method"][(0, 3, 2)[seed]],
        "replication": TOPICS["replication"][0],
    }
    other = shutil.copytree(inputs, tmp_path / "inputs")
    for name in TABLES:
        header, *lines = (other / name).read_text().splitlines(keepends=True)
        draw.shuffle(lines)
        (other / name).write_text(header + "".join(lines))
        if name == TABLES[seed]:
            (other / name).unlink()
            (other / name).mkdir()
            for part in range(3):
                (other / name / f"part{part}.tsv").write_text(header + "".join(lines[part::3]))
    assert_same_tables(
        run(other, tmp_path / "other", choices, threads=2), run(inputs, tmp_path / "once", choices)
    )


def write_manifest(path, rows):
    names = list(dict.fromkeys(name for cells in rows for name in cells))
    return write(path, [{name: cells.get(name, "") for name in names} for cells in rows])


@pytest.mark.slow
def test_any_batch_gives_single_runs_whatever_its_own_options(inputs, tmp_path):
    draw = random.Random(0)
    rows = {f"row{number}": choose(draw) for number in range(3)}
    studies = {"current": inputs / "current.tsv", "prior": inputs / "prior.tsv"}
    cells = [{"name": name} | studies | options_of(choices, inputs) for name, choices in rows.items()]
    overruled = {"genes": inputs / "genes.bed", "blocks": inputs / "genes.bed", "effective_tests": 50}
    overruled |= {"replication": inputs / "prior.tsv", "windows": "1Mb", "keep_column": "GENE"}
    pv.batch(write_manifest(tmp_path / "rows.tsv", cells), tmp_path / "batch", report=False, **overruled)
    for name, choices in rows.items():
        assert_same_tables(tmp_path / "batch" / name, run(inputs, tmp_path / name, choices))


FROM_PANEL = {"method": TOPICS["method"][1], "level": TOPICS["level"][0]}


def copy_panel(inputs, name, folder):
    for ending in ("bed", "bim", "fam"):
        shutil.copy(inputs / f"{name}.{ending}", folder / f"panel.{ending}")
    return folder / "panel"


@pytest.mark.slow
def test_a_level_that_was_measured_in_a_panel_follows_the_panel(inputs, tmp_path):
    once = run(inputs, tmp_path / "once", FROM_PANEL, ld_reference=inputs / "loose")
    steps = run(inputs, tmp_path / "steps", FROM_PANEL, ld_reference=copy_panel(inputs, "tight", tmp_path))
    assert pv.Results(steps).summary["weights"]["q"] > 2 * pv.Results(once).summary["weights"]["q"]
    named = shutil.copytree(steps, tmp_path / "named")
    pv.scan(named, ld_reference=inputs / "loose", report=False)
    assert_same_tables(named, once)
    copy_panel(inputs, "loose", tmp_path)
    pv.scan(steps, clump_r2=0.1, report=False)
    assert_same_tables(steps, once)
    with pytest.raises(pv.OptionError, match="--effective-tests panel needs --ld-reference"):
        pv.scan(steps, ld_reference="none")


@pytest.mark.slow
def test_a_batch_runs_a_row_again_when_any_of_its_files_changes(inputs, tmp_path):
    folder = shutil.copytree(inputs, tmp_path / "inputs")
    choices = choose(random.Random(0)) | {
        topic: TOPICS[topic][0] for topic in ("genes", "replication", "panel")
    }
    choices |= {"method": TOPICS["method"][3], "scores": TOPICS["scores"][0], "level": TOPICS["level"][2]}
    cells = {"name": "row", "current": folder / "current.tsv", "prior": folder / "prior.tsv"}
    manifest = write_manifest(tmp_path / "rows.tsv", [cells | options_of(choices, folder)])

    def status():
        return pv.batch(manifest, tmp_path / "batch", row=1, report=False, windows="none")["status"][
            0
        ].as_py()

    assert (status(), status()) == ("done", "skipped")
    for name in (
        "tight.bed",
        "tight.bim",
        "tight.fam",
        "genes.bed",
        "third.tsv",
        "scores.tsv",
        "annotation.tsv",
    ):
        os.utime(folder / name, (1, 1))
        assert status() == "done", name


def test_none_in_a_cell_means_what_it_means_on_the_command_line(inputs, tmp_path):
    cells = {"name": "row", "current": inputs / "third.tsv", "method": "unweighted", "procedure": "bh"}
    cells |= {name: "None" for name, option in declared_options(*RUN).items() if option.none is not None}
    for_all = {"ld_reference": inputs / "tight", "clump_r2": 0.2, "effective_tests": "panel"}
    for_all |= {"genes": inputs / "genes.bed", "ld_scores": inputs / "scores.tsv", "replication_n": 9}
    for_all |= {"priors": write(tmp_path / "priors.tsv", [{"prior": inputs / "prior.tsv"}]), "prior_n": 9}
    pv.batch(
        write_manifest(tmp_path / "rows.tsv", [cells]), tmp_path / "batch", row=1, report=False, **for_all
    )
    plain = {"method": "unweighted", "procedure": "bh", "windows": "none", "report": False}
    assert_same_tables(
        tmp_path / "batch/row", pv.run(inputs / "third.tsv", out=tmp_path / "once", **plain).path
    )
