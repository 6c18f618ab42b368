from types import SimpleNamespace

import numpy as np
import pytest

from pvw_stream.weights.base import Tests
from pvw_stream.weights.per_variant import Chosen, remembered


@pytest.mark.parametrize("with_folds", [False, True])
def test_remembered_tests_are_made_once_and_come_back_the_same(with_folds):
    def chosen(*codes):
        codes = np.array(codes, np.int64)
        return Chosen(codes, Tests(codes / 7, group=codes[::-1], fold=codes % 3 if with_folds else None))

    chunks, calls = [chosen(0, 255), chosen(), chosen(3, 256), chosen(9), chosen(1, 70_000, 2**40)], []
    recall = remembered(SimpleNamespace(scratch=None), lambda index: calls.append(index) or chunks[index])
    for index in [4, 0, 1, 2, 3] * 2:
        found, expected = recall(index), chunks[index]
        np.testing.assert_equal([found.rows, vars(found.tests)], [expected.rows, vars(expected.tests)])
        assert found.tests.group.dtype == np.int64
    assert calls == [4, 0, 1, 2, 3, 1]  # an empty chunk is not kept
