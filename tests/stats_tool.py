"""Simulated profile tables, and `tractrel-tools stats` on them."""

import itertools
from xml.etree import ElementTree

import numpy as np
import pandas as pd

from tests.helpers import table, tools
from tests.null_studies import noise


def texts_of(svg):
    return [node.text for node in ElementTree.parse(svg).iterfind(".//{*}text")]


class Stats:
    """People with two bundles of ten nodes, whose tables a test changes before it runs."""

    def __init__(self, folder, rng):
        self.folder, self.rng, self._runs = folder, rng, itertools.count()

    def draw(self, n_people, visits=1, first=0):
        person = np.arange(first, first + n_people).repeat(visits)
        self.people = pd.DataFrame(
            {"subjectID": person, "sessionID": np.resize(range(1, visits + 1), len(person))}
        )
        self.people["group"] = np.where(person % 2, "patient", "control")
        self.fa = (
            0.5
            + 0.02 * noise(self.rng, n_people)[person - first, :, ::5]
            + 0.02 * noise(self.rng, len(person))[..., ::5]
        )
        return self.people, self.fa

    def nodes(self):
        scans = self.people.loc[self.people.index.repeat(20), ["subjectID", "sessionID"]]
        places = pd.DataFrame(
            itertools.product(["AF", "CST"], range(10)), columns=["tractID", "nodeID"]
        )
        return scans.assign(
            **{name: np.tile(own, len(self.fa)) for name, own in places.items()}, fa=self.fa.ravel()
        )

    def __call__(self, *options, nodes=None):
        (self.nodes() if nodes is None else nodes).to_csv(self.folder / "nodes.csv", index=False)
        self.people.to_csv(self.folder / "people.csv", index=False)
        return self.on(
            self.folder / "nodes.csv", "--participants", self.folder / "people.csv", *options
        )

    def on(self, source, *options):
        self.out = self.folder / f"out{next(self._runs)}"
        self.result = tools(
            "stats", *([source] if source else []), self.out, "--permutations", 200, *options
        )
        return self

    def __getitem__(self, name):
        assert self.result.code == 0, self.result.err
        return table(self.out / f"{name}.tsv")
