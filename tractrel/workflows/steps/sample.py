"""A scan's share of the streamlines that a study-specific atlas is made from."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from tractrel.errors import BadDataError
from tractrel.geometry.streamlines import Streamlines
from tractrel.geometry.u_fibres import is_u_fibre
from tractrel.io.files import atomic_path
from tractrel.io.itk_transforms import read_warp
from tractrel.io.streamline_files import draw_sample, read_blocks
from tractrel.runtime.seeds import named_rng
from tractrel.workflows.step import Files, Outcome, Step, read_facts
from tractrel.workflows.steps.parcels import read_parcels


@dataclass(frozen=True)
class Sample(Step):
    """One scan's share of the pool, in template space."""

    activity = "sampling streamlines"
    threaded = False
    always_run = True

    size: int
    u_fibres: bool
    seed: int
    scan: str
    target: Path

    def run(self, files: Files, folder: Path) -> Outcome:
        if read_facts(files)["register"]["Failed"]:
            raise BadDataError(
                f"{self.scan}: its registration failed, and would "
                "blur the atlas. Leave the scan out."
            )
        to_template, parcellation = read_warp(files["to_template"]), read_parcels(files)

        def eligible(block: Streamlines) -> Streamlines:
            block = block.in_canonical_direction()
            if not self.u_fibres:
                return block
            moved = to_template.move(block)
            chosen = np.flatnonzero(is_u_fibre(moved))
            return block[
                chosen[~parcellation.visits(moved[chosen]).in_cerebellum]
                if parcellation
                else chosen
            ]

        blocks = (eligible(block.only_usable()) for block in read_blocks(files["tractogram"]))
        sample = to_template.move(
            draw_sample(blocks, self.size, named_rng(self.seed, "pool", self.scan))
        )
        visits = vars(parcellation.visits(sample)) if parcellation else {}
        with atomic_path(self.target) as draft:
            np.savez(draft, **vars(sample), **visits)
        return Outcome({})
