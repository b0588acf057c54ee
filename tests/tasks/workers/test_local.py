"""What the worker processes promise: isolation from each other, and no life after their parent."""

import os
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import psutil
import pytest

from tasks.workers import BatchTimeoutError, WorkerLostError
from tasks.workers.local import LocalWorkers
from tests.flows.pipeline.support import wait_for


@pytest.fixture
def workers():
    with closing(LocalWorkers(2)) as workers:
        yield workers


def is_gone(pid):
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def start_waiting(workers, threads, folder):
    """A call that is under way, and that ends once the file `go` exists."""

    def wait(folder):
        (folder / "started").touch()
        while not (folder / "go").exists():
            time.sleep(0.02)
        return "done"

    call = threads.submit(workers.call, wait, folder, 120)
    wait_for((folder / "started").exists, pause=0.02)
    return call


@pytest.mark.parametrize(
    ("call", "error"), [((os._exit, 9, 60), WorkerLostError), ((time.sleep, 600, 0.5), BatchTimeoutError)]
)
def test_a_dead_or_hung_worker_is_replaced_and_disturbs_no_other(workers, tmp_path, call, error):
    with ThreadPoolExecutor(1) as threads:
        bystander = start_waiting(workers, threads, tmp_path)
        victim = workers.call(lambda _: os.getpid(), None, 60)
        try:
            with pytest.raises(error):
                workers.call(*call)
            assert is_gone(victim)
            assert workers.call(abs, -1, 60) == 1
        finally:
            (tmp_path / "go").touch()
        assert bystander.result() == "done"


def test_closing_stops_a_call_in_progress(workers, tmp_path):
    with ThreadPoolExecutor(1) as threads:
        call = start_waiting(workers, threads, tmp_path)
        workers.close()
        assert isinstance(call.exception(60), RuntimeError)
    with pytest.raises(RuntimeError, match="stopping"):
        workers.call(abs, -1, 60)


def test_a_worker_has_one_thread_and_leaves_ctrl_c_to_its_parent(workers):
    assert workers.call(os.getenv, "POLARS_MAX_THREADS", 60) == "1"
    assert workers.call(signal.getsignal, signal.SIGINT, 60) == signal.SIG_IGN


def test_a_script_needs_no_main_guard_and_its_kill_ends_a_busy_worker(tmp_path):
    script = tmp_path / "script.py"
    script.write_text(
        "import os, time\n"
        "from tasks.workers.local import LocalWorkers\n"
        "print('script', flush=True)\n"
        "LocalWorkers(1).call(lambda _: (print(os.getpid(), flush=True), time.sleep(300)), None, 300)\n"
    )
    with subprocess.Popen([sys.executable, script], stdout=subprocess.PIPE, text=True) as parent:
        try:
            assert parent.stdout.readline() == "script\n"
            worker = int(parent.stdout.readline())
        finally:
            parent.kill()
        wait_for(lambda: is_gone(worker), 30)
