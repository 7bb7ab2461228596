"""The methods paragraph, before a run."""

from collections.abc import Mapping
from typing import Any

from tractrel.derivatives.upgrade import upgraded_methods
from tractrel.engine.graph import Workflow
from tractrel.workflows.group.workflow import describe_statistics


def planned_methods(workflow: Workflow) -> str:
    """Before a run: a paragraph for each way in which its scans will be processed."""
    paragraphs = (" ".join(part.visit_desc().splitlines()) for part in workflow.parts())
    return "\n\n".join(filter(None, dict.fromkeys(paragraphs))) + "\n"


def methods_paragraph(ran: Any, record: Mapping[str, Any]) -> str:
    own = ran if isinstance(ran, list) else upgraded_methods(record)["Methods"]
    return " ".join([*own, *describe_statistics(record["Analysis"])])
