"""The one definition of a table of signals, for the report and for paper_table.tsv."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import pyarrow as pa
import pyarrow.compute as pc

from pvw_stream.config.summary import Summary
from pvw_stream.quantities import file_name, format_bases, shortened
from pvw_stream.report.tables import MISSING, Column, TableRow, format_real, format_share, p_column
from pvw_stream.schemas import RATIOS
from pvw_stream.weights.registry import scheme_of

NOT_IN_PANEL, BY_ANOTHER = "†", "*"
_LARGEST_LOG_RATIO = 700  # whose exponential a double holds
_NEEDED = {
    "both": (
        " It is the threshold for weighted p, times the weight for the sign of the effect that was seen. "
        "Each sign has its own, and the weight shown is their mean."
    ),
    "prior": (
        " It is the threshold for weighted p times the weight: doubled for an effect with the prior's sign, "
        "and 0 for one against it."
    ),
    "ignore": " It is the threshold for weighted p, times the weight.",
}

Cells = Callable[[Sequence[TableRow]], list[str]]


@dataclass(frozen=True)
class SignalColumn:
    """A column of the page, which can stand for several of the file."""

    heading: str
    fields: Mapping[str, str]  # the file's headings, and their columns of `in_words(signals)`
    cells: Cells
    meaning: str = ""
    is_number: bool = True

    def is_filled(self, rows: Sequence[TableRow]) -> bool:
        return any(row.get(name) is not None for row in rows for name in self.fields.values())

    def of(self, rows: Sequence[TableRow]) -> Column:
        return self.heading, self.is_number, self.cells(rows)


def in_words(signals: pa.Table) -> pa.Table:
    """Return a table of signals with further columns that put its flags into words."""
    for name, flag, if_true, if_false in (
        ("novelty", "known", "known", "new"),
        ("found", "found_unweighted", "either way", "gained"),
        ("sign", "replication_same_sign", "same", "opposite"),
    ):
        if flag in signals.column_names:
            signals = signals.append_column(name, pc.if_else(signals[flag], if_true, if_false))
    return signals


def _each(show: Callable[[TableRow], str]) -> Cells:
    return lambda rows: list(map(show, rows))


def _plain(heading: str, name: str, show: Callable[..., str], meaning: str = "") -> SignalColumn:
    """Return a column that is the same on the page and in the file."""
    cells = _each(lambda row: MISSING if row[name] is None else show(row[name]))
    return SignalColumn(heading, {heading: name}, cells, meaning, is_number=show is not _short)


def _short(text: str) -> str:
    return shortened(text, 30)


def _p(heading: str, name: str, meaning: str) -> SignalColumn:
    in_file = " ".join("P" if word == "p" else word for word in heading.split())
    return SignalColumn(heading, {in_file: name}, lambda rows: p_column(heading, rows, name)[2], meaning)


def to_two_digits_of(error: float | None, *values: float | None) -> list[str]:
    """Format the values with as many decimals as give their error two digits."""
    size = error
    if not size:  # then a tenth of the largest value stands in
        size = max(abs(value or 0) for value in values) / 10 or 1
    decimals = max(0, 1 - math.floor(math.log10(size))) if math.isfinite(size) else 0
    form = f".{decimals}f" if decimals < 7 and size < 1e6 else ".3g"
    return [MISSING if value is None else format(value, form).replace("-", "−") for value in values]


def _beta(heading: str, prefix: str, meaning: str) -> SignalColumn:
    def show(row: TableRow) -> str:
        beta, se = row[f"{prefix}beta"], row[f"{prefix}se"]
        shown = to_two_digits_of(se, beta, se)
        return shown[0] if beta is None or se is None else f"{shown[0]} ({shown[1]})"

    return SignalColumn(heading, {"Beta": f"{prefix}beta", "SE": f"{prefix}se"}, _each(show), meaning)


def _ratio(kind: str, short: str) -> SignalColumn:
    def show(row: TableRow) -> str:
        ratio, lower, upper = (row[name] for name in RATIOS[kind])
        if lower is None:
            return MISSING if ratio is None else f"{ratio:.3g}"
        return "{} ({}–{})".format(*to_two_digits_of(min(ratio - lower, 0.99 * lower), ratio, lower, upper))

    name = kind.replace("_", " ")
    fields = dict(zip((name.capitalize(), "Lower 95% CI", "Upper 95% CI"), RATIOS[kind], strict=True))
    meaning = f"The {name} for each copy of the effect allele, and its confidence interval."
    return SignalColumn(f"{short} (95% CI)", fields, _each(show), meaning)


def _frequency(share: float) -> str:
    if share < 0.01:
        return f"{share:.2g}"
    return f"{share:.3f}" if share <= 0.99 else f"{share:.6g}"


def lead(summary: Summary) -> SignalColumn:
    def show(row: TableRow) -> str:
        name = _short(row["lead_id"] or MISSING)
        return f"{name} {NOT_IN_PANEL}" if row.get("in_panel") is False else name

    panel, meaning = summary.findings.panel, ""
    if panel and panel.hits_found < panel.hits:
        meaning = f"{NOT_IN_PANEL} marks one that the LD panel lacks."
    return SignalColumn("Lead variant", {"Lead variant": "lead_id"}, _each(show), meaning, is_number=False)


def position(summary: Summary) -> SignalColumn:
    cells = _each(lambda row: f"{_short(row['chrom'])}:{row['lead_pos']:,}" if row["lead_pos"] else MISSING)
    build = f", on {summary.genome.name}" if summary.genome.name else ""
    meaning = f"The chromosome and the {'middle of the gene' if summary.of_genes else 'base'}{build}."
    fields = {"Chromosome": "chrom", "Position": "lead_pos"}
    return SignalColumn("Position", fields, cells, meaning, is_number=False)


def gene(summary: Summary) -> SignalColumn:
    def show(row: TableRow) -> str:
        if row["nearest_gene"] is None:
            return MISSING
        name, bases = _short(row["nearest_gene"]), row["gene_distance"]
        if bases >= 1000:
            return f"{name} ({bases / 1000:,.0f} kb)"
        return f"{name} ({bases} bp)" if bases else name

    if summary.of_genes:
        return SignalColumn("Name", {"Name": "nearest_gene"}, _each(show), is_number=False)
    fields = {"Nearest gene": "nearest_gene", "Distance to gene": "gene_distance"}
    meaning = "With its distance, unless the lead is inside it. It need not be the causal gene."
    return SignalColumn("Nearest gene", fields, _each(show), meaning, is_number=False)


def _effects(summary: Summary) -> Iterator[SignalColumn]:
    alleles = {"Effect allele": "effect_allele", "Other allele": "other_allele"}
    cells = _each(lambda row: "/".join(shortened(row[name] or "?", 8) for name in alleles.values()))
    yield SignalColumn("EA/OA", alleles, cells, "The effect allele and the other allele.", is_number=False)
    cells = _plain("", "freq", _frequency).cells
    yield SignalColumn("EAF", {"Effect allele frequency": "freq"}, cells, "The effect allele's frequency.")
    reading = summary.joined.current.reading
    if reading.ratio and reading.short_ratio:
        yield _ratio(reading.ratio, reading.short_ratio)
    else:
        yield _beta("β (SE)", "", "The effect of each copy of the effect allele, and its standard error.")


def _is_weighted(summary: Summary) -> bool:
    return scheme_of(summary.options.weighting).changes_weights


def evidence(summary: Summary) -> Iterator[SignalColumn]:
    """Yield the columns by which a decision can be checked."""
    inflation = summary.options.reading.inflation
    divided = f" It is after dividing χ² by {inflation:g}, which also widens each SE." if inflation else ""
    yield _p("p", "neg_log10_p", f"The current study's two-sided p-value.{divided}")
    needed = "The lead is significant if its p is at most this."
    if _is_weighted(summary):
        needed += _NEEDED[summary.tested.weights.direction]
    yield _p("p needed", "neg_log10_p_needed", needed)
    if _is_weighted(summary):
        meaning = "Its share of the error rate, where the average variant has 1."
        yield _plain("Weight", "weight", format_real, meaning)
    if priors := summary.options.priors:
        which = f"the first prior, {shortened(priors[0].name)}" if len(priors) > 1 else "the prior study"
        heading = "First prior p" if len(priors) > 1 else "Prior p"
        yield _p(heading, "neg_log10_prior_p", f"The lead's p-value in {which}, or a dash if that lacks it.")


def weighted_p() -> SignalColumn:
    meaning = (
        "The p that was tested, which can allow for the effect's sign, over the weight. It is held to one "
        "level for all variants, and decides as p and the p needed do."
    )
    return _p("Weighted p", "neg_log10_p_weighted", meaning)


def _credible_set() -> SignalColumn:
    def show(row: TableRow) -> str:
        alone, with_prior = row["set_size"], row["set_size_with_prior"]
        if alone is None:
            return MISSING
        return f"{alone:,}" if with_prior is None else f"{alone:,} ({with_prior:,})"

    fields = {"Credible set size": "set_size", "Credible set size with prior": "set_size_with_prior"}
    meaning = (
        "How many variants it takes to hold the causal one with a chance of 95%, if there is just one; in "
        "brackets, with the help of any prior. signal_sets.tsv lists them."
    )
    return SignalColumn("Credible set", fields, _each(show), meaning)


def _is_by_another(row: TableRow) -> bool:
    return row["replication_id"] not in (None, row["lead_id"] or f"{row['chrom']}:{row['lead_pos']}")


def _replication() -> Iterator[SignalColumn]:
    def cells(rows: Sequence[TableRow]) -> list[str]:
        texts = p_column("", rows, "neg_log10_replication_p")[2]
        return [BY_ANOTHER * _is_by_another(row) + text for row, text in zip(rows, texts, strict=True)]

    meaning = (
        f"The two-sided p-value in the replication study. If that lacks the lead, {BY_ANOTHER} marks a "
        "look-up by the signal's next strongest variant, and a dash that there was none."
    )
    fields = {"Replication variant": "replication_id", "Replication P": "neg_log10_replication_p"}
    yield SignalColumn("Replication p", fields, cells, meaning)
    meaning = "Of the effect in the replication study, against that in the current one."
    sign = _plain("", "sign", _short).cells
    yield SignalColumn("Sign", {"Replication sign": "sign"}, sign, meaning, is_number=False)


def main_columns(summary: Summary) -> list[SignalColumn]:
    """Return the columns of a paper's first table. Whoever shows them leaves out those that are empty."""
    number = _plain("", "signal", str).cells
    columns = [SignalColumn("No.", {"Signal": "signal"}, number, "The signal's number in signals.tsv.")]
    columns += [lead(summary), position(summary), gene(summary), *_effects(summary), *evidence(summary)]
    if len(summary.options.priors) > 1:
        columns.append(
            _plain("Earned by", "earned_by", _short, "The prior that gave a gained lead its weight.")
        )
    loci = summary.options.loci
    meaning = (
        f"New if nothing in {file_name(loci.known or '')} lies within {format_bases(loci.signal_distance)} "
        "of the lead."
    )
    return [*columns, *_replication(), _credible_set(), _plain("Known or new", "novelty", _short, meaning)]


def _prior_hit(row: TableRow) -> str:
    if row["in_prior"]:
        return "yes"
    if row["near_prior_hit"] is None:
        return "no data"
    return "nearby" if row["near_prior_hit"] else "no"


def _prior_details(summary: Summary) -> Iterator[SignalColumn]:
    ratio, several = summary.joined.priors[0].study.reading.short_ratio, len(summary.joined.priors) > 1
    meaning = f"The effect in the {'first ' * several}prior, for the same allele."
    yield _beta(f"Prior log {ratio} (SE)" if ratio else "Prior β (SE)", "prior_", meaning)
    if not summary.of_genes:  # 5e-8 is no threshold for genes
        meaning = (
            f"Whether {'any' if several else 'the'} prior had p ≤ 5e-8 at one of the signal's hits, or only "
            f"nearby, within {format_bases(summary.options.loci.signal_distance)}. A no does not make it new."
        )
        yield SignalColumn("Prior hit", {"": "lead_pos"}, _each(_prior_hit), meaning, is_number=False)


def _shrunk(summary: Summary) -> SignalColumn:
    as_ratio = summary.joined.current.reading.short_ratio

    def show(row: TableRow) -> str:
        beta, se = row["beta_shrunk"], row["se"]
        if beta is None or (as_ratio and beta > _LARGEST_LOG_RATIO):
            return MISSING
        if as_ratio:
            return to_two_digits_of(se and 2 * se * math.exp(beta), math.exp(beta))[0]
        return to_two_digits_of(se, beta)[0]

    meaning = (
        "The effect corrected for the winner's curse: use it to plan or judge a replication. It is right on "
        "average, and not for each signal. A strong prior can lift it above the effect that was seen."
    )
    return SignalColumn(f"Shrunk {as_ratio or 'β'}", {"": "beta_shrunk"}, _each(show), meaning)


def hits() -> SignalColumn:
    return _plain("Hits", "num_hits", "{:,}".format, "How many significant variants it has.")


def further_columns(summary: Summary) -> list[SignalColumn]:
    """Return the columns that the report folds away, and that paper_table.tsv leaves to signals.tsv."""
    columns = [_plain("N", "n", "{:,.0f}".format, "The lead's sample size."), hits(), _shrunk(summary)]
    if _is_weighted(summary):
        columns.append(weighted_p())
    meaning = "Of its best hit, which need not be the lead, given the stronger signals and the panel's LD."
    columns.append(_p("Conditional p", "neg_log10_p_conditional", meaning))
    if summary.joined.priors:
        columns += _prior_details(summary)
    meaning = "The chance that the prior's signal is at the same variant. Close proxies are not told apart."
    columns.append(_plain("Same variant", "same_variant_probability", format_share, meaning))
    if study := summary.findings.replication_study:
        ratio = study.study.reading.short_ratio
        heading = f"Replication log {ratio} (SE)" if ratio else "Replication β (SE)"
        columns.append(_plain("Looked up by", "replication_id", _short))
        columns.append(_beta(heading, "replication_", "For the effect allele of the variant looked up."))
    return columns
