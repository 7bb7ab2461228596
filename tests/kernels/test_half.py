import numpy as np
from hypothesis import given
from trx import trx_file_memmap

from tests.helpers import random_walks, seeds
from tractrel.geometry.bundle import Bundle
from tractrel.geometry.streamlines import Streamlines
from tractrel.geometry.volume import Grid
from tractrel.io.streamlines.bundle_files import BundleFile, write_bundles
from tractrel.io.streamlines.files import read_streamlines
from tractrel.kernels.half import as_single


@given(seeds)
def test_rounding_is_numpys_and_thinning_keeps_the_ends(rng):
    lines = Streamlines.of(random_walks(rng, 20))
    rounded = lines.rounded()
    assert (lines.is_rounded, rounded.is_rounded) == (False, True)
    assert (rounded.points != lines.points.astype("f2")).mean() < 0.01  # only ties go otherwise
    np.testing.assert_allclose(rounded.points, lines.points, rtol=2**-11, atol=1e-4)
    for whole, thin in zip(lines, lines.thinned(3), strict=True):
        np.testing.assert_array_equal(thin, np.r_[whole[:-1:3], whole[-1:]])


def test_only_what_loses_nothing_is_stored_in_half_precision(rng, tmp_path):
    lines, path = Streamlines.of(random_walks(rng, 20)), tmp_path / "bundles.trx"
    far = lines.with_points(lines.points + 500).rounded()
    for own, dtype in ((lines, "f4"), (lines.rounded(), "f2"), (far, "f4")):
        write_bundles(path, [("a", Bundle(own, np.arange(20)))], Grid.around(own.bounds(), 2))
        theirs, stored = trx_file_memmap.load(str(path)).streamlines.get_data(), BundleFile(path)
        assert theirs.dtype == dtype
        for ours in (stored.read("a").streamlines, stored.sample("a", 99), read_streamlines(path)):
            np.testing.assert_array_equal(ours.points, own.points)
        np.testing.assert_array_equal(theirs, own.points)


def test_every_half_is_read_as_numpy_reads_it():
    halves = np.arange(2**16, dtype=np.uint16).view(np.float16)
    np.testing.assert_array_equal(as_single(halves), halves.astype(np.float32))
