"""Run every real pair of studies in a folder of data: `python tools/evidence.py ../shared/data`.

Prints a line for each pair, and then the tables of docs/evidence.md. The pairs are all those of
`gene_level/PAIRS.tsv` and `gene_level_planned/PAIRS.tsv`, VARIANT_PAIRS in `pairs/`, and the parts of
`thirds/`. Every figure comes from `pv.run` and `pv.weigh`. A pair that fails stops the tool.
"""

import argparse
import csv
import gzip
import logging
import math
import statistics
import tempfile
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path

import pvw_stream as pv
from pvw_stream.weights.records import Relevance

METHODS = {
    "`bayes`": {"method": "bayes"},
    "`adaptive`, variants": {"method": "adaptive", "target": "variants"},
    "`adaptive`": {"method": "adaptive", "target": "loci"},
}
PLAIN, OURS, NEXT_BEST = "Without weights", "`adaptive`", "As many next best"
REPLICATED = {
    "Gained by `bayes`": ("`bayes`", "gained"),
    "Gained by `adaptive`": (OURS, "gained"),
    NEXT_BEST: (PLAIN, NEXT_BEST),
    "Lost by `adaptive`": (OURS, "lost"),
    "Found either way": (OURS, "other"),
}
QUIETLY = {"report": False, "quiet": True, "threads": 1}
LOOSER = 200  # times the level, to find the next best signals
SOYBEAN_TRAITS = ("yield", "height", "R8", "lodging", "protein", "oil", "size")


@dataclass(frozen=True)
class Pair:
    title: str
    current: str
    prior: str
    replication: str = ""
    options: dict = field(default_factory=dict)


@dataclass(frozen=True)
class Measured:
    counts: Counter  # by method; and by method, group and "found" or "nominal" in the replication study
    relevance: Relevance | None


def _immunochip(title: str, current: str, prior: str) -> Pair:
    """Return two studies from one file. It has no sample sizes, so they are taken to be equal."""
    positions, name = {"chrom": "CHR19", "pos": "BP19"}, "t1d_ra_immunochip.tsv.gz"
    columns = {"column": positions | {"p": current}, "prior_column": positions | {"p": prior}}
    return Pair(title, name, name, options=columns | {"n": 10_000, "prior_n": 10_000})


_DGI, _FUSION, _SARDINIA = "glucose_DGI.txt", "glucose_FUSION.txt.gz", "glucose_SardiNIA.tbl"
_EUROPEAN, _AFRICAN = "height_eur_genomewide.tsv.gz", "height_afr_genomewide.tsv.gz"
_C4D, _CARDIOGRAM, _INFARCTION = "cad_c4d.tsv.gz", "cad_cardiogram.tsv.gz", "mi_ukb.tsv.gz"
_HALVES, _HALF_SIZES = ("bmi_ukb_half1.tsv.gz", "bmi_ukb_half2.tsv.gz"), {"n": 234_070, "prior_n": 234_070}
_MEASURED, _PREDICTED = "bmd_ukb_measured_chr22.txt.gz", "bmd_ukb_predicted_chr22.txt.gz"
_COHORTS = "cohort1_genomewide.txt.gz", "cohort3_genomewide.txt.gz"
VARIANT_PAIRS = (
    Pair("Height, African ← European ancestry", _AFRICAN, _EUROPEAN),
    Pair("Height, European ← African ancestry", _EUROPEAN, _AFRICAN),
    Pair(
        "Height, East Asian ← UK Biobank, part of chromosome 22",
        "height_giant_eas_chr22.txt.gz",
        "height_ukb_chr22.fastGWA.gz",
    ),
    Pair("Head bone density, measured ← predicted, chromosome 22", _MEASURED, _PREDICTED),
    _immunochip("Type 1 diabetes ← rheumatoid arthritis, Immunochip", "T1D_pval", "RA_pval"),
    _immunochip("Rheumatoid arthritis ← type 1 diabetes, Immunochip", "RA_pval", "T1D_pval"),
    Pair("Heart disease, C4D ← CARDIoGRAM, 1,650 variants", _C4D, _CARDIOGRAM, _INFARCTION),
    Pair("Heart disease, CARDIoGRAM ← C4D, 1,650 variants", _CARDIOGRAM, _C4D, _INFARCTION),
    Pair("Body mass index, half of UK Biobank ← the other, 812 variants", *_HALVES, options=_HALF_SIZES),
    Pair("Glucose, FUSION ← DGI, three regions", _FUSION, _DGI, _SARDINIA),
    Pair("Glucose, DGI ← SardiNIA, three regions", _DGI, _SARDINIA, _FUSION, {"prior_n": 4106}),
    Pair("Glucose, SardiNIA ← FUSION, three regions", _SARDINIA, _FUSION, _DGI, {"n": 4106}),
    Pair("An unnamed trait, two cohorts", *_COHORTS, options={"n": 2587, "prior_n": 3546}),
)


def gene_level_pairs(folder: Path) -> Iterator[Pair]:
    def described(trait: str, study: str) -> str:
        """Return the trait without its code or remarks in brackets, and with the study's id."""
        name = trait.removeprefix("Diagnoses - main ICD10: ").split(" (")[0].split(" [")[0]
        if name != trait and trait.startswith("Diagnoses"):
            name = name.split(" ", 1)[1]
        return f"{name[0].upper()}{name[1:]} ({study})"

    with (folder / "PAIRS.tsv").open(newline="", encoding="utf-8") as file:
        for row in csv.DictReader(file, delimiter="\t"):
            title = " ← ".join(described(row[f"{side}_trait"], row[side]) for side in ("current", "prior"))
            yield Pair(title, *(row[x] and f"{row[x]}.tsv.gz" for x in ("current", "prior", "replication")))


def planned_pairs(folder: Path, kind: str) -> Iterator[Pair]:
    with (folder / "PAIRS.tsv").open(newline="", encoding="utf-8") as file:
        for row in csv.DictReader(file, delimiter="\t"):
            files = (row[x] and f"{row[x]}.genes.out.gz" for x in ("current", "prior", "replication"))
            if row["kind"] == kind:
                yield Pair(f"{row['traits']} ({row['current']} ← {row['prior']})", *files)


def soybean_pairs(folder: Path, **more: str) -> Iterator[Pair]:
    """Yield each trait's thirds. LD reaches over tens of Mb, so only r² parts the signals of a chromosome."""
    options = {"ld_reference": folder / "geno", "clump_distance": "100Mb", **more}
    for trait in SOYBEAN_TRAITS:
        yield Pair(f"Soybean, {trait}", *(f"{trait}.part{k}.tsv.gz" for k in (1, 2, 3)), options)


def eqtl_pairs(folder: Path, scratch: Path) -> Iterator[Pair]:
    for name in ("panel.bed", "panel.bim", "panel.fam"):
        (scratch / name).write_bytes(gzip.decompress((folder / f"{name}.gz").read_bytes()))
    yield Pair("Human eQTLs", *(f"part{k}.parquet" for k in (1, 2, 3)), {"ld_reference": scratch / "panel"})


def sets_of_pairs(data: Path, scratch: Path) -> dict[str, tuple[Path, Iterable[Pair]]]:
    genes, planned = data / "gene_level", data / "gene_level_planned"
    soybean, eqtl = data / "thirds/soybean", data / "thirds/eqtl"
    return {
        "Genes, planned": (planned, planned_pairs(planned, "related")),
        "Genes, unrelated controls": (planned, planned_pairs(planned, "control")),
        "Genes, earlier": (genes, gene_level_pairs(genes)),
        "Variants": (data / "pairs", VARIANT_PAIRS),
        "Human eQTLs": (eqtl, eqtl_pairs(eqtl, scratch)),
        "Soybean": (soybean, soybean_pairs(soybean)),
        "Soybean, level from the panel": (soybean, soybean_pairs(soybean, effective_tests="panel")),
    }


def found_in(summary: dict) -> int:
    """Return the independent signals; without a panel the signals, and without positions the hits."""
    return (summary["independent_signals"] or summary["signals"] or summary["hits"])["weighted"]


def next_best(out: Path, level: float, count: int) -> list[bool]:
    """Return whether each replicates, of the `count` strongest unweighted signals that miss the level."""
    looser = {"method": "unweighted", "threshold": LOOSER * level, "effective_tests": "none"}
    with pv.weigh(out, **looser, **QUIETLY) as results:
        table = results.sql(
            f"SELECT neg_log10_replication_p > {-math.log10(0.05)} AND replication_same_sign IS NOT FALSE "
            f"FROM signals WHERE neg_log10_p < {-math.log10(level)} AND independent IS NOT FALSE "
            f"AND neg_log10_replication_p IS NOT NULL ORDER BY neg_log10_p DESC, signal LIMIT {count}"
        )
    return table.column(0).to_pylist()


def measure(pair: Pair, folder: Path) -> Measured:
    third = {"replication": folder / pair.replication} if pair.replication else {}
    with tempfile.TemporaryDirectory() as scratch:
        out = Path(scratch, "out")
        first = {"method": "unweighted", "windows": "none", **third, **pair.options, **QUIETLY}
        with pv.run(folder / pair.current, folder / pair.prior, out=out, **first) as results:
            counts, level = Counter({PLAIN: found_in(results.summary)}), results.summary["weights"]["q"]
            (relevance,) = results.summary["relevance"]
        for method, options in METHODS.items():
            with pv.weigh(out, **options, **QUIETLY) as results:
                counts[method], study = found_in(results.summary), results.summary["replication_study"]
            for group in ("gained", "lost", "other") if study else ():
                replicated = (study["independent_counts"] or study["counts"])[group]
                counts[method, group, "found"] = replicated["found"]
                counts[method, group, "nominal"] = replicated["nominal"]
        if counts[OURS, "gained", "found"]:
            others = next_best(out, level, counts[OURS, "gained", "found"])
            counts[PLAIN, NEXT_BEST, "found"], counts[PLAIN, NEXT_BEST, "nominal"] = len(others), sum(others)
    return Measured(counts, relevance and Relevance(**relevance))


def show(*cells: str) -> None:
    print("| " + " | ".join(cells) + " |", flush=True)


def show_head(*headings: str) -> None:
    print("\n| " + " | ".join(headings) + " |\n|---" + "|--:" * (len(headings) - 1) + "|")


def found_cells(counts: Counter) -> list[str]:
    return [f"{counts[method]:,}" for method in (PLAIN, *METHODS)]


def replicated_cells(counts: Counter) -> list[str]:
    shares = [(counts[*key, "nominal"], counts[*key, "found"]) for key in REPLICATED.values()]
    return [f"{nominal}/{found}" if found else "" for nominal, found in shares]


def show_totals(sets: dict[str, list[Measured]]) -> None:
    totals = {title: sum((each.counts for each in pairs), Counter()) for title, pairs in sets.items()}
    show_head("Signals", "Pairs", PLAIN, *METHODS, "Pairs up, down", "Median relevance", "Clear relation")
    for title, pairs in sets.items():
        gains = [each.counts[OURS] - each.counts[PLAIN] for each in pairs]
        changed = f"{sum(gain > 0 for gain in gains)}, {sum(gain < 0 for gain in gains)}"
        relevances = [each.relevance for each in pairs if each.relevance]
        median = statistics.median(each.ratio for each in relevances)
        clear = sum(each.relation == "clear" for each in relevances)
        show(title, str(len(pairs)), *found_cells(totals[title]), changed, f"{median:.1f}", str(clear))
    show_head("Replicated", *REPLICATED)
    for title, total in totals.items():
        show(title, *replicated_cells(total))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="a folder with any of those above")
    parser.add_argument("words", nargs="?", default="", help="run only the sets with these in their name")
    given = parser.parse_args()
    logging.getLogger("pvw_stream").setLevel(logging.ERROR)
    measured = {}
    with tempfile.TemporaryDirectory() as scratch:
        sets = sets_of_pairs(given.data, Path(scratch))
        chosen = [title for title, (folder, _) in sets.items() if folder.is_dir() and given.words in title]
        if not chosen:
            parser.error(f"{given.data} has no such set of pairs")
        for title in chosen:
            folder, pairs = sets[title]
            show_head(title, PLAIN, *METHODS, "Relevance", *REPLICATED)
            for pair in pairs:
                found = measure(pair, folder)
                measured.setdefault(title, []).append(found)
                relevance = found.relevance and f"{found.relevance.ratio:.1f}, {found.relevance.relation}"
                show(pair.title, *found_cells(found.counts), relevance or "", *replicated_cells(found.counts))
    show_totals(measured)


if __name__ == "__main__":
    main()
