"""Every test of the group level, in the order of the methods paragraph and of the page."""

from tractrel.group.tests import curves, models, omnibus, person_scores, verdicts

TESTS = (person_scores.TEST, models.TEST, verdicts.TEST, omnibus.TEST, curves.TEST)
