"""Of the ranks that fail, one speaks, at a cost in messages that does not grow with the square of the ranks."""

import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from pymoist.parallel import failure


class Rank:
    """A communicator's part in the election, among threads."""

    def __init__(self, rank, size, messages):
        self.rank, self.size, self._messages = rank, size, messages

    def Isend(self, _, rank):
        self._messages[rank] += 1

    def Iprobe(self):
        return self._messages[self.rank] > 0


@pytest.mark.parametrize("failing", [range(1, 300), range(5, 300, 17), [0, 299], [299]], ids=str)
def test_the_lowest_rank_that_failed_wins(monkeypatch, failing):
    size, waits = 300, dict.fromkeys(failing, 0)
    messages, changed, own = [0] * size, threading.Condition(), threading.local()

    def in_step(test, seconds):
        """Stands for the wait: a round ends when all that are left have sent their messages."""
        with changed:
            waits[own.rank] += 1
            changed.notify_all()
            assert changed.wait_for(lambda: min(waits.values()) >= waits[own.rank], timeout=60)
            return test()

    def vote(rank):
        own.rank = rank
        won = failure.is_lowest_to_fail(Rank(rank, size, messages))
        with changed:
            del waits[rank]
            changed.notify_all()
        return won

    monkeypatch.setattr(failure, "_completes", in_step)
    with ThreadPoolExecutor(len(failing)) as pool:
        assert [rank for rank, won in zip(failing, pool.map(vote, failing), strict=True) if won] == [failing[0]]
    assert sum(messages) < 2 * failure.REACH * size
