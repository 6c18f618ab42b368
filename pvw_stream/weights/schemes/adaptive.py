"""Adaptive weights: each fold learns from the others how the priors and a covariate bear on the study."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from pvw_stream.genome import coordinates
from pvw_stream.option_fields import nothing, option, switch
from pvw_stream.quantities import counted, file_or_column, shortened
from pvw_stream.runtime.chunks import Floats, Ints
from pvw_stream.weights import folds as cross_fitting
from pvw_stream.weights.adaptive import fit_summary, independence
from pvw_stream.weights.adaptive.codes import FOLDS, NO_FOLD
from pvw_stream.weights.adaptive.histograms import PriorChunk, StudyChunk
from pvw_stream.weights.adaptive.rule import AdaptiveInputs, AdaptiveRule
from pvw_stream.weights.base import Solution
from pvw_stream.weights.learnt import Learnt
from pvw_stream.weights.options import WeightOptions
from pvw_stream.weights.records import Tested
from pvw_stream.weights.scheme import BOUNDS, Scheme, Variants, Weigher, Weighted
from pvw_stream.weights.schemes.bayes import Bayes
from pvw_stream.weights.solvers.budget import Budget

TARGETS = ("loci", "variants")

_FOLD_SENTENCES = {
    "chromosomes": (
        "The chromosomes were dealt into up to five folds. Each fold's weights were fitted to the other "
        "folds and averaged 1 within it, so that no weight depended on the current statistics of its own "
        "chromosome."
    ),
    "blocks": (
        "The variants were cut into five contiguous blocks, and each block's weights were fitted to the "
        "other blocks. LD between blocks makes the error control approximate."
    ),
    "random": (
        "The variants were split into five arbitrary folds, and each fold's weights were fitted to the other "
        "folds. The error control assumes that the variants are not in LD."
    ),
}


@dataclass(frozen=True)
class Adaptive(Scheme):
    target: str | None = option(
        "|".join(TARGETS),
        None,
        "What to find most of. For bh and by the default is variants.",
        "loci",
        unset=nothing,
    )

    sum_priors: bool = option(
        "", switch, "Also try a learnt sum of the priors, which suits several weak ones.", False
    )

    shared_options = (*BOUNDS, "direction", "overlap", "covariate", "covariate_column", "covariate_chain")
    takes_several_priors = True
    needs_sample_sizes = False
    default_min_weight = 0.1
    compared = ((None, None), ("min_weight", 0.5))
    references: ClassVar[Mapping[str, str]] = Bayes.references
    figure_note = (
        "Each fold has its own weights, and the lead variants of the prior's peaks may have larger ones."
    )

    def for_procedure(self, procedure: str) -> "Adaptive":
        return replace(self, target=self.target or ("variants" if procedure in ("bh", "by") else "loci"))

    def fit(self, variants: Variants, q: float, options: WeightOptions) -> Weigher:
        direction = (options.direction or "both") if any(variants.directed) else "ignore"
        target = "loci" if self.target != "variants" and variants.has_positions else "variants"
        kind = _kind_of_folds(variants)

        def read(index: int) -> StudyChunk:
            def prior(number: int) -> PriorChunk:
                unsigned = variants.unsigned(index, number)
                signed = variants.directed[number] and direction != "ignore"
                z = variants.prior_z(index, number, keep_zeros=True)
                return PriorChunk(z, signed if unsigned is None else ~unsigned & signed)

            fold, first_row = _folds(variants, kind, index), variants.span(index)[0]
            chunk = StudyChunk(first_row, fold, variants.z(index), variants.log_p(index), prior)
            return (
                replace(chunk, coordinate=variants.coordinates(index), n=variants.n(index))
                if target == "loci"
                else chunk
            )

        budget = Budget.checked(q, options.min_weight, options.max_weight)
        inputs = AdaptiveInputs(
            chunks=variants.chunks(read),
            priors=len(variants.prior_names),
            target=target,
            direction=direction,
            sum_priors=self.sum_priors,
            covariate=variants.covariate() if options.has_covariate else None,
            coordinate=variants.coordinates if variants.has_positions else None,
            scratch=variants.scratch,
        )
        rule = AdaptiveRule(inputs, budget)

        def weigh(index: int, log_p: Floats) -> Weighted:
            z = variants.z(index)
            weighted = rule.weigh(index, z, log_p)
            if variants.share_samples:
                # An effect rounded to 0 was not taken out of its own priors, so they must not help it.
                unhelped = np.minimum(0, log_p[z == 0] + weighted.log_weight[z == 0])
                weighted.log_p_test[z == 0] = np.maximum(weighted.log_p_test[z == 0], unhelped)
            return weighted

        fit = Solution(lambda index, _: weigh(index, variants.log_p(index)).log_weight, q, sweeps=rule.sweeps)
        return Weigher(weigh, fit, q, direction, kind, fit_summary.learnt(rule))

    def describe(self, options: WeightOptions, tested: Tested) -> list[str]:
        learnt, folds = tested.weights.learnt, tested.weights.folds
        assert learnt
        assert folds
        said = [
            "We used adaptive weights, pvw's own extension of Bayes weights (Dobriban et al. 2015) from one "
            "Gaussian prior to a mixture that is learnt from the data.",
            *_sentences_on_priors(learnt),
        ]
        if learnt.covariate:
            kind = "score" if learnt.covariate.kind == "score" else "classification"
            said.append(
                f"A {kind} of the variants ({_source(options)}) was cut into {len(learnt.covariate.strata)} "
                "strata. Each variant's odds of a signal were multiplied by the enrichment of its stratum, "
                "which was estimated with shrinkage toward none."
            )
        return [*said, _FOLD_SENTENCES[folds]]

    def notices(self, options: WeightOptions, tested: Tested) -> list[str]:
        learnt, found = tested.weights.learnt, []
        assert learnt
        signed = sum(prior.signed for prior in learnt.priors)
        if not self.sum_priors and signed > 1:
            found.append(
                "Each variant follows its best prior. If the priors are weak and share their signals, as "
                "cohorts of one trait do, --sum-priors can find more."
            )
        if learnt.folds_kept and 0 in learnt.folds_kept:
            found.append(
                f"{learnt.folds_kept.count(0)} of the {len(learnt.priors)} priors did not help, and were set "
                "aside: their top loci stand out no more than the best of so many would by chance. A prior "
                "with a slight relation does better among ten or fewer."
            )
        if self.sum_priors and not learnt.sum:
            found.append("--sum-priors has no effect, as it needs two or more priors with signed effects.")
        if learnt.covariate and learnt.covariate.missing:
            found.append(
                f"The covariate has no value for {counted(learnt.covariate.missing, 'variant')}, which form "
                "a stratum of their own."
            )
        return found

    def caveat_on_leads(self, tested: Tested) -> str | None:
        learnt = tested.weights.learnt
        if not (learnt and any(prior.lead_value > 2 for prior in learnt.priors)):
            return None
        return (
            "These weights favour the lead of each peak in a prior over its proxies. A locus may "
            "therefore show fewer hits, and a region's evidence leans toward that lead. To judge "
            "variants within a locus, use --target variants."
        )

    def warnings(self, options: WeightOptions, tested: Tested, variants: int) -> list[str]:
        found, learnt = [], tested.weights.learnt
        if tested.weights.folds == "random":
            found.append(cross_fitting.ARBITRARY)
        if learnt and learnt.trust < 0.5:
            toward = "those of the covariate alone" if learnt.covariate else "1"
            found.append(
                "The data show little relation between the studies, so the adaptive weights were drawn "
                f"toward {toward}. With few variants or few signals there is little to learn from."
            )
        if learnt and learnt.covariate and learnt.covariate.dependence >= independence.SUSPECT:
            found.append(
                "The covariate predicts even the weak statistics of the current study (correlation ratio "
                f"{learnt.covariate.dependence:.2f}). If it was made from this study, or from one that "
                "shares its samples, the error rate does not hold."
            )
        elif learnt and learnt.covariate and learnt.covariate.mirrors_hits:
            found.append(
                "The covariate marks the signals of the current study almost exactly. If it lists that "
                "study's own hits or loci, or those of one that shares its samples, the error rate does not "
                "hold."
            )
        if learnt and learnt.covariate and len(learnt.covariate.strata) == 1:
            found.append("The covariate puts all variants in one stratum, so it changes no weight.")
        return found


def _source(options: WeightOptions) -> str:
    source = file_or_column(options.covariate, options.covariate_column)
    if options.covariate and options.covariate_column:
        return f"the column {shortened(options.covariate_column)} of {source}"
    return source


def _sentences_on_priors(learnt: Learnt) -> list[str]:
    if not learnt.priors:
        return ["The current z-scores were modelled as a mixture of normal distributions."]
    several = len(learnt.priors) > 1
    said = [
        f"The z-scores of the current study and {'each' if several else 'the'} prior were modelled as a "
        "mixture of bivariate normal distributions, under which the weights give likelihood ratio tests."
    ]
    if learnt.folds_kept:
        said.append(
            "Each fold kept the priors whose top loci stood out in the current study on the other folds, "
            f"with p < 1/{len(learnt.priors)} by Fisher's combination of their ranks."
        )
    if learnt.sum:
        said.append(
            "A weighted sum of the priors' z-scores was learnt by regression, and took the place of the "
            f"separate priors in the {learnt.sum.folds_used} of {learnt.sum.folds} folds for which it found "
            "more in the other folds. Elsewhere each variant followed the informative prior that gave it the "
            "most weight."
        )
    elif several:
        said.append("Each variant followed the informative prior that gave it the most weight.")
    if learnt.target == "loci":
        said.append(
            "To find loci rather than variants, the lead variant of each peak in a prior (|z| ≥ 3.5, and "
            "the strongest within about 300 kb) was favoured over its proxies."
        )
    return said


def _kind_of_folds(variants: Variants) -> str:
    if 2 * variants.rows_on_chromosomes < variants.rows:
        return "random"
    return cross_fitting.Folds(variants).kind


def _folds(variants: Variants, kind: str, index: int) -> Ints:
    if kind != "chromosomes":
        return np.arange(*variants.span(index)) * FOLDS // variants.rows
    # A variant on no known chromosome may be in LD with any fold.
    number = variants.chromosome_numbers(index)
    return np.where(number == coordinates.NO_CHROMOSOME, NO_FOLD, number % FOLDS)
