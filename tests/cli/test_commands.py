"""The command line, as real processes."""

import fcntl
import json
import os
import pty
import re
import struct
import subprocess
import sys
import termios
from contextlib import suppress

import pytest
from click.testing import CliRunner

from pvw_stream.cli import pvw as group
from pvw_stream.cli.outcome import print_outcome
from pvw_stream.config.options import RUN, declared_options
from pvw_stream.option_fields import flag
from pvw_stream.query.terms import read_terms
from tests.support import PVW, pvw, random_pair, run_rows, write

CURRENT, PRIOR = random_pair(count=2000)


@pytest.fixture(scope="module")
def out(tmp_path_factory):
    return run_rows(tmp_path_factory.mktemp("cli"), CURRENT, PRIOR).path


def on_a_terminal(*arguments):
    ours, theirs = pty.openpty()
    fcntl.ioctl(theirs, termios.TIOCSWINSZ, struct.pack("HHHH", 40, 200, 0, 0))
    shown = b""
    with subprocess.Popen([*PVW, *map(str, arguments)], stdout=theirs, stderr=theirs), suppress(OSError):
        os.close(theirs)
        while data := os.read(ours, 65536):
            shown += data
    os.close(ours)
    return shown.decode()


def plain(shown):
    """What stays on the screen, without colours and progress bars."""
    lines = (line.split("\r")[-1] for line in shown.split("\r\n"))
    return re.sub(r"\x1b\[[\d;?]*[a-zA-Z]", "", "\n".join(lines))


@pytest.mark.slow
def test_the_demo_can_be_repeated_but_spares_other_files(tmp_path):
    first = pvw("demo", cwd=tmp_path)
    labels = [line.split(":")[0] for line in first.stdout.splitlines()]
    assert " ".join(labels[:10]) == "Signals Known Hits Loci Regions Levels Variants Lambda Method Results"
    assert "recommend --method adaptive" in first.stdout
    hits = json.loads((tmp_path / "pvw-demo/result/summary.json").read_text())["hits"]
    assert (
        "{weighted} with weights, {unweighted} without: {gained} gained, {lost} lost".format(**hits)
        in first.stdout
    )
    assert all(line.startswith("Notice: ") for line in first.stderr.splitlines())
    again = pvw("demo", "--quiet", cwd=tmp_path)
    assert (again.stdout, again.stderr) == (first.stdout, "")
    (tmp_path / "pvw-demo/prior.tsv.gz").write_text("mine")
    assert "--force" in pvw("demo", cwd=tmp_path, status=1).stderr


@pytest.mark.parametrize(
    ("options", "without", "target"),
    [
        ({}, (), "loci"),
        ({"procedure": "bh"}, (), "variants"),
        ({"target": "loci"}, ("CHR", "BP"), "variants"),
    ],
)
def test_the_method_line_has_the_target_that_was_applied(tmp_path, capsys, options, without, target):
    current, prior = random_pair(count=40)
    print_outcome(
        run_rows(
            tmp_path, current, prior, without=without, prior_without=without, method="adaptive", **options
        )
    )
    assert f"Method:   adaptive (direction both, min weight 0.1, target {target})" in capsys.readouterr().out


def test_the_heaviest_groups_are_shown(tmp_path, capsys):
    rows = [entry | {"KIND": f"k{number % 15}"} for number, entry in enumerate(CURRENT)]
    results = run_rows(tmp_path, rows, PRIOR, method="stratified", group_column="KIND")
    expected = results.sql("SELECT name FROM groups ORDER BY weight DESC, name LIMIT 12")["name"].to_pylist()
    print_outcome(results)
    shown = capsys.readouterr().out.split("Groups by weight (12 of 15; all are in groups.tsv):\n")[1]
    assert [line.split()[0] for line in shown.splitlines()] == ["name", *expected]


def test_help_loads_no_heavy_library():
    script = "import sys, pvw_stream.cli; print({'numpy', 'pyarrow', 'duckdb', 'scipy'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "set()\n"


def flags_in(text):
    return set(re.findall(r"^  (?:-\w, )?(--[\w-]+)", text.partition("\nOptions:")[2], re.M))


@pytest.mark.parametrize("name", ["run", "weigh", "scan", "batch", "demo"])
def test_help_has_the_everyday_options_and_help_all_the_rest(name):
    short, whole = (CliRunner().invoke(group, [name, flag]) for flag in ("--help", "--help-all"))
    assert (short.exit_code, whole.exit_code) == (0, 0)
    taken = {x for option in group.commands[name].params for x in option.opts if x.startswith("--")}
    assert flags_in(whole.stdout) == taken | {"--help"}
    rare = {flag(option.name) for option in declared_options(*RUN).values() if not option.everyday}
    assert flags_in(short.stdout) == flags_in(whole.stdout) - rare
    assert {"--help-all", "--memory"} <= flags_in(short.stdout)
    assert len(flags_in(short.stdout)) <= 22


@pytest.mark.slow
def test_a_terminal_gets_a_few_lines_and_no_notice_that_the_report_has(tmp_path):
    files = [write(tmp_path / name, rows) for name, rows in (("a.tsv", CURRENT), ("b.tsv", PRIOR))]
    out = tmp_path / "out"
    shown = plain(on_a_terminal("run", files[0], "--prior", files[1], "--inflation", 1.01, "-o", out))
    summary = json.loads((out / "summary.json").read_text())
    lines = dict(re.findall(r"^([A-Z][\w ]+): +(.*)", shown, re.M))
    assert (
        " ".join(x for x in lines if x != "Warning")
        == "Found Shadows Regions Error rate Inflation Table Report"
    )
    found = "{weighted} signals; the weights (bayes) gained {gained} and lost {lost}"
    assert lines["Found"] == found.format(**summary["signals"])
    assert "divided by 1.01" in lines["Inflation"]
    assert os.path.isfile(lines["Table"])
    assert lines["Report"] == f"{out}/report.html (with {len(summary['notices'])} notices)"
    assert shown.count("Warning: ") == len(summary["warnings"]) > 0
    without_report = plain(on_a_terminal("weigh", out, "--no-report"))
    assert "Notice: " in without_report
    assert "Report:" not in without_report


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["run", "absent.tsv", "--method", "unweighted", "-o", "x"], "absent.tsv: no such file"),
        (["weigh", ".", "--method", "bays"], "--method must be one of unweighted, spjotvoll"),
        (["query", "nowhere", "rs1"], "no such folder"),
        (["simulate", "-o", "x", "--variants", "many"], "--variants must be"),
    ],
)
def test_a_mistake_gets_one_line(tmp_path, arguments, message):
    done = pvw(*arguments, cwd=tmp_path, status=1)
    assert (done.stdout, done.stderr.count("\n"), list(tmp_path.iterdir())) == ("", 1, [])
    assert message in done.stderr


@pytest.mark.slow
def test_query_formats_and_missing_ids(out, tmp_path):
    (tmp_path / "ids.txt").write_bytes(b"\xef\xbb\xbfSNP\r\nrs9\r\nrs0\r\n")
    done = pvw("query", out, "rs3", "--ids", tmp_path / "ids.txt")
    assert [line.split("\t")[0] for line in done.stdout.splitlines()] == ["id", "rs3", "rs9"]
    assert done.stderr == "Warning: Not found: rs0\n"
    (found,) = json.loads(pvw("query", out, "--ids", "-", "--format", "json", input="rs3\n").stdout)
    assert found["pos"] == CURRENT[2]["BP"]
    assert pvw("query", out, "rs0", status=1).stdout.startswith("id\tchrom\t")


@pytest.mark.parametrize(
    "arguments", [["query", "--sql", "FROM variants"], ["query", "1:1-999999999"], ["export"]]
)
def test_a_closed_pipe_is_quiet(out, arguments):
    command = [*PVW, arguments[0], out, *arguments[1:]]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        assert process.stdout.read(2) == b"id"
        process.stdout.close()
        assert (process.stderr.read(), process.wait()) == (b"", 0)


@pytest.mark.slow
def test_a_terminal_gets_bars_and_aligned_tables(out, tmp_path):
    shown = on_a_terminal(
        "run",
        out.parent / "current.tsv",
        "--method",
        "grouped",
        "--group-column",
        "CHR",
        "-o",
        tmp_path / "a",
        "--no-report",
    )
    assert "read:   0%|" in shown
    assert f"Groups:      {tmp_path}/a/groups.tsv" in plain(shown)
    header, line = on_a_terminal("query", out, "rs3").splitlines()
    assert ("\t" in header, len(header)) == (False, len(line))


@pytest.mark.parametrize(
    ("text", "terms"),
    [
        ("rs1, rs2, rs3\n", ["rs1", "rs2", "rs3"]),
        ("note\tRS.ID\nx\trs4\n", ["rs4"]),
        ("1:1,000-2,000\n", ["1:1,000-2,000"]),
    ],
)
def test_no_term_of_a_file_is_dropped(tmp_path, text, terms):
    (tmp_path / "ids").write_text(text)
    assert read_terms(str(tmp_path / "ids")) == terms
