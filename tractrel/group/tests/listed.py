"""Every test of the group level, in the order of the methods paragraph and of the page."""

from tractrel.group.tests import (
    curves,
    error_checks,
    models,
    omnibus,
    person_changes,
    person_scores,
    verdicts,
)

TESTS = (
    person_scores.TEST,
    models.TEST,
    verdicts.TEST,
    omnibus.TEST,
    curves.TEST,
    person_changes.TEST,
    error_checks.TEST,
)
