"""Text from a user's files, made fit to show."""

import os

from pvw_stream.quantities import printable

COMBINATIONS = {"hmp": "HMP", "simes": "Simes", "bonferroni": "Bonferroni"}


def shortened(text: str, limit: int = 60) -> str:
    text = printable(text[: limit + 1])
    return text if len(text) <= limit else text[: limit - 1] + "…"


def file_name(text: str) -> str:
    """Options hold absolute paths, which do not belong on a page that is passed on."""
    return shortened(os.path.basename(text))


def listed(items: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))
