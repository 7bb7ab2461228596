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
        self.__desc__ = "".join(f"{sentence}\n" for sentence in sentences)

    def parts(self) -> list["Workflow"]:
        """The workflows directly within it."""
        return [node for node in self._graph if isinstance(node, Workflow)]

    def collect_facts(self, source: "Node | Workflow", target: Node, ending: str = "") -> None:
        """Give the facts of every step in `source` to the port `<step><ending>_facts`."""
        for route in _routes_to_steps(source):
            step = route[-1] if route else source.name
            self.connect(source, ".".join([*route, "facts"]), target, f"{step}{ending}_facts")


def _routes_to_steps(part: Node | Workflow) -> Iterator[list[str]]:
    if isinstance(part, StepNode):
        yield []
    elif isinstance(part, Workflow):
        for inner in part._graph:
            yield from ([inner.name, *route] for route in _routes_to_steps(inner))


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
