"""Chromosome names and genomic ranges."""

import re

from pvw_stream.errors import OptionError

_ALIASES = {"23": "X", "24": "Y", "26": "MT", "M": "MT", "XY": "X", "PAR1": "X", "PAR2": "X"}
_USUAL = re.compile(
    r"(?:chr(?:om(?:osome)?)?[ _]?)?(?:0*([0-9]{1,9}[A-Z]?)(?:[.,]0+)?|(XY|MT|PAR[12]|[XYMWZ]))", re.I | re.A
)
_REFSEQ = re.compile(r"NC_0000(0[1-9]|1[0-9]|2[0-4])\.[0-9]+")
_RANKS = {name: rank for rank, name in enumerate([*map(str, range(1, 23)), "X", "Y", "MT"])}
_NUMBER = r"([0-9][0-9,]{0,24})"
_RANGE = re.compile(rf"([^\s:]+):\s*{_NUMBER}(?:\s*(?:-|–|\.\.)\s*{_NUMBER})?")


def plain_chrom(text: str) -> str:
    """The name without a `chr` prefix or leading zeros, but with numbers left as numbers."""
    text = text.strip()
    if usual := _USUAL.fullmatch(text):
        return (usual[1] or usual[2]).upper()
    if accession := _REFSEQ.fullmatch(text):
        return str(int(accession[1]))
    return text


def canonical_chrom(text: str) -> str:
    """1 to 22, X, Y or MT for any usual spelling (`chr01`, `23`, `chrM`); other names as they are."""
    name = plain_chrom(text)
    return _ALIASES.get(name, name)


def chrom_sort_key(name: str) -> tuple[int, tuple[tuple[int, str], ...], str]:
    """Orders canonical names as 1 to 22, X, Y, MT, then the rest with `scaffold2` before `scaffold10`."""
    parts = re.split(r"([0-9]+)", name)
    natural = tuple(
        (len(part.lstrip("0")), part.lstrip("0")) if index % 2 else (0, part)
        for index, part in enumerate(parts)
    )
    return _RANKS.get(name, len(_RANKS)), natural, name


def parse_range(text: str) -> tuple[str, int, int] | None:
    """(chromosome, start, end), 1-based and inclusive, or None if `text` is not shaped like a range."""
    found = _RANGE.fullmatch(text.strip())
    if not found:
        return None
    start = int(found[2].replace(",", ""))
    end = int(found[3].replace(",", "")) if found[3] else start
    if end < start:
        raise OptionError(f"The range {text.strip()} ends before it starts.")
    return canonical_chrom(found[1]), start, end
