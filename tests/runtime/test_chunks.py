import signal
import threading
import time
from concurrent.futures import Future

import pytest

from pvw_stream.runtime.chunks import read_ahead, wait_for_any


@pytest.mark.parametrize("threads", [1, 2])
def test_reading_ahead_keeps_the_order_and_passes_on_a_failure(threads):
    def items():
        yield from range(5)
        raise ValueError("the sixth")

    assert list(read_ahead(iter(range(5)), threads)) == [0, 1, 2, 3, 4]
    seen = []
    with pytest.raises(ValueError, match="the sixth"):
        seen.extend(read_ahead(items(), threads))
    assert seen == [0, 1, 2, 3, 4]


def test_only_one_item_is_read_ahead():
    items = iter(range(10))
    ahead = read_ahead(items, 2)
    assert next(ahead) == 0
    ahead.close()
    assert next(items) == 2


def test_waiting_returns_the_futures_that_are_done():
    slow, quick = Future(), Future()
    threading.Timer(0.25, quick.set_result, [1]).start()
    assert wait_for_any([slow, quick]) == {quick}
    assert wait_for_any([]) == set()


def test_waiting_notices_a_signal_that_another_thread_took():
    work = Future()

    def interrupt(*_):
        work.cancel()  # which is refused once the work is done
        raise InterruptedError

    def take_the_signal():
        time.sleep(0.2)
        signal.pthread_kill(threading.get_ident(), signal.SIGUSR1)

    end_of_work = threading.Timer(20, work.set_result, [1])
    previous = signal.signal(signal.SIGUSR1, interrupt)
    try:
        end_of_work.start()
        threading.Thread(target=take_the_signal).start()
        with pytest.raises(InterruptedError):
            wait_for_any([work])
    finally:
        end_of_work.cancel()
        signal.signal(signal.SIGUSR1, previous)
    assert work.cancelled()
