"""The few labelled lines that sum a result up: in the log of a run, a notebook and the viewer."""

from pvw_stream.config.options import declared_options
from pvw_stream.config.records import Replication
from pvw_stream.config.summary import Summary
from pvw_stream.inference.counts import Counts
from pvw_stream.join.records import Joined
from pvw_stream.quantities import MOST_NAMED, counted, file_name, format_bases, printable, span
from pvw_stream.weights.registry import scheme_of
from pvw_stream.wording.genes import in_study_terms
from pvw_stream.wording.known import novelty_line
from pvw_stream.wording.level import level_reached, tested_p
from pvw_stream.wording.regions import leniency, ranked_line
from pvw_stream.wording.replication import replication_line
from pvw_stream.wording.terms import matched_by, signal_noun


def _variants(joined: Joined) -> str:
    text = f"{joined.variants:,} tested"
    if len(joined.priors) > 1:
        matched = [prior.matching.matched for prior in joined.priors]
        text += f", {min(matched):,}"
        if max(matched) > min(matched):
            text += f" to {max(matched):,}"
        text += f" matched to each of {len(joined.priors)} priors"
    elif matching := joined.matching:
        text += f", {matching.matched:,} matched to the prior {matched_by(matching)}"
        if matching.null_correlation is not None:
            what = "z" if matching.null_pairs_signed else "|z|"
            text += f" (null {what} correlation {matching.null_correlation:.3f})"
    return text


def _inflation(summary: Summary, plain_text: bool) -> str:
    priors, joined = summary.options.priors, summary.joined
    names = ["current", *(prior.name if len(priors) > 1 else "prior" for prior in priors)]
    said = [
        f"{name} {study.lambda_gc:.2f}" if study.lambda_gc is not None else ""
        for name, study in zip(names, joined.studies, strict=True)
    ]
    of_priors = [prior.study.lambda_gc for prior in joined.priors if prior.study.lambda_gc is not None]
    if len(of_priors) > MOST_NAMED and not plain_text:
        said[1:] = [f"{len(of_priors)} priors {span(of_priors, 2)}"]
    return ", ".join(filter(None, said))


def _intercepts(summary: Summary, plain_text: bool) -> str:
    found, priors = summary.joined.ld_score_regression, summary.options.priors
    if not found:
        return ""
    names = [
        "intercept",
        *(f"overlap with {prior.name}" if len(priors) > 1 else "overlap" for prior in priors),
    ]
    said = [
        f"{name} not estimated" if each.estimate is None else f"{name} {each.estimate:.3f} (SE {each.se:.3f})"
        for name, each in zip(names, [found.inflation, *found.overlap], strict=True)
    ]
    if len(priors) > MOST_NAMED and not plain_text:
        overlaps = [each.estimate for each in found.overlap if each.estimate is not None]
        said[1:] = [f"overlap with {counted(len(overlaps), 'prior')} {span(overlaps, 3)}"] if overlaps else []
        if lacking := len(priors) - len(overlaps):
            said.append(f"overlap with {counted(lacking, 'prior')} not estimated")
    return ", ".join(said)


def _tuning(summary: Summary, plain_text: bool) -> list[str]:
    """Return the options that the method uses, with their values."""
    applied = summary.tested.weights
    values = summary.options.to_keywords() | {"direction": applied.direction}
    if applied.learnt:
        values["target"] = applied.learnt.target
    used = scheme_of(summary.options.weighting).option_names() - {"method"}
    said = []
    for name, option in declared_options("Weights").items():
        value = values.get(name) if name in used else None  # an older result lacks the newer options
        if value is None or value is False or value == "":  # a file that was dropped with none
            continue
        label = name.replace("_", " ")
        if value is True:
            said.append(label)
        elif option.metavar == "SIZE":
            said.append(f"{label} {format_bases(int(value))}")
        elif option.metavar == "FILE" and not plain_text:
            said.append(f"{label} {file_name(value)}")
        elif isinstance(value, float):
            said.append(f"{label} {value:g}")
        else:
            said.append(f"{label} {value}")
    return said


def _method(summary: Summary, plain_text: bool) -> str:
    testing, tuning = summary.options.testing, _tuning(summary, plain_text)
    alpha = "alpha" if plain_text else "α ="
    level = f"threshold {testing.threshold:g}" if testing.threshold else f"{alpha} {testing.alpha:g}"
    if testing.independent_tests:
        level += f" over {testing.independent_tests:,.0f} effective tests"
    tuned = f" ({', '.join(tuning)})" if tuning else ""
    return f"{summary.options.weighting.method}{tuned}, {testing.procedure} at {level}"


def _change(counts: Counts, weighted: bool) -> str:
    if not weighted:
        return f"{counts.weighted:,}"
    return (
        f"{counts.weighted:,} with weights, {counts.unweighted:,} without: "
        f"{counts.gained:,} gained, {counts.lost:,} lost"
    )


def _loci(counts: Counts, weighted: bool) -> str:
    """Describe the change in loci. Where weights join or split loci, omit the count without weights."""
    if counts.weighted - counts.unweighted == counts.gained - counts.lost:
        return _change(counts, weighted)
    return (
        f"{counts.weighted:,} with weights: {counts.gained:,} gained, {counts.lost:,} lost "
        "(weights also join or split loci, so compare the signals)"
    )


def _replication(counts: Replication, noun: str) -> str:
    text = (
        f"{counted(counts.in_prior, noun)} at 5e-8 in a prior, "
        f"{counts.near_prior_hit:,} near such a hit, {counts.new:,} near none"
    )
    if counts.not_covered:
        text += f", {counts.not_covered:,} without prior data"
    return text


def panel_line(summary: Summary) -> str:
    """Return the LD panel's worth in people, or nothing without one."""
    panel = summary.findings.panel
    if not (panel and panel.effective_people):
        return ""
    people = counted(panel.people, "person", "people")
    if not panel.frequencies_of:
        return f"{people}; no frequencies show how well they fit the study"
    worth = panel.effective_people
    return f"{people}, worth {worth:,.{0 if worth >= 10 else 1}f} of the study's population"


def division(summary: Summary, *, plain_text: bool = False) -> str:
    """Return by what χ² was divided, or nothing if the p-values are the study's own."""
    inflation = summary.options.reading.inflation or 1
    if inflation == 1:
        return ""
    statistic = "chi-square" if plain_text else "χ²"
    return f"{statistic} was divided by {inflation:g}, so no p-value of this study is as in its file"


def _signals(summary: Summary, weighted: bool, plain_text: bool) -> dict[str, str]:
    """Return the lines on the signals. Programs get the released counts, and then the independent ones."""
    findings, options = summary.findings, summary.options.loci
    independent, lines = findings.independent_signals, {}
    if findings.signals:
        linked = f"r2 >= {options.clump_r2:g} " if findings.panel else ""
        reach = f"{linked}within {format_bases(options.signal_distance)} of a lead"
        lines["Signals"] = f"{_change(findings.signals, weighted)} ({reach})"
    if independent:
        shadows = f" (not counting {counted(findings.shadows, 'shadow')} of stronger ones)"
        label = "Independent" if plain_text else "Signals"
        count, space, rest = _change(independent, weighted).partition(" ")
        lines[label] = f"{count}{'' if plain_text else ' independent'}{space}{rest}"
        lines[label] += shadows if findings.shadows else ""
    elif not plain_text and findings.crowding and findings.crowding.near_stronger:
        lines["Signals"] += f"; {findings.crowding.near_stronger:,} near a stronger one may be its shadows"
    lines["LD panel"] = panel_line(summary)
    known = findings.replication if plain_text else findings.shown_replication
    if known and findings.signals and findings.signals.weighted and not summary.of_genes:
        lines["Known"] = _replication(known, "signal" if plain_text else signal_noun(summary))
    lines["New"] = novelty_line(summary)
    lines["Lookup"] = replication_line(summary, with_shadows=plain_text)
    if plain_text and independent:
        lines["Independent lookup"] = replication_line(summary)
    return lines


def _findings(summary: Summary, plain_text: bool) -> dict[str, str]:
    findings, weighted = summary.findings, scheme_of(summary.options.weighting).changes_weights
    lines = _signals(summary, weighted, plain_text)
    lines["Hits"] = _change(summary.tested.hits, weighted)
    if findings.loci:
        lines["Loci"] = _loci(findings.loci, weighted)
    scans, places = summary.scanned.tested, summary.scanned.places
    if scans and places:
        lines["Regions"] = (
            f"{counted(summary.scanned.regions.smallest, 'smallest significant region')} in "
            f"{counted(places.found, 'place')}; {places.regional_only:,} found only by the regional test"
        )
        if caveat := leniency(summary):
            lines["Regions"] += f" ({in_study_terms(summary, caveat)})"
        lines["Levels"] = (
            ", ".join(f"{scan.level} {scan.significant:,}/{scan.regions:,}" for scan in scans)
            + " significant"
        )
        lines["Ranked"] = ranked_line(summary)
    return lines


def key_facts(summary: Summary, *, plain_text: bool = False) -> dict[str, str]:
    """Return the lines by label. `plain_text` is for programs: it has no symbols, and shortens nothing."""
    weighted = scheme_of(summary.options.weighting).changes_weights
    lines = {
        **_findings(summary, plain_text),
        "Genes" if summary.of_genes and not plain_text else "Variants": _variants(summary.joined),
        "Lambda": _inflation(summary, plain_text),
        "LD score": _intercepts(summary, plain_text),
        "Inflation": division(summary, plain_text=plain_text),
        "Method": _method(summary, plain_text),
        "Level": level_reached(summary, weighted, plain_text=plain_text),
        "Tested p": tested_p(summary) if plain_text else "",
    }
    return {label: printable(text) for label, text in lines.items() if text}
