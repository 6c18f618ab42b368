"""The page's tables of signals, loci and places."""

import math
from collections.abc import Iterator, Sequence

import pyarrow as pa
import pyarrow.compute as pc

from pvw_stream.config.summary import Summary
from pvw_stream.quantities import shortened
from pvw_stream.report import tables as page
from pvw_stream.report.tables import MISSING, Column, PageTable, TableRow, largest
from pvw_stream.schemas import RATIOS
from pvw_stream.store.tables import Tables
from pvw_stream.weights.registry import scheme_of
from pvw_stream.wording.regions import leniency

NOT_IN_PANEL = "†"
_LARGEST_LOG_RATIO = 700  # whose exponential a double holds


def _to_two_digits_of(error: float | None, *values: float | None) -> list[str]:
    """Format the values with as many decimals as give their error two digits."""
    size = error
    if not size:  # then a tenth of the largest value stands in
        size = max(abs(value or 0) for value in values) / 10 or 1
    decimals = max(0, 1 - math.floor(math.log10(size))) if math.isfinite(size) else 0
    form = f".{decimals}f" if decimals < 7 and size < 1e6 else ".3g"
    return [MISSING if value is None else format(value, form).replace("-", "−") for value in values]


def _beta(beta: float | None, se: float | None) -> str:
    shown = _to_two_digits_of(se, beta, se)
    return shown[0] if beta is None or se is None else f"{shown[0]} ({shown[1]})"


def _ratio(row: TableRow, kind: str) -> str:
    ratio, lower, upper = (row[name] for name in RATIOS[kind])
    if lower is None:
        return MISSING if ratio is None else f"{ratio:.3g}"
    return "{} ({}–{})".format(*_to_two_digits_of(min(ratio - lower, 0.99 * lower), ratio, lower, upper))


def _frequency(share: float | None) -> str:
    if share is None:
        return MISSING
    if share < 0.01:
        return f"{share:.2g}"
    return f"{share:.3f}" if share <= 0.99 else f"{share:.6g}"


def _gene(row: TableRow) -> str:
    if row["nearest_gene"] is None:
        return MISSING
    name, bases = shortened(row["nearest_gene"], 30), row["gene_distance"]
    if bases >= 1000:
        return f"{name} ({bases / 1000:,.0f} kb)"
    return f"{name} ({bases} bp)" if bases else name


def _genes(rows: Sequence[TableRow], summary: Summary) -> list[Column]:
    return (
        [("Name" if summary.of_genes else "Nearest gene", False, list(map(_gene, rows)))]
        if summary.findings.genes
        else []
    )


def _effects(rows: Sequence[TableRow], summary: Summary) -> list[Column]:
    """Return those of the columns for alleles, frequency and effect that the study has."""
    alleles = [
        "/".join(shortened(row[name] or "?", 8) for name in ("effect_allele", "other_allele")) for row in rows
    ]
    reading = summary.joined.current.reading
    effect = (
        (f"{reading.short_ratio} (95% CI)", True, [_ratio(row, reading.ratio) for row in rows])
        if reading.ratio
        else ("β (SE)", True, [_beta(row["beta"], row["se"]) for row in rows])
    )
    columns = {
        "effect_allele": ("EA/OA", False, alleles),
        "freq": ("EAF", True, [_frequency(row["freq"]) for row in rows]),
        "beta": effect,
    }
    return [column for name, column in columns.items() if any(row[name] is not None for row in rows)]


def _prior_hit(row: TableRow) -> str:
    if row["in_prior"]:
        return "yes"
    if row["near_prior_hit"] is None:
        return "no data"
    return "nearby" if row["near_prior_hit"] else "no"


def _prior(rows: Sequence[TableRow], summary: Summary) -> list[Column]:
    if not summary.joined.priors:
        return []

    columns = [page.p_column("Prior p", rows, "neg_log10_prior_p")]
    if not summary.of_genes:  # 5e-8 is no threshold for genes
        columns.append(("Prior hit", False, list(map(_prior_hit, rows))))
    if any(row["prior_beta"] is not None for row in rows):
        ratio = summary.joined.priors[0].study.reading.short_ratio
        heading = f"Prior log {ratio} (SE)" if ratio else "Prior β (SE)"
        columns.insert(0, (heading, True, [_beta(row["prior_beta"], row["prior_se"]) for row in rows]))
    return columns


def has_shrunk_effects(tables: Tables) -> bool:
    pieces = (piece for view in ("signals", "lost_signals") for piece in tables.pieces(view, ["beta_shrunk"]))
    return any(piece["beta_shrunk"].null_count < len(piece) for piece in pieces)


def _shrunk(rows: Sequence[TableRow], summary: Summary) -> list[Column]:
    as_ratio = summary.joined.current.reading.short_ratio

    def cell(row: TableRow) -> str:
        beta, se = row["beta_shrunk"], row["se"]
        if beta is None or (as_ratio and beta > _LARGEST_LOG_RATIO):
            return MISSING
        if as_ratio:
            return _to_two_digits_of(se and 2 * se * math.exp(beta), math.exp(beta))[0]
        return _to_two_digits_of(se, beta)[0]

    known = any(row["beta_shrunk"] is not None for row in rows)
    return [(f"Shrunk {as_ratio or 'β'}", True, list(map(cell, rows)))] if known else []


def _replication(rows: Sequence[TableRow], summary: Summary) -> list[Column]:
    study = summary.findings.replication_study
    if not study:
        return []

    def variant(row: TableRow) -> str:
        is_lead = row["replication_id"] == (row["lead_id"] or f"{row['chrom']}:{row['lead_pos']}")
        return "lead" if is_lead else shortened(row["replication_id"] or "not found", 30)

    columns = [("Looked up by", False, list(map(variant, rows)))]
    if any(row["replication_beta"] is not None for row in rows):
        ratio = study.study.reading.short_ratio
        heading = f"Replication log {ratio} (SE)" if ratio else "Replication β (SE)"
        columns.append(
            (heading, True, [_beta(row["replication_beta"], row["replication_se"]) for row in rows])
        )
    if study.signed:
        words = {True: "same", False: "opposite", None: MISSING}
        columns.append(("Sign", False, [words[row["replication_same_sign"]] for row in rows]))
    return [*columns, page.p_column("Replication p", rows, "neg_log10_replication_p")]


def _earned_by(rows: Sequence[TableRow], summary: Summary) -> list[Column]:
    told = len(summary.joined.priors) > 1 and any(row.get("earned_by") for row in rows)
    return [page.text_column("Earned by", rows, "earned_by")] if told else []


def _lead_id(row: TableRow) -> str:
    name = shortened(row["lead_id"] or MISSING, 30)
    return f"{name} {NOT_IN_PANEL}" if row["in_panel"] is False else name


def _signal_columns(rows: Sequence[TableRow], summary: Summary) -> list[Column]:
    return [
        ("Lead variant", False, list(map(_lead_id, rows))),
        ("Position", False, [f"{shortened(row['chrom'], 30)}:{row['lead_pos']:,}" for row in rows]),
        *_genes(rows, summary),
        *_effects(rows, summary),
        *_shrunk(rows, summary),
        *page.evidence_columns(rows, scheme_of(summary.options.weighting).changes_weights),
        *_replication(rows, summary),
        *_prior(rows, summary),
        *_earned_by(rows, summary),
        page.count_column("Hits", rows, "num_hits"),
    ]


def _locus_columns(rows: Sequence[TableRow], summary: Summary) -> list[Column]:
    return [
        page.text_column("Lead variant", rows, "lead_id"),
        page.range_column(rows),
        *_genes(rows, summary),
        *_effects(rows, summary),
        *page.evidence_columns(rows, scheme_of(summary.options.weighting).changes_weights),
        *_earned_by(rows, summary),
        page.count_column("Hits", rows, "num_hits"),
    ]


def _rows_where(tables: Tables, view: str, column: str, value: bool) -> Iterator[pa.Table]:
    return (piece.filter(pc.equal(piece[column], value)) for piece in tables.pieces(view))


def findings(tables: Tables, summary: Summary, view: str) -> list[PageTable]:
    """Return the tables of "signals" or of "loci".

    The gained get their own, as they are the weakest and would be the first to be cut from a long table.
    """
    describe = _signal_columns if view == "signals" else _locus_columns

    def found(title: str, note: str, *, also_unweighted: bool) -> PageTable:
        pieces = _rows_where(tables, view, "found_unweighted", also_unweighted)
        rows, total = largest(pieces, "neg_log10_p_weighted", page.MOST_ROWS)
        return PageTable(title, note, describe(rows, summary), total, f"{view}.tsv")

    if not scheme_of(summary.options.weighting).changes_weights:
        return [found(view.capitalize(), "The lead variant has the smallest p.", also_unweighted=True)]
    gained = found(
        f"Gained {view}",
        "Found only with weights. The lead variant has the smallest weighted p.",
        also_unweighted=False,
    )
    rows, total = largest(tables.pieces(f"lost_{view}"), "neg_log10_p", page.MOST_ROWS)
    lost = PageTable(
        f"Lost {view}",
        "Found only without weights. The hits and the lead variant are those of the unweighted test.",
        describe(rows, summary),
        total,
        f"the output of pvw export OUT lost_{view}",
    )
    return [gained, lost, found(f"{view.capitalize()} found either way", "", also_unweighted=True)]


def places(tables: Tables, summary: Summary) -> list[PageTable]:
    def table(title: str, note: str, *, regional_only: bool) -> PageTable:
        pieces = _rows_where(tables, "places", "regional_only", regional_only)
        rows, total = largest(pieces, "neg_log10_p_adjusted", page.MOST_ROWS)
        columns = [
            page.range_column(rows),
            page.count_column("Smallest regions", rows, "num_regions"),
            page.text_column("Level of the best", rows, "level"),
            *([page.text_column("Region", rows, "name")] if any(row["name"] for row in rows) else []),
            page.p_column("Adjusted p", rows, "neg_log10_p_adjusted"),
            page.text_column("Lead variant", rows, "lead_id"),
            *_genes(rows, summary),
        ]
        return PageTable(title, note, columns, total, "places.tsv")

    note = (
        "Their variants are significant together, though none would be alone at the same level, and no hit "
        "lies in them or within the locus distance."
    )
    if summary.scanned.regional_tests is None:
        note = (
            "No hit lies in them or within the locus distance. An earlier pvw did not check whether one "
            "variant would do alone, as pvw scan OUT does."
        )
    if caveat := leniency(summary):
        note += f" They were {caveat}."
    return [
        table("Places found only by combining", note, regional_only=True),
        table("Other places", "Each is at or near a variant that needs no combining.", regional_only=False),
    ]
