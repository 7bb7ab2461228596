"""The one figure that is too slow to leave to the page."""

from dataclasses import dataclass
from pathlib import Path

from tractrel.atlas.spaces import read_template
from tractrel.io.images import read_volume
from tractrel.workflows.step import Files, Outcome, Step


@dataclass(frozen=True)
class DrawRegistration(Step):
    activity = "drawing the registration"
    threaded = False

    template: Path

    def run(self, files: Files, folder: Path) -> Outcome:
        from tractrel.reports.figures import draw_registration

        path = folder / "registration.svg"
        draw_registration(
            read_volume(files["registered"]), read_template(self.template).anisotropy, path
        )
        return Outcome({"figure": path})
