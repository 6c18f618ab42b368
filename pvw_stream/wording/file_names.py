"""Files in messages go by their names. A whole path hides the point, and tells where a user keeps things."""

import os
import re
from collections.abc import Iterable, Mapping
from pathlib import PurePath

from pvw_stream.config.summary import Summary


def short_names(paths: Iterable[str]) -> dict[str, str]:
    """Return each absolute path's last part, with as many folders as tell it from the other paths."""
    parts = {path: PurePath(path).parts for path in paths}
    names = {}
    for path, own in parts.items():
        others = [other for other in parts.values() if other != own and other[-1] == own[-1]]
        depth = 1
        while any(other[-depth:] == own[-depth:] for other in others):
            depth += 1
        names[path] = os.path.join(*own[-depth:])
    return names


def _replace_paths(text: str, names: Mapping[str, str]) -> str:
    """Replace whole paths only: `b/x.tsv` is not in `ab/x.tsv`, nor `gwas` in `gwas/chr1.tsv`."""
    present = sorted((path for path in names if path in text), key=len, reverse=True)
    if not present:
        return text
    pattern = rf"(?<![\w./-])({'|'.join(map(re.escape, present))})(?![\w/-]|\.\w)"
    return re.sub(pattern, lambda found: names[found[1]], text)


def with_short_names(summary: Summary, texts: Iterable[str]) -> list[str]:
    """Return a result's messages with its files under their names, unless two share one."""
    studies = [study for study in summary.joined.studies if study.path]
    names = short_names([*summary.provenance.stamps, *(study.path or "" for study in studies)])
    # A study, and each file of a set, is named as the user wrote it.
    for study in studies:
        written = study.name.removesuffix(" (prior)")
        names[written] = names[study.path or ""]
        folder = (
            written
            if study.files and study.path == os.path.dirname(study.files[0])
            else os.path.dirname(written)
        )
        for file in study.files:
            names.setdefault(
                os.path.join(folder, os.path.basename(file)), names.get(file, os.path.basename(file))
            )
    return [_replace_paths(text, names) for text in texts]
