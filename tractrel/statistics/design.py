"""The fixed effects of a model, from the study's variables."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import combinations, compress, product

import numpy as np
import pandas as pd
from scipy.interpolate import CubicSpline

from tractrel.errors import UsageError

SITE, PROTOCOL = "site", "protocol"
WITHIN, BETWEEN = "within people", "between people"
KNOT_PERCENTILES = (5, 35, 65, 95)  # Harrell's, for a natural spline of four knots


@dataclass(frozen=True, eq=False)
class Design:
    """One row per scan: an intercept, the covariates, and last the tested terms."""

    matrix: np.ndarray
    terms: list[str]
    complete: np.ndarray  # the scans that have every variable
    fault: str | None  # why nothing can be tested
    units: Sequence[float] = ()  # for each term: 1 between levels, and an SD of a number
    families: np.ndarray | None = None  # each scan's, if some people are related
    rows_for: Callable[[pd.DataFrame], np.ndarray] | None = None  # other values of the variables
    contrasts: np.ndarray | None = None  # (terms, tested columns), unless each column is a term
    name: str = ""  # of what is tested
    sources: Sequence[str] = ()  # the covariate behind each untested column; "" if there is none
    varies: str = BETWEEN  # where the tested terms get their evidence
    withheld: Mapping[str, str] = field(default_factory=dict)  # terms without a test, and why
    confounders: Sequence[str] = ()  # the covariates that cost any term its test

    @property
    def n_tested(self) -> int:
        return len(self.terms) if self.contrasts is None else self.contrasts.shape[1]

    @property
    def nuisance(self) -> np.ndarray:
        return self.matrix[:, : self.matrix.shape[1] - self.n_tested]

    @property
    def tested(self) -> np.ndarray:
        return self.matrix[:, self.matrix.shape[1] - self.n_tested :]

    @property
    def picks(self) -> np.ndarray:
        """For each term, its weights on all of the columns."""
        own = np.eye(self.n_tested) if self.contrasts is None else self.contrasts
        return np.hstack([np.zeros((len(own), self.nuisance.shape[1])), own])

    def beside(self, columns: np.ndarray, sources: Sequence[str]) -> "Design":
        """With more untested columns."""
        matrix = np.hstack([self.nuisance, columns, self.tested])
        return replace(self, matrix=matrix, sources=[*self.sources, *sources], rows_for=None)

    def of_people(self, person: np.ndarray, how: str = "mean") -> tuple[np.ndarray, np.ndarray]:
        """The matrix of each person's `mean` or `first` values, and which columns ever change."""
        known = pd.DataFrame(self.matrix).where(pd.Series(self.complete), axis=0).groupby(person)
        values = known.transform(how).fillna(0).to_numpy()
        # A column of rounding errors would be scaled up, and count as a covariate.
        values = np.where(np.abs(values) > 1e-9 * np.abs(self.matrix).max(axis=0), values, 0)
        return values, (known.max() > known.min()).any().to_numpy()

    def _source_of(self, columns: np.ndarray) -> list[str]:
        return list(compress([*self.sources, *[""] * self.n_tested], columns))

    def with_first_values(self, person: np.ndarray, covariates: Collection[str]) -> "Design":
        """These covariates get one slope for how people differ, and one for how they change.

        Unlike a person's mean, their first value does not tell for how long they were followed.
        """
        first, changes = self.of_people(person, "first")
        differs = np.ptp(first[self.complete], axis=0) > 0
        chosen = changes & differs & np.isin(self._source_of(changes | True), list(covariates))
        return self.beside(first[:, chosen], self._source_of(chosen))

    def within(self, person: np.ndarray) -> "Design":
        """With each person's means held constant, only their changes count (Mundlak 1978)."""
        means, changes = self.of_people(person)
        return self.beside(means[:, changes], self._source_of(changes))._called(WITHIN)

    def between(self, person: np.ndarray) -> "Design":
        """The same model as `within`, in which people's means are tested."""
        means, changes = self.of_people(person)
        wider = self.beside((self.matrix - means)[:, changes], self._source_of(changes))
        matrix = np.hstack([wider.nuisance, means[:, -self.n_tested :]])
        return replace(wider, matrix=matrix)._called(BETWEEN)

    def _called(self, varies: str) -> "Design":
        terms = [f"{term} {varies}" for term in self.terms]
        return replace(self, terms=terms, name=f"{self.name} {varies}", varies=varies)

    def of_the_mean(self, name: str) -> "Design":
        """From a design without tested terms: tests whether the average person's value is zero."""
        if self.fault:
            return replace(self, terms=[name], name=name)
        centred = self.matrix[:, 1:] - self.matrix[self.complete, 1:].mean(axis=0)
        matrix = np.hstack([centred, self.matrix[:, :1]])
        return Design(matrix, [name], self.complete, None, [1.0], self.families, name=name)


@dataclass(frozen=True, eq=False)
class _Coding:
    """A variable as columns of numbers."""

    names: list[str]
    columns: Callable[[pd.Series], np.ndarray]
    unit: float = 1.0
    other_pairs: dict[str, np.ndarray] = field(default_factory=dict)  # of levels, as weights

    def contrasts(self, *, all_pairs: bool) -> dict[str, np.ndarray]:
        own = dict(zip(self.names, np.eye(len(self.names)), strict=True))
        return own | self.other_pairs if all_pairs else own


def _coding(known: pd.Series, reference: str | None, *, smooth: bool) -> _Coding:
    name = str(known.name)
    if not pd.api.types.is_numeric_dtype(known):
        levels = sorted(known.unique())
        base = reference if reference in levels else levels[0]
        others = [level for level in levels if level != base]
        pairs = combinations(zip(others, np.eye(len(others)), strict=True), 2)
        return _Coding(
            [f"{name}[{level} - {base}]" for level in others],
            lambda values: np.column_stack([values == level for level in others]).astype(float),
            other_pairs={f"{name}[{b} - {a}]": second - first for (a, first), (b, second) in pairs},
        )
    if smooth:
        return _spline(known)
    # Two values are two groups, whose effect size must not depend on their being numbers.
    centre, unit = known.mean(), np.ptp(known) if known.nunique() == 2 else known.std()
    return _Coding([name], lambda values: values.to_numpy(float)[:, None] - centre, unit)


def _spline(known: pd.Series) -> _Coding:
    """Its coefficients are the curve's heights at the knots, above that at the first."""
    knots = np.unique([float(f"{k:.4g}") for k in np.percentile(known, KNOT_PERCENTILES)])
    if min(len(knots), known.nunique()) < 3:
        raise UsageError(
            f"{known.name} has too few distinct values for a curve. Take it out of --smooth."
        )
    basis = CubicSpline(knots, np.eye(len(knots))[:, 1:], bc_type="natural")

    def columns(values: pd.Series) -> np.ndarray:
        x = values.to_numpy(float)
        inner = x.clip(knots[0], knots[-1])
        return basis(inner) + (x - inner)[:, None] * basis(inner, 1)

    return _Coding([f"{known.name}[{knot:g} - {knots[0]:g}]" for knot in knots[1:]], columns)


def make_design(
    variables: pd.DataFrame,
    factors: Sequence[str],
    covariates: Sequence[str],
    reference: str | None = None,
    *,
    smooth: Collection[str] = (),
    families: np.ndarray | None = None,
    all_pairs: bool = False,
    optional: Collection[str] = (),
) -> Design:
    """One factor is tested itself. Of two, the interaction is, and both are in the model.

    Covariates that are `optional` may be constant, and then get no column.
    """
    title, used = ":".join(factors), list(dict.fromkeys([*covariates, *factors]))
    complete = variables[used].notna().all(axis=1).to_numpy()
    known = variables[complete]
    used = [n for n in used if n in factors or n not in optional or known[n].nunique() != 1]
    constant = [name for name in used if known[name].nunique() < 2]
    if not complete.any() or constant:
        fault = f"no scan has all of {', '.join(used)}"
        fault = f"{constant[0]} is constant" if complete.any() else fault
        return Design(np.ones((len(variables), 2)), [title], complete, fault, name=title)
    _require_level(known[list(factors)], reference)
    codings = {
        name: _coding(known[name], reference if name in factors else None, smooth=name in smooth)
        for name in used
    }
    main = [name for name in used if len(factors) != 1 or name != factors[0]]

    def rows_for(values: pd.DataFrame) -> np.ndarray:
        coded = {name: np.nan_to_num(own.columns(values[name])) for name, own in codings.items()}
        crossed = product(*(coded[name].T for name in factors)) if factors else ()
        tested = [np.prod(columns, axis=0) for columns in crossed]
        return np.column_stack([np.ones(len(values)), *(coded[name] for name in main), *tested])

    own_terms = [codings[name].contrasts(all_pairs=all_pairs) for name in factors]
    terms = list(map(":".join, product(*own_terms))) if factors else []
    weights = np.eye(1)
    for own in own_terms:
        weights = np.kron(weights, np.array(list(own.values())))
    return Design(
        rows_for(variables),
        terms,
        complete,
        None,
        [float(np.prod([codings[name].unit for name in factors]))] * len(terms),
        families,
        rows_for,
        weights if factors else None,
        title,
        ["", *("" if name in factors else name for name in main for _ in codings[name].names)],
    )


def _require_level(factors: pd.DataFrame, reference: str | None) -> None:
    levels = sorted(
        {str(level) for _, own in factors.select_dtypes(exclude="number").items() for level in own}
    )
    if reference is not None and len(factors.columns) and reference not in levels:
        raise UsageError(
            f"{':'.join(factors.columns)} has no level {reference}. Use one of {', '.join(levels)}."
        )


def column_basis(matrix: np.ndarray) -> np.ndarray:
    """Orthonormal columns that span the same space, whatever the columns' units."""
    norms = np.linalg.norm(matrix, axis=0)
    if not (norms > 1e-12).any():
        return matrix[:, :0]
    left, sizes, _ = np.linalg.svd(
        matrix[:, norms > 1e-12] / norms[norms > 1e-12], full_matrices=False
    )
    return left[:, sizes > 1e-7]


def coefficients(values: np.ndarray, basis: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """`(columns of basis, columns of values)` by least squares. Missing values have no weight."""
    products = (basis[:, :, None] * basis[:, None]).reshape(len(basis), basis.shape[1] ** 2)
    size = basis.shape[1]
    gram = (weights.T @ products).reshape(values.shape[1], size, size) + 1e-10 * np.eye(size)
    return np.linalg.solve(gram, ((weights * np.nan_to_num(values)).T @ basis)[..., None])[..., 0].T


def residuals(values: np.ndarray, regressors: np.ndarray) -> np.ndarray:
    """Each column less its own least-squares fit to the rows that it has, and 0 in the others."""
    basis, present = column_basis(regressors), np.isfinite(values)
    return np.where(present, values - basis @ coefficients(values, basis, present * 1.0), 0)
