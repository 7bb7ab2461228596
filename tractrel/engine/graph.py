"""The pieces that builders make their graphs of."""

import re
from collections.abc import Iterable, Iterator

from nipype.interfaces.utility import IdentityInterface
from nipype.pipeline.engine import Node
from niworkflows.engine.workflows import LiterateWorkflow

from tractrel.engine.node import StepNode

IN, OUT = "inputnode.", "outputnode."  # in front of the ports of a nested workflow


class Workflow(LiterateWorkflow):
    """`visit_desc` gathers the sentences of a workflow and of all within it."""

    def describe(self, sentences: Iterable[str]) -> None:
        self.__desc__ = "".join(f"{sentence} " for sentence in sentences)

    def members(self) -> list["Node | Workflow"]:
        """The nodes and workflows directly within it, in the order in which they were connected."""
        return list(self._graph)


def steps_in(part: Node | Workflow, route: str = "") -> Iterator[tuple[str, StepNode]]:
    """Each with what precedes the names of its ports in `part`."""
    if isinstance(part, StepNode):
        yield route, part
    elif isinstance(part, Workflow):
        for inner in part.members():
            yield from steps_in(inner, f"{route}{inner.name}.")


def ports(name: str, fields: Iterable[str]) -> Node:
    """An `inputnode` or an `outputnode`. Any of its fields may stay unset."""
    return Node(IdentityInterface(fields=list(fields), mandatory_inputs=False), name=name)


def same(*names: str, source: str = "", target: str = "") -> list[tuple[str, str]]:
    """Connections between ports of the same names, after a prefix such as `IN` or `OUT`."""
    return [(source + name, target + name) for name in names]


def set_inputs(workflow: Workflow, **values: object) -> None:
    """Fill a workflow's `inputnode`. What is None or empty stays unset."""
    workflow.get_node("inputnode").inputs.trait_set(**{k: v for k, v in values.items() if v})


def name_for(subject: str) -> str:
    """A workflow's name that Nipype and Graphviz both accept."""
    return re.sub(r"\W", "_", subject.replace("+", "_and_")) + "_wf"


def about(subject: str, workflow: Workflow) -> Workflow:
    """Tell the nodes which scan, anatomy or atlas they work on, for messages and folders."""
    for node in workflow._get_all_nodes():
        node.subject = subject
    return workflow
