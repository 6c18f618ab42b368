"""A result's `command` gives its tables, its inputs have checksums, and a workflow can make it again."""

import hashlib
import html
import os
import shlex
import shutil
import subprocess

import pytest
from click.testing import CliRunner

import pvw_stream as pv
from pvw_stream.cli import pvw as command_line
from tests.pipeline.test_sequences import assert_same_tables
from tests.support import PVW, ROOT, pvw, random_pair, run_rows, snapshot, write

CURRENT, PRIOR = random_pair()


def rerun(results, folder):
    words = shlex.split(results.summary["command"])
    assert words[:2] + words[-2:] == ["pvw", "run", "-o", "rerun"]
    done = CliRunner().invoke(command_line, [*words[1:-1], str(folder / "rerun"), "--no-report", "--force"])
    assert done.exit_code == 0, done.output
    assert pv.Results(folder / "rerun").summary["command"] == results.summary["command"]
    assert_same_tables(results.path, folder / "rerun")


def test_the_command_names_only_what_is_in_use_and_is_no_default(tmp_path):
    run_rows(tmp_path, CURRENT, PRIOR, method="stratified", group_column="CHR", threshold=1e-4, prior_n=2500)
    results = pv.weigh(tmp_path / "out", method="bayes", effective_tests=1e3, phi=1 / 3, report=False)
    assert results.summary["command"].replace(f"{tmp_path}/", "") == (
        "pvw run current.tsv --prior prior.tsv --prior-n 2500 --method bayes --keep-column CHR "
        "--phi 0.3333333333333333 --effective-tests 1000 -o rerun"
    )
    rerun(results, tmp_path)


def test_the_command_gives_sets_that_differ_in_step_flank_and_combination(tmp_path):
    for name in ("a: b's", "-c"):
        (tmp_path / f"{name}.bed").write_text("1\t0\t900000\tA\n2\t5000\t2000000\tB\n")
    out = run_rows(tmp_path, CURRENT, PRIOR, windows="1Mb", overlap=-0.1).path
    pv.scan(out, windows="1Mb", step="100kb", combine="simes", report=False)
    pv.scan(out, regions=tmp_path / "a: b's.bed", flank="30kb", combine="bonferroni", report=False)
    pv.scan(out, regions=tmp_path / "-c.bed", by="CHR", report=False)
    results = pv.weigh(out, method="grouped", group_column="CHR", report=False)  # the overlap still shapes η
    assert {str(tmp_path / "a: b's.bed"), str(tmp_path / "-c.bed")} < results.summary["files_sha256"].keys()
    rerun(results, tmp_path)


@pytest.mark.slow
def test_the_command_gives_each_prior_its_own_name_and_options(tmp_path):
    write(tmp_path / "current.tsv", CURRENT)
    write(tmp_path / "one.tsv", PRIOR)
    write(
        tmp_path / "two.tsv", [x | {"Q": x.pop("P"), "kind": "a=b"} for x in random_pair()[1] if x["BP"] % 3]
    )
    for row in (other := random_pair(seed=1)[1]):
        row["BP"] += 1
    write(tmp_path / "three.tsv", other, without=("CHR", "BP"))
    (tmp_path / "priors.tsv").write_text(
        "prior\tname\tn\tcolumn\twhere\nthree.tsv\t\t\t\t\ntwo.tsv\tLDL $x\t900\tp=Q\tkind=a=b\n"
    )
    pv.run(tmp_path / "current.tsv", priors=tmp_path / "priors.tsv", out=tmp_path / "out", report=False)
    results = pv.weigh(tmp_path / "out", overlap=[0, 0.1], min_weight=0.5, report=False)
    (tmp_path / "priors.tsv").unlink()
    rerun(results, tmp_path)
    assert [prior["name"] for prior in pv.Results(tmp_path / "rerun").summary["priors"]] == [
        "three",
        "LDL $x",
    ]


@pytest.mark.parametrize(
    ("option", "value", "message"),
    [
        ("for_prior", "n=5", "such as 2:n=50000"),
        ("for_prior", "2:n=5", "takes its number, up to 1"),
        ("for_prior", "1:phi=5", "takes name, format"),
        ("for_prior", "1:n=-5", "--prior-n must be a number above 0"),
        ("for_set", "genes:flank=1kb", "adds no set called 'genes'"),
        ("for_set", "1Mb:flank=1kb", "flank for a set of --regions"),
        ("for_set", "1Mb:combine=mean", "must be one of hmp"),
    ],
)
def test_a_setting_that_fits_nothing_is_refused(tmp_path, option, value, message):
    with pytest.raises(pv.OptionError, match=message):
        run_rows(tmp_path, CURRENT, PRIOR, **{option: value})


def sha256(path):
    return hashlib.sha256(path.read_bytes()).hexdigest()


@pytest.mark.slow
def test_the_checksums_are_those_of_the_files_as_they_were_read(tmp_path):
    genes, blocks = tmp_path / "genes.bed", tmp_path / "<b>.bed"
    for path in (genes, blocks):
        path.write_text("1\t0\t900000\tA\n")
    out = run_rows(tmp_path, CURRENT, PRIOR, genes=genes, blocks=blocks).path
    read = {
        str(path): sha256(path) for path in (genes, blocks, tmp_path / "current.tsv", tmp_path / "prior.tsv")
    }
    assert pv.Results(out).summary["files_sha256"] == read
    (tmp_path / "prior.tsv").unlink()
    for path in (genes, blocks):
        path.write_text("1\t0\t1900000\tB\n")
    read[str(genes)] = sha256(genes)
    assert pv.scan(out, genes=genes).summary["files_sha256"] == read
    page = html.unescape((out / "report.html").read_text())
    assert "pvw run current.tsv --prior prior.tsv --method bayes --blocks '<b>.bed' --genes genes.bed" in page
    assert all(checksum in page for checksum in read.values())
    assert str(tmp_path) not in page
    del read[str(genes)]
    assert pv.scan(out, genes="none", report=False).summary["files_sha256"] == read


def test_an_older_result_gets_a_command_and_no_checksum_that_it_cannot_have(tmp_path):
    out = shutil.copytree(ROOT / "tests/store/format-2", tmp_path / "out")
    summary = pv.weigh(out, ld_reference="none", report=False).summary
    assert summary["command"].startswith("pvw run ")
    assert set(summary["files_sha256"].values()) == {None}


def test_a_study_from_a_pipe_has_a_word_in_its_place(tmp_path):
    with write(tmp_path / "current.tsv", CURRENT).open() as pipe:
        pvw("run", "-", "--method", "unweighted", "--no-report", "-o", tmp_path / "out", stdin=pipe)
    assert (
        pv.Results(tmp_path / "out").summary["command"] == "pvw run NOT_A_FILE --method unweighted -o rerun"
    )


@pytest.mark.parametrize("deleted", ["summary.json", "signals.tsv", "tables/joined.parquet", "tables"])
def test_force_makes_a_result_again_whichever_output_a_workflow_has_deleted(tmp_path, deleted):
    out = run_rows(tmp_path, CURRENT, method="grouped", group_column="CHR").path
    mine = {"signals.tsv.bak": b"mine", "tables/mine.txt": b"mine"}
    for name in {deleted, "summary.json"} if deleted == "tables" else {deleted}:
        shutil.rmtree(out / name) if name == "tables" else (out / name).unlink()
    (out / "tables").mkdir(exist_ok=True)
    for name, content in mine.items():
        (out / name).write_bytes(content)
    with pytest.raises(pv.ResultError, match="Use --force"):
        run_rows(tmp_path, CURRENT, PRIOR, force=False)
    results = run_rows(tmp_path, CURRENT, PRIOR)
    results.verify()
    assert snapshot(out).keys() == {"summary.json", *results.summary["files"], *mine}


def test_a_first_run_leaves_a_workflows_logs_and_folders_alone(tmp_path):
    out, logs = tmp_path / "out", ["pvw.log", "logs/run.txt", "slurm-7.out", ".snakemake_timestamp"]
    for folder in ("logs", "tables"):
        os.makedirs(out / folder)
    for name in logs:
        (out / name).write_text(name)
    run_rows(tmp_path, CURRENT, PRIOR, force=False).verify()
    assert [(out / name).read_text() for name in logs] == logs


def test_the_file_that_a_run_writes_its_messages_to_may_lie_in_its_folder(tmp_path):

    (tmp_path / "out").mkdir()
    words = ["run", write(tmp_path / "a.tsv", CURRENT), "--method", "unweighted", "--no-report"]
    with (tmp_path / "out/messages.txt").open("w") as messages:
        subprocess.run([*PVW, *words, "-o", tmp_path / "out"], stdout=messages, stderr=messages, check=True)
    assert "Signals:" in (tmp_path / "out/messages.txt").read_text()


def test_force_tells_a_users_files_from_its_own_once_the_summary_is_gone(tmp_path):
    (tmp_path / "set.bed").write_text("1\t0\t90000000\tA\n")
    out = run_rows(tmp_path, CURRENT, method="unweighted", regions=tmp_path / "set.bed", report=False).path
    assert (out / "regions_set.tsv").exists()
    mine = ["groups.tsv", "report.html", "regions_mine.tsv", "tables/signals.xlsx", "tables/prior_notes.txt"]
    for name in mine:
        (out / name).write_text("mine")
    (out / "summary.json").unlink()
    run_rows(tmp_path, CURRENT, method="unweighted", regions=tmp_path / "set.bed", report=False).verify()
    assert [(out / name).read_text() for name in mine] == ["mine"] * len(mine)


def test_none_in_a_manifest_drops_a_repeatable_option_of_the_batch(tmp_path):
    write(tmp_path / "a.tsv", CURRENT)
    (tmp_path / "m.tsv").write_text("name\tcurrent\texclude\nall\ta.tsv\tnone\nsome\ta.tsv\t\n")
    options = {"method": "unweighted", "windows": "none", "exclude": "1:1-2", "report": False}
    pv.batch(tmp_path / "m.tsv", out=tmp_path / "out", **options)
    commands = [pv.Results(tmp_path / "out" / name).summary["command"] for name in ("all", "some")]
    assert ["--exclude" in command for command in commands] == [False, True]
