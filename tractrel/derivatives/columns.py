"""What each column of each table means, for the JSON dictionaries beside them."""

from collections.abc import Iterable

from tractrel.derivatives.group_columns import GROUP_COLUMNS

_SCALAR_UNITS = "those of the scalar map (mm^2/s for the diffusivities that tractrel fits)"
_COLUMNS: dict[str, str | tuple[str, str]] = {
    "labeler": "Method that labelled the streamlines; another tool's name starts with given",
    "stage": "labelled, cleaned (after FiberNeat) or filled (with generated streamlines)",
    "bundle": "The bundle's name in the atlas, or else the tool's own",
    "participant_id": "The person; after merging, with the site's folder in front",
    "session_id": "The session",
    "run": "The run",
    "streamline_count": "Number of streamlines",
    "verdict": "found, doubtful or absent, against chance. An absent bundle has only its count. "
    "n/a if the scan does not show all of its course, or if it was given on the wrong side",
    "verdict_reason": "The counts that the verdict rests on, or why there is none",
    "tracked_from": "What it was tracked on: fod, tractogram (its own directions) or none",
    "tracked_count": "How many of the streamlines were tracked within the bundle's corridor",
    "trimmed_count": "Whole-brain streamlines that passed the rules once cut to the corridor",
    **{
        f"removed_{rule}": f"Whole-brain streamlines within the bundle's radius that {fault}"
        for rule, fault in (
            ("gap", "crossed fluid, or tissue without fibres"),
            ("corridor", "ran too far outside its corridor"),
            ("midline", "crossed the midline where it does not, or the reverse"),
            ("ends", "did not join its two ends"),
            ("length", "were too short or too long"),
            ("direction", "ran across its fibres"),
            ("core", "ran beside it, and not in it"),
        )
    },
    **{
        f"n_{name}": f"Number of {name} bundles in the scan, or of such scans of the bundle"
        for name in ("found", "doubtful", "absent")
    },
    "volume_mm3": ("Volume of the 1 mm voxels that the bundle touches, in template space", "mm^3"),
    "core_volume_mm3": (
        "The smallest volume that holds 90% of the bundle's blurred density, in template space. "
        "It hardly depends on the number of streamlines",
        "mm^3",
    ),
    "native_volume_mm3": ("The same volume in the scan's own space", "mm^3"),
    "length_mm": ("Mean streamline length in the scan's own space", "mm"),
    "model_shape_similarity": "Shape similarity to the atlas's bundle, from 0 to 1",
    "centroid_distance_mm": ("MDF between the centroid and that of the atlas's bundle", "mm"),
    "lesion_overlap": "Share of the length of the scan's streamlines that lies in the lesion",
    "disconnection": "Share of the atlas bundle's streamlines that pass through the lesion",
    "lesion_share": "Share of the node's points that lie in the lesion",
    "scalar": "The scalar map",
    "node": "Place along the atlas bundle's centreline, from 0 to 99",
    "mean": ("Weighted mean of the scalar at the points around the node", _SCALAR_UNITS),
    "sd": ("Weighted standard deviation of those values", _SCALAR_UNITS),
    "n_points": "The node's share of the points, which lie about 1 mm apart along each streamline",
    "point": "Place along the centroid, from 0 to 19",
    **{f"{axis}_mm": (f"The centroid's {axis} in template space (RAS+)", "mm") for axis in "xyz"},
    "source_index": "The streamline's place in the whole-brain tractogram, from 0, or else -1",
    "x": "First coordinate of FiberNeat's embedding",
    "y": "Second coordinate of FiberNeat's embedding",
    "kept": "1 if cleaning kept the streamline",
    "davies_bouldin": "Scatter within bundles over the distance between them; lower is better",
    "wmpg": "Share of the bundles that have over 20 streamlines",
    "tapc": "Mean Dice between a streamline's regions and its bundle's anatomical profile",
    "tspc": "Mean share of a bundle's endpoints per cortical parcel that it ends in",
    "parcel": "The Desikan-Killiany parcel within 4 mm of one end of most streamlines",
    "lobe": "That parcel's lobe",
    "acceptance": "Share of SIFT's votes that kept the streamline, or the classifier's "
    "probability that it is not implausible; the mean, for a row of many",
    "class": "plausible, implausible or inconclusive",
    "subset_size": "Number of streamlines that SIFT was given at a time",
    "share": "Share of all streamlines with this acceptance at this subset size",
    "length_from_mm": ("Lower end of a 20 mm range of lengths", "mm"),
    "rejected_count": "Number of those streamlines that the filter removed",
    **{
        f"{kind}_{name}": f"{text} {name}"
        for kind, text in (
            ("share", "Share of the streamlines that are"),
            ("probability", "The classifier's probability that it is"),
        )
        for name in ("plausible", "implausible", "inconclusive")
    },
    **GROUP_COLUMNS,
}


def describe_columns(names: Iterable[str]) -> dict[str, dict[str, str]]:
    return {name: _describe(name) for name in names}


def _describe(name: str) -> dict[str, str]:
    if name in _COLUMNS:
        entry = _COLUMNS[name]
        return (
            {"Description": entry}
            if isinstance(entry, str)
            else {"Description": entry[0], "Units": entry[1]}
        )
    if name.startswith("adjusted_"):
        plain = _describe(name.removeprefix("adjusted_"))["Description"]
        return {"Description": f"{plain}, adjusted for sites and covariates"}
    if name.startswith("mean_"):
        return {
            "Description": f"Mean {name[5:]} over all of the bundle's points",
            "Units": _SCALAR_UNITS,
        }
    stem, _, ending = name.rpartition("_")
    if stem in ("positive_votes", "negative_votes"):
        verb = "kept" if stem.startswith("positive") else "removed"
        return {"Description": f"Runs of SIFT on {ending} streamlines that {verb} this one"}
    if ending in ("a", "b") and stem in _COLUMNS:
        side = "first" if ending == "a" else "second"
        return _describe(stem) | {
            "Description": f"{_describe(stem)['Description']} ({side} of the pair)"
        }
    raise KeyError(f"The column {name} has no description")
