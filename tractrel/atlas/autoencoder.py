"""An atlas's autoencoder and latent thresholds: found, or trained and derived once."""

import hashlib
import math
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from tractrel.atlas import store
from tractrel.atlas.cache import cached_folder
from tractrel.atlas.importing import find_bundle_files
from tractrel.errors import BadDataError, concerning
from tractrel.geometry.streamlines import Streamlines
from tractrel.io.files import copy_file, exclusive, read_json, write_json, writing
from tractrel.io.streamlines.files import read_sample, read_streamlines
from tractrel.io.streamlines.trx import open_trx
from tractrel.io.weights import read_weights, write_weights
from tractrel.networks import autoencoder
from tractrel.networks.autoencoder_training import (
    CHECKPOINT,
    Schedule,
    default_steps,
    train_autoencoder,
)
from tractrel.runtime.progress import log
from tractrel.runtime.seeds import named_rng
from tractrel.steps.label.science import fiesta
from tractrel.steps.label.science.protocol import UNLABELLED

_SAMPLED_IN_ALL = 200_000  # from whole-brain tractograms


def read_autoencoder(path: Path) -> autoencoder.Autoencoder:
    """The network that a file of weights holds, ready to run."""
    with concerning(path):
        return autoencoder.load_autoencoder(read_weights(path, autoencoder.KIND))


def train(
    atlas: store.Atlas,
    target: Path,
    tractograms: Sequence[Path],
    schedule: Schedule,
    checkpoints: Path,
) -> None:
    """A checkpoint is named after all that it depends on, so only the same training resumes it."""
    rng = named_rng(schedule.seed, "training sample")
    others = Streamlines.concatenate(
        read_sample(path, _SAMPLED_IN_ALL // len(tractograms), rng) for path in tractograms
    )
    key = hashlib.sha256(f"{atlas.streamlines_digest}{schedule}".encode() + others.points.tobytes())
    checkpoint = checkpoints / f".checkpoint-{key.hexdigest()[:16]}.npz"
    with concerning(atlas.folder):
        weights = train_autoencoder(
            atlas.streamlines,
            others,
            schedule,
            read_weights(checkpoint, CHECKPOINT) if checkpoint.exists() else None,
            lambda state: write_weights(checkpoint, state),
        )
    write_weights(target, weights)
    checkpoint.unlink(missing_ok=True)


def autoencoder_path(atlas: store.Atlas) -> Path:
    """The atlas's own weights, or else default ones in the cache. The atlas is never written to."""
    schedule = Schedule(steps=default_steps(len(atlas.labels)))

    def fill(draft: Path) -> None:
        log.info(
            "The atlas %s has no autoencoder. Training one now, once, for the cache.", atlas.name
        )
        train(atlas, draft / store.AUTOENCODER, [], schedule, draft.parent)

    key = f"autoencoders-1/{atlas.streamlines_digest[:16]}-{schedule.steps}"
    return atlas.extra(store.AUTOENCODER) or cached_folder(key, fill) / store.AUTOENCODER


def train_in_place(atlas: store.Atlas, tractograms: Sequence[Path], schedule: Schedule) -> Path:
    """Trains the atlas's own autoencoder, and gives its file. Any before it is set aside."""
    target = atlas.folder / store.AUTOENCODER
    with exclusive(target):
        draft = target.with_name(f".new-{target.name}")
        train(atlas, draft, tractograms, schedule, atlas.folder)
        _set_aside(target)
        _set_aside(atlas.folder / store.LATENT_THRESHOLDS)  # they suit only the earlier weights
        draft.replace(target)
    return target


def calibrate_in_place(atlas: store.Atlas, labelled: Sequence[Path]) -> Path:
    """Bundles that the labelled tractograms lack get thresholds from the atlas itself."""
    weights, target = autoencoder_path(atlas), atlas.folder / store.LATENT_THRESHOLDS
    latent = latent_atlas(atlas, weights)
    found = calibrated_thresholds(atlas, latent, labelled) if labelled else {}
    log.info("%d of %d thresholds come from labelled streamlines", len(found), len(atlas.radii_mm))
    thresholds = derived_thresholds(atlas, latent) | found
    copy_file(weights, atlas.folder / store.AUTOENCODER)
    _set_aside(target)
    write_json(target, thresholds)
    return target


def _set_aside(path: Path) -> None:
    if path.exists():
        with writing(path):
            kept = path.replace(path.with_name(f"previous-{path.name}"))
        log.info("The earlier %s is now %s", path.name, kept)


def latent_atlas(
    atlas: store.Atlas, weights: Path, chosen: np.ndarray | slice = slice(None)
) -> fiesta.LatentAtlas:
    """The codes of the atlas's `chosen` streamlines, under these weights."""
    return fiesta.LatentAtlas(
        read_autoencoder(weights), atlas.streamlines[chosen], atlas.labels[chosen]
    )


def _named(atlas: store.Atlas, thresholds: np.ndarray) -> dict[str, float]:
    pairs = zip(atlas.bundle_names, thresholds.tolist(), strict=True)
    return {name: float(f"{value:.4g}") for name, value in pairs if math.isfinite(value)}


def derived_thresholds(atlas: store.Atlas, latent: fiesta.LatentAtlas) -> dict[str, float]:
    """Each bundle's limit on the latent distance, from the atlas alone."""
    rng = named_rng(0, "thresholds")
    found = fiesta.thresholds_from_atlas(latent, atlas.lines, atlas.labels, atlas.radii, rng)
    return _named(atlas, found)


def calibrated_thresholds(
    atlas: store.Atlas, latent: fiesta.LatentAtlas, labelled: Sequence[Path]
) -> dict[str, float]:
    """For the bundles that the labelled tractograms, which are in the atlas's space, show."""
    index = {name: place for place, name in enumerate(atlas.bundle_names)}
    parts, truths = zip(*(_read_labelled(path, index) for path in labelled), strict=True)
    streamlines, truth = Streamlines.concatenate(parts), np.concatenate(truths)
    usable = streamlines.usable()
    return _named(atlas, fiesta.calibrate(latent, streamlines[usable], truth[usable], len(index)))


def _read_labelled(path: Path, index: Mapping[str, int]) -> tuple[Streamlines, np.ndarray]:
    if path.is_dir():
        parts = {name: read_streamlines(file) for name, file in find_bundle_files(path).items()}
        streamlines = Streamlines.concatenate(parts.values())
        truth = np.repeat(
            [index.get(name, UNLABELLED) for name in parts], [len(part) for part in parts.values()]
        )
    else:
        streamlines = read_streamlines(path)
        truth = np.full(len(streamlines), UNLABELLED)
        with open_trx(path) as trx:
            for name, rows in trx.arrays_in("groups").items():
                truth[rows] = index.get(name, UNLABELLED)
    if (truth == UNLABELLED).all():
        raise BadDataError(
            f"{path}: has no bundle of the atlas. Name its files, or its TRX groups, "
            f"as the atlas does (such as {next(iter(index))})."
        )
    return streamlines, truth


def read_thresholds(path: Path, atlas: store.Atlas) -> dict[str, float]:
    """Each bundle's limit on the latent distance, from a JSON file."""
    thresholds = read_json(path)
    for name, value in thresholds.items():
        if (
            name not in atlas.radii_mm
            or not isinstance(value, int | float)
            or not 0 <= value < math.inf
        ):
            raise BadDataError(
                f'{path}: "{name}": {value} is not a bundle of the atlas with a number '
                "from 0 up. Correct it."
            )
    return thresholds
