"""A command whose reader leaves early, as `head` does."""

from launch import PYMOIST, start


def test_a_closed_pipe_gives_no_traceback():
    with start([*PYMOIST, "cases"], env={"PYTHONUNBUFFERED": "1"}) as process:
        process.stdout.close()
        assert (process.stderr.read(), process.wait(timeout=60)) == ("", 141)
