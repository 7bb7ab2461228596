"""One Nipype interface for each step, with named files as its inputs and outputs.

`Label`, `Judge` and `Clean` are public, and keep their ports. The modules are internal.
"""

from tractrel.interfaces.clean import Clean
from tractrel.interfaces.judge import Judge
from tractrel.interfaces.label import Label

__all__ = ["Clean", "Judge", "Label"]
