"""A scan's stored footprints give the very scores that its streamlines give."""

import numpy as np
import pandas as pd

from tractrel.demo.anatomy import COURSES, draw_bundle
from tractrel.geometry.bundle import Bundle
from tractrel.geometry.streamlines import Streamlines
from tractrel.geometry.volume import Grid
from tractrel.group.reliability import pairs
from tractrel.io.streamlines.bundle_files import write_bundles
from tractrel.steps.measure.footprints import pack, summarise_scan, write_footprints
from tractrel.steps.measure.science.stages import Stage, Stages

COUNTS = {"AF_L": 500, "CST_R": 30, "UF_L": 1, "UF_R": 0}


def drawn(name, count, rng):
    return Streamlines.of(draw_bundle(COURSES[name], max(count, 2), rng)[:count])


def test_stored_footprints_spare_the_work_and_change_nothing(tmp_path, rng, monkeypatch):
    scans, files = [("sub-a", "ses-1", "n/a"), ("sub-a", "ses-2", "n/a")], []
    grid = Grid.around(np.array([[-90, -120, -80], [90, 90, 100]]), 2)
    for scan in scans:
        path = tmp_path / scan[1] / "cleaned.trx"
        bundles = [(name, Bundle(drawn(name, n, rng), np.arange(n))) for name, n in COUNTS.items()]
        write_bundles(path, bundles, grid)
        packed = {}
        for name, lines in ((name, bundle.streamlines) for name, bundle in bundles):
            # As in a scan's own job, the voxels come from a walk of all stages at once.
            larger = Streamlines.concatenate([drawn("CST_L", 9, rng), lines[::-1]])
            stages = Stages([Stage(larger, larger), Stage(lines, lines)])
            if len(lines):
                own = stages.passages[stages.rows[1]]
                alone = summarise_scan(lines, name, scan, 3, passages=own)
                packed["labelled", name] = pack(alone)
        write_footprints(path.with_suffix(".zip"), packed, 3)
        files.append({"x:labelled": path, "x": path.with_suffix(".zip")})

    def table(own, seed):
        comparison = pairs.Comparison(scans, ["x"], list(COUNTS), seed, [(), ()])
        return pd.concat(list(comparison.tables(own, 0, 1))[1:])

    without = [{"x:labelled": own["x:labelled"]} for own in files]
    pd.testing.assert_frame_equal(table(files, 4), table(without, 4))
    expected, measure, measured = table(without, 3), pairs.summarise_scan, set()
    monkeypatch.setattr(
        pairs, "summarise_scan", lambda *a, **k: measured.add(a[1]) or measure(*a, **k)
    )
    pd.testing.assert_frame_equal(table(files, 3), expected)
    assert measured == {"UF_R"}


def test_a_bundle_that_a_stage_leaves_alone_is_not_compared_again(tmp_path, rng, monkeypatch):
    scans = [(f"sub-{place // 2}", f"ses-{place % 2}", "n/a") for place in range(4)]
    files, grid = [], Grid.around(np.array([[-90, -120, -80], [90, 90, 100]]), 2)
    for place, counts in enumerate([(30, 30, 40), (30, 30, 30), (30, 25, 25), (30, 30, 30)]):
        lines = drawn("AF_L", 40, rng)
        files.append({f"x:{stage}": tmp_path / f"{place}{stage}.trx" for stage in pairs.STAGES})
        for path, n in zip(files[-1].values(), counts, strict=True):
            write_bundles(path, [("AF_L", Bundle(lines[:n], np.arange(n)))], grid)
    comparison = pairs.Comparison(scans, ["x"], ["AF_L"], 0, [(), (), (), ["x:AF_L"]])

    def table(*stages):
        own = [{name: each[name] for name in stages} for each in files]
        return pd.concat(list(comparison.tables(own, 0, 1))[1:])

    expected, footprint, made = pd.concat(map(table, files[0])), pairs.Footprint, []
    monkeypatch.setattr(pairs, "Footprint", lambda *a, **k: made.append(a) or footprint(*a, **k))
    pd.testing.assert_frame_equal(table(*files[0]), expected, check_exact=True)
    assert (len(made), expected["wdsc"].count()) == (5, 3 * 6)
