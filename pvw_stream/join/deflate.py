"""Apply --inflation to a study that has been read without it."""

from dataclasses import replace

import numpy as np

from pvw_stream.join.staged import Staged
from pvw_stream.runtime.scratch import Records
from pvw_stream.sumstats.row_counts import inflation_notice
from pvw_stream.sumstats.row_statistics import RowStatistics, deflated
from pvw_stream.sumstats.z_distribution import is_high


def with_inflation(current: Staged, inflation: float) -> Staged:
    """Return the current study, whose statistics will be joined as if it had been read with --inflation."""
    study = replace(
        current.study,
        notices=[*current.study.notices, inflation_notice(inflation)],
        lambda_is_high=is_high((current.study.lambda_gc or 0) / inflation, current.rows),
    )
    return replace(current, study=study, pending_inflation=inflation)


def final_statistics(current: Staged, index: int) -> dict[str, Records]:
    """Return the columns `z`, `log_p`, `beta` and `se` of a chunk, with any pending inflation applied."""
    log_p, z, beta, se = (current.columns.read(index, name) for name in ("log_p", "z", "beta", "se"))
    found = RowStatistics(log_p=log_p, z=z, size=np.abs(z), beta=beta, se=se)
    if current.pending_inflation:
        found = deflated(found, current.pending_inflation)
    return {"z": found.z, "log_p": found.log_p, "beta": found.beta, "se": found.se}
