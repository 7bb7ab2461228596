import os
import shutil
from pathlib import Path

import pytest
from hypothesis import settings

from tractrel.runtime.environment import configure_libraries

# Before NumPy, ANTs or Nipype are imported, or else idle BLAS threads would spin.
configure_libraries()
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=30, database=None)
settings.load_profile("seeded")

import numpy as np  # noqa: E402

from tests import helpers  # noqa: E402
from tests.browser import Browser  # noqa: E402


@pytest.fixture(scope="session", autouse=True)
def private_cache(tmp_path_factory):
    os.environ["TRACTREL_CACHE"] = str(tmp_path_factory.mktemp("cache"))


@pytest.hookimpl(wrapper=True)
def pytest_runtest_protocol(item):
    """Every run composes its figures, but only tests marked `figures` render them in full."""
    with pytest.MonkeyPatch.context() as patch:
        if not item.get_closest_marker("figures"):
            patch.setattr("matplotlib.figure.Figure.savefig", lambda _, path, **__: path.touch())
            patch.setattr("tractrel.steps.register.drawing._PANEL_MM", 20)
        return (yield)


@pytest.fixture(scope="session")
def window():
    with Browser() as opened:
        yield opened


@pytest.fixture(scope="session")
def webgl_window():
    with Browser(webgl=True) as opened:
        yield opened


@pytest.fixture
def browser(window):
    """Without WebGL, which takes seconds for each page where there is no graphics card."""
    yield window
    window.reset()


@pytest.fixture
def webgl_browser(webgl_window):
    yield webgl_window
    webgl_window.reset()


@pytest.fixture
def coarse_syn(monkeypatch):
    """SyN at 3 mm takes under a third of the time that it takes at 2 mm."""
    monkeypatch.setattr("tractrel.steps.register.science.anatomical._VOXEL_MM", 3.0)


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture(scope="session")
def real_data():
    if not (folder := os.environ.get("TRACTREL_TEST_DATA")):
        pytest.skip("TRACTREL_TEST_DATA does not name the folder of real data")
    return Path(folder)


@pytest.fixture(scope="session")
def template():
    from tractrel.atlas.spaces import DEFAULT_SPACE, read_template, template_folder

    return read_template(template_folder(DEFAULT_SPACE))


@pytest.fixture(scope="session")
def visit(template):
    """One simulated scan, of a head turned by 30 degrees."""
    from tractrel.demo.simulation import draw_person, draw_visit

    rng = np.random.default_rng(1)
    return draw_visit(draw_person(template, rng), template, rng, 30)


@pytest.fixture(scope="session")
def demo(tmp_path_factory):
    folder = tmp_path_factory.mktemp("demo") / "bids"
    assert helpers.tools("demo", folder, "--people", 3).code == 0
    # Only the first person is registered, one of whose heads is turned. The others bring the truth.
    for warp in folder.glob("sourcedata/truth/sub-0[23]_*_xfm.h5"):
        shutil.copy(warp, folder.joinpath(*warp.name.split("_")[:2], "dwi"))
    return folder


@pytest.fixture(scope="session")
def demo_atlas(tmp_path_factory):
    from tractrel.demo.dataset import write_atlas_bundles

    return write_atlas_bundles(tmp_path_factory.mktemp("atlas") / "demo", 0)


@pytest.fixture(scope="session")
def atlas(demo_atlas):
    from tractrel.atlas.resolve import resolve_atlas

    return resolve_atlas(str(demo_atlas))


@pytest.fixture(scope="session")
def demo_results(demo, demo_atlas):
    """Both levels on the simulated cohort: the first through the installed command's workers."""
    out, options = demo.with_name("results"), ("--atlas", demo_atlas, *helpers.DEMO_OPTIONS)
    done = helpers.in_subprocess(demo, out, "participant", *options, "--nprocs", 2)
    assert done.returncode == 0, done.stderr
    result = helpers.tractrel(demo, out, "group", "--test", "group", "--nprocs", 1)
    assert result.code == 0, result.err
    return out


@pytest.fixture(scope="session")
def small_atlas(tmp_path_factory):
    return helpers.write_small_atlas(tmp_path_factory.mktemp("atlas") / "small")


@pytest.fixture
def study(tmp_path, small_atlas):
    return helpers.SmallStudy(tmp_path, small_atlas)
