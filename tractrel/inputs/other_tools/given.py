"""All bundles that other tools have left in the inputs, and the names that they are reported by.

Every person is listed, whoever is selected, so that jobs which share a study agree on both.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

from tractrel.errors import NothingMatchedError, TractrelError
from tractrel.inputs.bids.filters import Filters
from tractrel.inputs.bids.index import input_trees
from tractrel.inputs.bids.kinds import BUNDLE, BidsFile
from tractrel.inputs.bids.labels import GIVEN, bids_label
from tractrel.inputs.bids.scan import natural_key
from tractrel.inputs.bids.selection import Selection
from tractrel.inputs.other_tools.bundle_files import find_bundle_files, holds_several, name_of
from tractrel.inputs.other_tools.bundle_names import BundleNames
from tractrel.io.streamlines.given_bundles import names_within
from tractrel.io.tables.user_tables import plain_name


@dataclass(frozen=True, eq=False)
class Tool:
    labeler: str
    root: Path
    files: dict[BidsFile, list[str]]  # with its own names for the bundles in each

    @cached_property
    def names(self) -> dict[Path, list[str]]:
        return {file.path: names for file, names in self.files.items()}

    @cached_property
    def own_names(self) -> list[str]:
        return sorted({name for names in self.files.values() for name in names}, key=natural_key)


@dataclass(frozen=True, eq=False)
class GivenBundles:
    """The other tools of a study, and what their bundles are reported as."""

    tools: Sequence[Tool]
    names: BundleNames
    alone: bool  # no other labeler runs, so a scan needs no whole brain
    only: Sequence[str] = ()  # the names to report, if not all

    @cached_property
    def reported(self) -> dict[str, str]:
        """By the tools' own names. `Left pArc` in one file is `LeftpArc` in another."""
        spellings: dict[str, str] = {}
        found = {}
        for own in sorted({name for tool in self.tools for name in tool.own_names}):
            if name := self.names.reported(own):
                is_known = name in self.names.atlas
                found[own] = name if is_known else spellings.setdefault(plain_name(name), name)
        return {own: name for own, name in found.items() if name in (self.only or [name])}

    def given_as(self, tool: Tool) -> dict[str, list[str]]:
        """Each reported bundle of this tool, with the tool's own names for it."""
        found: dict[str, list[str]] = {}
        for own in filter(self.reported.get, tool.own_names):
            found.setdefault(self.reported[own], []).append(own)
        return found

    @property
    def beyond_the_atlas(self) -> list[str]:
        return sorted(set(self.reported.values()) - set(self.names.atlas), key=natural_key)


def find_given(selection: Selection, names: BundleNames, *, alone: bool) -> GivenBundles:
    """Each input folder that holds bundles counts as a tool."""
    filters = Filters.read(selection.filter_file)
    found = {
        root: files
        for root in input_trees(selection.roots)
        if (files := dict(_held(root, filters)))
    }
    if not found:
        raise NothingMatchedError(
            f"{selection.bids_dir}: holds no bundles for --labeler given"
            f"{' that the filter file allows' if filters.content else ''}. tractrel looks anywhere "
            "in sub-* for one TCK, TRK or TRX file per bundle, and for a TRX with a group per "
            "bundle. Add the folder that has them with --derivatives."
        )
    labelers = _labelers(list(found)) if len(found) > 1 else [GIVEN]
    tools = [Tool(labeler, *each) for labeler, each in zip(labelers, found.items(), strict=True)]
    return GivenBundles(tools, names, alone)


def _held(root: Path, filters: Filters) -> Iterator[tuple[BidsFile, list[str]]]:
    """A file that cannot be listed has a `fault`, which is for its own scan to bear."""
    for file in find_bundle_files(root, (), filters):
        name = name_of(file)
        if name and (file.get("bundle") or file.get("tract") or ".trx" not in file.path.suffixes):
            yield file, [name]
            continue
        try:
            within = names_within(file.path)
        except TractrelError as error:
            if file.kind == BUNDLE or holds_several(file):
                yield replace(file, kind=BUNDLE, fault=str(error)), []
            continue
        if name and len(within) < 2:
            yield file, [name]
        elif within:
            yield replace(file, kind=BUNDLE, entities={**file.entities, "groups": "yes"}), within


def _labelers(roots: Sequence[Path]) -> list[str]:
    """After their folders. Those of one name are numbered."""
    labels = [bids_label(root.name.removeprefix("qsirecon-"))[:20] for root in roots]
    names = [GIVEN + label[:1].upper() + label[1:] for label in labels]
    folded = [name.lower() for name in names]
    return [
        name if folded.count(name.lower()) == 1 and name != GIVEN else f"{name}{place}"
        for place, name in enumerate(names, 1)
    ]
