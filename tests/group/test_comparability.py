from dataclasses import fields

import pytest

from tractrel.derivatives import methods, upgrade
from tractrel.errors import BadDataError
from tractrel.group.load.comparability import shared_methods

FIRST_RELEASE = (
    "labelers threshold_scale tracker n_streamlines sift_target plausibility rsift_tau "
    "min_acceptance clean clean_embedding clean_rule fill fill_candidates fill_sampler"
)


def record(revision=None, **parameters):
    atlas = {"SHA256": "0" * 64, "Space": "MNI", "Bundles": {}}
    head = {"MethodsRevision": revision} if revision else {}
    return upgrade.upgraded_methods(head | {"Atlas": atlas, "Parameters": parameters})


def test_every_later_option_says_what_was_done_before_it():
    names = {field.name for field in fields(methods.Methods)}
    assert names == set(FIRST_RELEASE.split()) | upgrade.BEFORE_THE_OPTION.keys()


def test_an_option_that_a_record_lacks_means_the_old_behaviour(monkeypatch):
    monkeypatch.setitem(upgrade.BEFORE_THE_OPTION, "polish", False)
    assert not shared_methods({"a": record(), "b": record(polish=False)})["Parameters"]["polish"]
    with pytest.raises(BadDataError, match="polish: False against True"):
        shared_methods({"a": record(), "b": record(polish=True)})


def test_an_option_of_a_later_release_is_not_overlooked():
    with pytest.raises(BadDataError, match="shine: an option that it does not know against 3"):
        shared_methods({"a": record(), "b": record(shine=3)})


def test_models_must_agree_among_the_scans_that_used_them():
    scans = {"a": record(models={}), "b": record(models={"autoencoder": "1"})}
    assert shared_methods(scans)["Parameters"]["models"] == {"autoencoder": "1"}
    with pytest.raises(BadDataError, match="b and c were not made the same way"):
        shared_methods(scans | {"c": record(models={"autoencoder": "2"})})


def test_a_bundle_that_the_atlas_lacks_must_have_one_centreline():
    def along(line):
        made = record()
        bundles = {"pArc": {"FromCohort": True, "Centreline": line}}
        return made | {"Atlas": made["Atlas"] | {"Bundles": bundles}}

    assert shared_methods({"a": along("0 1 2"), "b": along("0 1 2")})
    with pytest.raises(BadDataError, match="measure pArc along different centrelines"):
        shared_methods({"a": along("0 1 2"), "b": along("0 1 3")})


def test_no_revision_is_the_first():
    assert shared_methods({"a": record(), "b": record(1)})["MethodsRevision"] == 1


@pytest.mark.parametrize(("installed", "remedy"), [(3, "Run"), (2, "Upgrade tractrel, and run")])
def test_mixed_revisions_name_what_to_run_again(monkeypatch, installed, remedy):
    monkeypatch.setattr("tractrel.group.load.comparability.METHODS_REVISION", installed)
    with pytest.raises(BadDataError, match=f"{remedy} the participant level") as refusal:
        shared_methods({"a": record(), "b": record(3), "c": record(2)})
    assert str(refusal.value).endswith("revision 3:\n  a (revision 1)\n  c (revision 2)")
