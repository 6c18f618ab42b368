import numpy as np

from pvw_stream.join.sieve import _KeyBits


def test_keys_that_share_a_byte_are_all_held():
    keys = np.arange(1, 64, dtype=np.uint64) << np.uint64(40)  # neighbouring bits of the smallest set
    held = _KeyBits(len(keys))
    held.add(keys[::2])
    assert held.may_hold(keys[::2]).all()
    assert not held.may_hold(keys[1::2]).any()
