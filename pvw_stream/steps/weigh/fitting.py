"""Pass 1: fit the weighting scheme to the variants."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from pvw_stream.config.testing import ProcedureOptions
from pvw_stream.errors import OptionError
from pvw_stream.runtime.job import Job
from pvw_stream.steps.weigh.variants import StoredVariants
from pvw_stream.weights.options import WeightOptions
from pvw_stream.weights.registry import scheme_of
from pvw_stream.weights.scheme import Weigher


@dataclass(frozen=True)
class FirstPass:
    """The variants with the rule that weighs them, and the level that it was fitted at."""

    variants: StoredVariants
    options: WeightOptions
    total_tests: int
    q: float  # the level per test
    fitted: Weigher

    def group_table(self) -> pa.Table | None:
        """Return the user's groups with their weights, if the scheme has any."""
        groups, found = self.variants.groups, self.fitted.fit.groups
        if not (groups and found):
            return None
        count = len(found["size"])
        names = pa.concat_arrays([groups.names, pa.array([None], pa.string())])[:count]
        columns = {
            name: pa.array(found.get(name, np.full(count, np.nan)), from_pandas=True)
            for name in ("pi", "xi", "weight")
        }
        sizes = np.nan_to_num(found["size"]).astype(np.int64)
        return pa.table({"name": names, "size": sizes, **columns}).filter(sizes > 0)


def fit_weights(
    variants: StoredVariants, options: WeightOptions, testing: ProcedureOptions, job: Job
) -> FirstPass:
    """Find the rule that gives any chunk its weights, at the level per test that `testing` implies."""
    total_tests = testing.total_tests or variants.rows
    if total_tests < variants.rows:
        raise OptionError(
            f"--total-tests {total_tests:,} is fewer than the {variants.rows:,} variants tested."
        )
    q = testing.threshold or testing.alpha / total_tests
    scheme = scheme_of(options).for_procedure(testing.procedure)
    job.make_room_for(len(variants.prior_names), with_covariate=options.has_covariate)
    with job.stage("pass 1"), job.bar(None) as variants.advance:
        return FirstPass(variants, options, total_tests, q, scheme.fit(variants, q, options))
