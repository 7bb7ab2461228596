"""The pieces that builders make their graphs of."""

import re
from collections.abc import Iterable, Iterator
from typing import Any

from nipype.interfaces.utility import IdentityInterface
from nipype.pipeline.engine import Node
from niworkflows.engine.workflows import LiterateWorkflow

from tractrel.engine.node import StepNode

Port = str | tuple[str, str]  # one name at both ends, or an output and an input


class Workflow(LiterateWorkflow):
    """`visit_desc` gathers the sentences of a workflow and of all within it."""

    def describe(self, sentences: Iterable[str]) -> None:
        self.__desc__ = "".join(f"{sentence} " for sentence in sentences)

    def link(self, source: "Node | Workflow", target: "Node | Workflow", *names: Port) -> None:
        self.connect([edge(source, target, *names)])

    def members(self) -> list["Node | Workflow"]:
        """The nodes and workflows directly within it, in the order in which they were connected."""
        return list(self._graph)


def edge(source: Node | Workflow, target: Node | Workflow, *names: Port) -> tuple[Any, ...]:
    """An entry for `connect`. A workflow's ports are those of its `outputnode` or `inputnode`.

    Each call of `connect` searches the whole graph, so a study's edges are best made in one.
    """
    start = "outputnode." if isinstance(source, Workflow) else ""
    end = "inputnode." if isinstance(target, Workflow) else ""
    pairs = ((each, each) if isinstance(each, str) else each for each in names)
    return source, target, [(start + output, end + port) for output, port in pairs]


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


def same(*names: str) -> list[tuple[str, str]]:
    """Connections between ports of the same names."""
    return [(name, name) for name in names]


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
