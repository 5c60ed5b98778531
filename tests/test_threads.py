import threading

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
