"""The count of every row's fate while a study is read, and the errors and warnings that follow from it."""

from collections import Counter
from collections.abc import Iterator

from pvw_stream.errors import InputError
from pvw_stream.quantities import counted
from pvw_stream.sumstats import checks
from pvw_stream.sumstats.block import BROKEN
from pvw_stream.sumstats.columns.finder import Plan
from pvw_stream.sumstats.coverage import Coverage
from pvw_stream.sumstats.file_sets import FrequencyScales, RepeatFinder, named
from pvw_stream.sumstats.filters import FILTERS
from pvw_stream.sumstats.limits import MAX_BROKEN_ROWS
from pvw_stream.sumstats.options import ReadOptions
from pvw_stream.sumstats.parts import StudySources
from pvw_stream.sumstats.records import BrokenLine
from pvw_stream.sumstats.rows import ReadBlock
from pvw_stream.sumstats.text.cells import LISTED
from pvw_stream.sumstats.text.sources import Source
from pvw_stream.sumstats.z_distribution import ZDistribution

# The keys of `dropped` and `notes`, in words.
FATES = {
    BROKEN: "broken",
    "no_p": "without a p-value",
    "failed_test": "marked by the file as a failed test",
    "low_confidence": "marked by the file as of low confidence",
    "non_additive": "not of the additive test",
    "not_harmonised": "not harmonised by the GWAS Catalog",
    "multi_allelic": "with several ALT alleles",
    "several_variants": "about a haplotype or an interaction of several variants",
    "not_selected": "with another value in the chosen column",
    "low_maf": "with a rarer minor allele than the minimum",
    "low_info": "with a lower imputation quality than the minimum",
    "p_zero": "with p = 0, read as 5e-324",
    "p_upper_bound": "with p given as a bound, read as that bound",
    "p_below_floor": "with p at a floor, refined from another column of p",
    "p_from_statistic": "with p = 0 or computed badly, refined from the test statistic",
    "zero_effect": "with an effect rounded to 0",
    "no_sign": "without a sign",
    "no_position": "without a position",
    "position_from_id": "with the position taken from the id",
    "alleles_from_id": "with the alleles taken from the id",
    "minus_strand": "on the minus strand, complemented",
    "bad_freq": "with a frequency that is not between 0 and 1, ignored",
    "bad_se": "with text in place of a standard error, ignored",
    "maf_unknown": "without a frequency to filter on",
    "info_unknown": "without an imputation quality to filter on",
}
# The roles that can be turned off to keep the rows of a fate.
_MARKED_BY = {
    "non_additive": ("test",),
    "failed_test": ("passed", "error"),
    "low_confidence": ("low_confidence",),
}


def inflation_notice(inflation: float) -> str:
    return f"Every χ² was divided by {inflation:g} (--inflation)."


class RowCounts:
    def __init__(self, parts: StudySources, plan: Plan, options: ReadOptions) -> None:
        self._parts, self._options, self._option = parts, options, options.flag("column")
        self._statistics_refine_p = plan.p_from_statistics
        self.rows_read = 0
        self.dropped: Counter[str] = Counter()
        self.notes: Counter[str] = Counter()
        self.broken: list[BrokenLine] = []
        self.z_distribution, self._filtered_z_distribution = ZDistribution(), ZDistribution()
        self.coverage = Coverage()
        self.repeats = RepeatFinder(len(parts.sources))
        self._scales = FrequencyScales(plan)
        self._with_rows: set[Source] = set()
        self._with_p: set[Source] = set()  # those with a row that was used, or that only a filter left out
        self._checks: Counter[str] = Counter()
        self._source = parts.sources[0]
        self._line, self._last_is_short = self._source.first_number, False

    def add(self, source: Source, outcome: ReadBlock) -> None:
        """Add a block's counts, and raise its errors. Blocks must come in order."""
        if source is not self._source:
            self._check_end()
            self._source, self._line = source, source.first_number
        if outcome.refusals:
            line, cause = outcome.refusals[0]
            raise InputError(f"{source.name}, {source.unit} {self._line + line:,}: {cause}.")
        self.rows_read += len(outcome.batch) + outcome.dropped.total()
        self.dropped += outcome.dropped
        self.notes += outcome.notes
        self._checks += outcome.checks
        self.z_distribution += outcome.z_distribution
        if outcome.filtered_z_distribution:
            self._filtered_z_distribution += outcome.filtered_z_distribution
        self.coverage.add(outcome.coverage)
        if self._parts.is_set:
            self._add_to_set(source, outcome)
        file = f", in {source.name}" if self._parts.is_set else ""
        self.broken += [BrokenLine(self._line + line, cause + file) for line, cause in outcome.faults]
        del self.broken[LISTED:]
        self._line += outcome.line_count
        self._last_is_short = outcome.last_is_short
        if self.dropped[BROKEN] > MAX_BROKEN_ROWS:
            raise self._too_broken(f"more than {MAX_BROKEN_ROWS:,}")

    def _add_to_set(self, source: Source, outcome: ReadBlock) -> None:
        self.repeats.add(source.name, outcome.batch)
        self._scales.add(source.name, outcome.batch, outcome.notes["bad_freq"])
        if len(outcome.batch) or outcome.dropped.total():
            self._with_rows.add(source)
        if len(outcome.batch) or any(outcome.dropped[fate] for fate in FILTERS):
            self._with_p.add(source)

    def _empty_file_warnings(self) -> Iterator[str]:
        empty = [source.name for source in self._parts.sources if source not in self._with_rows]
        without_p = self._with_rows - self._with_p
        unusable = [source.name for source in self._parts.sources if source in without_p]
        for what, files in (("a header but no rows", empty), ("no usable row", unusable)):
            if files:
                yield f"{counted(len(files), 'file')} with {what}, as a failed job may leave: {named(files)}."

    def _check_end(self) -> None:
        if self._last_is_short and self._source.ends_in_mid_line():
            raise InputError(
                f"{self._source.name} is truncated: it ends in the middle of line {self._line - 1:,}. "
                "Copy or download it again."
            )

    def _examples(self, count: int) -> str:
        return "; ".join(f"{self._source.unit} {each.line:,}: {each.cause}" for each in self.broken[:count])

    def _too_broken(self, how_many: str) -> InputError:
        return InputError(
            f"{self._parts.name}: {how_many} rows are broken ({self._examples(3)}). Mend the file, or if a "
            f"column was misunderstood, use {self._option} ROLE=NAME or ROLE=none."
        )

    def _way_to_keep(self, fate: str, names: dict[str, str]) -> str:
        if fate == "no_p":
            return f"{self._option} p=none takes p from the test statistic, if there is one."
        if fate in FILTERS:
            return f"Check {self._options.flag(FILTERS[fate])}."
        off = [f"{self._option} {role}=none" for role in _MARKED_BY.get(fate, ()) if role in names]
        return f"{' '.join(off)} keeps such rows." if off else ""

    def close(self, names: dict[str, str]) -> None:
        """Refuse a study that is cut short, too broken or without a usable row. `names` are its columns."""
        self._check_end()
        broken = self.dropped[BROKEN]
        if broken > max(5, 0.01 * self.rows_read) or broken > 0.5 * self.rows_read:
            raise self._too_broken(f"{broken:,} of {self.rows_read:,}")
        if not self.rows_read:
            raise InputError(f"{self._parts.name} has a header but no rows.")
        if not self.z_distribution.rows:
            reasons = ", ".join(f"{count:,} {FATES[fate]}" for fate, count in sorted(self.dropped.items()))
            hint = self._way_to_keep(self.dropped.most_common(1)[0][0], names)
            raise InputError(f"{self._parts.name} has no usable row: {reasons}. {hint}".strip())

        for role in ("maf", "info"):
            if self.notes[f"{role}_unknown"] == self.z_distribution.rows + self.dropped[f"low_{role}"]:
                option = self._options.flag(f"min_{role}")
                raise InputError(
                    f"{self._parts.name}: {names[role]} holds no value for {option} to filter on. "
                    f"Name another column with {self._option} {role}=NAME."
                )

    def notices(self, names: dict[str, str]) -> Iterator[str]:
        for source in self._parts.sources:
            if source.ends_in_mid_line():
                of = f" of {source.name}" if self._parts.is_set else ""
                yield f"The last line{of} has no line end. Check that the file is not cut short."
        if refined := self.notes["p_from_statistic"]:
            cause = "a p that is 0 or computed badly" if "df" in names else "p = 0"
            yield f"On {counted(refined, 'row')} with {cause}, p comes from the test statistic instead."
        for note in ("p_below_floor", "bad_freq", "bad_se", "maf_unknown", "info_unknown"):
            if self.notes[note]:
                yield f"Kept {FATES[note]}: {counted(self.notes[note], 'row')}."
        if inflation := self._options.inflation:
            yield inflation_notice(inflation)

    def _about_zeros(self, rows: int, names: dict[str, str]) -> str:
        statistic = next((names[role] for role in ("z", "se", "chisq") if role in names), None)
        if self._statistics_refine_p or not statistic:
            return f"Rows with p = 0 and no statistic to refine it were read as 5e-324: {rows:,}."
        return (
            f"Rows with p = 0 were read as 5e-324: {rows:,}. {statistic} does not refine it, as it is not "
            f"known to be of the same test. {self._option} names that test's own beta and se, z or chisq."
        )

    def warnings(self, names: dict[str, str]) -> Iterator[str]:
        options = self._options
        if broken := self.dropped[BROKEN]:
            yield f"Broken rows were left out: {broken:,} ({self._examples(LISTED)})."
        if zeros := self.notes["p_zero"]:
            yield self._about_zeros(zeros, names)
        if (failed := self.dropped["failed_test"]) > max(20, 0.5 * self.rows_read):
            yield f"{failed:,} rows are {FATES['failed_test']}. {self._way_to_keep('failed_test', names)}"
        if options.role == "current" and self.z_distribution.is_stronger_than(self._filtered_z_distribution):
            used = " or ".join(options.flag(name) for fate, name in FILTERS.items() if self.dropped[fate])
            kept, left_out = self.z_distribution.lambda_gc(), self._filtered_z_distribution.lambda_gc()
            yield (
                f"The rows kept by {used} are more significant than those left out (λ {kept:.2f} against "
                f"{left_out:.2f}). If the filter depends on this study's own p-values, the error rate does "
                "not hold."
            )
        yield from checks.statistic_warnings(self._checks, names, self._option)
        yield from self.coverage.species_warnings(options.autosomes)
        if self._parts.is_set:
            yield from self._empty_file_warnings()
            yield from self._scales.warnings()
        if self._parts.is_set and not self.dropped["not_selected"]:
            files = [source.name.rpartition("/")[2] for source in self._parts.sources]
            yield from self.coverage.gap_warnings(files, options.autosomes)
