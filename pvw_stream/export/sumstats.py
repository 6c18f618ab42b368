"""The variants as a plain table, under the names that PLINK's --clump, LDSC and FUMA expect."""

from collections.abc import Iterable, Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pvw_stream.export.gwas_ssf import P_DIGITS, rsids
from pvw_stream.quantities import counted, listed
from pvw_stream.runtime.arrow_tables import numbers
from pvw_stream.store.stored import Stored
from pvw_stream.store.text import delimited, p_text
from pvw_stream.wording.message import Message, notice

_STORED = {"A1": "effect_allele", "A2": "other_allele", "FRQ": "freq", "BETA": "beta", "SE": "se", "N": "n"}
_SMALLEST_DOUBLE = 323  # as -log10


def _has_values(stored: Stored, column: str) -> bool:
    return column in stored.schema("joined").names and any(
        piece[column].null_count < len(piece) for piece in stored.pieces("joined", [column])
    )


class SumstatsWriter:
    """Makes the lines of the table. Its `messages` are complete once `lines` is exhausted.

    LDSC drops every row that lacks a value, so a column that the study lacks altogether is left out.
    """

    def __init__(self, stored: Stored) -> None:
        self._view = stored.variants
        self._lacking = [name for name, column in _STORED.items() if not _has_values(stored, column)]
        self._z_for_beta = "BETA" in self._lacking and _has_values(stored, "z")
        self._tiny = 0

    def _columns(self, variants: pa.Table) -> pa.Table:
        place = pc.binary_join_element_wise(variants["chrom"], variants["pos"].cast(pa.string()), ":")
        own = {name: variants[self._view.added_columns.get(x, x)] for name, x in _STORED.items()}
        columns = {
            # These programs split lines at any space, and know no quotes.
            "SNP": pc.replace_substring_regex(
                pc.coalesce(rsids(variants["id"]), variants["id"], place), r'[\s"]', "_"
            ),
            "CHR": variants["chrom"],
            "BP": variants["pos"],
            **{name: own[name] for name in ("A1", "A2", "FRQ", "BETA", "SE")},
            "P": p_text(numbers(variants["neg_log10_p"]), P_DIGITS),
            "N": pc.round(own["N"]).cast(pa.int64(), safe=False),
            "P_WEIGHTED": p_text(np.maximum(numbers(variants["neg_log10_p_weighted"]), 0), P_DIGITS),
        }
        if self._z_for_beta:
            columns["Z"] = variants["z"]
        return pa.table(columns).drop_columns(self._lacking)

    def lines(self, tables: Iterable[pa.Table]) -> Iterator[bytes | pa.Buffer]:
        yield ("\t".join(self._columns(self._view.schema.empty_table()).column_names) + "\n").encode()
        for variants in tables:
            self._tiny += int(np.count_nonzero(numbers(variants["neg_log10_p"]) > _SMALLEST_DOUBLE))
            yield from delimited(self._columns(variants))

    def messages(self) -> Iterator[Message]:
        if self._lacking:
            instead = " Z gives the signs." if self._z_for_beta else ""
            yield notice(
                f"The study has no values for {listed(self._lacking)}, so the table has none.{instead}"
            )
        if self._tiny:
            yield notice(
                f"The table gives {counted(self._tiny, 'p-value')} below 1e-{_SMALLEST_DOUBLE} in full. "
                "Most programs read such a value as 0, and LDSC drops its row."
            )
