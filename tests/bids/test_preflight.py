"""The checks of many scans, in processes."""

import operator
import os

import pytest

from tests.helpers import MNI, ramp_image
from tractrel.bids import preflight
from tractrel.bids.discovery import find_scans
from tractrel.bids.selection import Selection
from tractrel.io.images import write_volume
from tractrel.runtime.processes import process_map
from tractrel.runtime.threads import thread_limit


@pytest.mark.slow
def test_processes_bring_back_the_same_notes_and_refusals(study, monkeypatch):
    for person in ("a", "b", "c"):
        path = study.add(f"sub-{person}")
    path.write_bytes(path.read_bytes()[:-100])
    write_volume(study.bids / f"sub-a/dwi/sub-a_space-{MNI}_param-md_dwimap.nii.gz", ramp_image())
    monkeypatch.setattr(preflight, "_SCANS_PER_WORKER", 1)
    results = []
    for cpus in (1, 2):
        with thread_limit(cpus):
            scans = find_scans(Selection(study.bids), MNI)
            results.append((preflight.refusals(scans), scans))
    assert results[0] == results[1]
    refused, scans = results[1]
    assert (list(refused), scans[0].factors) == (["sub-c"], {"md": 0.001})
    with thread_limit(2):
        assert os.getpid() not in process_map(operator.call, [os.getpid] * 2, 1)
