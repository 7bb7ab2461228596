import numpy as np
import pytest

from tests.helpers import moved
from tractrel.atlas.resolve import atlas_template_folder
from tractrel.errors import TractrelError
from tractrel.geometry.volume import Grid, Volume
from tractrel.io.images import write_volume
from tractrel.io.tables.region_tables import read_region_rows
from tractrel.steps.regions.reading import read_definitions
from tractrel.trust import checking

GRID = Grid.around(np.array([[-78, -110, -70], [78, 76, 86]]), 3)
GAPS_MM = np.linalg.norm(GRID.centres() - [-24, -18, 6], axis=1).reshape(GRID.shape)
MASK = Volume(GAPS_MM < 8, GRID.affine)
FIRST = "hand\tstart\tsphere:-37,-21,58,10"


@pytest.fixture
def read(tmp_path, atlas):
    def read(*rows, mask=MASK, name="mask.nii"):
        write_volume(tmp_path / name, mask)
        (tmp_path / "regions.tsv").write_text("\n".join(["bundle\trole\tregion", *rows]))
        return read_definitions(tmp_path / "regions.tsv", atlas, atlas_template_folder(atlas))

    return read


def test_each_kind_of_region_is_read_as_people_type_it(tmp_path):
    lines = [
        "Bundle;Role;Region;Note",
        "a;Start;Sphere: (\u221237, \u221221.5, 58, 10);from a paper",
        "a;include;masks\\peduncle.nii.gz;",
        "a;END;parcellation:16;",
        "a;exclude;/data/lobes.nii.gz:4, 3;",
    ]
    (tmp_path / "regions.csv").write_text("\r\n".join(lines))
    assert [row[2:] for row in read_region_rows(tmp_path / "regions.csv")] == [
        ("start", (-37, -21.5, 58, 10), None, ()),
        ("include", (), tmp_path / "masks/peduncle.nii.gz", ()),
        ("end", (), None, (16,)),
        ("exclude", (), tmp_path / "/data/lobes.nii.gz", (3, 4)),
    ]


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("hand\tthrough\tmask.nii", "line 3: through is no role"),
        ("\tend\tmask.nii", "line 3: has no bundle"),
        ("../hand\tend\tmask.nii", "cannot name a bundle"),
        ("hand\tend\tsphere:-24,-18,6", "is no region"),
        ("hand\tend\tsphere:-24,-18,6,0", "the last number is the sphere's radius"),
        ("hand\tend\tsphere:114,108,78,5", "and not in voxels"),
        ("hand\tend\tlost.nii", "there is no file"),
        ("hand\tend\tmask.nii:7", "has no label 7"),
        ("hand\texclude\tmask.nii", "needs two regions"),
        ("hand\tend\tsphere:-36,-21,57,10", "mm apart"),
        ("hand\tend\tmask.nii\nhand\texclude\tsphere:-24,-18,6,15", "nothing can join it"),
        ("cst-l\tend\tmask.nii", "the atlas demo has a bundle CST_L already"),
        ("Hand\tend\tmask.nii", "Spell both alike"),
    ],
)
def test_a_faulty_row_is_refused_with_its_cause(read, row, message):
    with pytest.raises(TractrelError, match=message):
        read(FIRST, row)


@pytest.mark.parametrize(
    ("mask", "name", "message"),
    [
        (MASK.with_data(MASK.data * 0), "mask.nii", "is empty"),
        (MASK, "space-T1w_mask.nii", "its name says space-T1w"),
        (moved(MASK, degrees=(8, 0, 0)), "mask.nii", "tilted"),
        (moved(MASK, (1.37, -4.21, 2.9)), "mask.nii", "as a scanner's do"),
        (Volume(MASK.data, np.diag([3.0, 3, 3, 1])), "mask.nii", "only 0% of .* lies in the brain"),
    ],
)
def test_an_empty_mask_or_one_in_another_space_is_refused(read, mask, name, message):
    with pytest.raises(TractrelError, match=message):
        read(FIRST, f"hand\tend\t{name}", mask=mask, name=name)


def test_the_same_voxels_are_the_same_definition_however_they_are_given(read):
    (plain,) = read(FIRST, "hand\tend\tmask.nii")
    labels = MASK.with_data(np.digitize(GAPS_MM, [5, 8, 20]) + 1)
    assert read("hand\tend\tmask.nii:2,1", FIRST, mask=labels)[0].digest == plain.digest
    assert read("hand\tend\tmask.nii:1", FIRST, mask=labels)[0].digest != plain.digest
    with checking(quiet=True) as results:
        (soft,) = read(FIRST, "hand\tend\tmask.nii", mask=MASK.with_data(0.7 * MASK.data + 0.01))
    assert (soft.digest, results[0].check) == (plain.digest, "region_not_binary")


def test_the_atlas_vouches_only_for_regions_that_its_streamlines_obey(read):
    rows = [f"{name}\tinclude\tmask.nii" for name in ("along", "across")]
    rows += ["along\tinclude\tsphere:-22,-24,50,8", "across\tinclude\tsphere:-38,-46,-5,8"]
    assert {each.name: each.is_known for each in read(*rows)} == {"along": True, "across": False}


def test_a_course_goes_round_the_fissure_and_mirrors_with_its_regions(read):
    rows = [
        f"{name}\tinclude\tsphere:{side * x},{y},{z},8"
        for name, side in (("arch_L", -1), ("arch_R", 1))
        for x, y, z in ((36, -30, 30), (46, 14, 16), (50, -44, -4))  # the middle one first
    ]
    rows += [f"across\tinclude\tsphere:{x},-10,58,8" for x in (-14, 14)]
    across, left, right = (each.course for each in read(*rows))
    assert across[10] == pytest.approx([0, -10, 27], abs=5)  # the callosum
    assert left * [-1, 1, 1] == pytest.approx(right, abs=1)
    assert right[[0, -1]] == pytest.approx(np.array([[50, -44, -4], [46, 14, 16]]), abs=6)
