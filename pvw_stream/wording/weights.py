"""What a user should be told about the weights. A scheme has its own sentences, so that it stays one file."""

from collections.abc import Iterator

from pvw_stream.config.summary import Summary
from pvw_stream.quantities import file_name
from pvw_stream.weights.registry import scheme_of
from pvw_stream.wording.message import Message, caveat, notice, warning


def messages(summary: Summary) -> Iterator[Message]:
    options, tested = summary.options.weighting, summary.tested
    scheme = scheme_of(options)
    yield from map(warning, scheme.warnings(options, tested, summary.joined.variants))
    yield from map(notice, scheme.notices(options, tested))
    learnt, found = tested.weights.learnt, summary.findings.shown_signals or tested.hits
    if learnt and learnt.folds_kept and found.weighted <= found.unweighted:
        yield warning(
            f"The {len(learnt.priors)} priors did not help: the weights gained no more than they lost."
        )
    if tested.groups == 1:
        is_bed = ".bed" in file_name(options.groups or "").lower()
        remedy = "A BED file needs names in column 4." if is_bed else "--group-column chooses the column."
        yield warning(f"All variants are in one group, so all weights are 1. {remedy}")
    on_leads = scheme.caveat_on_leads(tested)
    if on_leads and summary.scanned.regions.smallest:
        yield caveat(on_leads)
