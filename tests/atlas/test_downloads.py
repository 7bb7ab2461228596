"""Every download, against servers on loopback."""

import contextlib
import hashlib
import http.server
import json
import shutil
import socket
import threading
import time

import numpy as np
import pooch
import pytest
from dipy.data import fetcher

import tractrel
from tests.helpers import SmallStudy, tools
from tractrel.atlas import download, template_flow
from tractrel.atlas.resolve import resolve_atlas
from tractrel.atlas.template_flow import templateflow_file
from tractrel.errors import MissingInputError, UsageError
from tractrel.geometry.volume import Volume
from tractrel.io.files import file_digest
from tractrel.io.images import write_volume


@pytest.fixture
def dead_host():
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        yield f"http://127.0.0.1:{closed.getsockname()[1]}/"


@pytest.fixture(autouse=True)
def fresh_machine(tmp_path, monkeypatch, dead_host):
    """Its proxy is down, and is not to be used for loopback. Every host is down too."""
    monkeypatch.setenv("TRACTREL_CACHE", str(tmp_path / "cache"))
    monkeypatch.setenv("TEMPLATEFLOW_HOME", str(tmp_path / "templateflow"))
    monkeypatch.delenv("DIPY_HOME", raising=False)
    for name, value in (("http_proxy", dead_host), ("no_proxy", "127.0.0.1")):
        monkeypatch.setenv(name, value)
    monkeypatch.setattr(time, "sleep", lambda _: None)
    monkeypatch.setattr(fetcher, "dipy_home", tmp_path / "dipy")
    monkeypatch.setattr(fetcher, "DIPY_MIRROR_URL", dead_host)
    monkeypatch.setattr(download, "_HCP842_URL", f"{dead_host}atlas.zip")
    monkeypatch.setattr(template_flow, "_URL", dead_host)


@contextlib.contextmanager
def serving(folder, n_cuts=0):
    """The first `n_cuts` transfers are chunked, and break off."""
    cuts = iter(range(n_cuts))

    class Handler(http.server.SimpleHTTPRequestHandler):
        def do_GET(self):
            if next(cuts, None) is None:
                return super().do_GET()
            head = b"HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n"
            self.wfile.write(head + b"4\r\nhalf\r\nff\r\na file")

    with http.server.HTTPServer(
        ("127.0.0.1", 0), lambda *a: Handler(*a, directory=folder)
    ) as server:
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}/"
        server.shutdown()


def test_enigma_is_fetched_from_a_stand_in_and_checked(small_atlas, tmp_path, monkeypatch):
    served = shutil.copytree(small_atlas, tmp_path / "served")
    checksums = {path.name: file_digest(path) for path in sorted(served.iterdir())}
    monkeypatch.setattr(download, "enigma_checksums", lambda: checksums)
    (served / "CST_R.tck").write_text("Please log in to the proxy")
    with serving(served, n_cuts=1) as url:
        monkeypatch.setattr(download, "_ENIGMA_URL", url.rstrip("/"))
        refused = tools("atlas", "fetch", "enigma")
        assert (refused.code, "CST_R.tck: is not the published" in refused.err) == (65, True)
        (served / "AF_L.tck").unlink()  # which the first try has kept
        shutil.copy(small_atlas / "CST_R.tck", served)
        assert tools("atlas", "fetch", "enigma").code == 0
    assert resolve_atlas("enigma").bundle_names == ["AF_L", "CST_R"]


def test_enigmas_checksums_are_those_of_the_published_files(real_data):
    files = (real_data / "atlases/enigma").iterdir()
    assert download.enigma_checksums() == {path.name: file_digest(path) for path in files}


@pytest.fixture
def hcp842(small_atlas, tmp_path, monkeypatch):
    """The folder with a stand-in's archive. Beside it, `content` is the same unpacked."""
    bundles = tmp_path / "content/Atlas_80_Bundles/bundles"
    lines = list(tractrel.load_streamlines(small_atlas / "AF_L.tck"))
    for name in ("AF_L", "IFOF_R", "IF0F_R"):
        tractrel.save_streamlines([*lines, lines[0][:1]], bundles / f"{name}.trk")
    shutil.make_archive(tmp_path / "served/atlas", "zip", tmp_path / "content")
    digest = hashlib.md5((tmp_path / "served/atlas.zip").read_bytes()).hexdigest()
    monkeypatch.setattr(download, "_HCP842_MD5", digest)
    return tmp_path / "served"


def test_hcp842_is_the_file_that_dipy_fetches(monkeypatch):
    asked = {}
    monkeypatch.undo()
    monkeypatch.setattr(fetcher, "fetch_data", lambda files, *_, **__: asked.update(files) or 1 / 0)
    with pytest.raises(ZeroDivisionError):
        fetcher.fetch_bundle_atlas_hcp842()
    assert asked == {download._HCP842_ZIP: (download._HCP842_URL, download._HCP842_MD5)}


def test_hcp842_comes_once_from_the_mirror_after_a_cut(hcp842, tmp_path, monkeypatch):
    printed = []
    for handler in (*fetcher.logger.handlers, *pooch.get_logger().handlers):
        monkeypatch.setattr(handler, "emit", printed.append)
    with serving(hcp842, n_cuts=1) as url:
        monkeypatch.setattr(fetcher, "DIPY_MIRROR_URL", url)
        result = tools("atlas", "info", "hcp842")
    assert (list(json.loads(result.out)["Bundles"]), printed) == (["AF_L", "IFOF_R"], [])
    assert not (tmp_path / "dipy").exists()
    shutil.rmtree(tmp_path / "cache/downloads")
    assert len(resolve_atlas("hcp842").bundle("AF_L")) == 100


def test_a_transfer_that_always_breaks_off_leaves_only_a_message(hcp842, tmp_path, monkeypatch):
    with serving(hcp842, n_cuts=99) as url:
        monkeypatch.setattr(download, "_HCP842_URL", f"{url}atlas.zip")
        result = tools("atlas", "fetch")
    assert (result.code, "Downloading hcp842 failed" in result.err) == (66, True)
    assert not list(tmp_path.glob("cache/**/*.zip"))


@pytest.mark.parametrize("unpacked", [True, False])
def test_dipys_own_copy_is_used(hcp842, tmp_path, unpacked):
    folder = shutil.copytree(tmp_path / "content", tmp_path / "dipy/bundle_atlas_hcp842")
    if not unpacked:
        shutil.copy(hcp842 / "atlas.zip", folder / "Atlas_80_Bundles.zip")
        (folder / "Atlas_80_Bundles/bundles/AF_L.trk").unlink()
    assert resolve_atlas("hcp842").bundle_names == ["AF_L", "IFOF_R"]


@pytest.mark.parametrize("is_whole", [True, False])
def test_a_shared_copy_beside_its_archive_is_never_written_to(
    hcp842, tmp_path, monkeypatch, is_whole
):
    folder = shutil.copytree(tmp_path / "content", tmp_path / "dipy/bundle_atlas_hcp842")
    shutil.copy(hcp842 / "atlas.zip", folder / "Atlas_80_Bundles.zip")
    if not is_whole:
        (folder / "Atlas_80_Bundles/bundles/AF_L.trk").write_bytes(b"TRACK")
    monkeypatch.setenv("DIPY_HOME", str(folder.parent))
    # Permissions do not bind root, as whom tests often run.
    monkeypatch.setattr(download, "_is_writable", lambda own: own != folder)
    before = {path: path.stat().st_mtime_ns for path in folder.rglob("*")}
    assert download.download_hcp842().is_relative_to(folder) == is_whole
    assert resolve_atlas("hcp842").bundle_names == ["AF_L", "IFOF_R"]
    assert before == {path: path.stat().st_mtime_ns for path in folder.rglob("*")}


def test_without_a_network_the_remedy_is_given():
    result = tools("atlas", "fetch")
    assert (result.code, "atlas fetch hcp842 DIR" in result.err) == (66, True)


def test_a_proxy_is_used_and_is_named_when_it_is_down(monkeypatch):
    monkeypatch.delenv("no_proxy")
    monkeypatch.delenv("NO_PROXY", raising=False)
    result = tools("atlas", "fetch")
    assert (result.code, "the proxy cannot be reached ([Errno" in result.err) == (66, True)


def test_a_wrong_archive_is_not_kept(hcp842, tmp_path, monkeypatch):
    (hcp842 / "atlas.zip").write_text("Please log in to the proxy")
    with serving(hcp842) as url:
        monkeypatch.setattr(download, "_HCP842_URL", f"{url}atlas.zip")
        result = tools("atlas", "fetch")
    assert (result.code, "atlas.zip: is not the published" in result.err) == (65, True)
    assert not list(tmp_path.glob("cache/downloads/*/*"))


def test_those_who_share_a_cache_can_read_a_download(hcp842, tmp_path, monkeypatch):
    with serving(hcp842) as url:
        monkeypatch.setattr(download, "_HCP842_URL", f"{url}atlas.zip")
        download.download_hcp842()
    (archive,) = tmp_path.glob("cache/**/*.zip")
    assert archive.stat().st_mode == (hcp842 / "atlas.zip").stat().st_mode


def test_a_dry_run_says_what_it_would_download(tmp_path):
    study = SmallStudy(tmp_path, "hcp842")
    tractogram = study.add("sub-a")
    result = study.participant("--dry-run")
    assert (result.code, str(tractogram) in result.out) == (0, True)
    assert f"download the atlas hcp842 (300 MB) to {tmp_path}/cache/downloads" in result.out


def test_a_cohort_is_asked_for_and_half_a_template_is_fetched_again(tmp_path, monkeypatch, rng):
    names = [f"tpl-MNIInfant/cohort-{n}/tpl-MNIInfant_cohort-{n}_res-1_T1w.nii.gz" for n in (1, 3)]
    for name in names:
        write_volume(tmp_path / "served" / name, Volume(rng.random((9, 9, 9)), np.eye(4)))
    home = shutil.copytree(tmp_path / "served", tmp_path / "templateflow")
    whole = (home / names[1]).read_bytes()
    (home / names[1]).write_bytes(whole[:-20])
    with pytest.raises(UsageError, match=r"1, 3. Name one, as in --space MNIInfant\+1"):
        templateflow_file("MNIInfant", "T1w")
    with pytest.raises(MissingInputError, match="cannot be reached"):
        templateflow_file("MNIInfant+3", "T1w")
    with serving(tmp_path / "served", n_cuts=1) as url:
        monkeypatch.setattr(template_flow, "_URL", url.rstrip("/"))
        assert templateflow_file("MNIInfant+3", "T1w").read_bytes() == whole


def test_the_finest_template_at_hand_is_used_and_a_wrong_one_is_refused(tmp_path, monkeypatch, rng):
    folder = tmp_path / "templateflow/tpl-Own"
    for name in ("res-01_desc-brain", "res-01_den-41k", "res-02", "res-10"):
        write_volume(
            folder / f"tpl-Own_{name}_T1w.nii.gz", Volume(rng.random((9, 9, 9)), np.eye(4))
        )
    for name in ("res-01_T1w", "res-01_desc-brain_mask"):
        (folder / f"tpl-Own_{name}.nii.gz").touch()
    assert templateflow_file("Own", "T1w").name == "tpl-Own_res-02_T1w.nii.gz"
    with pytest.raises(MissingInputError, match="has no T1w for the space Other"):
        templateflow_file("Other", "T1w")
    with download.no_downloads(), pytest.raises(download.WouldDownload, match="the template Own"):
        templateflow_file("Own", "desc-brain_mask")
    with serving(shutil.copytree(folder.parent, tmp_path / "served")) as url:
        monkeypatch.setattr(template_flow, "_URL", url.rstrip("/"))
        with pytest.raises(MissingInputError, match="it is incomplete"):
            templateflow_file("Own", "desc-brain_mask")


@pytest.mark.slow
def test_the_remedy_names_templateflows_own_folder(tmp_path, monkeypatch):
    monkeypatch.delenv("TEMPLATEFLOW_HOME")
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "xdg"))
    with pytest.raises(MissingInputError, match=f"{tmp_path}/xdg/templateflow lacks the template"):
        templateflow_file("MNI152NLin2009cAsym", "T1w")
