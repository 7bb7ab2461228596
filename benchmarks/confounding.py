"""What it costs and protects to withhold a test that covariates all but determine.

Each study compares two groups that do not differ. The covariate's effect is a curve and not the
model's line, and people who were scanned with the other group's protocol are noisier.

Usage: python -m benchmarks.confounding [N_STUDIES]
"""

import sys
from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd

from tests.null_studies import N_NODES, groups, results_of, study_of
from tractrel.group.design.variables import Variables
from tractrel.runtime.seeds import named_rng
from tractrel.runtime.threads import thread_limit
from tractrel.statistics.design import make_design

Study = tuple[dict[str, np.ndarray], np.ndarray, np.ndarray | int]  # covariates, means and SDs


def older(rng: np.random.Generator, size: int, gap: float) -> Study:
    """Flat among the younger, and a parabola among the older."""
    age = rng.normal(size=2 * size) + gap * (groups(size, size) == "patient")
    return {"age": age}, 0.5 * np.maximum(age - gap / 2, 0) ** 2, 1


def dosed(rng: np.random.Generator, size: int, low: float, high: float) -> Study:
    """The effect levels off with the dose."""
    dose = np.r_[rng.uniform(low, high, size), np.zeros(size)]
    return {"dose": dose}, 1 - np.exp(-dose / 40), 1


def crossing(rng: np.random.Generator, size: int, count: int) -> Study:
    """So many patients share the controls' protocol."""
    is_new = np.arange(2 * size) < size - count
    has_crossed = ~is_new & (groups(size, size) == "patient")
    return {"protocol": np.where(is_new, "b", "a")}, 2.0 * is_new, 1 + has_crossed


STUDIES = {
    **{f"{n} a group, same ages": partial(older, size=n, gap=0) for n in (3, 5, 24)},
    **{f"24 a group, ages {d} SD apart": partial(older, size=24, gap=d) for d in (1, 1.5, 2, 3, 4)},
    "10 a group, ages 1 SD apart": partial(older, size=10, gap=1),
    "patients' doses 85 to 115": partial(dosed, size=24, low=85, high=115),
    "patients' doses 20 to 180": partial(dosed, size=24, low=20, high=180),
    **{f"{k} of 24 patients cross": partial(crossing, size=24, count=k) for k in (0, 2, 3, 4, 8)},
    "10 of 200 patients cross": partial(crossing, size=200, count=10),
}


def outcome(study: Callable[..., Study], rng: np.random.Generator) -> list[float]:
    """Whether it is withheld, and if it were not, its share of p <= 0.05 and its half interval."""
    covariates, mean, sd = study(rng)
    typed = pd.DataFrame(covariates).assign(group=groups(*[len(mean) // 2] * 2))
    variables = Variables(typed, typed, [["group"]], list(covariates), np.arange(len(typed)))
    values = (mean + sd * rng.normal(size=(N_NODES, 2, len(mean)))).T
    design = make_design(typed, ["group"], list(covariates))
    table = results_of(rng, 0, study_of(values), [design]).table
    margin = (table["ci_high"] - table["estimate"]).median()
    return [bool(variables.designs[0].fault), (table["p"] <= 0.05).mean(), margin]


if __name__ == "__main__":
    n_studies = int(sys.argv[1]) if sys.argv[1:] else 100
    print(f"{'':32} withheld %; without the rule: p <= 0.05 in %, half interval in SDs")
    with thread_limit(1):
        for name, study in STUDIES.items():
            rng = named_rng(0, name)
            found = np.mean([outcome(study, rng) for _ in range(n_studies)], axis=0)
            print(f"{name:32}{100 * found[0]:6.0f}{100 * found[1]:6.1f}{found[2]:6.1f}", flush=True)
