"""The files that make up each PLINK set of a --ld-reference, and what to do if one is lacking."""

import os
import re
import shlex
from dataclasses import dataclass
from difflib import SequenceMatcher
from typing import Any

from pvw_stream.errors import InputError, OptionError
from pvw_stream.paths import A_CHROMOSOME, A_CHROMOSOME_AND_MORE, Naming, find

_ENDING = re.compile(r"\.(bed|fam|pgen|pgen\.pgi|psam|(bim|pvar)(\.zst|\.gz)?)$")
# For each ending of genotypes, those of its variants and of its people, by preference.
_COMPANIONS = {
    ".bed": ((".bim", ".bim.zst", ".bim.gz"), (".fam",)),
    ".pgen": ((".pvar", ".pvar.zst", ".bim", ".pvar.gz", ".bim.zst", ".bim.gz"), (".psam", ".fam")),
}
# How PLINK 2 reads each other format of genotypes. The bare prefix is {1}.
_IMPORTS = {
    ".vcf": "--vcf {0}",
    ".vcf.gz": "--vcf {0}",
    ".vcf.bgz": "--vcf {0}",
    ".vcf.zst": "--vcf {0}",
    ".bcf": "--bcf {0}",
    ".bgen": "--bgen {0} ref-first",
    ".gen": "--gen {0} ref-unknown",
    ".gen.gz": "--gen {0} ref-unknown",
    ".haps": "--haps {0}",
    ".ped": "--pedmap {1}",
    ".tped": "--tfile {1}",
}
_WITH_SAMPLE_FILE = (".bgen", ".gen", ".gen.gz", ".haps")


@dataclass(frozen=True)
class PanelPaths:
    genotypes: str
    variants: str
    people: str

    @property
    def index(self) -> str:
        """Return where PLINK 2 keeps the index of a .pgen file that does not hold its own."""
        return f"{self.genotypes}.pgi"

    @property
    def name(self) -> str:
        return os.path.splitext(os.path.basename(self.genotypes))[0]


def _files(reference: str, endings: tuple[str, ...]) -> list[str]:
    """Return the file named, those of a folder, PREFIX1, PREFIX.chr2 and so on, or those of a pattern."""
    if reference.endswith(endings) and os.path.isfile(reference):
        return [reference]
    if named := [reference + ending for ending in endings if os.path.isfile(reference + ending)]:
        return named
    found = find(reference, Naming((A_CHROMOSOME, A_CHROMOSOME_AND_MORE), endings))
    return [path for path in found if path.endswith(endings)]


def _conversion(file: str, ending: str) -> str:
    """Return the command that makes a PLINK set of a file in another format."""
    prefix = file.removesuffix(ending)
    source = _IMPORTS[ending].format(shlex.quote(file), shlex.quote(prefix))
    if ending in _WITH_SAMPLE_FILE and os.path.isfile(f"{prefix}.sample"):
        source += f" --sample {shlex.quote(f'{prefix}.sample')}"
    return f"plink2 {source} --make-bed --max-alleles 2 --out {shlex.quote(prefix)}"


def _compressed(files: list[str]) -> InputError:
    """Return the error for files that must be unpacked, with the command for the first."""
    file, unpacked = shlex.quote(files[0]), shlex.quote(os.path.splitext(files[0])[0])
    command = f"gunzip {file}" if files[0].endswith(".gz") else f"plink2 --zst-decompress {file} {unpacked}"
    each = " Do so for each file." if len(files) > 1 else ""
    return InputError(f"--ld-reference: {files[0]} is compressed. Unpack it with `{command}`.{each}")


def _nothing_found(reference: str) -> InputError:
    if packed := _files(reference, (".pgen.zst", ".bed.zst", ".bed.gz", ".pgen.gz")):
        return _compressed(packed)
    for ending in _IMPORTS:
        if found := _files(reference, (ending,)):
            each = " Do so for each file." if len(found) > 1 else ""
            what = "a PLINK binary file" if ending.endswith("ped") else "a PLINK file"
            return InputError(
                f"--ld-reference: {found[0]} is not {what}. Convert it with "
                f"`{_conversion(found[0], ending)}`, or with --make-pgen, which keeps all alleles.{each}"
            )
    if os.path.isfile(reference):
        return InputError(
            f"--ld-reference: {reference} is not one of PLINK's files. Convert it with `plink2 --make-bed`."
        )
    return InputError(f"--ld-reference: there is no file {reference}.bed or .pgen, nor one per chromosome.")


def _lacking(prefix: str, endings: tuple[str, ...]) -> InputError:
    """Return the error for a set without its people or variants, with the file nearby that may be theirs."""
    wanted = prefix + endings[0]
    if packed := list(filter(os.path.isfile, (f"{wanted}.gz", f"{wanted}.zst"))):
        return _compressed(packed[:1])
    message = f"--ld-reference: there is no file {wanted}."
    if endings[0] not in (".fam", ".psam"):
        return InputError(message)
    nearby = find(os.path.dirname(prefix), Naming((), endings))
    if not nearby:
        return InputError(message)
    # A file that belongs to no set is most likely meant for all of them, and next the one named most alike.
    taken = {os.path.splitext(file)[0] for file in _files(os.path.dirname(prefix), tuple(_COMPANIONS))}
    spare = [file for file in nearby if os.path.splitext(file)[0] not in taken]
    people = max(spare or nearby, key=lambda file: SequenceMatcher(None, file, prefix).ratio())
    link = prefix + os.path.splitext(people)[1]
    return InputError(
        f"{message} If {people} lists the people of this set, copy or link it to that name, and likewise for "
        f"any other set: `ln -s {shlex.quote(os.path.basename(people))} {shlex.quote(link)}`."
    )


def _with_companions(genotypes: str) -> PanelPaths:
    prefix, ending = os.path.splitext(genotypes)
    found = []
    for endings in _COMPANIONS[ending]:
        present = [prefix + each for each in endings if os.path.isfile(prefix + each)]
        if not present:
            raise _lacking(prefix, endings)
        found.append(present[0])
    return PanelPaths(genotypes, *found)


def file_sets(reference: str) -> list[PanelPaths]:
    """Return the sets that a prefix, a folder or a pattern names. Of a set in both formats, the .bed."""
    found = set(_files(reference, tuple(_COMPANIONS)))
    found -= {path.removesuffix(".bed") + ".pgen" for path in found}
    if not found:
        raise _nothing_found(reference)
    return [_with_companions(path) for path in sorted(found)]


def panel_inputs(reference: str) -> list[str]:
    """Return every file that is read for a panel, or none if the path names no whole panel."""
    try:
        sets = file_sets(reference) if reference else []
    except InputError:
        return []
    files = [file for each in sets for file in (each.genotypes, each.variants, each.people, each.index)]
    return list(filter(os.path.isfile, files))


def reference_or_none(value: Any, option: str) -> str:
    """Return the option's value as an absolute prefix. The name of any of a set's three files will do."""
    if str(value).lower() == "none":
        return ""
    if not isinstance(value, str | os.PathLike):
        raise OptionError(f"{option} must be the prefix of PLINK's .bed or .pgen files.")
    reference = os.path.abspath(str(value))
    ending = _ENDING.search(reference)
    if ending and not os.path.isfile(f"{reference}.bed"):
        reference = reference[: ending.start()]
        if ending[1].startswith("p") and os.path.isfile(f"{reference}.bed"):
            reference += ".pgen"  # the bare prefix would mean the other set
    try:
        file_sets(reference)
    except InputError as error:
        raise OptionError(str(error)) from None
    return reference
