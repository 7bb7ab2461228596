import numpy as np
import pytest

from tractrel.geometry.parcels import Parcellation
from tractrel.geometry.streamlines import Streamlines
from tractrel.geometry.volume import Volume
from tractrel.steps.measure.science.cluster_quality import cluster_quality, summarise_cluster
from tractrel.steps.measure.science.connections import main_connection


def test_quality_and_connections_worked_by_hand(rng):
    data = np.zeros((50, 30, 1))
    data[:2], data[10:30], data[48:, :3], data[48:, 3:] = 1024, 2, 1022, 1011
    data[32:38, 4] = 10
    parcellation = Parcellation(Volume(data, np.eye(4)))

    def rows(*ys):
        return Streamlines.of([[[4, y, 0], [45, y, 0]] for y in ys])

    first, second = (
        summarise_cluster(lines, parcellation, rng)
        for lines in (rows(0, 2, 4), rows(*[19, 20, 21] * 7))
    )
    # The profile is region 2 alone, and one of three streamlines also passes region 10.
    assert (first.scatter_mm, first.tapc, first.tspc) == pytest.approx(
        (8 / 3, (1 + 1 + 2 / 3) / 3, 1 / 3)
    )
    quality = cluster_quality([first, second], 4)
    assert (quality["davies_bouldin"], quality["wmpg"]) == pytest.approx(
        ((8 / 3 + 14 / 15) / 18, 1 / 4)
    )
    assert main_connection(parcellation.visits(rows(0, 2, 4))) == (
        "lh-precentral",
        "lh-postcentral",
        "lh-frontal",
        "lh-parietal",
        2,
    )
    assert main_connection(parcellation.visits(Streamlines.of([[[7, 0, 0], [45, 0, 0]]]))) is None
