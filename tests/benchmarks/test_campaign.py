"""The fault campaign's short form, and that its audit would notice."""

import sys

import numpy as np
import pytest

if sys.platform != "linux":
    pytest.skip("the campaign needs Linux", allow_module_level=True)

from benchmarks.unattended.audit import ROWS, find_holes
from benchmarks.unattended.campaign import Result, run_campaign
from benchmarks.unattended.chain import TrialError
from benchmarks.unattended.instrument import Ledger


def test_every_kind_of_fault_is_survived(tmp_path):
    result = run_campaign(tmp_path, kills=8, others=13, longest=0.5)
    assert len(result.faults) == 21
    assert result.broken_promises() == []
    assert result.holes["kill -9 driver"]
    assert result.holes["unplugged"]
    for happened in ("counter wraps", "frames with NaN or infinity", "images recorded"):
        assert result.counts[happened] > 0
    absent = sum(hole.spoiled + hole.lost for holes in result.holes.values() for hole in holes)
    assert result.counts["frames recorded"] + absent == result.counts["frames sent"]


def audited(numbers, after_gap=()):
    ledger = Ledger(spoiled={4})
    ledger.fingerprints.extend(range(110, 100, -1))
    ledger.times.extend(range(10))
    rows = np.zeros(len(numbers), ROWS)
    rows["fingerprint"] = 110 - np.array(numbers)
    rows["missing"] = np.where(np.isin(numbers, after_gap), 2, -1)
    rows["counter"] = rows["time"] = np.cumsum(1 + np.maximum(rows["missing"], 0))
    return find_holes([rows], ledger, period=1)


def test_the_audit_finds_each_absent_frame():
    assert audited(range(10)) == []
    holes = audited([1, 2, 5, 6, 7, 8], after_gap=[5])
    found = [(hole.seconds, hole.spoiled, hole.lost, hole.stated) for hole in holes]
    assert found == [(1, 0, 1, None), (2, 1, 1, 2), (1, 0, 1, None)]
    assert len(Result(holes={"kill -9 viewer": holes}).broken_promises()) == 3


@pytest.mark.parametrize("numbers", [[0, 1, 1, 2], [0, 2, 1], [0, 1, 20]])
def test_the_audit_refuses_frames_that_repeat_swap_or_were_never_sent(numbers):
    with pytest.raises(TrialError):
        audited(numbers)
