"""The people of a set of PLINK files, and which of them stand behind its LD."""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from pvw_stream.errors import InputError, OptionError
from pvw_stream.quantities import listed, shortened
from pvw_stream.runtime.chunks import Ints

MOST_PEOPLE = 10_000  # with these, an r² near 0.1 is known to about 0.006
# The names of a .psam's columns, in capitals and without _ or -.
_SUPER_POPULATION, _POPULATION = ("SUPERPOP", "SUPERPOPULATION", "ANCESTRY"), ("POPULATION", "POP")
_NOT_STATED = ("", "NA", "NAN", "NONE", "0", "-9", ".")
_NAMED = 30


@dataclass(frozen=True)
class People:
    count: int
    used: Ints  # the founders, or everybody if there are not two; at most MOST_PEOPLE of them
    non_founders: int  # that are left out
    identity: int  # a hash of the names of those used, in their order
    super_populations: tuple[str, ...]  # of those used, the largest first


def _cell(person: dict[str, str], columns: tuple[str, ...]) -> str:
    value = next((person[name] for name in columns if name in person), "")
    return "" if value.upper() in _NOT_STATED else value


def _of_population(path: str, population: str, wide: list[str], narrow: list[str]) -> Ints:
    """Return the people of a population or super-population, or of several with commas between them."""
    stated = sorted(set(wide) - {""}) + sorted(set(narrow) - set(wide) - {""})
    if not stated:
        raise OptionError(
            f"--ld-population needs a column SuperPop or Population in a .psam file, which {path} lacks. "
            "Choose the people with `plink2 --keep`, and give --ld-population none."
        )
    wanted = {name.strip().upper() for name in population.split(",")}
    if absent := wanted - {name.upper() for name in stated}:
        some = [shortened(name, 30) for name in stated[:_NAMED]] + ["more"] * (len(stated) > _NAMED)
        raise OptionError(f"--ld-population: {path} has nobody of {min(absent)!r}. It has {listed(some)}.")
    return np.flatnonzero(
        [a.upper() in wanted or b.upper() in wanted for a, b in zip(wide, narrow, strict=True)]
    )


def _split(line: bytes, width: int) -> list[str]:
    """Split at tabs if that gives `width` cells, as one may be empty or be "East Asia". Else at any space."""
    line = line.removeprefix(b"\xef\xbb\xbf")
    cells = line.split(b"\t") if line.count(b"\t") == width - 1 > 0 else line.split()
    return [cell.strip().decode(errors="replace") for cell in cells]


def read_people(path: str, population: str | None = None) -> People:
    """Read a .fam or .psam file. As in PLINK, a founder is someone whose parents are both 0."""
    columns, width = ["FID", "IID", "PAT", "MAT"], 0  # of the header, if there is one
    names, founder, wide, narrow = [], [], [], []
    with open(path, "rb") as file:
        for line in file:
            cells = _split(line, width)
            if cells and cells[0] in ("#FID", "#IID"):
                columns = [cell.lstrip("#").upper().replace("_", "").replace("-", "") for cell in cells]
                width = len(columns)
            elif any(cells) and not (cells[0].startswith("#") and path.endswith(".psam")):
                person = dict(zip(columns, cells, strict=False))
                names.append(hash(person.get("IID")))
                founder.append(all(person.get(parent, "") in ("", "0") for parent in ("PAT", "MAT")))
                wide.append(_cell(person, _SUPER_POPULATION))
                narrow.append(_cell(person, _POPULATION))
    chosen = _of_population(path, population, wide, narrow) if population else np.arange(len(names))
    if len(chosen) < 2:
        raise InputError(f"{path} lists fewer than two people{f' of {population}' if population else ''}.")
    founders = chosen[np.array(founder)[chosen]]
    eligible = founders if len(founders) > 1 else chosen
    evenly = np.linspace(0, len(eligible) - 1, min(len(eligible), MOST_PEOPLE)).round().astype(np.intp)
    used = eligible[evenly]
    groups = Counter(wide[person] for person in used if wide[person])
    return People(
        count=len(names),
        used=used,
        non_founders=len(chosen) - len(eligible),
        identity=hash(np.array(names)[used].tobytes()),
        super_populations=tuple(name for name, _ in groups.most_common()),
    )
