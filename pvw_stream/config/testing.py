"""The options of the procedure, the loci and the regional scans."""

from dataclasses import dataclass
from typing import Any

from pvw_stream.errors import OptionError
from pvw_stream.option_fields import (
    COUNT,
    PROBABILITY,
    Keywords,
    Parts,
    each,
    file,
    items_of,
    length,
    nothing,
    number,
    option,
    path_option,
    setting,
    text,
)
from pvw_stream.quantities import parse_bases
from pvw_stream.reference.panel_files import panel_inputs, reference_or_none

MAX_WINDOW_SIZES = 16
DEFAULT_WINDOWS, DEFAULT_COMBINE = "10kb,100kb,1Mb,10Mb", "hmp"


FROM_PANEL = "panel"
_COUNTS_PROXIES = "which counts every proxy of a signal as a discovery. Use --procedure bh-loci"
_NOT_FOR_LOCI = {
    "holm": "which takes a test off for every proxy that it rejects. Use --procedure bonferroni",
    "bh": _COUNTS_PROXIES,
    "by": _COUNTS_PROXIES,
}


Window = tuple[int, int]  # its size, and its own step or 0


def window_sizes(value: Any, option: str = "--windows") -> tuple[Window, ...]:
    words = [word for item in items_of(value) for word in str(item).split(",") if word.strip()]
    if [word.lower() for word in words] == ["none"]:
        return ()
    pairs = [word.partition("/") for word in words]
    windows = sorted(
        {(length(size, option), length(step, option) if slash else 0) for size, slash, step in pairs}
    )
    if len(windows) > MAX_WINDOW_SIZES:
        raise OptionError(f"{option} takes at most {MAX_WINDOW_SIZES} sizes.")
    return tuple(windows)


def _effective_tests(value: Any, option: str) -> float | str:
    word = str(value).strip().lower()
    if word == FROM_PANEL:
        return FROM_PANEL
    tests: float = number("a number of 1 or more (such as 1e6), panel or none", lambda x: x >= 1)(
        value, option
    )
    return tests


@dataclass(frozen=True)
class ProcedureOptions:
    alpha: float = option(
        "X", PROBABILITY, "Family-wise error rate, or false discovery rate for bh, by and bh-loci.", 0.05
    )
    effective_tests: float | str | None = option(
        "M|panel",
        _effective_tests,
        "Hold the error rate for loci, where the variants amount to M independent tests. 1e6 matches the "
        "usual 5e-8; panel measures it in --ld-reference.",
        none="",
        everyday=True,
    )
    threshold: float | None = option("P", PROBABILITY, "A level per test, such as 5e-8, instead of --alpha.")
    total_tests: int | None = option("N", COUNT, "Tests in the whole study, if the file holds only some.")
    procedure: str = option(
        "bonferroni|holm|bh|by|bh-loci",
        None,
        "Weighted testing procedure. bh and by count variants, and bh-loci loci.",
        "bonferroni",
    )

    @property
    def counts_loci(self) -> bool:
        """Return whether the level is set for loci, and not for variants."""
        return bool(self.effective_tests) or self.procedure == "bh-loci"

    @property
    def has_one_level(self) -> bool:
        """Return whether the hits are just the variants with p_test ≤ q·w, for the q of the summary."""
        return self.procedure in ("bonferroni", "bh-loci")

    @property
    def independent_tests(self) -> float | None:
        """Return M, if --effective-tests is a number."""
        return None if isinstance(self.effective_tests, str) else self.effective_tests

    def regional_tests(self, total_tests: int) -> float:
        """Return L, the tests that regions are adjusted for. With more effective tests, it is those."""
        return max(total_tests, self.independent_tests or 0)


def check_procedure(options: ProcedureOptions) -> None:
    """Refuse a combination of options that has no guarantee."""
    procedure = options.procedure
    if options.threshold and options.effective_tests:
        raise OptionError("--threshold and --effective-tests each set the level. Give only one of them.")
    if options.threshold and procedure != "bonferroni":
        raise OptionError(f"--threshold does not apply to --procedure {procedure}. Give --alpha instead.")
    if options.effective_tests and procedure in _NOT_FOR_LOCI:
        raise OptionError(
            f"--effective-tests has no guarantee with --procedure {procedure}, {_NOT_FOR_LOCI[procedure]}, "
            "or give --effective-tests none."
        )


def overruled_levels(given: Keywords) -> set[str]:
    """Return the ways of setting the level that must give way to the options `given`."""
    overruled = set()
    if "alpha" in given or given.get("effective_tests"):
        overruled.add("threshold")
    if "threshold" in given:
        overruled |= {"alpha", "effective_tests"}
    return overruled


def parts_from_the_panel(keywords: Keywords) -> Parts:
    """Return the parts that the LD panel shapes. With --effective-tests panel, it also sets the level."""
    return ("findings", "weights") if keywords.get("effective_tests") == FROM_PANEL else ("findings",)


@dataclass(frozen=True)
class LocusOptions:
    locus_distance: int = option("SIZE", parse_bases, "Hits at most this far apart form one locus.", "500kb")
    blocks: str | None = path_option(
        "LD blocks (BED): the hits in a block form one locus.", stale=("blocks",)
    )
    genes: str | None = path_option(
        "Genes, to name the nearest: GTF, GFF3, BED, gene.loc or a table.",
        stale=("genes",),
        everyday=True,
        group="Annotation",
    )
    ld_reference: str | None = path_option(
        "PLINK .bed or .pgen files, to tell signals apart. One set, or one per chromosome.",
        reference_or_none,
        "PREFIX",
        files=panel_inputs,
        everyday=True,
        stale=parts_from_the_panel,
        group="Annotation",
    )
    ld_population: str | None = option(
        "NAME",
        text,
        "Use only the panel's people of this SuperPop or Population in its .psam, such as EUR.",
        none="",
        needs="ld_reference",
        stale=parts_from_the_panel,
        group="Annotation",
    )
    clump_r2: float = option(
        "X",
        PROBABILITY,
        "With --ld-reference, the least r² of a hit to its signal's lead.",
        0.1,
        needs="ld_reference",
        group="Annotation",
    )
    clump_distance: int | None = option(
        "SIZE",
        parse_bases,
        "How far a signal reaches from its lead, instead of --locus-distance.",
        group="Annotation",
    )
    known: str | None = path_option(
        "Published variants or regions, such as the GWAS Catalog's table of associations. "
        "A signal that is near none is called new.",
        stale=("known",),
        everyday=True,
        group="Annotation",
    )
    known_chain: str | None = path_option(
        "Lift --known to the study's genome build with this chain file.",
        belongs_to="known",
        group="Annotation",
    )

    @property
    def signal_distance(self) -> int:
        return self.locus_distance if self.clump_distance is None else self.clump_distance


@dataclass(frozen=True)
class RegionOptions:
    """What one command adds to a result's scans. Only a new result takes the default windows."""

    windows: tuple[Window, ...] | None = option(
        "SIZES",
        window_sizes,
        "Sizes of sliding windows, or none. 50kb/10kb has a step of its own.",
        DEFAULT_WINDOWS,
        unset=nothing,
        none=(),
    )
    step: int | None = option("SIZE", length, "Distance between window starts, instead of half a window.")
    regions: tuple[str, ...] = path_option(
        "Genes or LD blocks to test, in any format of --genes.",
        each(file),
        none=None,
        everyday=True,
        repeatable=True,
        unset=tuple,
    )
    flank: int | None = option("SIZE", parse_bases, "Widen each of --regions by this much on both sides.")
    by: tuple[str, ...] = option(
        "COLUMN",
        each(text),
        "Test the groups that a column of the current study names.",
        repeatable=True,
        unset=tuple,
    )
    combine: str | None = option(
        "hmp|simes|bonferroni", None, "How a region's p-values are combined.", DEFAULT_COMBINE, unset=nothing
    )
    for_set: tuple[tuple[str, str, str], ...] = option(
        "SET:OPTION=VALUE",
        each(setting("genes:flank=10kb")),
        "The flank or the combination of one set alone, as in genes:flank=10kb or 1Mb:combine=simes.",
        repeatable=True,
        unset=tuple,
    )
