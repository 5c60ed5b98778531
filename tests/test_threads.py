import os
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
import torch

from fdisac_torch.threads import in_parallel, own_threads


@pytest.fixture
def three_threads():
    torch.set_num_threads(3)
    yield
    torch.set_num_threads(1)


def test_blocks_run_side_by_side_and_come_back_in_order(three_threads):
    meeting = threading.Barrier(3, timeout=30)

    def block(number):
        meeting.wait()
        return number, torch.get_num_threads()

    with own_threads(torch.device("cpu")):
        assert in_parallel(block, range(6)) == [(each, 1) for each in range(6)]
    assert torch.get_num_threads() == 3


def test_an_error_in_a_block_reaches_the_caller_whose_setting_is_restored(three_threads):
    with pytest.raises(ZeroDivisionError), own_threads(torch.device("cpu")):
        in_parallel(lambda number: 1 / number, [3, 2, 1, 0])
    assert torch.get_num_threads() == 3


def in_a_new_thread(job):
    with ThreadPoolExecutor(1) as pool:
        return pool.submit(job).result()


def test_a_thread_that_starts_during_a_call_keeps_the_users_setting(three_threads):
    def one_call():
        with own_threads(torch.device("cpu")):
            in_parallel(abs, range(6))
        return torch.get_num_threads()

    with ThreadPoolExecutor(1) as other:
        with own_threads(torch.device("cpu")):
            in_parallel(abs, range(6))
            assert other.submit(torch.get_num_threads).result() == 3
            assert other.submit(one_call).result() == 3
            assert torch.get_num_threads() == 1
        assert other.submit(one_call).result() == 3
    assert torch.get_num_threads() == in_a_new_thread(torch.get_num_threads) == 3


FORKED = """
import gc, os, threading, weakref, torch
from fdisac_torch.threads import in_parallel, own_threads

def call():
    meeting, tensor = threading.Barrier(2, timeout=20), torch.ones(3)
    with own_threads(torch.device("cpu")):
        in_parallel(lambda _: meeting.wait(), [tensor, tensor])
    return weakref.ref(tensor)

torch.set_num_threads(2)
call()
if child := os.fork():
    raise SystemExit(os.waitpid(child, 0)[1] != 0)
first = call()
call()
gc.collect()
os._exit(first() is not None)
"""


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_a_forked_process_has_working_threads_that_let_its_tensors_go():
    assert subprocess.run([sys.executable, "-c", FORKED], check=False, timeout=120).returncode == 0
