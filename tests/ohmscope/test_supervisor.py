"""What the supervisor decides, with scripts in place of processes."""

import signal
from dataclasses import asdict

import pytest

from daq.handover import Bearings, Handover
from ohmscope.console import Notices
from ohmscope.processes import restarts, supervisor
from ohmscope.processes.child import Child
from ohmscope.processes.restarts import MAX_FAILURES, Failures, Silence

KILLED, CRASHED, DONE = ("exit", -getattr(signal, "SIGKILL", 9)), ("exit", 1), ("exit", 0)


def measuring(halted="", **handover):
    handover = Handover(bearings=Bearings("COM3", halted=halted), **handover)
    return "summary", {"frames": 7, "handover": asdict(handover)}


@pytest.fixture
def supervise(monkeypatch):
    """Each life of the driver reports its script. Returns the outcome and what each was told."""

    def run(*scripts, job=(), irreplaceable=True):
        scripts, told = iter(scripts), []

        class Scripted(Child):
            def __init__(self, role, reports):
                self.role, self.summary, self.error, self.status = role, {}, "", None
                self.told_to_stop = self.hung = False
                self._reports = reports
                for report in next(scripts):
                    reports.put((self, *report))

            def tell(self, facts):
                told.append(facts)

            def kill(self):
                self._reports.put((self, *KILLED))

            def stop(self):
                pass

            def continue_if_suspended(self):
                return False

        monkeypatch.setattr(supervisor, "Child", Scripted)
        monkeypatch.setitem(supervisor._PAUSES, "driver", 0.01)
        jobs = {"driver": dict(job)}
        return supervisor.Supervisor(jobs, Notices(), irreplaceable=irreplaceable).run(), told

    return run


def test_a_successor_is_told_what_the_last_living_driver_knew(supervise):
    outcome, told = supervise([measuring(gaps=3), CRASHED], [KILLED], [DONE])
    assert outcome.failures == []
    assert [job["predecessor"]["handover"]["gaps"] for job in told[1:]] == [3, 3]
    assert told[1]["predecessor"]["fate"] == "failed with status 1"


@pytest.mark.parametrize(
    ("script", "job"),
    [
        ([measuring(halted="overheated"), KILLED], {}),
        ([measuring(finished=True), KILLED], {}),
        ([measuring(), KILLED], {"source": "a.get"}),
        ([CRASHED], {}),
    ],
    ids=["the instrument halted", "it was closing", "a replay", "it never began"],
)
def test_a_driver_that_is_not_restarted(supervise, script, job):
    outcome, told = supervise(script, job=job)
    assert len(told) == len(outcome.failures) == 1


def test_a_hung_driver_is_replaced(supervise, monkeypatch):
    monkeypatch.setattr(restarts, "HUNG_SECONDS", 0.1)
    _, told = supervise([measuring()], [DONE])
    assert told[1]["predecessor"]["fate"] == "stopped answering"


@pytest.mark.parametrize("irreplaceable", [True, False])
def test_only_a_live_chain_never_gives_up(supervise, irreplaceable):
    scripts = [[measuring(), CRASHED], *[[CRASHED]] * (MAX_FAILURES + 2), [DONE]]
    outcome, told = supervise(*scripts, irreplaceable=irreplaceable)
    assert len(told) == (len(scripts) if irreplaceable else MAX_FAILURES + 1)
    [failure] = outcome.failures
    assert "within a minute" in failure


def test_old_failures_are_forgotten():
    failures = Failures()
    assert not any(failures.add(13.0 * number) for number in range(20))
    assert failures.add(13.0 * 19 + 1)


def test_a_listener_that_slept_blames_nobody():
    silence = Silence(0.0)
    assert not silence.is_too_long(3600.0)
    assert [silence.is_too_long(3600 + 0.1 * turn) for turn in range(200)][100::99] == [False, True]
