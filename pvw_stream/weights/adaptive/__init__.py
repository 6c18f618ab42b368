"""Adaptive weights: what each fold learns from the others.

1. Folds. The chromosomes are dealt in turn into five folds. A fold's rule is fitted to the other four, and
   its weights average 1. So no weight depends on the current statistics of its own chromosome. One chromosome
   is cut into five blocks. If most variants have no chromosome the folds are arbitrary; if only some have
   none, those keep weight 1.
2. Model. For each prior, (z₀, z) is a mixture of centred bivariate normals with covariance I + U. The
   standard deviations in U are 0, 0.7, 1.4, … 22.4 in each study, and the correlations 0, ±0.7 and ±0.99. EM
   fits the 193 proportions to a histogram with bins of 0.25, which widen beyond 8. A pair without signs takes
   the mean over both.
3. Peaks. With `--target loci`, a variant with |z₀| ≥ 3.5 is a lead if it has the largest |z₀|·√n within about
   300 kb, and otherwise a proxy. The current sample size n steers the lead to a well-measured variant. With m
   proxies per lead in that prior, a hit on a lead is worth v = min(30, 1 + 2m), one on a proxy 1/√v, and any
   other 1. In clumped data all are worth 1. Leads get a second fit of their own, with the first as a prior
   worth 20 variants.
4. Rule. With L the fitted density of z given z₀ over the standard normal density, reject where v·L ≥ λ. That
   is two tails, and their null probabilities over q/2 are the weights w⁻ and w⁺ of `--direction both`. λ is
   set so that they average 1 within the bounds. The default `--min-weight` is 0.1. `--direction prior` keeps
   the tail on the prior's side, and `ignore` drops all signs.
5. Several priors. Each side of a variant follows the prior that gives it the widest tail. The most
   informative prior always competes. Another does so only where it makes a hit at least twice as likely, or
   where the better ones lack the variant. The variants that are in no prior average 1 among themselves.
6. Doubt. If knowing the best prior adds G to the log likelihood of the other folds, a fold's weights are
   drawn toward those without a prior by the share exp(−G/4).
7. Sum. Least squares of z on the priors' z, all clipped at ±8, gives the coefficients. A missing or unsigned
   z counts as 0. Each variant's sum is scaled to unit null variance, with correlations taken from how often
   the priors' signs agree, and is then a prior like any other. A variant whose priors supply under 5% of that
   variance follows the best of them instead.
8. Covariate. A score is cut at ten quantiles, finer at the top. Up to 30 distinct values stay apart, as do
   the 29 largest classes of 20 variants or more, and no value is a stratum too. Each peak of the current
   study with p ≤ 100q counts once, shared among its variants by exp(z²/2); with `--target variants` the
   variants count. A Poisson model, shrunk toward a trend and toward no difference, gives each stratum's
   enrichment e. L is multiplied by e/(1 + (e − 1)·π), where π is the chance of a signal given z₀, so that
   what the prior already shows does not count twice.
9. Screen. Of K > 10 priors, each has a p from the ranks of the current |z| at its top 10, 40 and 160 loci on
   the other folds. With Kp ≥ 1 it is set aside. The trust of step 6 is multiplied by 0.1/(0.1 + Kp) for the
   best prior, and for a sum by how well it predicts folds that it was not fitted to. See screen.py.
"""
