"""paper_table.tsv: the report's table of signals as a file, with one value in each cell."""

import pyarrow as pa

from pvw_stream.report.signal_columns import in_words, main_columns
from pvw_stream.steps.findings.locus_plot_leads import without_shadows
from pvw_stream.store.stored import Stored
from pvw_stream.store.text import for_people
from pvw_stream.weights.registry import scheme_of
from pvw_stream.wording.genes import in_study_terms

_WITHOUT_SIGNALS = ("signal", "lead_id", "chrom", "lead_pos", "neg_log10_p", "neg_log10_p_needed")


def paper_table(stored: Stored) -> pa.Table:
    """Return a row for each independent signal, or each signal where that is not known, as text."""
    summary, signals = stored.summary, in_words(without_shadows(stored.small_table("signals")))
    fields = {heading: name for column in main_columns(summary) for heading, name in column.fields.items()}
    if scheme_of(summary.options.weighting).changes_weights:
        fields["Found"] = "found"
    if inflation := summary.options.reading.inflation:
        signals = signals.append_column("inflation", pa.repeat(inflation, len(signals)))
        fields["Chi-square divided by"] = "inflation"
    filled = {
        in_study_terms(summary, heading): name
        for heading, name in fields.items()
        if signals[name].null_count < len(signals) or (not len(signals) and name in _WITHOUT_SIGNALS)
    }
    return for_people(signals.select(list(filled.values()))).rename_columns(list(filled))
