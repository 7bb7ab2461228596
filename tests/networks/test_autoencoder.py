import numpy as np
import pytest
import torch

from tractrel.atlas.autoencoder import autoencoder_path, read_autoencoder
from tractrel.errors import BadDataError
from tractrel.geometry.streamlines import Streamlines
from tractrel.io.weights import read_weights
from tractrel.networks.autoencoder import CompactAutoencoder, PaperAutoencoder
from tractrel.networks.autoencoder_training import (
    Schedule,
    contrastive_loss,
    default_steps,
    train_autoencoder,
)


@pytest.mark.slow
def test_the_default_model_reconstructs_held_out_streamlines(atlas):
    assert read_weights(autoencoder_path(atlas), "autoencoder").config["HeldOutErrorMM"] <= 1.5


@pytest.mark.slow
def test_the_papers_architecture_has_its_size_and_learns(atlas):
    assert sum(values.numel() for values in PaperAutoencoder().parameters()) == pytest.approx(
        4.7e6, rel=0.02
    )
    errors = [
        train_autoencoder(
            atlas.bundle("CST_L")[:60], Streamlines.of([]), Schedule("paper", steps)
        ).config["HeldOutErrorMM"]
        for steps in (1, 6)
    ]
    assert errors[1] < errors[0]


def test_contrastive_loss_worked_by_hand():
    a, b = torch.zeros(3, 2), torch.tensor([[3.0, 4], [0.6, 0.8], [3, 4]])
    loss = contrastive_loss(a, b, torch.tensor([True, False, False]))
    assert loss.item() == pytest.approx((25 + 0.25**2 + 0) / 2 / 3)


@pytest.mark.slow
def test_resumed_training_ends_as_an_unbroken_one(atlas):
    arguments, checkpoints = (
        (atlas.streamlines[::20], atlas.streamlines[5::50], Schedule(steps=260)),
        [],
    )
    whole = train_autoencoder(*arguments, None, checkpoints.append)
    resumed = train_autoencoder(*arguments, checkpoints[0])
    for name, values in whole.arrays.items():
        np.testing.assert_array_equal(resumed.arrays[name], values)


def test_weights_never_unpickle(tmp_path):
    np.savez(tmp_path / "a.npz", header=np.array([{}], object))
    with pytest.raises(BadDataError, match="cannot be read"):
        read_autoencoder(tmp_path / "a.npz")


def test_the_decoders_upsampling_is_pytorchs_transposed_convolution(rng):
    layer = CompactAutoencoder().decoder[-2]
    values = torch.from_numpy(rng.standard_normal((5, 32, 8)).astype("f4"))
    expected = torch.nn.functional.conv_transpose1d(values, layer.weight, layer.bias, stride=2)
    torch.testing.assert_close(layer(values), expected)


def test_a_small_atlas_is_trained_for_fewer_steps():
    sizes = (100, 4800, 16_000, 55_188, 10**7)
    assert [default_steps(size) for size in sizes] == [300, 300, 1000, 3000, 3000]
