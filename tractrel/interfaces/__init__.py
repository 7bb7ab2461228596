"""One Nipype interface for each step, with named files as its inputs and outputs.

`Label` and `Clean` are public, and keep their ports in later releases. The modules are internal.
"""

from tractrel.interfaces.clean import Clean
from tractrel.interfaces.label import Label

__all__ = ["Clean", "Label"]
