"""The base of the interfaces that call MRtrix3."""

from tractrel.engine.step import Step
from tractrel.runtime.mrtrix import mrtrix_version


class MrtrixStep(Step):
    def code(self) -> str:
        return f"{super().code()} {mrtrix_version()}"
