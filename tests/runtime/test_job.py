"""The plan of threads."""

import pytest

from pvw_stream.runtime.job import Job


@pytest.mark.parametrize(
    ("memory", "priors", "with_covariate", "threads"),
    [
        ("512MiB", 20, True, 2),
        ("512MiB", 100, False, 1),
        ("400MiB", 100, True, 1),
        ("1GiB", 1, False, 6),
        ("1GiB", 100, False, 5),
        ("1GiB", 100, True, 3),
    ],
)
def test_many_priors_take_the_place_of_threads(memory, priors, with_covariate, threads):
    job = Job.plan(memory, threads=8)
    job.make_room_for(priors, with_covariate=with_covariate)
    assert job.threads == threads
