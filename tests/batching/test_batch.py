import csv
import os
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import pytest
from distributed import Client, LocalCluster

import pvw_stream as pv
from pvw_stream.batching import executors, tasks
from pvw_stream.batching.manifest import read_manifest
from pvw_stream.runtime.job import Job
from pvw_stream.runtime.processes import local_processes
from pvw_stream.runtime.system import MIB
from pvw_stream.steps.studies import reading
from tests.support import pvw, random_pair, write

MANIFEST = """\
# three traits against one prior
Name;Current;Prior;Min-Weight;method
a;data/a.tsv;data/prior.tsv;;
b c;data/b c.tsv;data/prior.tsv;0,1;monotone
d;data/d.tsv;data/prior.tsv;NA;
"""
SINGLE = {"a": {}, "b c": {"method": "monotone", "min_weight": 0.1}, "d": {}}


@pytest.fixture
def manifest(tmp_path):
    (tmp_path / "data").mkdir()
    for seed, name in enumerate([*SINGLE, "prior"]):
        write(tmp_path / f"data/{name}.tsv", [x | {"BP": i + 1} for i, x in enumerate(random_pair(seed)[0])])
    (tmp_path / "manifest.csv").write_text(MANIFEST)
    return tmp_path / "manifest.csv"


@pytest.fixture
def in_this_process(monkeypatch):
    @contextmanager
    def threads(_):
        with ThreadPoolExecutor(1) as pool:
            yield pool.submit

    monkeypatch.setattr("pvw_stream.batching.runner.local_processes", threads)


def statuses(overview):
    return dict(zip(overview["name"].to_pylist(), overview["status"].to_pylist(), strict=True))


def assert_like_single_runs(folder):
    for name, options in SINGLE.items():
        single = pv.run(
            folder / f"data/{name}.tsv",
            folder / "data/prior.tsv",
            out=folder / "single",
            force=True,
            report=False,
            **options,
        )
        for view in ("variants", "regions", "loci"):
            assert pv.Results(folder / "out" / name).sql(f"FROM {view}").equals(single.sql(f"FROM {view}"))
    assert sorted(path.name for path in (folder / "out").iterdir()) == [
        ".pvw-batch.json",
        *SINGLE,
        "overview.tsv",
    ]


@pytest.mark.slow
@pytest.mark.parametrize("dask", [[], ["--dask", "local"]])
def test_failing_rows_do_not_stop_the_others(manifest, tmp_path, dask):
    broken = "gone;data/gone.tsv;data/prior.tsv;;\n../up;data/a.tsv;data/prior.tsv;;\n"
    broken += "odd;data/a.tsv;data/prior.tsv;7;\n"
    manifest.write_text(MANIFEST + broken + "x;data/a.tsv;none.tsv;;\ny;data/d.tsv;none.tsv;;\n")
    done = pvw("batch", manifest, "-o", tmp_path / "out", "--no-report", *dask, status=1)
    assert "5 of 8 studies failed" in done.stderr
    assert "each study by itself" in done.stderr
    with (tmp_path / "out/overview.tsv").open() as file:
        rows = {x["name"]: x for x in csv.DictReader(file, delimiter="\t")}
    for name, cause in (
        ("gone", "gone.tsv"),
        ("../up", "no slash"),
        ("odd", "--min-weight"),
        ("y", "none.tsv"),
    ):
        assert cause in rows[name]["error"]
    assert int(rows["a"]["hits"]) == pv.Results(tmp_path / "out/a").summary["hits"]["weighted"]
    assert_like_single_runs(tmp_path)
    lines = pvw("query", tmp_path / "out", "rs7", "rs0").stdout.splitlines()
    assert [line.split("\t")[:2] for line in lines] == [["study", "id"], *([name, "rs7"] for name in SINGLE)]


@pytest.mark.slow
def test_a_shared_file_is_parsed_once_in_each_role(manifest, tmp_path, monkeypatch, in_this_process):
    parsed, stage = [], tasks.stage
    for module in (tasks, reading):
        monkeypatch.setattr(
            module, "stage", lambda study, *a, **k: parsed.append(study.path.name) or stage(study, *a, **k)
        )
    manifest.write_text(MANIFEST + "back;data/prior.tsv;data/a.tsv;;\n")
    assert set(statuses(pv.batch(manifest, tmp_path / "out", report=False)).values()) == {"done"}
    # The messages of a study name its own flags, which differ for the current study and a prior.
    assert sorted(parsed) == ["a.tsv", "a.tsv", "b c.tsv", "d.tsv", "prior.tsv", "prior.tsv"]


@pytest.mark.slow
def test_parsed_files_do_not_pile_up(manifest, tmp_path, monkeypatch, in_this_process):
    held, stage = [], tasks.stage

    def counting(*arguments, **options):
        held.append(len(list((tmp_path / "out/.pvw-shared").iterdir())))
        return stage(*arguments, **options)

    monkeypatch.setattr(tasks, "stage", counting)
    rows = [f"{name}{phi},data/{name}.tsv,data/prior.tsv,{phi}\n" for phi in (1, 2) for name in SINGLE]
    manifest.write_text("name,current,prior,phi\n" + "".join(rows))
    pv.batch(manifest, tmp_path / "out", report=False, threads=1)
    assert (len(held), max(held) <= 3) == (4, True)


@pytest.mark.slow
def test_a_plain_script_can_run_a_batch(manifest, tmp_path):
    script = "import pvw_stream as pv\n"
    script += "print(pv.batch('manifest.csv', 'out', memory='512MiB', report=False)['status'][0])"
    (tmp_path / "script.py").write_text(script)
    assert subprocess.check_output([sys.executable, "script.py"], cwd=tmp_path, text=True) == "done\n"


@pytest.mark.slow
def test_only_changed_rows_run_again(manifest, tmp_path, in_this_process):
    def run(**options):
        return list(statuses(pv.batch(manifest, tmp_path / "out", report=False, **options)).values())

    assert (run(row=2), run(), run(memory="2GiB")) == (["done"], ["done", "skipped", "done"], ["skipped"] * 3)
    os.utime(tmp_path / "data/a.tsv", (0, 0))
    manifest.write_text(MANIFEST.replace("0,1", "0,2"))
    assert run() == ["done", "done", "skipped"]
    (tmp_path / "out/a/tables/loci.parquet").unlink()
    pv.weigh(tmp_path / "out/d", alpha=0.2, report=False)
    assert run() == ["done", "skipped", "failed"]
    assert run(force=True, divide_alpha=True) == ["done"] * 3
    assert pv.Results(tmp_path / "out/d").summary["options"]["alpha"] == 0.05 / 3


def kill_the_writer(lock, pids, killed):
    """Kill the process that has `lock` open, which it does only in the middle of a row."""
    deadline = time.monotonic() + 60
    while time.monotonic() < deadline:
        for pid in pids():
            try:
                if any(os.path.realpath(entry.path) == str(lock) for entry in os.scandir(f"/proc/{pid}/fd")):
                    killed.append(pid)
                    return os.kill(pid, signal.SIGKILL)
            except OSError:
                continue
        time.sleep(0.002)
    return None


@pytest.mark.slow
@pytest.mark.skipif(not os.path.exists("/proc/self/fd"), reason="finds the worker through /proc")
def test_a_real_scheduler_with_a_worker_killed_mid_task(manifest, tmp_path):
    with (
        LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            scheduler_kwargs={"dashboard": False},
        ) as cluster,
        Client(cluster) as client,
    ):
        pids, killed = list(client.run(os.getpid).values()), []
        killer = threading.Thread(
            target=kill_the_writer, args=(tmp_path / "out/a/.pvw-lock", lambda: pids, killed)
        )
        killer.start()
        overview = pv.batch(manifest, tmp_path / "out", dask=client, report=False)
        killer.join()
        assert (len(killed), statuses(overview)) == (1, dict.fromkeys(SINGLE, "done"))
        assert_like_single_runs(tmp_path)
        by_address = pv.batch(
            manifest, tmp_path / "out", dask=cluster.scheduler_address, force=True, report=False
        )
        assert by_address.equals(overview)


def test_a_killed_local_worker_fails_only_its_task():
    with local_processes(1) as submit:
        killed, later = submit(signal.raise_signal, signal.SIGKILL), submit(time.sleep, 0)
        assert "killed" in str(killed.exception())
        assert later.exception() is None


def test_without_dask_the_message_names_the_extra(manifest, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(pv.OptionError, match=r"\[cluster\]"):
        pv.batch(manifest, tmp_path / "out", dask="local")


def test_rows_fit_the_memory_and_the_cores():
    assert executors.share_out(Job.plan("1GiB"), 64, 100)[0] == 2
    workers, share = executors.share_out(Job.plan("8GiB"), 8, 3)
    assert (workers, share["threads"]) == (3, 2)
    assert 3 * share["memory"] < 8192 * MIB


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("name\tfile\na\tb\n", "needs a header"),
        ("name\tcurrent\tmin_wieght\na\tb\tc\n", "'min_weight'"),
        ("name\tcurrent\na\tb\nA\tc\n", "two rows"),
    ],
)
def test_a_bad_manifest_is_refused(tmp_path, text, message):
    (tmp_path / "m.tsv").write_text(text)
    with pytest.raises(pv.InputError, match=message):
        read_manifest(tmp_path / "m.tsv", {})


def test_cells_hold_options(tmp_path):
    (tmp_path / "my mhc.bed").write_text("6\t1\t2\n")
    text = (
        "name\tcurrent\texclude\tcolumn\twindows\tthreshold\n"
        + "a\tx\t1:1-5 'my mhc.bed'\tp=PV n=SIZE\t5kb,1Mb\t5e-8\n"
    )
    (tmp_path / "m.tsv").write_text(text + ".\tx\t\t\t\t\n/tmp/x\tx\t\t\t\t\noverview.tsv\tx\t\t\t\t\n")
    first, *unsafe = read_manifest(tmp_path / "m.tsv", {"alpha": 0.1, "phi": 2})
    assert first.given == {
        "phi": 2,
        "exclude": ("1:1-5", str(tmp_path / "my mhc.bed")),
        "column": {"p": "PV", "n": "SIZE"},
        "windows": ((5000, 0), (1_000_000, 0)),
        "threshold": 5e-8,
    }
    assert ["cannot be a folder" in row.error for row in unsafe] == [True] * 3


def test_a_manifest_as_people_write_it(tmp_path, caplog):
    rows = [
        "name;current;prior;method;windows;n;notes",
        "a;x;-;unweighted;None;;first try",
        "b;x;y;;;50.000;",
        "c;x;y;;;;",
    ]
    (tmp_path / "m.csv").write_text("\n".join(rows) + "\n")
    a, b, c = read_manifest(tmp_path / "m.csv", {"prior_n": 9, "phi": 2})
    assert (a.prior, a.given, c.given) == (
        None,
        {"method": "unweighted", "windows": ()},
        {"prior_n": 9, "phi": 2},
    )
    assert "thousands or a decimal" in b.error
    assert "'notes'" in caplog.text


def test_a_partial_batch_can_be_queried(manifest, tmp_path):
    pv.batch(manifest, tmp_path / "out", row=3, threshold=3e-8, divide_alpha=True, report=False)
    options = pv.Results(tmp_path / "out/d").summary["options"]
    assert (options["threshold"], options["alpha"]) == (3e-8 / 3, 0.05 / 3)
    done = pvw("query", tmp_path / "out", "rs1")
    assert (done.stdout.splitlines()[1][:6], done.stderr.count("has no result")) == ("d\trs1\t", 2)


def test_a_row_runs_again_when_a_file_joins_its_set(manifest, in_this_process, tmp_path):
    current = random_pair()[0]
    (tmp_path / "set").mkdir()

    def add(chrom):
        write(tmp_path / f"set/chr{chrom}.tsv", [x for x in current if x["CHR"] == chrom])

    def batch():
        overview = pv.batch(manifest, tmp_path / "out", method="unweighted", report=False)
        return list(statuses(overview).values()), pv.Results(tmp_path / "out/b").summary["variants"]

    manifest.write_text("name\tcurrent\na\tset\nb\tset/chr*.tsv\n")
    add("1")
    assert batch() == (["done", "done"], 100)
    assert batch() == (["skipped", "skipped"], 100)
    add("2")
    assert batch() == (["done", "done"], 200)
