"""Tell chromosomes from the other numbers in file names, and so which files make up one genome."""

import re
from collections.abc import Iterable, Sequence

CHROMOSOME = "[0-9]+|XY?|Y|MT?"

_NUMBER = re.compile(r"([0-9]+|(?:(?<=[Cc]hr)|(?<![A-Za-z]))(?:XY?|Y|MT?)(?![A-Za-z]))")
# The words before a number that say what it counts.
_OF_CHROMOSOME = re.compile(r"(?i)chr(om(osome)?)?[._=-]?$")
_OF_PIECE = re.compile(r"(?i)(part|piece|chunk|block|batch|split|shard|seg(ment)?|region)[._=-]?$")
_OF_EDITION = re.compile(r"(?i)(?<![a-z])(hg|grch|build|v|version)$")
_MOST_CHROMOSOMES = 99
_HUMAN = {str(number) for number in range(1, 23)}


def uncompressed(file: str) -> str:
    return re.sub(r"\.(gz|bgz|zst|bz2|xz|zip)$", "", file)


def _split(file: str) -> tuple[tuple[str, ...], list[str]]:
    """Return the words of a name, and the numbers between them. X, Y and MT count as numbers."""
    pieces = _NUMBER.split(uncompressed(file))
    return tuple(pieces[::2]), pieces[1::2]


def _varying(numbers: Sequence[list[str]]) -> dict[int, set[str]]:
    """Return the values at each place where the names' numbers differ."""
    values = [set(column) for column in zip(*numbers, strict=True)]
    return {place: found for place, found in enumerate(values) if len(found) > 1}


def _place_of_chromosome(words: Sequence[str], varying: dict[int, set[str]]) -> int | None:
    """Return which number is the chromosome. Where nothing else tells, it is the last, as in LDSC."""
    labelled = [place for place, word in enumerate(words[:-1]) if _OF_CHROMOSOME.search(word)]
    if any(place in varying for place in labelled):
        return max(place for place in labelled if place in varying)
    possible = [
        place
        for place, values in varying.items()
        if not _OF_PIECE.search(words[place])
        and not _OF_EDITION.search(words[place])
        and any(not value.isdigit() or int(value) <= _MOST_CHROMOSOMES for value in values)
    ]

    def likeness(place: int) -> tuple[bool, int]:
        numbers = {value.lstrip("0") for value in varying[place] if value.isdigit()}
        return _HUMAN <= numbers <= _HUMAN | {"23", "24", "25", "26"}, place

    return max(possible, key=likeness, default=max(labelled, default=None))


def _places_of_kind(words: Sequence[str], numbers: Sequence[list[str]]) -> list[int]:
    """Return which numbers tell one kind of file from another, as an annotation's or a build's does."""
    varying = _varying(numbers)
    chromosome = _place_of_chromosome(words, varying)
    if chromosome is not None and len(varying.get(chromosome, ())) == len(numbers):
        return []  # no chromosome has two files

    def counts_pieces(place: int) -> bool:
        follows = chromosome is not None and place > chromosome  # as in chr1_3 or chr1:1-5000000
        is_bare = follows and not any(map(str.isalpha, words[place]))
        return is_bare or bool(_OF_PIECE.search(words[place]))

    return [place for place in varying if place != chromosome and not counts_pieces(place)]


def sets_by_chromosome(files: Iterable[str]) -> list[list[str]]:
    """Return the files in sets, whose names differ only in the chromosome or in a piece of it.

    The order is kept. Where a file lies beside its compressed copy, the later of them is taken.
    """
    alike: dict[tuple[str, ...], list[str]] = {}
    for file in {uncompressed(file): file for file in files}.values():
        alike.setdefault(_split(file)[0], []).append(file)
    sets: dict[tuple[str, ...], list[str]] = {}
    for words, group in alike.items():
        numbers = [_split(file)[1] for file in group]
        places = _places_of_kind(words, numbers)
        for file, own in zip(group, numbers, strict=True):
            sets.setdefault((*words, *(own[place] for place in places)), []).append(file)
    return list(sets.values())


def pattern_of(files: Sequence[str]) -> str:
    """Return a path that stands for one of the `sets_by_chromosome`, with @ for the numbers that differ."""
    words, numbers = _split(files[0])
    for place in _varying([_split(file)[1] for file in files]):
        numbers[place] = "@"
    endings = {file.removeprefix(uncompressed(file)) for file in files}
    ending = endings.pop() if len(endings) == 1 else ""
    return "".join(word + number for word, number in zip(words, [*numbers, ending], strict=True))
