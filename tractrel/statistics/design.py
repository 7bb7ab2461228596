"""The fixed effects of a model, from the study's variables."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from tractrel.errors import UsageError

SITE = "site"


@dataclass(frozen=True, eq=False)
class Design:
    """One row per scan: an intercept, the covariates, and last the tested terms."""

    matrix: np.ndarray
    terms: list[str]
    complete: np.ndarray  # the scans that have every variable
    blocks: np.ndarray  # people are exchangeable within these
    fault: str | None  # why nothing can be tested

    @property
    def nuisance(self) -> np.ndarray:
        return self.matrix[:, : self.matrix.shape[1] - len(self.terms)]

    @property
    def tested(self) -> np.ndarray:
        return self.matrix[:, self.matrix.shape[1] - len(self.terms) :]


def _coded(column: pd.Series, complete: np.ndarray, reference: str | None) -> dict[str, np.ndarray]:
    """A number as it is, less its mean; a category as one indicator per level but the reference."""
    if pd.api.types.is_numeric_dtype(column):
        values = column.to_numpy(float)
        return {str(column.name): np.nan_to_num(values - values[complete].mean())}
    levels = sorted(column[complete].unique())
    if reference is not None and reference not in levels:
        raise UsageError(f"{column.name} has no level {reference}. Use one of {', '.join(levels)}.")
    reference = levels[0] if reference is None else reference
    return {
        f"{column.name}[{level} - {reference}]": (column == level).to_numpy(float)
        for level in levels
        if level != reference
    }


def make_design(
    variables: pd.DataFrame,
    test: str | None,
    covariates: Sequence[str],
    reference: str | None = None,
) -> Design:
    used = [*covariates, *([test] if test else [])]
    complete = variables[used].notna().all(axis=1).to_numpy()
    intercept, blocks = np.ones((len(variables), 1)), np.zeros(len(variables), int)
    if not complete.any():
        return Design(
            intercept[:, [0, 0]],
            [str(test)],
            complete,
            blocks,
            f"no scan has all of {', '.join(used)}",
        )
    nuisance = [c for name in covariates for c in _coded(variables[name], complete, None).values()]
    tested = (_coded(variables[test], complete, reference) or {test: 0 * blocks}) if test else {}
    matrix = np.column_stack([intercept, *nuisance, *tested.values()])
    if SITE in covariates:
        blocks = pd.factorize(variables[SITE])[0]
    constant = [name for name in used if variables[name][complete].nunique() < 2]
    fault = f"{constant[0]} is constant" if constant else None
    return Design(matrix, list(tested), complete, blocks, fault)


def column_basis(matrix: np.ndarray) -> np.ndarray:
    """Orthonormal columns that span the same space, whatever the columns' units."""
    norms = np.linalg.norm(matrix, axis=0)
    if not (norms > 1e-12).any():
        return matrix[:, :0]
    left, sizes, _ = np.linalg.svd(
        matrix[:, norms > 1e-12] / norms[norms > 1e-12], full_matrices=False
    )
    return left[:, sizes > 1e-7]
