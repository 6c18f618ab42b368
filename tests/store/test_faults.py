"""No fault damages a result. These use real processes and files."""

import errno
import gzip
import json
import os
import resource
import shutil
import signal
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import pytest
import zarr

import pvw_stream as pv
from pvw_stream.store.folder import locked
from pvw_stream.store.transaction import Transaction
from tests.reference.panels import genotypes, write_panel
from tests.support import PVW, pvw, random_pair, row, run_rows, snapshot, write

CURRENT, PRIOR = random_pair()
SECOND = [
    entry | {"BETA": other["BETA"], "P": other["P"]} for entry, other in zip(PRIOR, PRIOR[::-1], strict=True)
]
THIRD = [row(x["SNP"], 40 * x["BETA"] + n % 5 - 2.2, x["BP"], chrom=x["CHR"]) for n, x in enumerate(CURRENT)]
RUN = ["run", "current.tsv", "--prior", "prior.tsv", "-o", "out", "--force", "--no-report"]
VIEWS_AS_LISTS = ", ".join(  # in one query, since each opens a database
    f"array(SELECT entry FROM {view} entry) AS {view}"
    for view in ("signals", "genes", "places", "signal_sets")
)

# Runs a command again and again, each time in a fork that kills itself one file operation later.
KILL_AT_EVERY_STEP = """
import itertools, os, shutil, signal, sys
import duckdb, pandas, zarr, pvw_stream.pipeline.commands, pvw_stream.query.sql
from pvw_stream.cli import pvw

pvw.commands[sys.argv[2]].params  # imports the schemes once for all forks

for step in itertools.count():
    os.chdir(shutil.copytree(sys.argv[1], f"{sys.argv[1]}-{step}"))
    if not (child := os.fork()):
        calls = itertools.count()
        def hook(event, arguments):
            path = str(arguments[0]) if arguments else ""
            in_build = ".pvw-build/" in path and not path.endswith("tables")
            changes = event in ("os.rename", "os.mkdir", "os.remove", "shutil.rmtree")
            if changes and path.startswith("out") and not in_build and next(calls) == step:
                os.kill(os.getpid(), signal.SIGKILL)
        sys.addaudithook(hook)
        pvw(sys.argv[2:], standalone_mode=False)
        os._exit(0)
    if not os.WIFSIGNALED(status := os.waitpid(child, 0)[1]):
        sys.exit(os.waitstatus_to_exitcode(status))
"""


def state(folder):
    with pv.Results(folder) as results:
        results.verify()
        return (
            results.summary["hits"],
            results.variants().to_pylist(),
            results.sql("FROM regions").to_pylist(),
            results.sql(f"SELECT {VIEWS_AS_LISTS}").to_pylist()[0],
        )


def with_every_file(folder, **options):
    """A result with two priors, genes, a covariate, a replication study, a panel and known regions."""
    (folder / "genes.bed").write_text("1\t0\t90000\tA\n2\t0\t90000\tB\n")
    priors = [write(folder / "prior.tsv", PRIOR), write(folder / "second.tsv", SECOND)]
    current, genes = write(folder / "current.tsv", CURRENT), folder / "genes.bed"
    third = write(folder / "third.tsv", THIRD)
    options |= {"genes": genes, "covariate": genes, "replication": third, "effective_tests": 300}
    panel = write_panel(folder / "panel", CURRENT, genotypes(len(CURRENT)))
    options |= {"ld_reference": panel, "known": genes, "regions": genes}
    return pv.run(current, priors, out=folder / "out", report=False, **options).path


def kill_by_way_of_a_reading_thread(pid, number):
    """Signal a process so that its main thread is not woken. Linux prefers the thread that is named."""

    def ticks(thread):
        return int((thread / "stat").read_text().rpartition(")")[2].split()[11])

    def busy_threads():
        threads = [thread for thread in Path(f"/proc/{pid}/task").iterdir() if thread.name != str(pid)]
        return [int(thread.name) for thread in threads if ticks(thread) > 30]

    for _ in range(2000):
        with suppress(OSError):  # a thread has just ended
            if busy := busy_threads():
                return os.kill(busy[0], number)
        time.sleep(0.01)
    pytest.fail("no thread began to read")


def hidden(folder):
    return sorted(path.name for path in folder.iterdir() if path.name.startswith("."))


@pytest.fixture(scope="module")
def prepared(tmp_path_factory):
    return run_rows(tmp_path_factory.mktemp("prepared"), CURRENT, PRIOR).path.parent


@pytest.fixture
def out(prepared, tmp_path):
    """A copy of a result to change, with its studies beside it."""
    return shutil.copytree(prepared, tmp_path, dirs_exist_ok=True) / "out"


@pytest.fixture(scope="module")
def prepared_with_every_file(tmp_path_factory):
    return with_every_file(tmp_path_factory.mktemp("every"))


@pytest.fixture
def out_with_every_file(prepared_with_every_file, tmp_path):
    return shutil.copytree(prepared_with_every_file, tmp_path / "out")


@pytest.mark.slow
@pytest.mark.parametrize(
    "command",
    [
        [*RUN, "--alpha", "0.001"],
        ["weigh", "out", "--target", "variants", "--genes", "none", "--covariate", "none", "--no-report"],
        ["scan", "out", "--windows", "3kb", "--replication", "none", "--no-report"],
    ],
    ids=lambda x: x[0],
)
def test_sigkill_at_every_step_leaves_a_whole_result(tmp_path, command):
    (tmp_path / "start").mkdir()
    old = state(with_every_file(tmp_path / "start", windows="1Mb"))
    (tmp_path / "start/out/tables/mine.txt").write_text("mine")
    command = [*command, "--windows", "1Mb"] if command[0] == "run" else command
    subprocess.run(
        [sys.executable, "-c", KILL_AT_EVERY_STEP, tmp_path / "start", *command],
        check=True,
        capture_output=True,
        timeout=200,
    )
    folders = [tmp_path / f"start-{step}/out" for step in range(len(list(tmp_path.iterdir())) - 1)]
    new, seen = state(folders[-1]), []
    for folder in folders:
        # While another writer holds the lock, a reader cannot tidy up, and has to read the folder as it is.
        with locked(folder):
            seen.append([old, new].index(state(folder)))
        assert state(folder) == [old, new][seen[-1]]
        assert (hidden(folder), (folder / "tables/mine.txt").read_text()) == ([], "mine")
        assert (folder / "hits.tsv").read_text().count("\n") == 1 + [old, new][seen[-1]][0]["weighted"]
        assert (folder / "signals.tsv").read_text().count("\n") == 1 + len([old, new][seen[-1]][3]["signals"])
        listed = json.loads((folder / "summary.json").read_text())["files"]
        assert {path.name for path in folder.glob("*.tsv")} == {
            name for name in listed if name.endswith(".tsv")
        }
    assert seen == sorted(seen)
    assert seen.count(0) >= 2
    assert seen.count(1) >= 8


@pytest.mark.parametrize(
    "replace",
    [
        lambda out: pv.weigh(out, alpha=0.01, report=False),
        lambda out: pv.scan(out, windows="3kb", report=False),
        lambda out: run_rows(out.parent, CURRENT, PRIOR),
    ],
    ids=["weigh", "scan", "run"],
)
def test_the_new_result_is_on_disk_before_the_old_one_goes(out, monkeypatch, replace):
    events = []

    def watch(name, describe):
        real = getattr(os, name)
        monkeypatch.setattr(os, name, lambda *a, **k: (events.append(describe(*a)), real(*a, **k))[1])

    watch("fsync", lambda descriptor: ("forced", os.fstat(descriptor).st_ino))
    for name in ("rename", "replace"):
        watch(name, lambda _, target: ("moved", os.path.relpath(target, out)))
    watch("unlink", lambda path: ("removed", os.fspath(path)))
    replace(out)
    commit, summary = events.index(("moved", ".pvw-commit")), events.index(("moved", "summary.json"))
    assert {("forced", path.stat().st_ino) for path in out.rglob("*")} <= set(events[:commit])
    folder = ("forced", out.stat().st_ino)
    changes = [number for number, (kind, _) in enumerate(events) if number > commit and kind != "forced"]
    last_move, first_removal = (
        changes[changes.index(summary) - 1],
        events.index(("removed", "joined.parquet")),
    )
    for before, after in ((commit, changes[0]), (last_move, summary), (summary, first_removal)):
        assert folder in events[before:after]


def test_a_disk_that_fails_to_take_the_new_result_loses_nothing(out, monkeypatch):
    def fail(_):
        raise OSError(errno.EIO, "Input/output error")

    before = snapshot(out)
    monkeypatch.setattr(os, "fsync", fail)
    with pytest.raises(pv.ResultError, match="Input/output error"):
        pv.weigh(out, alpha=0.01, report=False)
    assert snapshot(out) == before


@pytest.mark.slow
@pytest.mark.parametrize(
    ("number", "send"),
    [
        (signal.SIGINT, os.kill),
        (signal.SIGTERM, os.kill),
        (signal.SIGKILL, os.kill),
        pytest.param(
            signal.SIGTERM,
            kill_by_way_of_a_reading_thread,
            marks=pytest.mark.skipif(sys.platform != "linux", reason="names a thread as Linux does"),
        ),
    ],
)
def test_a_signal_during_a_run(out, tmp_path, number, send):
    before = snapshot(out)
    lines = (tmp_path / "current.tsv").read_bytes().split(b"\n", 1)
    (tmp_path / "current.tsv").write_bytes(
        gzip.compress(lines[0] + b"\n") + gzip.compress(lines[1] * 50) * 5000
    )
    (tmp_path / "scratch").mkdir()
    with subprocess.Popen(
        [*PVW, *RUN, "--tmp-dir", "scratch"], cwd=tmp_path, stderr=subprocess.PIPE, text=True
    ) as process:
        while not (out / ".pvw-build").exists():
            assert process.poll() is None
            time.sleep(0.01)
        with pytest.raises(pv.ResultError, match="Another pvw command"):
            pv.weigh(out, report=False)
        assert len(pv.Results(out).variants("rs1")) == 1
        send(process.pid, number)
        message = process.communicate(timeout=20)[1]
    if number == signal.SIGKILL:
        assert hidden(out)
        pv.Results(out).close()
    else:
        assert (process.returncode, message) == (128 + number, "Stopped.\n")
    assert (snapshot(out), hidden(out), list((tmp_path / "scratch").iterdir())) == (before, [], [])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("command", "limit"),
    [(RUN, 5000), (RUN, None), (["weigh", "out"], 2000), (["export", "out", "-o", "out/all.tsv"], 2000)],
)
def test_a_full_disk(out, tmp_path, command, limit):
    before = snapshot(out)
    limit = limit or len(before["tables/regions.parquet"]) - 1  # late in the run
    done = pvw(
        *command,
        cwd=tmp_path,
        status=1,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (limit, limit)),
    )
    assert done.stderr.startswith("Error: Cannot write to")
    assert (done.stderr.count("\n"), snapshot(out)) == (1, before)


@pytest.mark.slow
@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs a device that is always full")
@pytest.mark.parametrize(
    "name",
    [
        "prior_2.parquet",
        "genes.parquet",
        "signals.parquet",
        "signals.tsv",
        "places.parquet",
        "places.tsv",
        "covariate.parquet",
        "replication.parquet",
        "look_ups.parquet",
        "hit_signals.parquet",
        "known.parquet",
        "signal_sets.parquet",
        "signal_sets.tsv",
        "regions_genes.tsv",
        "paper_table.tsv",
    ],
)
def test_a_disk_that_fills_at_one_file(out_with_every_file, tmp_path, monkeypatch, name):
    out = out_with_every_file
    before, path = snapshot(out), Transaction.path
    monkeypatch.setattr(
        Transaction,
        "path",
        lambda self, x: Path("/dev/full") if x.endswith(f"/{name}") or x == name else path(self, x),
    )
    with pytest.raises(pv.ResultError, match="Free some disk space"):
        with_every_file(tmp_path, force=True, alpha=0.01)
    assert snapshot(out) == before


@pytest.mark.slow
def test_a_read_only_folder_can_be_queried_but_not_changed(out, tmp_path):
    # Root ignores permissions unless it gives up the capability to.
    without_privilege = ["setpriv", "--bounding-set=-dac_override"] if os.geteuid() == 0 else []
    if without_privilege and not shutil.which("setpriv"):
        pytest.skip("running as root without setpriv")
    (out / ".pvw-build").mkdir()
    before = snapshot(out)
    subprocess.run(["chmod", "-R", "a-w", out], check=True)
    try:
        query, sql, weigh, run = (
            subprocess.run([*without_privilege, *PVW, *command], cwd=tmp_path, capture_output=True, text=True)
            for command in (
                ["query", "out", "rs7"],
                ["query", "out", "--sql", "SELECT count(*) FROM variants"],
                ["weigh", "out"],
                [*RUN, "-o", "out/inner"],
            )
        )
    finally:
        subprocess.run(["chmod", "-R", "u+w", out], check=True)
    assert (query.stdout.splitlines()[1][:4], sql.stdout.split()[1]) == ("rs7\t", "400")
    assert (weigh.stderr, run.stderr) == (
        "Error: Cannot write to out: Permission denied.\n",
        "Error: Cannot write to out/inner: Permission denied.\n",
    )
    assert snapshot(out) == before


@pytest.mark.parametrize("damage", [lambda data: data[:-2000], lambda data: data[:-8] + bytes(4) + data[-4:]])
def test_a_damaged_input_loses_nothing(out, tmp_path, damage):
    before = snapshot(out)
    (tmp_path / "prior.tsv").write_bytes(damage(gzip.compress((tmp_path / "prior.tsv").read_bytes())))
    with pytest.raises(pv.InputError, match=r"prior\.tsv"):
        pv.run(tmp_path / "current.tsv", tmp_path / "prior.tsv", out=out, force=True)
    assert snapshot(out) == before


@pytest.mark.slow
def test_readers_see_one_version(out, tmp_path):
    early, first = pv.Results(out), state(out)
    versions = [first, state(pv.weigh(out, alpha=1e-4, report=False).path)]
    assert (early.variants().to_pylist(), early.sql("FROM regions").to_pylist()) == first[1:3]
    script = (
        "import pvw_stream as pv\nfor alpha in [0.05, 1e-4] * 6: pv.weigh('out', alpha=alpha, report=False)"
    )
    seen = set()
    with subprocess.Popen([sys.executable, "-c", script], cwd=tmp_path) as writer:
        while writer.poll() is None:
            with pv.Results(out) as results:
                seen.add(
                    [x[:2] for x in versions].index((results.summary["hits"], results.variants().to_pylist()))
                )
    assert (writer.returncode, seen) == (0, {0, 1})


def test_force_spares_what_is_not_pvws(out, tmp_path):
    with pytest.raises(pv.ResultError, match="--force"):
        run_rows(tmp_path, CURRENT, PRIOR, force=False)
    mine = ["notes.txt", "plots/a.png", "tables/mine.parquet", "arrays.zarr/eta/note", "report.html"]
    for name in mine:
        (out / name).parent.mkdir(exist_ok=True)
        (out / name).write_text(name)
    inside = write(out / "input.tsv", CURRENT)
    pv.run(inside, out=out, method="unweighted", force=True, report=False)
    pv.weigh(out, alpha=0.01, report=False)
    with pytest.raises(pv.ResultError, match=r"report\.html is not part of the pvw result"):
        pv.weigh(out)
    with pytest.raises(pv.ResultError, match="part of the result that would be replaced"):
        pv.run(out / "hits.tsv", out=out, method="unweighted", force=True)
    assert [(out / name).read_text() for name in mine] == mine
    assert inside.read_bytes() == (tmp_path / "current.tsv").read_bytes()


@pytest.mark.parametrize("name", ["thesis.txt", "summary.json"])
def test_force_refuses_a_folder_that_is_no_result(tmp_path, name):
    (tmp_path / "out").mkdir()
    (tmp_path / "out" / name).write_text("{}")
    with pytest.raises(pv.ResultError, match="replaces only a pvw result"):
        run_rows(tmp_path, CURRENT, PRIOR)
    assert snapshot(tmp_path / "out") == {name: b"{}"}


def test_files_of_the_old_result_alone_go_with_it(tmp_path):
    out = run_rows(tmp_path, CURRENT, method="grouped", group_column="CHR").path
    assert (out / "groups.tsv").exists()
    assert not (pv.weigh(out, method="unweighted", report=False).path / "groups.tsv").exists()


def flip_a_byte(path, where=0.3):
    data = bytearray(path.read_bytes())
    data[int(len(data) * where)] ^= 0x10
    path.write_bytes(data)


@pytest.mark.parametrize(
    "name", ["tables/joined.parquet", "tables/regions.parquet", "arrays.zarr/weight/c/0"]
)
@pytest.mark.parametrize("damage", [os.unlink, lambda path: os.truncate(path, 100), flip_a_byte])
def test_damage_is_detected(out, name, damage):
    damage(out / name)
    for action in (pv.Results, pv.weigh, pv.compare):
        with pytest.raises(pv.ResultError, match=f"damaged: {name}"):
            action(out)


def test_damage_to_any_table_is_detected(out_with_every_file):
    out = out_with_every_file
    tables = sorted(out.glob("tables/*.parquet"))
    names = {path.stem for path in tables}
    assert {"prior_2", "genes", "signals", "places", "covariate", "replication", "look_ups"} <= names
    assert {"hit_signals", "known", "signal_sets"} <= names
    for path in tables:
        whole = path.read_bytes()
        for damage in (os.unlink, lambda path: os.truncate(path, 20), flip_a_byte):
            damage(path)
            with pytest.raises(pv.ResultError, match=f"damaged: tables/{path.name}"):
                pv.Results(out)
            path.write_bytes(whole)


def test_damage_in_a_large_result_is_detected_when_read(out, monkeypatch):
    monkeypatch.setattr("pvw_stream.store.stored._CHECK_IN_FULL", 0)
    flip_a_byte(out / "tables/joined.parquet")
    flip_a_byte(out / "arrays.zarr/eta/c/0")
    results = pv.Results(out)
    for action in (
        results.variants,
        lambda: results.sql("FROM variants"),
        results.verify,
        lambda: pv.compare(out),
    ):
        with pytest.raises(pv.ResultError, match="damaged"):
            action()
    with pytest.raises(ValueError, match="checksum"):
        zarr.open_array(out / "arrays.zarr/eta", mode="r")[:]


@pytest.mark.parametrize(
    ("edit", "error", "message"),
    [
        (lambda s: s | {"format_version": 5}, pv.FormatTooNewError, "newer"),
        (lambda s: s | {"options": s["options"] | {"phi": 2}}, pv.ResultError, "checksum"),
        (lambda s: s | {"files": {"../x": {}}}, pv.ResultError, "outside"),
    ],
)
def test_an_altered_summary(out, edit, error, message):
    (out / "summary.json").write_text(json.dumps(edit(json.loads((out / "summary.json").read_text()))))
    with pytest.raises(error, match=message):
        pv.Results(out)


def test_a_folder_can_be_moved_and_changed_from_inside(out, tmp_path):
    moved = shutil.move(out, tmp_path / "chr=7 [1] it's *")
    pvw("weigh", ".", "--alpha", "0.01", "--no-report", cwd=moved)
    assert pv.Results(moved).sql("SELECT min(chrom) AS c, count(*) AS n FROM variants").to_pylist() == [
        {"c": "1", "n": 400}
    ]
