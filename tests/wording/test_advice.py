"""A message names only options that exist, and those of the study that it is about."""

import ast
import json
import re

import pytest

import pvw_stream as pv
from pvw_stream.cli import pvw
from pvw_stream.config.summary import from_document
from tests.support import ROOT, random_pair, run_rows, write

FLAG = re.compile(r"(?<![\w-])--[a-z][a-z0-9-]*[a-z0-9]\b(?!-)|(?<![\w-])--n\b(?!-)")
OF_OTHER_PROGRAMS = """
    --bcf --bgen --gen --geno --haps --make-bed --make-pgen --max-alleles --pedmap --sample --tfile --vcf
    --keep --zst-decompress --long --pick --htp --install
"""


def flags_of(*commands):
    parameters = [each for name in commands for each in pvw.commands[name].params]
    return {flag for each in parameters for flag in (*each.opts, *each.secondary_opts)} | {"--help"}


@pytest.fixture(scope="module")
def texts():
    """Every string in the source but the docstrings, with its file."""
    found = []
    for path in sorted((ROOT / "pvw_stream").rglob("*.py")):
        nodes = list(ast.walk(ast.parse(path.read_text(encoding="utf-8"))))
        docstrings = {id(node.value) for node in nodes if isinstance(node, ast.Expr)}
        strings = (x for x in nodes if isinstance(x, ast.Constant) and isinstance(x.value, str))
        found += [(path.relative_to(ROOT).as_posix(), x.value) for x in strings if id(x) not in docstrings]
    return found


def test_every_flag_in_the_source_exists(texts):
    named = {(path, flag) for path, text in texts for flag in FLAG.findall(text)}
    known = flags_of(*pvw.commands) | set(OF_OTHER_PROGRAMS.split())
    assert len(named) > 100
    assert {(path, flag) for path, flag in named if flag not in known} == set()


def test_a_quoted_command_takes_its_flags(texts):
    quoted = [found for _, text in texts for found in re.findall(r"`pvw ([a-z]+)([^`]*)", text)]
    assert len(quoted) > 20
    assert [(name, rest) for name, rest in quoted if not set(FLAG.findall(rest)) <= flags_of(name)] == []


def twice(rows):
    return [*rows, *(row | {"P": 0.123} for row in rows)]


def moved(rows):
    return [row | {"BP": row["BP"] + 12_345} for row in rows]


@pytest.mark.parametrize(
    ("spoil", "options", "advice"),
    [
        (twice, {}, "--replication-where COLUMN=VALUE"),
        (
            moved,
            {"replication_match": "position"},
            "Lift the replication study with --replication-chain FILE",
        ),
    ],
)
def test_a_replication_study_is_refused_with_its_own_flags(tmp_path, spoil, options, advice):
    current, other = random_pair()
    third = write(tmp_path / "the prior --prior-x.tsv", spoil(other))
    with pytest.raises(pv.InputError) as refusal:
        run_rows(tmp_path, current, method="unweighted", replication=third, **options)
    assert advice in str(refusal.value)
    assert third.name in str(refusal.value)


def test_each_study_is_warned_of_with_its_own_flags(tmp_path):
    current, prior = random_pair()
    third = [row | {"P": other["P"]} for row, other in zip(current, random_pair(1)[0], strict=True)]
    current, prior, third = (twice(rows[:5]) + rows[5:] for rows in (current, prior, third))
    with run_rows(tmp_path, current, prior, replication=write(tmp_path / "third.tsv", third)) as results:
        advice = [re.search(r"--\S*where", text) for text in results.summary["warnings"]]
    assert [found[0] for found in advice if found] == ["--where", "--prior-where", "--replication-where"]


def test_a_later_command_says_which_one_takes_the_advised_options(tmp_path, caplog):
    current, prior = random_pair()
    caplog.set_level("INFO", "pvw_stream")
    run_rows(tmp_path, current, twice(prior[:5]) + prior[5:]).close()
    assert "--prior-where" in caplog.text
    assert "not this command's" not in caplog.text
    pv.weigh(tmp_path / "out", report=False).close()
    assert caplog.messages[-1].endswith(
        "not this command's: `pvw run` takes --column, --prior-column and --prior-where."
    )
    pv.scan(tmp_path / "out", windows="1Mb", report=False).close()
    assert caplog.messages[-1].endswith("`pvw weigh` takes --threshold and --total-tests.")


def test_the_studies_of_an_older_summary_know_their_roles():
    summary = from_document(json.loads((ROOT / "tests/store/format-3/summary.json").read_text()))
    studies = [*summary.joined.studies[:2], summary.findings.replication_study.study]
    assert [study.flag("where") for study in studies] == ["--where", "--prior-where", "--replication-where"]


@pytest.mark.slow
def test_a_batch_names_the_flags_of_each_role_that_a_file_has(tmp_path):
    current, prior = random_pair()
    write(tmp_path / "a.tsv", current)
    write(tmp_path / "b.tsv", twice(prior[:5]) + prior[5:])
    rows = [{"name": x + y, "current": f"{x}.tsv", "prior": f"{y}.tsv"} for x, y in ("ab", "ba")]
    pv.batch(write(tmp_path / "rows.tsv", rows), tmp_path / "out", report=False, threads=1)
    for name, flag in {"ab": "with --prior-where", "ba": "with --where"}.items():
        assert flag in " ".join(
            json.loads((tmp_path / "out" / name / "summary.json").read_text())["warnings"]
        )


def test_no_chain_is_advised_for_files_with_other_rsids(tmp_path):
    current, prior = random_pair()
    others = [row | {"SNP": f"rs{9000 + number}"} for number, row in enumerate(moved(prior))]
    with pytest.raises(pv.InputError, match="the files name different variants") as refusal:
        run_rows(tmp_path, current, others)
    assert "--chain" not in str(refusal.value)
