import pytest

from tractrel.engine import fingerprint as module


@pytest.fixture
def digest(tmp_path, monkeypatch):
    """Of `tractrel.step` in a made-up package, with these files changed."""
    sources = {
        "step": "def run():\n    from tractrel.science import near\n",
        "science/near": "import torch.nn\nfrom tractrel.science.far import value\n",
        "science/far": "value = 1\n",
        "unrelated": "import dipy\n",
    }
    monkeypatch.setattr(module, "_PACKAGE", tmp_path / "tractrel")
    (tmp_path / "tractrel/science").mkdir(parents=True)

    def forget():
        module.fingerprint.cache_clear()
        module._read.cache_clear()

    def compute(changed=(), upgraded=None):
        for name, text in (sources | dict(changed)).items():
            (tmp_path / f"tractrel/{name}.py").write_text(text)
        monkeypatch.setattr(module, "_installed_version", lambda name: name == upgraded)
        forget()
        return module.fingerprint("tractrel.step")

    yield compute
    forget()


def test_all_code_that_a_step_can_reach_counts_and_no_other(digest):
    assert digest({"science/far": "value = 2\n"}) != digest()
    assert digest({"unrelated": "value = 2\n"}) == digest()


@pytest.mark.parametrize(("library", "counts"), [("torch", True), ("numpy", True), ("dipy", False)])
def test_the_libraries_that_it_can_reach_count(digest, library, counts):
    assert (digest(upgraded=library) != digest()) == counts
