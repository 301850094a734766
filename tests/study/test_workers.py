import itertools
import os
import socket
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from unittest.mock import Mock

import psutil
import pytest

import d2dsim
from d2dsim import InputError
from d2dsim.study import dask_cluster, job_pickling, workers
from d2dsim.study.code_identity.source import source_digest
from d2dsim.study.workers import pool
from tests.study.sweeps import lend, rows, start, sweep, tables, wait_until

VARY = {"channel.loss": [0.0, 0.2], "protocol.name": ["esem", "groves"]}


def loopback_cluster(folder, size):
    return pytest.importorskip("distributed").LocalCluster(
        n_workers=size,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        worker_dashboard_address=None,
        local_directory=folder,
    )


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    with loopback_cluster(tmp_path_factory.mktemp("dask"), 2) as made:
        ours = [psutil.Process(), *(psutil.Process(each.pid) for each in made.workers.values())]
        listening = [c for each in ours for c in each.net_connections() if c.status == "LISTEN"]
        assert {each.laddr.ip for each in listening} == {"127.0.0.1"}
        yield made


def test_one_worker_is_this_process():
    with pool(1, None) as run:
        assert list(run(lambda _: os.getpid(), [0])) == [os.getpid()]


def test_processes_do_each_task_once_draw_lazily_and_pass_errors_on():
    def uneven(task):
        # The quick tasks grow the batches, so the slow ones overrun and are handed back.
        time.sleep(0.15 if 900 <= task < 906 else 0)
        return task, os.getpid()

    with pool(2, None) as run:
        tasks, pids = zip(*run(uneven, range(1000)), strict=True)
        assert sorted(tasks) == list(range(1000))
        assert os.getpid() not in pids
        assert list(run(abs, [])) == []

        endless = itertools.count()
        assert len(set(itertools.islice(run(abs, endless), 5000))) == 5000
        assert next(endless) <= 5000 + 4 * 256

        with pytest.raises(ZeroDivisionError):
            list(run(lambda task: 1 / task, [1, 0]))


def test_by_default_a_short_study_starts_no_process(monkeypatch):
    monkeypatch.setattr(workers, "cores", lambda: 2)
    monkeypatch.setattr(workers, "_PATIENCE_S", 600)
    before = psutil.Process().children()
    with pool(None, None) as run:
        assert set(run(lambda _: os.getpid(), range(1000))) == {os.getpid()}
        assert psutil.Process().children() == before


def test_by_default_workers_take_over_while_the_caller_is_in_a_long_task(tmp_path, monkeypatch):
    monkeypatch.setattr(workers, "cores", lambda: 2)
    monkeypatch.setattr(workers, "_PATIENCE_S", 0.05)

    def first_waits_for_second(task):
        (tmp_path / str(task)).touch()
        wait_until((tmp_path / "1").exists)
        return task, os.getpid()

    with pool(None, None) as run:
        answers = sorted(run(first_waits_for_second, range(5)))
    assert [(task, pid == os.getpid()) for task, pid in answers] == [(k, k == 0) for k in range(5)]


def test_code_is_identified_once_a_study_and_a_lone_task_is_not_sent(monkeypatch):
    monkeypatch.setattr(job_pickling, "source_digest", spy := Mock(wraps=source_digest))
    with ThreadPoolExecutor(2) as executor:
        run = workers._Team(lambda: 2, executor).run
        threads = [set(run(lambda _: threading.get_ident(), range(n))) for n in (3, 500, 500, 1)]
    assert [threading.get_ident() in each for each in threads] == [False, False, False, True]
    assert spy.call_count <= 2  # Once in the caller, and at most once in the worker.


def test_a_process_that_dies_is_reported():
    with pytest.raises(InputError, match="a worker process died"), pool(2, None) as run:
        list(run(os._exit, [1]))


@pytest.mark.parametrize(
    ("count", "scheduler", "message"),
    [
        (0, None, "from 1 to 1024"),
        (1025, None, "from 1 to 1024"),
        (True, None, "from 1 to 1024"),
        (None, " ", "must be an address"),
        (2, "anything", "not both"),
    ],
)
def test_bad_arguments_are_refused(count, scheduler, message):
    with pytest.raises(InputError, match=message):
        workers.check_workers(count, scheduler)


def test_a_part_that_cannot_travel_is_named(monkeypatch):
    lock = threading.Lock()
    lend(monkeypatch, "strategy", "locked", lambda truth, turn: lock)
    with pytest.raises(InputError, match="cannot be sent to the workers"):
        job_pickling.pack_parts()


def test_a_worker_with_another_version_refuses(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(d2dsim, "__version__", "0.0.7")
        parts = job_pickling.pack_parts()
    with pytest.raises(InputError, match=r"and this program 0\.0\.7"):
        job_pickling.work(parts, job_pickling.pack_function(abs), [1], 1.0)


def test_a_worker_with_another_python_refuses_only_a_users_part(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(job_pickling, "_PYTHON", "3.9")
        patch.setattr(job_pickling, "registered", list)
        without = job_pickling.pack_parts()
        patch.setattr(job_pickling, "registered", lambda: [("strategy", "mine", lambda *_: 0)])
        with_part = job_pickling.pack_parts()
    function = job_pickling.pack_function(abs)
    assert job_pickling.work(without, function, [-1], 1.0)[0] == [1]
    with pytest.raises(InputError, match=r"this program 3\.9\. The Python versions must match"):
        job_pickling.work(with_part, function, [-1], 1.0)


def test_a_scripts_own_parts_reach_every_kind_of_worker(tmp_path, cluster):
    script = Path(__file__).with_name("own_parts.py")
    with start(script, tmp_path, 1, 2, cluster.scheduler_address) as process:
        assert process.communicate(timeout=300)[1] == ""
    assert {row["reason"] for row in rows(tmp_path / "0" / "runs.csv")} == {"code 77"}
    assert tables(tmp_path / "0") == tables(tmp_path / "1") == tables(tmp_path / "2")


def test_one_worker_two_and_a_cluster_that_loses_one_give_the_same_tables(tmp_path, cluster):
    victim = next(iter(cluster.workers.values())).pid

    def kill_midway(done, total):
        if done == total // 10:
            os.kill(victim, 9)

    sweep(tmp_path / "one", VARY, 50)
    sweep(tmp_path / "two", VARY, 50, workers=2)
    address = cluster.scheduler_address
    # The scheduler may try to fetch a result from the dead worker, by default for 30 s.
    with pytest.importorskip("dask").config.set({"distributed.comm.timeouts.connect": "3s"}):
        sweep(tmp_path / "dask", VARY, 50, workers=None, scheduler=address, progress=kill_midway)
    assert victim not in [nanny.pid for nanny in cluster.workers.values()]
    assert tables(tmp_path / "one") == tables(tmp_path / "two") == tables(tmp_path / "dask")


def test_an_empty_cluster_is_warned_of_and_a_lost_one_reported(tmp_path):
    with (
        loopback_cluster(tmp_path, 0) as empty,
        pytest.warns(d2dsim.InputWarning, match="has no workers yet"),
        pytest.raises(InputError, match="was lost"),
        pool(None, empty.scheduler_address) as run,
    ):
        empty.close()
        list(run(abs, [1]))


@pytest.fixture
def deaf_address():
    """A loopback port that is ours, and on which nothing listens."""
    with socket.socket() as bound:
        bound.bind(("127.0.0.1", 0))
        yield f"tcp://127.0.0.1:{bound.getsockname()[1]}"


def test_an_unreachable_scheduler_is_reported(tmp_path, monkeypatch, deaf_address):
    pytest.importorskip("distributed")
    monkeypatch.setattr(dask_cluster, "_CONNECT_S", 0.2)
    with pytest.raises(InputError, match=f"{deaf_address} cannot be reached"):
        sweep(tmp_path, workers=None, scheduler=deaf_address)


def test_a_cluster_with_another_version_of_dask_is_refused(cluster, monkeypatch):
    monkeypatch.setattr("distributed.__version__", "2020.1.0")
    with pytest.raises(InputError, match="versions of Dask must match"):
        pool(None, cluster.scheduler_address).__enter__()


def test_a_scheduler_without_dask_names_the_extra(tmp_path, monkeypatch, deaf_address):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(InputError, match=r"pip install 'd2dsim\[dask\]'"):
        sweep(tmp_path, workers=None, scheduler=deaf_address)
