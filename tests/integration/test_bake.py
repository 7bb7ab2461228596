"""The runs by which the image gets its kernels. CI builds no image, so they would rot unseen."""

from deploy.bake import compile_kernels
from tractrel.demo.dataset import write_demo
from tractrel.derivatives.records import read_records


def test_the_bake_reaches_the_tests_the_correction_and_every_model(tmp_path, monkeypatch):
    # Its autoencoder is hardly trained, and must not reach the other tests.
    monkeypatch.setenv("TRACTREL_CACHE", str(tmp_path / "cache"))
    write_demo(tmp_path / "bids", 3, 0)
    compile_kernels(tmp_path / "bids", tmp_path)
    assert (tmp_path / "from-tractograms/group/profile_tests.tsv").exists()
    raw = next(each for each in read_records(tmp_path / "from-dwi") if each.scan.subject == "raw")
    assert {"confounds", "scalar:dki_mk", "scalar:fwdti_fwf"} <= raw.outputs.keys()
