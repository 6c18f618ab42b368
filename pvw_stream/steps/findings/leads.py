"""What the tables of loci and signals say about a lead variant."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
from scipy.special import log_ndtr

from pvw_stream.genome import coordinates
from pvw_stream.quantities import LN_2, neg_log10_of
from pvw_stream.reference.genes import Genes
from pvw_stream.runtime.arrow_tables import masked, nullable, numbers
from pvw_stream.runtime.chunks import Bools
from pvw_stream.schemas import EFFECTS, FOLLOW_UP, RATIOS, VARIANTS
from pvw_stream.steps.findings.hits import HitRows, odds_ratios
from pvw_stream.store.variants_view import VariantsView

NamedColumns = dict[str, pa.Array]


@dataclass(frozen=True)
class LeadDescriber:
    view: VariantsView
    chromosome_names: pa.Array
    genes: Genes
    prior_names: Sequence[str]
    ratio: str | None  # the kind of ratio that the study has, if any
    of_genes: bool = False  # the study's rows are genes, which are named by their ids

    def columns(self, leads: HitRows, gained: Bools) -> NamedColumns:
        """Return by name every column that a table of loci or signals takes from its leads."""
        variants = leads.variants
        columns = {name: variants[name] for name in VARIANTS.names}
        columns |= {name: variants[self.view.added_columns[name]] for name in EFFECTS}
        columns["lead_id"], columns["lead_pos"] = columns["id"], coordinates.pos_column(leads.coordinate)
        for kind, names in RATIOS.items():
            if kind == self.ratio:
                columns |= zip(names, odds_ratios(columns["beta"], columns["se"]), strict=True)
            else:
                columns |= dict.fromkeys(names, pa.nulls(len(variants)))
        prior_size = np.abs(numbers(variants["prior_z"]))
        columns["neg_log10_prior_p"] = nullable(neg_log10_of(log_ndtr(-prior_size) + LN_2))
        columns["nearest_gene"], columns["gene_distance"] = (
            self.genes.of_ids(columns["id"])
            if self.of_genes
            else self.genes.nearest(leads.coordinate, self.chromosome_names)
        )
        earned = gained & (leads.best_prior >= 0) & ~np.isnan(leads.prior_size)
        columns["earned_by"] = pa.array(self.prior_names, pa.string()).take(masked(leads.best_prior, earned))
        filled_later = [*FOLLOW_UP.names, "known", "neg_log10_p_needed"]
        return columns | dict.fromkeys(filled_later, pa.nulls(len(variants)))


def table_of(columns: NamedColumns, schema: pa.Schema) -> pa.Table:
    return pa.table([columns[name] for name in schema.names], names=schema.names).cast(schema)
