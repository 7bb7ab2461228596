"""How a step declares a file that belongs in the output dataset.

It gives the output port a `product`: `File(product=Product(...))`. A port that holds several files
by key gets a function in its place, from a key and the step's facts to that file's product.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

# By name: a description, and perhaps units. `{}` in a name stands for any text, as in `mean_{}`.
Columns = Mapping[str, str | tuple[str, str]]
OF_A_LABELER = "atlas-{atlas}_seg-{labeler}"


@dataclass(frozen=True)
class Product:
    """Its texts may hold `{labeler}`, `{atlas}` and `{space}`, which the writer fills in."""

    role: str  # under which the scan's record lists the file
    entities: str  # its BIDS name, between the scan's own entities and the extension
    minimal: bool = True  # `--level minimal` keeps only what the group level or a page reads
    yields_to: str = ""  # the role that `--level minimal` keeps in its place, if there is one
    columns: Columns = field(default_factory=dict)  # of a table
    sidecar: Mapping[str, Any] = field(default_factory=dict)
    with_facts: bool = True  # whether the sidecar also has the step's facts

    def named(self, **entities: str) -> "Product":
        """With its `labeler`, `atlas` and `space` filled in."""
        return replace(
            self,
            role=self.role.format(**entities),
            entities=self.entities.format(**entities),
            yields_to=self.yields_to.format(**entities),
        )


def labeler_table(name: str, columns: Columns) -> Product:
    """A table that each labeler has its own of."""
    return Product(f"{name}:{{labeler}}", f"{OF_A_LABELER}_{name}", columns=columns)


def native_bundles(stage: str) -> Product:
    """A labeler's streamlines at one stage, in the scan's space."""
    entities = f"{OF_A_LABELER}_desc-{stage}_tractogram"
    return Product(f"native:{{labeler}}:{stage}", entities, minimal=False)
