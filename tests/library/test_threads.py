"""A fit holds BLAS to one thread, and gives the user's setting back."""

import threading

import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import bremsfit
from bremsfit.library.threads import one_thread

import toy


def threads():
    return {each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"}


def test_a_fit_runs_on_one_thread_and_leaves_the_users_setting(response):
    seen = []

    def exponential(energies, T):
        seen.append(seen[0] if seen else threads())
        return np.exp(-energies / T)

    with threadpool_limits(2):
        model = bremsfit.Shape.from_function(exponential, T=500)
        bremsfit.fit(toy.shots(2000, 0.5, 1, [800]), response, model=model)
        assert (seen[0], threads()) == ({1}, {2})
        with pytest.raises(bremsfit.InputError):
            bremsfit.fit(np.zeros(10), response)
        assert threads() == {2}


def test_calls_that_overlap_in_two_threads_leave_it_too():
    inside, leave = threading.Event(), threading.Event()

    def other():
        with one_thread():
            inside.set()
            leave.wait()

    with threadpool_limits(2):
        thread = threading.Thread(target=other)
        with one_thread():
            thread.start()
            inside.wait()
        leave.set()
        thread.join()
        assert threads() == {2}
