"""What is known of a study once it is opened, and once it is read. summary.json holds it under `inputs`."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Self

from pvw_stream.genome.builds import GenomeBuild
from pvw_stream.sumstats.options import CALLED, Role, flag_for

NO_SIGN = "none"  # in place of a role, for a test statistic that is never negative


@dataclass(frozen=True)
class Contents:
    """What the first rows hold."""

    ids: bool
    positions: bool
    alleles: bool
    signs: bool
    n: bool
    effects: bool = False  # β or odds ratios
    row_numbers: bool = False  # the ids only number this file's rows, and name nothing in another
    genes: bool = False  # each row is a gene, and its position only the middle of a window
    gene_ids: bool = False  # no program's format says so, but the ids show that each row is a gene

    @property
    def rows_are_genes(self) -> bool:
        return self.genes or self.gene_ids

    @property
    def directions(self) -> bool:
        """Return whether its effects can be aligned with another study's."""
        return self.signs and self.alleles


@dataclass(frozen=True)
class BrokenLine:
    line: int
    cause: str


@dataclass(frozen=True)
class Convention:
    """An effect allele that was chosen by custom alone, and the way to overrule it."""

    rule: str  # "A1", "ALT", or "counterpart" for a reference allele beside a column called the other allele
    taken: str  # what was taken for it, such as "A1" or "the last allele in each id"
    remedy: str  # the option that takes the other allele


@dataclass(frozen=True)
class Reading:
    """How the file was understood."""

    dialect: str
    dialect_title: str
    compression: str | None
    encoding: str | None
    separator: str | None
    decimal_comma: bool
    columns: Mapping[str, str]  # role -> name in the header
    n_source: str | None
    build: str | None
    broken_lines: Sequence[BrokenLine]
    odds_ratios: bool = False  # the file has odds or hazard ratios, and β is their logarithm
    unread_signs: Sequence[str] = ()  # in a file without signs, the unread columns that look like an effect
    unread_alleles: Sequence[str] = ()  # the same, for a file without an effect allele
    unread_roles: Sequence[str] = ()  # the role that the values of each of those signs and alleles fit
    hazard_ratios: bool = False  # `odds_ratios` is set too
    convention: Convention | None = None  # None if the header or the dialect says which the effect allele is

    @property
    def ratio(self) -> str | None:
        """Return what the effects are the logarithms of, as a column would be called, if of anything."""
        if not self.odds_ratios:
            return None
        return "hazard_ratio" if self.hazard_ratios else "odds_ratio"

    @property
    def short_ratio(self) -> str | None:
        return self.ratio and ("HR" if self.hazard_ratios else "OR")


@dataclass(frozen=True)
class FilledSizes:
    """Rows without a sample size, and the median that stands in for it."""

    rows: int
    value: float


@dataclass(frozen=True)
class OpenedStudy:
    name: str
    path: str | None
    size: int | None  # in bytes
    build: str | None  # `genome.name`. What the file states is in `Reading.build`
    has: Contents
    genome: GenomeBuild = field(default=GenomeBuild(), kw_only=True)
    files: Sequence[str] = field(default=(), kw_only=True)  # all that `path` stands for
    role: Role | None = field(default=None, kw_only=True)  # None for a table that is no study

    def on_build(self, genome: GenomeBuild) -> Self:
        return replace(self, build=genome.name, genome=genome)

    @property
    def called(self) -> str:
        """Return its name in a sentence, such as "the prior"."""
        return CALLED[self.role] if self.role else self.name

    def flag(self, name: str) -> str:
        """Return the option that sets `name` for this study, such as `--prior-where` for "where"."""
        return flag_for(self.role or "current", name)


@dataclass(frozen=True)
class StudyRecord(OpenedStudy):
    reading: Reading
    rows_read: int
    fates: Mapping[str, int]  # after the join, these add up to `rows_read`
    notes: Mapping[str, int]
    cut_to_top_hits: bool
    warnings: Sequence[str]
    notices: Sequence[str]
    filled_n: FilledSizes | None = None
    lambda_gc: float | None = None  # the median χ² over its null value, before --inflation
    lambda_is_high: bool = False  # beyond noise, after --inflation
    chromosomes: int | None = None  # how many have rows, counted up to 1,000
    implied_autosomes: int | None = None  # where its numbers go on past those of X, Y and MT
    repeating_files: Sequence[str] = ()  # two files of a set that hold the same variants
