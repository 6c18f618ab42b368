"""Which PLINK file sets a --ld-reference names."""

import glob
import os
import re
from typing import Any

from pvw_stream.errors import InputError, OptionError

ENDINGS = (".bed", ".bim", ".fam")


def file_sets(reference: str) -> list[str]:
    """The prefixes of the sets: the one named, all in a folder, a pattern's, or PREFIX1, PREFIX.chr2, …"""
    if os.path.isfile(f"{reference}.bed"):
        beds = [f"{reference}.bed"]
    elif os.path.isdir(reference):
        beds = glob.glob(os.path.join(glob.escape(reference), "*.bed"))
    else:
        numbered = re.compile(re.escape(reference) + r"[._-]?(chr)?([0-9]+|XY?|Y|MT?)\.bed", re.I)
        beds = list(filter(numbered.fullmatch, glob.glob(f"{glob.escape(reference)}*.bed")))
        beds = beds or glob.glob(f"{reference}.bed")
    prefixes = sorted(bed.removesuffix(".bed") for bed in beds)
    if not prefixes:
        hint = " Convert it with `plink2 --make-bed`." * os.path.isfile(f"{reference}.pgen")
        raise InputError(f"--ld-reference: there is no file {reference}.bed, nor one per chromosome.{hint}")
    for path in (prefix + ending for prefix in prefixes for ending in ENDINGS):
        if not os.path.isfile(path):
            raise InputError(f"--ld-reference: there is no file {path}.")
    return prefixes


def reference_or_none(value: Any, option: str) -> str:
    """The option's value as an absolute prefix. The name of any of a set's three files will do."""
    if str(value).lower() == "none":
        return ""
    if not isinstance(value, str | os.PathLike):
        raise OptionError(f"{option} must be the prefix of PLINK's .bed, .bim and .fam files.")
    reference = os.path.abspath(str(value))
    if reference.endswith(ENDINGS) and not os.path.isfile(f"{reference}.bed"):
        reference = os.path.splitext(reference)[0]
    try:
        file_sets(reference)
    except InputError as error:
        raise OptionError(str(error)) from None
    return reference
