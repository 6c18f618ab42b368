"""From a path to the files it stands for: a file, a folder, a prefix, a quoted pattern or LDSC's `@`.

Only names are looked at, so that options stay quick to load. `find` is the one resolver, and a `Naming` says
how the files of one kind of input are named. The `*_inputs` functions, with `panel_inputs` in
`reference/panel_files.py`, list every file that may be read for an input, and never raise.
"""

import glob
import os
import re
import shlex
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pvw_stream.errors import InputError, OptionError
from pvw_stream.genome.chromosomes import HUMAN_AUTOSOMES, chrom_sort_key
from pvw_stream.genome.numbered_files import CHROMOSOME, pattern_of, sets_by_chromosome, uncompressed

WHERE_TO_GET = "`pvw fetch ld-scores-EUR` gives European scores, and `pvw fetch` lists other ancestries."
# What may stand between a prefix and a file's ending.
NOTHING = ""
A_CHROMOSOME = rf"[._-]?(chr)?({CHROMOSOME})"
A_CHROMOSOME_AND_MORE = rf"{A_CHROMOSOME}([._-].*)?"
ANYTHING = ".*"

# What lies beside the data: indexes, logs, checksums, notes, pictures and LDSC's counts of variants.
_NOT_DATA = re.compile(
    r"(?i)^[._]|^~\$|^(readme|md5sum|sha256sum)"
    r"|\.(tbi|csi|gzi|index|log|md5|sha256|ya?ml|json|md|pdf|png|html|ids?|nosex|l2\.M|l2\.M_5_50)$"
)


@dataclass(frozen=True)
class Naming:
    """How the files of one kind of input are named."""

    after_prefix: tuple[str, ...]  # tried in turn, until some files fit
    endings: tuple[str, ...] = ()  # which a path may leave out. Without any, every file of data will do

    def fits(self, file: str) -> bool:
        name = os.path.basename(file)
        if self.endings:
            return name.endswith(self.endings) and not name.startswith(".") and not os.path.isdir(file)
        return not _NOT_DATA.search(name) and not os.path.isdir(file)


_STUDY = Naming((A_CHROMOSOME_AND_MORE,))
_COVARIATE = Naming((ANYTHING,))
_SCORES = Naming(
    (A_CHROMOSOME, NOTHING, A_CHROMOSOME_AND_MORE),
    tuple(f".l2.ldscore{last}" for last in ("", ".gz", ".bgz", ".bz2", ".zst", ".xz", ".parquet")),
)


def find(path: str, naming: Naming) -> list[str]:
    """Return the files of a folder, a prefix or a pattern, in genome order."""
    if "\0" in path:
        return []
    if os.path.isdir(path):
        found = list(filter(naming.fits, _in_folder(path)))
    else:
        found = _of_prefix(path.removesuffix("@"), naming) or _of_at_sign(path, naming)
        if not found and glob.has_magic(path):
            found = _of_pattern(path, naming)
    # chr2 comes before chr10, and then chrX, chrY and chrM.
    return sorted(found, key=lambda file: chrom_sort_key(re.sub(r"(?i)(?<=chr)M", "Z", file)))


def _in_folder(folder: str) -> list[str]:
    try:
        return [os.path.join(folder, name) for name in os.listdir(folder or ".")]
    except (FileNotFoundError, NotADirectoryError):
        return []
    except OSError as error:
        raise InputError(f"{folder} cannot be read: {error.strerror}.") from None


def _of_prefix(prefix: str, naming: Naming) -> list[str]:
    folder, start = os.path.split(prefix)
    if not prefix or not os.path.isdir(folder or "."):
        return []
    names = [os.path.basename(file) for file in _in_folder(folder)]
    rests = [name[len(start) :] for name in names if name.startswith(start)]
    rests = [rest for rest in rests if naming.fits(prefix + rest)]
    if start[-1:].isdigit():  # Tissue.1 does not mean Tissue.12
        rests = [rest for rest in rests if not rest[:1].isdigit()] or rests
    ending = "|".join(map(re.escape, naming.endings))
    for between in naming.after_prefix:
        if found := [prefix + rest for rest in rests if re.fullmatch(f"(?i:{between})({ending})", rest)]:
            return found
    return []


def _split_at_folder(path: str) -> tuple[Path, str]:
    """Return the last folder of a path that exists, whatever its name holds, and the rest of the path."""
    above = next((folder for folder in Path(path).parents if os.path.isdir(folder)), Path())
    return above, str(Path(path).relative_to(above))


def _of_at_sign(path: str, naming: Naming) -> list[str]:
    if "@" not in path:
        return []
    above, rest = _split_at_folder(path)
    pieces = rest.split("@")
    named = f"(?i:{CHROMOSOME})".join(map(re.escape, pieces))
    names = glob.glob("*".join(map(glob.escape, pieces)) + "*", root_dir=above)
    whole = [str(above / name) for name in names if re.fullmatch(named, name)]
    begun = [str(above / name) for name in names if re.match(rf"{named}((?<=\.)|\.)", name)]
    # A table that is named to its end needs none of the usual endings.
    return list(filter(naming.fits, whole + begun)) or list(filter(_STUDY.fits, whole))


def _of_pattern(pattern: str, naming: Naming) -> list[str]:
    above, rest = _split_at_folder(pattern)

    def matching(*endings: str) -> list[str]:
        return [str(above / name) for end in endings for name in glob.glob(rest + end, root_dir=above)]

    whole = matching("")
    if naming.endings:
        usual = set(filter(naming.fits, whole + matching(*naming.endings)))
        return list(usual or filter(_STUDY.fits, whole))
    if ANYTHING in naming.after_prefix and not glob.has_magic(os.path.basename(pattern)):
        whole = matching("*")  # a prefix in each of several folders
    return list(filter(naming.fits, whole))


def _the_only(sets: Sequence[list[str]], subject: str, several: str) -> list[str]:
    """Return the one set. A mixture is refused, with paths that each name one of its sets."""
    if len(sets) > 1:
        examples = " or ".join(shlex.quote(pattern_of(files)) for files in sets[:2])
        meaning = ", where @ is the chromosome" if any("@" in pattern_of(files) for files in sets[:2]) else ""
        raise InputError(f"{subject} stands for {several}. Pick one, such as {examples}{meaning}.")
    return sets[0]


def _without_strays(sets: list[list[str]]) -> list[list[str]]:
    """Return the sets of several files if there are any: a lone file beside them is something else."""
    return [files for files in sets if len(files) > 1] or sets


def _is_pattern(path: str) -> bool:
    return glob.has_magic(os.path.basename(path)) and not os.path.isdir(path)


def is_result(path: Any) -> bool:
    """Return whether a study is given as the folder of a result."""
    is_path = isinstance(path, str | os.PathLike)
    return is_path and all(os.path.exists(os.path.join(path, name)) for name in ("summary.json", "tables"))


def study_files(path: str) -> list[str]:
    """Return the files of a study. That is the path itself, if it is one file or stands for nothing.

    A folder or pattern may hold pieces of any size. The reader refuses those that hold the same variants.
    """
    if is_result(path):  # `weigh` and `scan` leave this table as it is
        return [os.path.join(path, "tables", "joined.parquet")]
    if os.path.isdir(path):
        return find(path, _STUDY)
    if os.path.lexists(path) or "\0" in path:
        return [path]
    files = find(path, _STUDY)
    if glob.has_magic(_split_at_folder(path)[1]):
        return files
    sets = [each for each in sets_by_chromosome(files) if len(each) > 1 or "@" in os.path.basename(path)]
    return _the_only(sets, path, "several kinds of file") if sets else [path]


def metadata_files(file: str) -> list[str]:
    """Return the -meta.yaml files beside a study's file, of which the first is read."""
    bare = uncompressed(file)
    names = dict.fromkeys(f"{name}-meta.yaml" for name in (file, bare, f"{bare}.gz"))
    return list(filter(os.path.isfile, names))


def score_files(path: str) -> list[str]:
    """Return the files of --ld-scores: one table, or one set by chromosome."""
    if os.path.isfile(path):
        return [path]
    files = find(path, _SCORES)
    # LDSC's own names come first: eur_w_ld_chr also holds a 6_old.l2.ldscore.gz.
    text = [file for file in files if not file.endswith(".parquet")]
    usual = [file for file in text if re.search(rf"({CHROMOSOME})\.l2\.ldscore$", uncompressed(file))]
    if _is_pattern(path):
        sets = sets_by_chromosome(files)
    else:
        sets = sets_by_chromosome(usual) or _without_strays(sets_by_chromosome(files))
    if len(sets) > 1 and len(text) < len(files) and len(as_text := sets_by_chromosome(text)) == 1:
        sets = as_text  # the same scores in two formats
    if not sets:
        raise InputError(
            f"--ld-scores: {path} is no file, and no folder, prefix or pattern of files such as "
            f"1.l2.ldscore.gz. {WHERE_TO_GET}"
        )
    return _the_only(sets, f"--ld-scores: {path}", f"{len(sets)} sets of scores")


def scores_passed_over(path: str) -> int:
    """Return how many files of scores lie unread beside a set that is too small to be a whole genome."""
    read = score_files(path)
    if os.path.isfile(path) or len(read) >= HUMAN_AUTOSOMES:
        return 0
    return len(set(map(uncompressed, find(path, _SCORES)))) - len(read)


def scores_prefix(value: Any, option: str) -> str:
    """Return the option's value as an absolute path that stands for some files."""
    if not isinstance(value, str | os.PathLike) or not os.fspath(value):
        raise OptionError(f"{option} must be the path of a folder, a prefix or a file of LD scores.")
    prefix = os.path.abspath(str(value))
    try:
        score_files(prefix)
    except InputError as error:
        raise OptionError(str(error)) from None
    return prefix


def covariate_files(path: str, has_column: Callable[[str], bool]) -> list[str]:
    """Return the files of --covariate. Of several kinds of file, the one that `has_column` is meant."""
    files = _covariate_candidates(path)
    if not files:
        raise InputError(f"--covariate: there is no file {path}.")
    sets = _without_strays(sets_by_chromosome(files))
    if len(files) == 1:
        return files
    if _is_pattern(path):
        # The user has chosen the kinds, but may not know that their numbers tell annotations apart.
        shapes = [re.sub("[0-9]+", "0", each[0]) for each in sets if len(each) > 1]
        if len(set(shapes)) == len(shapes):
            return files
    fitting = [each for each in sets if has_column(each[0])] or sets[:1]
    return _the_only(fitting, f"--covariate: {path}", "several kinds of file")


def _covariate_candidates(path: str) -> list[str]:
    return [path] if os.path.isfile(path) else list(filter(os.path.isfile, find(path, _COVARIATE)))


def _or_nothing(resolve: Callable[[str], Iterable[str]], path: str) -> list[str]:
    with suppress(InputError):
        return list(resolve(path))
    return []


def study_inputs(path: str) -> list[str]:
    """Return every file that is read for a study, with its metadata."""
    return [each for file in _or_nothing(study_files, path) for each in (file, *metadata_files(file)[:1])]


def score_inputs(path: str) -> list[str]:
    """Return every file that is read for --ld-scores."""
    return _or_nothing(score_files, path)


def covariate_inputs(path: str) -> list[str]:
    """Return every file that may be read for --covariate, whichever column is asked for."""
    return _or_nothing(_covariate_candidates, path)
