"""ComBat on a study's profiles."""

from dataclasses import replace

import numpy as np
import pandas as pd

from tractrel.errors import UsageError
from tractrel.group.design.variables import Variables
from tractrel.statistics.cohort import Cohort, Profiles
from tractrel.statistics.design import SITE, residuals
from tractrel.statistics.sites.combat import combat, paired_combat

_MIN_PEOPLE = 3  # at each site
_MIN_WITHIN_SITES = 0.05  # of the tested column's variance


def require_harmonisable(cohort: Cohort, variables: Variables) -> None:
    if tested := [name for name in variables.factors if name in (SITE, *variables.conditions)]:
        raise UsageError(
            f"--harmonise would remove the effect of {tested[0]}, which --test asks for."
        )
    if not (kind := " and ".join(variables.batch_columns)):
        raise UsageError(
            "--harmonise needs several sites or protocols. Give the participants a site column, "
            "or --merge."
        )
    design = variables.design
    if design.fault:
        raise UsageError(f"--harmonise cannot fit its model: {design.fault}. Change the model.")
    sites = variables.batches[design.complete]
    sizes = cohort.scans["participant_id"][design.complete].groupby(sites).nunique()
    if sizes.min() < _MIN_PEOPLE:
        raise UsageError(
            f"--harmonise needs {_MIN_PEOPLE} people at each {kind}, and {sizes.idxmin()} has "
            f"{sizes.min()}. Leave them out with --exclude, or do not harmonise."
        )
    own = variables.without_batches
    terms, others = own.tested[design.complete], own.nuisance[design.complete]
    with_sites = np.column_stack([others, pd.get_dummies(sites).to_numpy(float)])
    # Any mixture of the tested terms may be the one that the sites determine.
    whole, within = (residuals(terms, each) for each in (others, with_sites))
    shares = np.linalg.eigvals(np.linalg.pinv(whole.T @ whole) @ within.T @ within).real
    if (shares < _MIN_WITHIN_SITES).any():
        raise UsageError(
            f"{variables.test} is confounded with {kind}: under {_MIN_WITHIN_SITES:.0%} of its "
            f"variance lies within a {kind}, so ComBat cannot tell the two apart. Test it only "
            "where it varies, with --exclude."
        )


def harmonise(
    cohort: Cohort, profiles: Profiles, variables: Variables
) -> tuple[Profiles, Profiles]:
    """The profiles without the sites' effects, to show; and with each site's spread, to test.

    Testing harmonised values as if they were measured gives wrong errors in unbalanced studies.
    So the tests fit ComBat's model themselves: a shift for each site, and weights from its spread.
    Each of a site's protocols counts as a site.
    """
    used, protected = variables.design.complete, variables.without_batches.matrix
    sites = pd.factorize(variables.batches[used])[0]
    is_paired = variables.moved_between(variables.batches.where(used))
    mean, spread = np.full_like(profiles.mean, np.nan), np.ones_like(profiles.mean)
    for rows in profiles.keys.groupby(["labeler", "scalar"]).indices.values():
        values, places = profiles.mean[:, rows][used].astype(float), np.ix_(used, rows)
        inputs = (values.reshape(len(values), -1), sites, protected[used, 1:])
        found = paired_combat(*inputs, cohort.person[used]) if is_paired else combat(*inputs)
        mean[places] = found.values.reshape(values.shape)
        spread[places] = found.spreads[sites].reshape(values.shape)
    return replace(profiles, mean=mean), replace(profiles, spread=spread)
