"""What a look-up says of the rows and the studies that it left out."""

from collections.abc import Iterator, Mapping, Sequence

from pvw_stream.genome.builds import GenomeBuild
from pvw_stream.quantities import counted, first_few, format_p, listed
from pvw_stream.wording.message import Message, notice, warning

_MOST_STUDIES = 8


def _studies(names: Sequence[str]) -> str:
    if len(names) <= _MOST_STUDIES:
        return listed(list(names))
    return listed([*names[:3], f"{len(names) - 3:,} other studies"])


def ranges_withheld(build: GenomeBuild, others: Mapping[str, GenomeBuild], *, given: bool) -> Message:
    """Return the warning that positions on one `build` were not searched in some `others`."""
    by_build: dict[str, list[str]] = {}
    for name, other in others.items():
        by_build.setdefault(other.on, []).append(name)
    studies = "; nor in ".join(f"{_studies(names)} ({on})" for on, names in by_build.items())
    why = "" if given else ", the commonest build here"
    return warning(
        f"Positions were taken to be on {build.name}{why}, and so were not searched in {studies}. "
        "--build names their build. Ids find a variant in any."
    )


def build_unknown(names: Sequence[str]) -> Message:
    return notice(f"The build of {_studies(names)} is not known, so positions were searched there unchecked.")


def names_withheld(by_study: Mapping[str, Sequence[str]]) -> Iterator[Message]:
    """Yield a warning if genes were not searched in some studies."""
    terms = list(dict.fromkeys(term for names in by_study.values() for term in names))
    if terms:
        yield warning(
            f"No file of genes is known to give {first_few(terms, 'name')} on the build of "
            f"{_studies(list(by_study))}, so nothing was searched there. "
            "`pvw scan OUT --genes FILE` adds genes."
        )


def divided(by_study: Mapping[str, float | None]) -> Iterator[Message]:
    """Yield a notice if the χ² of any of these studies were divided, given each one's --inflation."""
    said = [f"by {value:g} in {name}" for name, value in by_study.items() if value not in (None, 1)]
    if said:
        yield notice(f"z, SE and p are after χ² was divided {_studies(said)} (--inflation).")


def weaker_rows(rows: int, max_p: float | None) -> Iterator[Message]:
    if rows and max_p:
        yield notice(f"--max-p left out {counted(rows, 'row')} with p above {format_p(max_p)}.")
