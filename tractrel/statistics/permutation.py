"""Family-wise error control over all nodes, by permuting the largest statistic.

People are the units that move, with all of their scans. The statistic needs no refit: it is
the partial correlation of people's means with the tested column, or, for a column that varies
mostly within people, the sum of people's own scores with their signs flipped at random.
"""

from collections.abc import Iterable

import numpy as np

from tractrel.statistics.cohort import Cohort, finite_mean
from tractrel.statistics.design import Design, column_basis

_DRAWS_PER_BATCH = 250
_TIE = 1e-5  # float32 rounding must not split a tie with the observed arrangement


def family_wise_p(
    cohort: Cohort,
    design: Design,
    blocks: Iterable[np.ndarray],
    n_draws: int,
    rng: np.random.Generator,
) -> np.ndarray:
    """`(nodes, terms)` for the nodes of all `blocks`, each `(scans, nodes)` with NaN for missing.

    `cohort` and `design` hold only the scans that take part.
    """
    site = design.blocks[np.searchsorted(cohort.person, np.arange(cohort.n_people))]
    tickets = rng.random((n_draws + 1, cohort.n_people))
    tickets[0] = np.linspace(0, 0.4, cohort.n_people)  # the observed arrangement comes first
    orders = np.empty(tickets.shape, int)
    orders[:, np.argsort(site, kind="stable")] = np.argsort(site + tickets, axis=1, kind="stable")
    signs = np.where(tickets < 0.5, 1, -1).astype(np.float32)

    largest, observed = np.zeros(n_draws + 1), []
    for values in blocks:
        statistics = []
        for term in range(len(design.terms)):
            tested = design.tested[:, term]
            others = np.column_stack([design.nuisance, np.delete(design.tested, term, axis=1)])
            if _within(cohort, tested).var() > 0.5 * tested.var():
                drawn = _flipped(cohort, tested, others, values, signs)
            else:
                drawn = _permuted(cohort, tested, others, values, orders)
            np.maximum(largest, drawn.max(axis=1, initial=0), out=largest)
            statistics.append(drawn[0].copy())
        observed.append(np.column_stack(statistics))
    beaten = np.searchsorted(np.sort(largest), np.concatenate(observed) - _TIE)
    return 1 - beaten / len(largest)


def _within(cohort: Cohort, values: np.ndarray) -> np.ndarray:
    return values - cohort.person_means(values)[cohort.person]


def residuals(values: np.ndarray, regressors: np.ndarray) -> np.ndarray:
    """Each column less its own least-squares fit to the rows that it has, and 0 in the others."""
    basis, present = column_basis(regressors), np.isfinite(values)
    values = np.where(present, values, 0)
    coefficients = basis.T @ values
    ragged = ~present.all(axis=0)
    if ragged.any() and basis.size:
        products = (basis[:, :, None] * basis[:, None]).reshape(len(basis), -1)
        gram = (present[:, ragged].T @ products).reshape(-1, basis.shape[1], basis.shape[1])
        solved = np.linalg.solve(
            gram + 1e-10 * np.eye(basis.shape[1]), coefficients.T[ragged, :, None]
        )
        coefficients[:, ragged] = solved[..., 0].T
    return present * (values - basis @ coefficients)


def _unit_columns(values: np.ndarray, reference: np.ndarray) -> np.ndarray:
    """Columns of length one; those that are mere rounding beside `reference` become zero."""
    norms = np.linalg.norm(values, axis=0)
    real = norms > 1e-6 * np.sqrt(np.nansum(reference**2, axis=0))
    return (values / np.where(real, norms, np.inf)).astype(np.float32)


def _permuted(
    cohort: Cohort, tested: np.ndarray, others: np.ndarray, values: np.ndarray, orders: np.ndarray
) -> np.ndarray:
    """Freedman and Lane's scheme on people's means. `(draws, nodes)`."""
    centred = values - finite_mean(values)
    if np.abs(_within(cohort, others)).max() > 1e-9:  # covariates that differ between repeats
        centred = np.where(np.isfinite(values), residuals(centred, others), np.nan)
    others = cohort.person_means(others)
    left = _unit_columns(residuals(cohort.person_means(centred), others), values)
    tested = cohort.person_means(tested)[:, None]
    own = _unit_columns(residuals(tested, others), tested)
    basis = np.column_stack([own, column_basis(others)]).astype(np.float32)
    drawn = np.empty((len(orders), values.shape[1]), np.float32)
    for start in range(0, len(orders), _DRAWS_PER_BATCH):
        batch = orders[start : start + _DRAWS_PER_BATCH]
        along = basis.T[:, batch].reshape(-1, len(basis)) @ left
        along = along.reshape(basis.shape[1], len(batch), -1)
        unexplained = np.maximum(1 - np.square(along[1:]).sum(axis=0), 1e-4)
        drawn[start : start + len(batch)] = np.abs(along[0]) / np.sqrt(unexplained)
    return drawn


def _flipped(
    cohort: Cohort, tested: np.ndarray, others: np.ndarray, values: np.ndarray, signs: np.ndarray
) -> np.ndarray:
    """Sign flips of each person's score, all taken within people. `(draws, nodes)`."""
    others = _within(cohort, others)
    others[np.abs(others) < 1e-9] = 0
    own = residuals(_within(cohort, tested)[:, None], others)
    scores = np.nansum(cohort.by_repeat(own * residuals(_within(cohort, values), others)), axis=1)
    return np.abs(signs @ _unit_columns(scores, own * values)) / np.float32(
        np.sqrt(cohort.n_people)
    )
