import json
import shutil

import numpy as np

import tractrel
from tests.helpers import tools


def test_calibration_follows_the_labels_and_can_be_edited(small_atlas, study, tmp_path):
    study.atlas = tmp_path / "prepared"
    assert tools("atlas", "import", small_atlas, study.atlas).code == 0
    assert tools("atlas", "train", study.atlas, "--steps", 20).code == 0
    lines = study.draw()
    near_misses = [line + np.array([6, 0, 0]) for line in lines[:40]]
    shutil.copytree(small_atlas, tmp_path / "labelled")
    tractrel.save_streamlines(lines[:40], tmp_path / "labelled/AF_L.tck")
    tractrel.save_streamlines(near_misses, tmp_path / "labelled/implausible.tck")
    study.add("sub-a", lines + near_misses)

    def count():
        study.run("--labeler", "fiesta", "--no-clean")
        return study.table("bundles", bundle="AF_L")["streamline_count"].item()

    assert count() > 70
    assert tools("atlas", "calibrate", study.atlas, tmp_path / "labelled").code == 0
    assert 35 <= count() <= 45
    (study.atlas / "thresholds.json").write_text(json.dumps({"AF_L": 0}))
    assert count() == 0
    assert "no fill: the scan has no FOD" in study.record("sub-a")["Warnings"][0]
