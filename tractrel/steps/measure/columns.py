"""What the columns of a scan's measurements mean. The group level pools these tables."""

from tractrel.derivatives.products import Columns

_SCALAR_UNITS = "those of the scalar map (mm^2/s for the diffusivities that tractrel fits)"
# For the sidecar: what a map's `se` rests on, by whether its noise is known.
SE_BASES = {
    True: "From this scan's noise and sampling. It leaves out another day, scanner or protocol.",
    False: "From sampling alone, with a margin: the map was given, or its series has too few "
    "volumes to show its noise. It leaves out noise and motion that shift a whole region, and "
    "another day, scanner or protocol.",
}
_SE = "how far a rescan on the same scanner would scatter, predicted from this scan alone"
MEASURED_COLUMNS: Columns = {
    "labeler": "Method that labelled the streamlines; another tool's name starts with given",
    "stage": "labelled, cleaned (after FiberNeat) or filled (with generated streamlines)",
    "bundle": "The bundle's name in the atlas, or else the tool's own",
    "participant_id": "The person; after merging, with the site's folder in front",
    "session_id": "The session",
    "run": "The run",
    "streamline_count": "Number of streamlines",
    "weight_sum": "Sum of the given SIFT2 weights of its whole-brain streamlines. Multiply it by "
    "the scan's mu to compare people",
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
    "mean_{}": ("Mean {} over all of the bundle's points, by any SIFT2 weights", _SCALAR_UNITS),
    "se_{}": (f"Standard error of mean_{{}}: {_SE}", _SCALAR_UNITS),
    "lesion_overlap": "Share of the length of the scan's streamlines that lies in the lesion",
    "disconnection": "Share of the atlas bundle's streamlines that pass through the lesion",
    "lesion_share": "Share of the node's points that lie in the lesion",
    "fluid_share": "Share of the node that is cerebrospinal fluid or a cavity, as MD shows it. "
    "The means give it little weight",
    "scalar": "The scalar map",
    "node": "Place along the atlas bundle's centreline, from 0 to 99",
    "mean": ("Weighted mean of the scalar at the points around the node", _SCALAR_UNITS),
    "sd": ("Weighted standard deviation of those values", _SCALAR_UNITS),
    "se": (f"Standard error of the mean: {_SE}", _SCALAR_UNITS),
    "n_points": "The node's share of the points, which lie about 1 mm apart along each streamline",
    "point": "Place along the centroid, from 0 to 19",
    **{f"{axis}_mm": (f"The centroid's {axis} in template space (RAS+)", "mm") for axis in "xyz"},
    "davies_bouldin": "Scatter within bundles over the distance between them; lower is better",
    "wmpg": "Share of the bundles that have over 20 streamlines",
    "tapc": "Mean Dice between a streamline's regions and its bundle's anatomical profile",
    "tspc": "Mean share of a bundle's endpoints per cortical parcel that it ends in",
    "parcel": "The Desikan-Killiany parcel within 4 mm of one end of most streamlines",
    "lobe": "That parcel's lobe",
}
