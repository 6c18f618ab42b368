"""The variants in the GWAS Catalog's standard format, GWAS-SSF, and the metadata file that goes with it."""

from collections.abc import Iterable, Iterator
from datetime import UTC, datetime

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import yaml

from pvw_stream.genome.ids import Ids
from pvw_stream.quantities import counted
from pvw_stream.runtime.arrow_tables import numbers
from pvw_stream.steps.findings.hits import odds_ratios
from pvw_stream.store.stored import Stored
from pvw_stream.store.text import delimited, p_text
from pvw_stream.wording.message import Message, warning

_MISSING = "#NA"
P_DIGITS = 10  # enough to give back a p-value as the study wrote it
_REQUIRED = slice(2, 7)  # alleles, effect, standard error and frequency


def rsids(ids: pa.ChunkedArray) -> pa.Array:
    """Return the rsID by which each id is matched, such as rs1 for GSA-rs1, or null if it has none."""
    found = Ids(ids).rsids()
    rows, first = np.unique(found.rows, return_index=True)
    # An array over the ids' own bytes, in which rsIDs alternate with the gaps between them.
    starts = found.starts[first]
    bounds = np.append(np.column_stack([starts, starts + found.lengths[first]]), len(found.data))
    pieces = pa.StringArray.from_buffers(
        len(bounds) - 1, pa.py_buffer(bounds.astype(np.int32)), pa.py_buffer(found.data)
    )
    piece_of_row = np.full(len(ids), -1)
    piece_of_row[rows] = 2 * np.arange(len(rows))
    return pc.ascii_lower(pieces.take(pa.array(piece_of_row, mask=piece_of_row < 0)))


class SsfWriter:
    """Makes the lines of a GWAS-SSF file. Its `warnings` are complete once `lines` is exhausted."""

    def __init__(self, stored: Stored) -> None:
        self._stored, self._summary = stored, stored.summary
        autosomes = self._summary.options.reading.autosomes
        self._chromosomes = pa.array([*map(str, range(1, autosomes + 1)), "X", "Y", "MT"])
        self._left_out = self._coded_alleles = 0
        self._gaps: dict[str, int] = {}

    def _columns(self, variants: pa.Table) -> pa.Table:
        beta, se, freq = (variants[self._stored.variants.added_columns[x]] for x in ("beta", "se", "freq"))
        effect, interval = {"beta": beta}, {}
        if ratio_name := self._summary.joined.current.reading.ratio:
            ratio, lower, upper = (x.cast(pa.float32(), safe=False) for x in odds_ratios(beta, se))
            effect, interval = {ratio_name: ratio}, {"ci_upper": upper, "ci_lower": lower}
        return pa.table(
            {
                "chromosome": pc.add(pc.index_in(variants["chrom"], self._chromosomes), 1),
                "base_pair_location": variants["pos"],
                "effect_allele": variants["effect_allele"],
                "other_allele": variants["other_allele"],
                **effect,
                "standard_error": se,
                "effect_allele_frequency": freq,
                "p_value": p_text(numbers(variants["neg_log10_p"]), P_DIGITS),
                "rsid": rsids(variants["id"]),
                **interval,
                "n": pc.round(variants["n"]).cast(pa.int64(), safe=False),
                "pvw_weight": variants["weight"],
                "pvw_weighted_p": p_text(np.maximum(numbers(variants["neg_log10_p_weighted"]), 0), P_DIGITS),
            }
        )

    def lines(self, tables: Iterable[pa.Table]) -> Iterator[bytes | pa.Buffer]:
        header = self._columns(self._stored.variants.schema.empty_table()).column_names
        yield ("\t".join(header) + "\n").encode()
        for variants in tables:
            table = self._columns(variants)
            table = table.filter(pc.and_(*map(pc.is_valid, table.columns[:2])))
            self._left_out += len(variants) - len(table)
            for name in table.column_names[_REQUIRED]:
                self._gaps[name] = self._gaps.get(name, 0) + table[name].null_count
            coded = (
                pc.match_substring_regex(table[name], "[^ACGT]") for name in ("effect_allele", "other_allele")
            )
            self._coded_alleles += pc.sum(pc.or_(*coded), min_count=0).as_py()
            yield from delimited(table, missing=_MISSING)

    def messages(self, build: str | None) -> Iterator[Message]:
        if self._left_out:
            yield warning(
                f"Left out: {counted(self._left_out, 'variant')} without a position on an autosome, "
                "X, Y or MT, which GWAS-SSF cannot hold."
            )
        gaps = [f"{name} for {counted(count, 'variant')}" for name, count in self._gaps.items() if count]
        if gaps:
            yield warning(f"The result lacks values that the GWAS Catalog requires: {', '.join(gaps)}.")
        if self._coded_alleles:
            yield warning(
                "The GWAS Catalog takes only bases as alleles, not codes such as I and D "
                f"({counted(self._coded_alleles, 'variant')})."
            )
        if not build:
            yield warning(
                "The study's genome build is not known, so genome_assembly is NR. Give it with --build."
            )

    def metadata(self, file_name: str, md5: str, build: str | None) -> bytes:
        """Return the metadata that the result knows. The trait and the samples are for the author to add."""
        options = self._summary.options
        notes = "p_value is the study's own two-sided p-value"
        if options.reading.inflation not in (None, 1):
            notes += ", corrected for inflation, as is standard_error"
        notes += (
            ". n is the effective sample size. pvw_weight is the p-value weight from pvw_stream "
            f"{self._summary.provenance.versions['pvw_stream']} (method {options.weighting.method}), and "
            "pvw_weighted_p is the p-value tested over that weight, at most 1."
        )
        content = {
            "author_notes": notes,
            "date_metadata_last_modified": datetime.now(UTC).date(),
            "genome_assembly": build or "NR",
            "coordinate_system": "1-based",
            "data_file_name": file_name,
            "file_type": "GWAS-SSF v1.0",
            "data_file_md5sum": md5,
            "is_harmonised": False,
            "is_sorted": True,
        }
        return yaml.safe_dump(content, sort_keys=False, allow_unicode=True).encode(errors="replace")
