"""Files go by their names in the terminal, and standing caveats stay in the report."""

import pytest

from pvw_stream.wording.file_names import short_names
from tests.support import pvw, random_pair, write


def test_a_name_gets_the_folders_that_tell_it_apart():
    paths = ["/a/x/h.tsv", "/b/x/h.tsv", "/b/y/h.tsv", "/b/y/other.tsv"]
    assert list(short_names(paths).values()) == ["a/x/h.tsv", "b/x/h.tsv", "y/h.tsv", "other.tsv"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("prior_file", "names"), [("old.tsv", ["h.tsv", "old.tsv"]), ("h.tsv", ["new/h.tsv", "old/h.tsv"])]
)
def test_the_terminal_leads_with_the_signals_and_names_files_briefly(tmp_path, prior_file, names):
    files = [tmp_path / "new/h.tsv", tmp_path / "old" / prior_file]
    for file, rows in zip(files, random_pair(), strict=True):
        file.parent.mkdir()
        write(file, [*rows, rows[0]])
    done = pvw("run", files[0], "--prior", f"../old/{prior_file}", "-o", "out", cwd=tmp_path / "new")
    assert [line.split(": ")[1] for line in done.stderr.splitlines() if "1 duplicate" in line] == names
    assert str(tmp_path) not in done.stderr
    labels = [line.split(":")[0] for line in done.stdout.splitlines()]
    assert labels == [
        "Signals",
        "Known",
        "Hits",
        "Loci",
        "Regions",
        "Levels",
        "Variants",
        "Lambda",
        "Method",
        "Results",
    ]
    assert "approximate" not in done.stderr
    assert "approximate when variants are in LD" in (tmp_path / "new/out/report.html").read_text()
