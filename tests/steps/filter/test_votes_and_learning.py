import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tractrel.steps.filter.science import votes
from tractrel.steps.filter.science.learning import Examples, assign_folds, train_classifier


@given(st.integers(16, 500), st.integers(0, 4), st.integers(1, 5))
def test_every_streamline_gets_exactly_its_votes(n, halvings, tau):
    subsets = [subset.members for subset in votes.deal_subsets(n, halvings, tau, 0)]
    assert (np.bincount(np.concatenate(subsets)) == tau).all()
    assert all(len(set(members)) == len(members) >= n // 2**halvings for members in subsets)


def test_sizes_and_classes_are_the_papers():
    assert votes.supported_halvings(10_000_000, 250_000) == 5
    assert [votes.CLASSES[c] for c in votes.classes_of(np.array([0, 0.05, 1]))] == [
        "implausible",
        "inconclusive",
        "plausible",
    ]


def test_no_person_is_on_both_sides_of_a_fold(rng):
    person = rng.integers(0, 12, 500)
    folds = assign_folds(person, rng)
    assert len(set(folds)) == 5
    assert all(len(set(folds[person == who])) == 1 for who in range(12))


@pytest.mark.parametrize("n_classes", [2, 3])
@pytest.mark.slow
def test_the_classifier_learns_a_rare_class_that_length_cannot_tell(rng, n_classes):
    classes = rng.choice(3, 3000, p=[0.8, 0.1, 0.1])
    lines = (rng.normal(0, 3, (3000, 22, 3)) + 15 * classes[:, None, None]).astype("f4")
    config = train_classifier(
        Examples(lines, rng.random(3000), classes, np.arange(3000) % 2), n_classes, 150, 0
    ).config
    assert min(config["BalancedAccuracy"]) > 0.95
    assert max(config["LengthOnlyBalancedAccuracy"]) < 1 / n_classes + 0.1
