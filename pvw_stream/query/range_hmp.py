"""The weighted harmonic mean p-value of any set of variants, on request.

The multilevel test covers every subset of the variants at once, so a range may be chosen after looking.
"""

import numpy as np
import pyarrow as pa

from pvw_stream.inference import landau
from pvw_stream.inference.procedures import at_most
from pvw_stream.inference.region_sums import Evidence
from pvw_stream.quantities import LN_10, neg_log10_of
from pvw_stream.query.selection import Selection
from pvw_stream.runtime.arrow_tables import nullable
from pvw_stream.runtime.chunks import ordered_map
from pvw_stream.runtime.scratch import Records
from pvw_stream.steps.regions.levels import log_shares
from pvw_stream.store.chunk import Chunk


def selection_hmp(selection: Selection, threads: int) -> pa.Table:
    """Return a row for each term that names any variant. The columns mean what they do in `regions`."""
    stored, summary = selection.stored, selection.stored.summary
    total_tests = summary.regional_tests

    def sums_in(index: int) -> Records:
        spans = selection.in_chunk(index).disjoint()
        order = np.argsort(spans.first, kind="stable")
        evidence = Evidence(0, *log_shares(Chunk(stored, index), total_tests))
        return evidence.over(spans.term[order], spans.first[order], spans.stop[order], with_best=False)

    count = np.zeros(len(selection.terms), np.int64)
    log_weight, log_evidence = np.full((2, len(count)), -np.inf)
    for sums in ordered_map(sums_in, selection.chunks, threads):
        np.add.at(count, sums["key"], sums["count"])
        np.logaddexp.at(log_weight, sums["key"], sums["weight"])
        np.logaddexp.at(log_evidence, sums["key"], sums["evidence"])
    log_adjusted = landau.log_tail(log_evidence, total_tests)
    with np.errstate(invalid="ignore"):  # variants without weight have no HMP
        neg_log10_hmp = (log_evidence - log_weight) / LN_10
    columns = {
        "name": pa.array(selection.terms, pa.string()),
        "num_variants": count,
        "weight": np.exp(log_weight),
        "neg_log10_hmp": nullable(neg_log10_hmp),
        "neg_log10_p_adjusted": neg_log10_of(log_adjusted),
        "significant": at_most(log_adjusted, summary.options.testing.alpha),
    }
    return pa.table(columns).filter(count > 0)
