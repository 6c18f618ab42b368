"""Chromosome names and genomic ranges."""

import re
from collections.abc import Sequence

from pvw_stream.errors import OptionError

HUMAN_AUTOSOMES = 22

_ALIASES = {"M": "MT", "XY": "X", "PAR1": "X", "PAR2": "X"}
# PLINK numbers these after the last autosome. The third is the pseudo-autosomal part of X.
_AFTER_THE_AUTOSOMES = {1: "X", 2: "Y", 3: "X", 4: "MT"}
_USUAL = re.compile(r"0*([0-9]{1,9}[A-Z]?)(?:[.,]0+)?|(XY|MT|PAR[12]|[XYMWZ])", re.I | re.A)
_PREFIXES = re.compile(r"(?:chr(?:om(?:osome)?+)?+[ _]?+(?=.))+", re.I)  # "chromosome" alone is a name
_REFSEQ = re.compile(r"NC_0000(0[1-9]|1[0-9]|2[0-2])\.[0-9]+")
_HUMAN_ACCESSIONS = {"NC_000023": "X", "NC_000024": "Y", "NC_012920": "MT"}
_RANKS = {"X": 1, "Y": 2, "MT": 3}
_NUMBER = r"([0-9][0-9,]{0,24})"
_RANGE = re.compile(rf"([^\s:]+):\s*{_NUMBER}(?:\s*(?:-|–|\.\.)\s*{_NUMBER})?")


def plain_chrom(text: str) -> str:
    """Return the name without a `chr` prefix or leading zeros, but with numbers left as numbers."""
    text = text.strip()
    if prefixes := _PREFIXES.match(text):
        text = text[prefixes.end() :]
    if usual := _USUAL.fullmatch(text):
        return (usual[1] or usual[2]).upper()
    if accession := _REFSEQ.fullmatch(text):
        return str(int(accession[1]))
    return _HUMAN_ACCESSIONS.get(text.partition(".")[0], text)


def _is_number(name: str) -> bool:
    return name.isascii() and name.isdecimal() and len(name) < 10


def canonical_chrom(text: str, autosomes: int = HUMAN_AUTOSOMES) -> str:
    """Return a number, X, Y or MT for any usual spelling (`chr01`, `23`), and other names without `chr`."""
    name = plain_chrom(text)
    if _is_number(name):
        return _AFTER_THE_AUTOSOMES.get(int(name) - autosomes, name)
    return _ALIASES.get(name, name)


def is_chromosome(text: str, autosomes: int = HUMAN_AUTOSOMES) -> bool:
    """Return whether the text is a usual spelling of an autosome, X, Y or MT."""
    return chrom_sort_key(canonical_chrom(text, autosomes), autosomes)[0] <= len(_RANKS)


def todays_names(stored: Sequence[str]) -> list[str]:
    """Return a result's chromosome names as they are read today. Formats 1 and 2 kept the prefix of chrI."""
    taken = set(stored)
    names = []
    for name in stored:
        plain = plain_chrom(name) if _PREFIXES.match(name) else name
        names.append(name if plain in taken else plain)
        taken.add(plain)
    return names


def chrom_sort_key(
    name: str, autosomes: int = HUMAN_AUTOSOMES
) -> tuple[int, tuple[tuple[int, str], ...], str]:
    """Return a key that orders autosomes, X, Y, MT, and then the rest: `scaffold2` before `scaffold10`."""
    parts = re.split(r"([0-9]+)", name)
    natural = tuple(
        (len(part.lstrip("0")), part.lstrip("0")) if index % 2 else (0, part)
        for index, part in enumerate(parts)
    )
    is_autosome = _is_number(name) and 1 <= int(name) <= autosomes
    return 0 if is_autosome else _RANKS.get(name, len(_RANKS) + 1), natural, name


def parse_range(text: str, autosomes: int = HUMAN_AUTOSOMES) -> tuple[str, int, int] | None:
    """Return chromosome, start and end, 1-based and inclusive, or None if `text` is not a range."""
    found = _RANGE.fullmatch(text.strip())
    if not found:
        return None
    start = int(found[2].replace(",", ""))
    end = int(found[3].replace(",", "")) if found[3] else start
    if end < start:
        raise OptionError(f"The range {text.strip()} ends before it starts.")
    return canonical_chrom(found[1], autosomes), start, end
