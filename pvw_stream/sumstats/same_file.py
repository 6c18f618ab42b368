"""Two studies may come from one file, as long as nothing of the current one's result reaches the prior."""

import os

from pvw_stream.errors import InputError
from pvw_stream.sumstats.columns.roles import STATISTIC_ROLES
from pvw_stream.sumstats.study import Study


def _identities(study: Study) -> set[tuple[int, int]]:
    return {(status.st_dev, status.st_ino) for status in map(os.stat, study.parts.files)}


def share_a_file(current: Study, prior: Study) -> bool:
    return bool(_identities(current) & _identities(prior))


def _have_other_rows(current: Study, prior: Study) -> bool:
    ours, theirs = current.plan.where, prior.plan.where
    return current.parts.section != prior.parts.section or any(
        not set(ours[column]) & set(theirs[column]) for column in ours.keys() & theirs.keys()
    )


def check_distinct(current: Study, prior: Study) -> None:
    """Refuse two readings of one file, unless they take other rows or other statistics from it."""
    if _have_other_rows(current, prior):
        return
    header = current.parts.sources[0].header
    results = {index for role, index in current.plan.columns.items() if role in STATISTIC_ROLES}
    if shared := sorted(results & {*prior.plan.columns.values(), *prior.plan.where}):
        raise InputError(
            f"{current.name} and {prior.name} are the same file, and both take "
            f"{', '.join(header[index] for index in shared)} from it. Weights must not depend on the current "
            "p-values, so the prior has to be another study. If the file holds two, choose their columns "
            "with --column and --prior-column, or their rows with --where and --prior-where."
        )
    if any(values != current.plan.where.get(column) for column, values in prior.plan.where.items()):
        raise InputError(
            f"--prior-where alone chooses rows of {prior.name}, which also holds the current study. The "
            "choice could reflect the current p-values. Give the same condition to --where."
        )
