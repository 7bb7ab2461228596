"""The sentences of the methods paragraph that are about the statistics."""

from collections.abc import Iterator

from tractrel.group.tests.listed import TESTS
from tractrel.group.tests.models import ENHANCEMENT, describe_change, describe_effect
from tractrel.group.tests.protocol import Facts

_GRADED_WHERE = {"repeatability_icc": "at one site", "reproducibility_icc": "at different sites"}


def describe_statistics(analysis: Facts) -> Iterator[str]:
    """Those of the group level, which has streamlines to compare."""
    yield (
        "Agreement between bundles was measured on a 1 mm grid, among others "
        "by weighted Dice (Cousineau et al. 2017)."
    )
    if analysis["Verdicts"]:
        yield "Bundles that were judged doubtful were analysed, and absent ones were left out."
    if analysis["Repeats"]:
        yield (
            "Test-retest reliability was graded by the 95% interval of ICC(A,1) "
            "(McGraw and Wong 1996; Koo and Li 2016)."
        )
        if analysis["Covariates"]:
            yield f"It was adjusted for {', '.join(analysis['Covariates'])}."
        if where := _GRADED_WHERE.get(analysis["GradedBy"]):
            yield (
                "A mixed model separated the variances of people, sites, their interaction and "
                f"repeats, and the grade is that of two scans {where}."
            )
    yield from describe_tests(analysis)


def describe_tests(analysis: Facts) -> list[str]:
    """Those of the tests alone."""
    return [sentence for test in TESTS for sentence in test.describe(analysis)]


def describe_meta(analysis: Facts) -> str:
    """The paragraph of `--meta`."""
    change = "".join(f"{sentence} " for sentence in describe_change(analysis))
    return (
        f"{describe_effect(analysis)}, at each of {len(analysis['Sites'])} sites. {change}"
        "The estimates were pooled by random effects (DerSimonian and Laird 1986), with standard "
        "errors for few sites (Hartung and Knapp 2001), and also by fixed effects. "
        "The family-wise error over all "
        f"nodes, bundles and scalars was controlled with {analysis['Permutations']:,} simulated "
        "null studies as smooth along the bundles as the sites' errors, for the largest statistic "
        f"and for {ENHANCEMENT}."
    )
