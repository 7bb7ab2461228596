import contextlib
import functools
import hashlib
import http.server
import json
import shutil
import socket
import threading

import pytest
from dipy.data import fetcher

import tractrel
from tests.helpers import tools
from tractrel.atlas import download
from tractrel.atlas.resolve import resolve_atlas
from tractrel.errors import BadDataError
from tractrel.io.files import file_digest


@pytest.fixture
def fresh_machine(tmp_path, monkeypatch):
    monkeypatch.setenv("TRACTREL_CACHE", str(tmp_path / "cache"))
    monkeypatch.setattr(fetcher, "dipy_home", tmp_path / "dipy")
    monkeypatch.setattr(download, "getproxies", dict)
    monkeypatch.setenv("no_proxy", "127.0.0.1")


@contextlib.contextmanager
def serving(folder):
    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=folder)
    with http.server.HTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}/"
        server.shutdown()


def test_enigma_is_fetched_from_a_stand_in_and_checked(
    fresh_machine, small_atlas, tmp_path, monkeypatch
):
    served = shutil.copytree(small_atlas, tmp_path / "served")
    checksums = {path.name: file_digest(path) for path in sorted(served.iterdir())}
    monkeypatch.setattr(download, "enigma_checksums", lambda: checksums)
    (served / "CST_R.tck").write_text("Please log in to the proxy")
    with serving(served) as url:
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


def test_hcp842_is_fetched_once_from_a_stand_in(fresh_machine, small_atlas, tmp_path, monkeypatch):
    bundles = tmp_path / "content/Atlas_80_Bundles/bundles"
    lines = list(tractrel.load_streamlines(small_atlas / "AF_L.tck"))
    for name in ("AF_L", "IFOF_R", "IF0F_R"):
        tractrel.save_streamlines([*lines, lines[0][:1]], bundles / f"{name}.trk")
    shutil.make_archive(tmp_path / "served/atlas", "zip", tmp_path / "content")
    with serving(tmp_path / "served") as url:
        digest = hashlib.md5((tmp_path / "served/atlas.zip").read_bytes()).hexdigest()
        folder = tmp_path / "dipy/bundle_atlas_hcp842"
        stand_in = fetcher._make_fetcher(
            "", folder, url, ["atlas.zip"], ["Atlas_80_Bundles.zip"], md5_list=[digest], unzip=True
        )
        monkeypatch.setattr(fetcher, "fetch_bundle_atlas_hcp842", stand_in)
        monkeypatch.setattr(download, "_HCP842_URL", url)
        atlas = resolve_atlas("hcp842")
    assert (atlas.bundle_names, len(atlas.bundle("AF_L"))) == (["AF_L", "IFOF_R"], 100)
    shutil.rmtree(tmp_path / "dipy")
    assert resolve_atlas("hcp842").content_hash == atlas.content_hash


def test_without_a_network_the_remedy_is_given(fresh_machine, monkeypatch):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        monkeypatch.setattr(download, "_HCP842_URL", f"http://127.0.0.1:{closed.getsockname()[1]}")
        result = tools("atlas", "fetch")
    assert result.code == 66
    assert "atlas fetch hcp842 DIR" in result.err


def test_a_prepared_atlas_can_be_edited_but_not_damaged(small_atlas, tmp_path):
    folder = tmp_path / "prepared"
    assert tools("atlas", "import", small_atlas, folder).code == 0
    assert tools("atlas", "import", small_atlas, folder).code == 73
    first = resolve_atlas(str(folder))
    assert first.content_hash == resolve_atlas(str(small_atlas)).content_hash
    manifest = json.loads((folder / "atlas.json").read_text())
    manifest["Bundles"]["AF_L"]["RadiusMM"] = 3
    (folder / "atlas.json").write_text(json.dumps(manifest))
    info = json.loads(tools("atlas", "info", folder).out)
    assert info["Bundles"]["AF_L"]["RadiusMM"] == 3
    assert info["SHA256"] != first.content_hash
    (folder / "streamlines.trx").write_bytes(b"")
    assert "differs from the file" in tools("atlas", "info", folder).err
    (folder / "atlas.json").write_text(json.dumps(manifest | {"FormatVersion": 99}))
    assert "Upgrade tractrel" in tools("atlas", "info", folder).err


def test_an_atlas_in_voxel_coordinates_is_refused(small_atlas, tmp_path):
    tractrel.save_streamlines(
        [line + 150 for line in tractrel.load_streamlines(small_atlas / "AF_L.tck")],
        tmp_path / "a/AF.tck",
    )
    with pytest.raises(BadDataError, match="outside the head"):
        resolve_atlas(str(tmp_path / "a"))
