"""Between the passes: set the level, and so the rule that decides a variant, with and without weights."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from pvw_stream.config.options import Options
from pvw_stream.config.testing import FROM_PANEL, ProcedureOptions
from pvw_stream.errors import OptionError
from pvw_stream.inference.effective_tests import TestCount, WeightHistogram
from pvw_stream.inference.loci_fdr import LociStepUp
from pvw_stream.inference.procedures import Adjuster, adjuster, at_most, bonferroni_adjuster
from pvw_stream.join.records import Joined
from pvw_stream.runtime.chunks import Bools, Floats, Ints
from pvw_stream.runtime.job import Job
from pvw_stream.runtime.scratch import BlockFile, ColumnSpill
from pvw_stream.steps.studies.panel_lookup import PanelFinder
from pvw_stream.steps.weigh.fitting import FirstPass
from pvw_stream.steps.weigh.panel_level import PanelTests
from pvw_stream.weights.records import LociLevel, LociLevels
from pvw_stream.weights.registry import scheme_of
from pvw_stream.weights.scheme import Weighted

Weigh = Callable[[int], Weighted]  # from a chunk's number
USUAL_ALPHA = 0.05  # a threshold stands for as many independent tests as it would divide this among


@dataclass(frozen=True)
class LociSetting:
    """What the error rates for loci need beside the procedure's options."""

    distance: int  # within which a lead takes other variants
    panel: PanelTests | None = None


def loci_setting(joined: Joined, options: Options, in_panel: PanelFinder | None, job: Job) -> LociSetting:
    """Return the setting. With --effective-tests panel, that finds every variant in the panel."""
    testing, distance = options.testing, options.loci.locus_distance
    from_panel = testing.effective_tests == FROM_PANEL
    if from_panel or testing.procedure == "bh-loci":
        option = "--effective-tests panel" if from_panel else "--procedure bh-loci"
        if not joined.variants_with_position:
            raise OptionError(f"{option} needs positions, and none were found.")
        if joined.current.cut_to_top_hits and not testing.total_tests:
            raise OptionError(
                f"{joined.current.name} seems cut to its top hits. {option} would count only those, and set "
                "far too loose a level. Use the whole study, or give its size with --total-tests."
            )
    if not from_panel:
        return LociSetting(distance)
    assert in_panel
    assert options.loci.ld_reference
    with job.stage("level"):
        lookup = in_panel.locate_all()
    return LociSetting(distance, PanelTests(in_panel.panel, options.loci.ld_reference, lookup.chunk, job))


class WeighedOnce:
    """Weighs each chunk when it is first asked for. Reading a scratch file is quicker than weighing again."""

    def __init__(self, fit: FirstPass, job: Job) -> None:
        self._fit, self._spill = fit, ColumnSpill(BlockFile(job.scratch))
        self._counts: dict[int, int] = {}  # of the chunks that have been weighed

    def __contains__(self, index: int) -> bool:
        return index in self._counts

    def __call__(self, index: int) -> Weighted:
        if index in self._counts:
            read = partial(self._spill.read, index)
            best_prior = read("best_prior") if "best_prior" in self._spill else None
            return Weighted(read("log_weight"), read("log_p_test"), self._counts[index], best_prior)
        chunk = self._fit.fitted.weigh(index, self._fit.variants.log_p(index))
        self._spill.put(index, {"log_weight": chunk.log_weight, "log_p_test": chunk.log_p_test})
        if chunk.best_prior is not None:
            self._spill.put(index, {"best_prior": chunk.best_prior.astype(np.int16)})
        self._counts[index] = chunk.count
        return chunk


def unweighted(log_p: Floats) -> Weighted:
    """Return a chunk with equal weights and its two-sided p-values."""
    return Weighted(np.zeros(len(log_p)), log_p, len(log_p))


@dataclass(frozen=True)
class DecisionRule:
    """A procedure that is ready to decide any chunk, from its log(p/w)."""

    adjust: Adjuster
    alpha: float
    q: float | None = None  # if there is one, the procedure comes down to p/w ≤ q

    def significant(self, index: int, log_ratio: Floats, log_adjusted: Floats | None = None) -> Bools:
        if self.q is not None:
            return at_most(log_ratio, self.q)
        return at_most(self.adjust(index, log_ratio) if log_adjusted is None else log_adjusted, self.alpha)


@dataclass(frozen=True)
class DecisionRules:
    weighted: DecisionRule
    unweighted: DecisionRule
    levels: LociLevels | None = None
    false_loci_factor: float | None = None


def _tidy(level: float) -> float:
    """Return the level without the noise of a division, so that 0.05 over a million is 5e-8."""
    return float(f"{level:.15g}")


class _RuleSetter:
    def __init__(self, fit: FirstPass, options: ProcedureOptions, weigh: Weigh, job: Job) -> None:
        self._fit, self._options, self._weigh, self._job = fit, options, weigh, job
        self._has_weights = scheme_of(fit.options).changes_weights

    def _without_weights(self, index: int) -> Weighted:
        return unweighted(self._fit.variants.log_p(index))

    def _histogram(self, weigh: Weigh) -> WeightHistogram:
        def read(index: int) -> tuple[Floats, Floats | None]:
            chunk = weigh(index)
            return chunk.log_weight, chunk.log_p_test if self._options.procedure == "bh-loci" else None

        return WeightHistogram(self._fit.variants.chunks(read), self._fit.total_tests)

    def _ranked(self, weigh: Weigh, ceiling: float = math.inf) -> DecisionRule:
        def read(index: int) -> tuple[Floats, Floats]:
            chunk = weigh(index)
            return chunk.log_p_test - chunk.log_weight, chunk.log_weight

        tests, options = self._fit.variants.chunks(read), self._options
        adjust = adjuster(options.procedure, tests, self._fit.total_tests, self._job.scratch, ceiling)
        return DecisionRule(adjust, options.alpha)

    def for_variants(self) -> DecisionRules:
        """Return the rules of a procedure that counts variants."""
        fit, options = self._fit, self._options
        if options.procedure != "bonferroni":
            # Without weights only the decisions matter, so p-values above α need no ranking.
            plain = self._ranked(self._without_weights, ceiling=math.log(options.alpha) + 1e-9)
            return DecisionRules(self._ranked(self._weigh), plain)
        rule, factor = DecisionRule(bonferroni_adjuster(fit.total_tests), options.alpha, fit.q), None
        if options.threshold and self._has_weights:
            independent = max(1.0, USUAL_ALPHA / options.threshold)
            factor = self._histogram(self._weigh).effective_tests(independent) / independent
        return DecisionRules(rule, rule, false_loci_factor=factor)

    def _counts_from_number(self) -> tuple[TestCount, TestCount]:
        """Return S with and without weights, from --effective-tests M. Without it, every variant counts."""
        independent = self._options.independent_tests or self._fit.total_tests
        if self._options.procedure == "bh-loci":
            ours = self._histogram(self._weigh).null_effective_tests(independent)
            plain = self._histogram(self._without_weights).null_effective_tests(independent)
        else:
            ours, plain = self._histogram(self._weigh).effective_tests(independent), independent
        return TestCount.constant(ours), TestCount.constant(plain)

    def _for_loci(self, weigh: Weigh, count: TestCount, distance: int) -> tuple[DecisionRule, LociLevel]:
        alpha, variants = self._options.alpha, self._fit.variants
        if self._options.procedure == "bonferroni":
            tests = count.where_expecting(alpha)
            level = LociLevel(_tidy(alpha / tests), tests)
            return DecisionRule(bonferroni_adjuster(tests), alpha, level.q), level

        def read(index: int) -> tuple[Floats, Ints]:
            chunk = weigh(index)
            return chunk.log_p_test - chunk.log_weight, variants.coordinates(index)

        first, last = variants.chromosome_extents
        most_leads = min(variants.rows, int(((last - first) // (distance + 1) + 1).sum()))
        step_up = LociStepUp.of(
            variants.chunks(read), count, distance=distance, most_leads=most_leads, scratch=self._job.scratch
        )
        leads = step_up.discoveries(alpha)
        null_loci = alpha * max(1, leads)
        tests = count.where_expecting(null_loci)
        rule = DecisionRule(lambda _, log_ratio: step_up.adjust(log_ratio), alpha)
        return rule, LociLevel(_tidy(null_loci / tests), tests, leads)

    def for_loci(self, setting: LociSetting) -> DecisionRules:
        """Return the rules under --effective-tests or --procedure bh-loci."""
        measured = None
        if self._options.effective_tests == FROM_PANEL:
            assert setting.panel
            measured = setting.panel.measure(self._fit, self._weigh, self._options, setting.distance)
            counts = measured.weighted.count, measured.unweighted.count
        else:
            counts = self._counts_from_number()
        rule, level = self._for_loci(self._weigh, counts[0], setting.distance)
        plain_rule, plain_level = self._for_loci(self._without_weights, counts[1], setting.distance)
        if measured is None:
            return DecisionRules(rule, plain_rule, LociLevels(level, plain_level))
        estimate, se = measured.weighted.estimate_at(level.q)
        plain_estimate, plain_se = measured.unweighted.estimate_at(plain_level.q)
        levels = LociLevels(
            replace(level, estimate=estimate, se=se),
            replace(plain_level, estimate=plain_estimate, se=plain_se),
            measured.use,
        )
        return DecisionRules(rule, plain_rule, levels)


def decision_rules(
    fit: FirstPass, options: ProcedureOptions, weigh: Weigh, job: Job, setting: LociSetting | None
) -> DecisionRules:
    """Prepare the procedure with the weights that `weigh` gives, and with equal ones."""
    setter = _RuleSetter(fit, options, weigh, job)
    if not options.counts_loci:
        return setter.for_variants()
    assert setting
    return setter.for_loci(setting)
