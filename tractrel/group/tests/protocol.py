"""What a test of the group level is given, and what it declares of its outputs."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from tractrel.derivatives.analysis import Analysis
from tractrel.derivatives.columns import Columns
from tractrel.group.design.variables import Variables
from tractrel.group.tests.outcomes import Outcomes
from tractrel.statistics.cohort import Cohort

Table: TypeAlias = pd.DataFrame | Iterable[pd.DataFrame]  # a large one comes in parts
Facts: TypeAlias = Mapping[str, Any]  # a record's `Analysis`, whose `TestTables` says what ran


@dataclass(frozen=True, eq=False)
class Study:
    cohort: Cohort
    variables: Variables
    outcomes: Outcomes
    bundles: pd.DataFrame  # the tested stage's rows of bundles.tsv; none for another tool
    analysis: Analysis
    seed: int


class Column(NamedTuple):
    """Of a section. It is left out if the table lacks it."""

    title: str
    name: str
    style: str = "text"  # one of STYLES in effects.js


@dataclass(frozen=True)
class Section:
    """One of a test's tables as the page shows it, for the chosen labeler."""

    table: str
    caption: str
    columns: Sequence[Column]
    rows: Callable[[pd.DataFrame], pd.DataFrame] = lambda table: table  # to show, of those written
    order: str = "p"  # the column that they are sorted by at first
    finding: str | None = None  # for the overview: significant "in the mean of" these bundles
    untested: str | None = None  # if set, rows without a p are hidden, and this stands for all


@dataclass(frozen=True)
class GroupTest:
    run: Callable[[Study], Mapping[str, Table]]  # gives no table where it does not apply
    # For each table: the description, and perhaps the units, of the columns that are its own.
    tables: Mapping[str, Columns]
    describe: Callable[[Facts], Iterable[str]] = lambda _: ()  # its sentences of the methods
    section: Section | None = None
    require: Callable[[Cohort, Variables], None] = lambda *_: None  # refuses before any long work


def families(keys: pd.DataFrame) -> list[np.ndarray]:
    """The rows of each labeler, which are one family of tests."""
    return list(keys.groupby("labeler", sort=False).indices.values())
