"""A worker admits a task only when there is room for it."""

import threading

from graphc_pipeline.execution.resources.admission import Admission
from tests.support.processes import wait_for


def is_admitted(admission, memory, uses_all_threads=False, seconds=0):
    with admission.admitted("second", memory, uses_all_threads, seconds) as admitted:
        return admitted


def test_tasks_share_the_memory_and_any_task_may_run_alone():
    admission = Admission(usable=100)
    with admission.admitted("first", 60, False, 0):
        assert is_admitted(admission, 40)
        assert not is_admitted(admission, 41)
        assert not is_admitted(admission, 1, uses_all_threads=True)
    assert is_admitted(admission, 1000, uses_all_threads=True)


def test_a_waiting_task_counts_as_held_so_that_the_driver_does_not_run_it_twice():
    admission = Admission(usable=100)
    waiter = threading.Thread(target=is_admitted, args=(admission, 60, False, 30))
    with admission.admitted("first", 60, False, 0):
        waiter.start()
        wait_for(lambda: admission.held_keys() == ["first", "second"])
    waiter.join()
    assert admission.held_keys() == []
