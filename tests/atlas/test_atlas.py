import json

import pytest

import tractrel
from tests.helpers import tools
from tractrel.atlas.resolve import resolve_atlas
from tractrel.errors import BadDataError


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
