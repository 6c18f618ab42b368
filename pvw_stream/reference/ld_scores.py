"""Read LD scores as LDSC and PolyFun write them, or from any table with a column of total scores."""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa

from pvw_stream.errors import InputError
from pvw_stream.paths import score_files
from pvw_stream.quantities import shortened
from pvw_stream.reference.value_columns import LD_SCORES
from pvw_stream.reference.value_tables import ValueTable
from pvw_stream.sumstats.text.numbers import read_numbers
from pvw_stream.sumstats.text.strings import as_text

# Shares of scores below 1. A total score holds the variant's r² with itself, so only noise takes it there:
# in eur_w_ld_chr, 0.1% are. LDSC gives the scores of one annotation the same file names and column.
DOUBTFUL_SHARE, _REFUSED_SHARE = 0.03, 0.25


class Scores:
    """The files of --ld-scores. To open them checks the first.

    LDSC's M files are not read. They scale the slope to a heritability, and leave the intercept as it is.
    """

    def __init__(self, prefix: str, column: str | None = None) -> None:
        self.table = ValueTable(score_files(prefix), LD_SCORES, column)
        self.count = self.below_one = 0  # of the scores that have been read

    def batches(self) -> Iterator[pa.RecordBatch]:
        """Yield the rows of all files in order: what names the variant, and the score as `value`."""
        for rows in self.table.rows():
            cells = as_text(rows.cells)
            scores, unreadable = read_numbers(cells, "statistic", rows.decimal_comma)
            bad = np.flatnonzero(unreadable | np.isinf(scores))
            if len(bad):
                cell = shortened(cells[bad[0]].as_py())
                raise InputError(f"{rows.file}, line {rows.lines[bad[0]]:,}: {cell!r} is not an LD score.")
            self.count += int(np.count_nonzero(~np.isnan(scores)))
            self.below_one += int(np.count_nonzero(scores < 1))
            yield rows.variants.append_column("value", pa.array(scores))

    def check_totals(self) -> None:
        """Refuse scores that cannot be sums over all variants, once they have been read."""
        if self.below_one > _REFUSED_SHARE * self.count:
            raise InputError(
                f"--ld-scores: {self.below_one / self.count:.0%} of the scores in the column "
                f"{self.table.column} are below 1. A total LD score holds the variant's r² with itself, so "
                "these are of one annotation or are no LD scores, and would feign inflation and overlap. "
                "Give total scores, or name their column with --ld-scores-column."
            )
