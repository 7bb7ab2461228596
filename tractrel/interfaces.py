"""One Nipype interface for each step, with named files as its inputs and outputs.

`Label`, `Judge` and `Clean` are public, and keep their ports. The modules are internal.
"""

from tractrel.steps.clean.clean import Clean
from tractrel.steps.label.label import Label
from tractrel.steps.select.judge import Judge

__all__ = ["Clean", "Judge", "Label"]
