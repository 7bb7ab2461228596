"""tractrel's labelling step alone, which is the peers' job: TRACTOGRAM ATLAS OUT."""

import sys
from pathlib import Path

from tractrel.atlas.resolve import resolve_atlas
from tractrel.geometry.warp import Warp
from tractrel.io.itk_transforms import write_warp
from tractrel.runtime.threads import thread_limit
from tractrel.workflows.steps.label import Label

source, atlas, out = Path(sys.argv[1]), resolve_atlas(sys.argv[2]), Path(sys.argv[3])
write_warp(out / "identity.h5", Warp())
with thread_limit(1):
    step = Label("template", atlas.folder, atlas.content_hash, tuple(atlas.bundle_names), 1.0, None)
    step.run({"tractogram": source, "to_template": out / "identity.h5"}, out)
