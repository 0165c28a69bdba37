"""These tests run the store of shards without Snakemake. A shard is a stored piece of a long computation."""

import pandas as pd
import pytest
from runs import times

from errorfloor.channels.gaussian import AWGN
from errorfloor.sampling.estimators.monte_carlo import Goal, PlainFrames
from errorfloor.sampling.settings import EstimateSettings
from errorfloor.searching.settings import SearchSettings
from errorfloor.shards import Runner, Span
from errorfloor.storage.records import load, save
from errorfloor.storage.store import Pending, StoredRunner
from errorfloor.study import Study


def stored(folder, shard_seconds, threads=1):
    return StoredRunner(folder, threads, shard_seconds, 2 * shard_seconds)


def in_passes(folder, decoder, shard_seconds, compute):
    """Call `compute` and do the tasks that it is waiting for, until it returns. Return its result and a task count.

    Each task goes through a file, as it does between jobs.
    """
    tasks, shared = 0, {"decoder": decoder, "code": decoder.code}
    while True:
        try:
            return compute(stored(folder, shard_seconds)), tasks
        except Pending as pending:
            for task in reversed(pending.tasks):
                save(folder / "task", task, **shared)
                tasks += bool(list(stored(folder, shard_seconds, 2).compute(load(folder / "task", **shared))))


def test_any_size_of_shard_gives_the_same_result(tanner, tanner_ranked, tmp_path):
    steps = [
        lambda study: study.monte_carlo([4.5], Goal(60))["monte_carlo_events"],
        lambda study: study.search(SearchSettings(epsilon1=2, symmetry=False)),
        lambda study: study.estimate(tanner_ranked, [6.0], EstimateSettings(budget=2))["estimate"].drop(
            columns="cpu_seconds"
        ),
    ]
    for step in steps:
        expected = step(Study(tanner, AWGN, Runner(2)))
        for size in (0.02, 100):
            found, tasks = in_passes(
                tmp_path / str(size), tanner, size, lambda runner, step=step: step(Study(tanner, AWGN, runner))
            )
            pd.testing.assert_frame_equal(found, expected, rtol=1e-9, atol=0)
            assert bool(tasks) == (size < 1)


def test_stored_frames_serve_a_higher_goal_and_another_shard_size_and_a_damaged_shard_is_redone(tanner, tmp_path):
    def counted(frames, shard_seconds):
        runner = StoredRunner(tmp_path, 1, shard_seconds, 1000)
        return Study(tanner, AWGN, runner).monte_carlo([4.0], Goal(10**6, frames))["monte_carlo_failures"]

    counted(2**17, 0.01)
    before = times(tmp_path, "*")
    counted(2**17, 30)
    assert times(tmp_path, "*") == before
    more = counted(2**18, 30)
    assert before.items() < times(tmp_path, "*").items()
    for path in before:
        path.write_bytes(path.read_bytes()[:-9])
    assert counted(2**18, 30).equals(more)


def test_3e9_frames_are_hundreds_of_jobs(mackay, tmp_path):
    with pytest.raises(Pending) as pending:
        next(stored(tmp_path, 30).run([Span(PlainFrames(mackay, AWGN, 5, 1), 0, 3 * 10**9, mackay.seconds(1, 2))]))
    assert 100 < len(pending.value.tasks) < 1000
