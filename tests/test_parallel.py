import os
import signal
import subprocess
import sys
from functools import partial

import joblib
import pytest

from coat_sklearn._parallel import run_tasks

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")
PROGRAM = """
import os, signal, time
from coat_sklearn._parallel import run_tasks

def work():
    os.write(1, b"working\\n")
    time.sleep(100)

signal.signal(signal.SIGINT, signal.default_int_handler)  # background jobs ignore it
run_tasks([work] * 4, 2, False)
"""


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT])
def test_no_worker_outlives_a_signal(number):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    with subprocess.Popen([sys.executable, "-c", PROGRAM], **pipes) as program:
        assert [program.stdout.readline() for _ in range(2)] == [b"working\n"] * 2
        program.send_signal(number)
        program.communicate(timeout=60)  # the pipe stays open as long as any worker lives
    assert program.returncode in (128 + number, -number)


@pytest.mark.parametrize("handler", [signal.SIG_DFL, print])
def test_a_programs_handler_is_kept(handler):
    before = signal.signal(signal.SIGTERM, handler)
    [during] = run_tasks([lambda: signal.getsignal(signal.SIGTERM)], None, False)
    assert signal.signal(signal.SIGTERM, before) is handler
    assert (during is handler) == (handler is print)


def test_forked_workers_can_be_terminated():
    with joblib.parallel_config(backend="multiprocessing"):
        assert run_tasks([partial(signal.getsignal, signal.SIGTERM)], 2, False) == [signal.SIG_DFL]
