"""Tell a table of genes from one of variants, where no program's format does."""

import re
from collections.abc import Sequence

import pyarrow as pa
import pyarrow.compute as pc

from pvw_stream.sumstats.text.headers import header_key

_GENE_ID = r"(?i)^(ens[a-z]*g[0-9]{6,}(\.[0-9]+)?|gene[:_]?[0-9]+)$"
_VARIANT_ID = r"(?i)^rs[0-9]|[:_][0-9]{3,}"
_COLUMN_OF_GENES = re.compile(r"gene(id|name|symbol)?|(hgnc)?symbol|ensg|ensemblgeneid|entrez(id)?")
_COUNT_OF_VARIANTS = re.compile(r"(n|no|num|number)(of)?(snps?|var|vars|variants?|markers?)")
_NEARLY_ALL = 0.95


def are_genes(ids: pa.Array, id_column: str | None, header: Sequence[str]) -> bool:
    """Return whether the first rows of a file are each one gene.

    Their ids must differ, and either be spelt as only genes' are, or stand in a column of genes beside
    one that counts each row's variants. Variants that are listed under their gene meet neither rule.
    """

    def share_like(pattern: str) -> float:
        return float(pc.match_substring_regex(ids, pattern).true_count / len(ids))

    if not id_column:
        return False
    is_said = _COLUMN_OF_GENES.fullmatch(header_key(id_column)) and any(
        _COUNT_OF_VARIANTS.fullmatch(header_key(name)) for name in header
    )
    looks_so = share_like(_GENE_ID) >= _NEARLY_ALL or (is_said and share_like(_VARIANT_ID) <= 1 - _NEARLY_ALL)
    return bool(looks_so and pc.count_distinct(ids).as_py() >= _NEARLY_ALL * len(ids))
