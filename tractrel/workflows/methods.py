"""The methods paragraph, before a run."""

from collections.abc import Mapping
from typing import Any

from tractrel.derivatives.upgrade import upgraded_methods
from tractrel.workflows.group.workflow import describe_statistics


def methods_paragraph(ran: Any, record: Mapping[str, Any]) -> str:
    own = ran if isinstance(ran, list) else upgraded_methods(record)["Methods"]
    return " ".join([*own, *describe_statistics(record["Analysis"])])
