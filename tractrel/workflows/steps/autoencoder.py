"""Finding, or else training, the atlas's autoencoder and its thresholds."""

from dataclasses import dataclass
from pathlib import Path

from tractrel.atlas import store
from tractrel.io.files import write_json
from tractrel.workflows.step import MODEL, Files, Outcome, Step


@dataclass(frozen=True)
class FindAutoencoder(Step):
    """Once per run. Its given files are the atlas's own weights and thresholds, if it has them."""

    activity = "looking for the autoencoder"
    threaded = False

    atlas: Path
    atlas_hash: str
    with_thresholds: bool

    def run(self, files: Files, folder: Path) -> Outcome:
        from tractrel.atlas import autoencoder

        atlas = store.read_atlas(self.atlas)
        weights = autoencoder.autoencoder_path(atlas)
        made = {f"{MODEL}autoencoder": weights}
        if self.with_thresholds:
            own = (
                autoencoder.read_thresholds(files["thresholds"], atlas)
                if "thresholds" in files
                else {}
            )
            if len(own) < len(atlas.bundle_names):
                own = (
                    autoencoder.derived_thresholds(atlas, autoencoder.latent_atlas(atlas, weights))
                    | own
                )
            made[f"{MODEL}thresholds"] = folder / store.LATENT_THRESHOLDS
            write_json(folder / store.LATENT_THRESHOLDS, own)
        return Outcome(made)
