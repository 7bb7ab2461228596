from tractrel.inputs.bids.labels import bundle_labels


def test_bundle_labels_are_safe_and_distinct():
    labels = bundle_labels(["CC", "cc", "AF_L", "AFL", "../..", "CST_L"])
    assert len({label.lower() for label in labels.values()}) == 6
    assert all(label.isalnum() for label in labels.values())
    assert labels["CST_L"] == "CSTL"
