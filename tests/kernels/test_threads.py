import multiprocessing
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from wsf.kernels import threads


@pytest.mark.parametrize(("blocks", "count"), [(1, 4), (7, 1), (7, 0), (7, 2), (101, 3)])
def test_every_block_is_done_once(blocks, count):
    done = []
    threads.share(lambda first, stop: done.extend(range(first, stop)), blocks, count)
    assert sorted(done) == list(range(blocks))


def test_the_caller_does_not_wait_for_a_helper_that_never_starts(monkeypatch):
    release, done = threading.Event(), []
    with ThreadPoolExecutor(1) as busy:
        blocker = busy.submit(release.wait, 30)
        monkeypatch.setattr(threads, "_pool", lambda: busy)
        threads.share(lambda first, stop: done.extend(range(first, stop)), 8, 2)
        assert not blocker.done()
        release.set()
    assert done == list(range(8))


def test_the_caller_works_alone_once_the_pool_has_closed(monkeypatch):
    closed, done = ThreadPoolExecutor(1), []
    closed.shutdown()
    monkeypatch.setattr(threads, "_pool", lambda: closed)
    threads.share(lambda first, stop: done.extend(range(first, stop)), 8, 2)
    assert done == list(range(8))


def meet(then=lambda: None):
    """Return only if two threads work at once."""
    barrier, caller = threading.Barrier(2, timeout=30), threading.current_thread()

    def work(first, stop):
        barrier.wait()
        if threading.current_thread() is not caller:
            then()

    threads.share(work, 2, 2)


def test_a_helpers_error_reaches_the_caller():
    with pytest.raises(ZeroDivisionError):
        meet(lambda: 1 / 0)


@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_forked_child_gets_helpers_of_its_own():
    meet()
    child = multiprocessing.get_context("fork").Process(target=meet)
    child.start()
    child.join()
    assert child.exitcode == 0
