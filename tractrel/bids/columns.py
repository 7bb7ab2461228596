"""What each column of each table means, for the JSON dictionaries beside them."""

from collections.abc import Iterable

_SCALAR_UNITS = "those of the scalar map (mm^2/s for the diffusivities that tractrel fits)"
_COLUMNS: dict[str, str | tuple[str, str]] = {
    "labeler": "Method that labelled the streamlines",
    "stage": "labelled, cleaned (after FiberNeat) or filled (with generated streamlines)",
    "bundle": "The bundle's name in the atlas",
    "participant_id": "The person; after merging, with the site's folder in front",
    "session_id": "The session",
    "run": "The run",
    "streamline_count": "Number of streamlines",
    "verdict": "found, doubtful or absent, against chance. An absent bundle has only its count",
    "verdict_reason": "The counts that the verdict rests on",
    "tracked_count": "How many of the streamlines were tracked within the bundle's corridor",
    "trimmed_count": "Whole-brain streamlines that passed the rules once cut to the corridor",
    **{
        f"removed_{rule}": f"Whole-brain streamlines within the bundle's radius that {fault}"
        for rule, fault in (
            ("corridor", "ran outside its corridor for over a third of their length"),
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
    "native_volume_mm3": ("The same volume in the scan's own space", "mm^3"),
    "length_mm": ("Mean streamline length in the scan's own space", "mm"),
    "model_shape_similarity": "Shape similarity to the atlas's bundle, from 0 to 1",
    "centroid_distance_mm": ("MDF between the centroid and that of the atlas's bundle", "mm"),
    "scalar": "The scalar map",
    "node": "Place along the atlas bundle's centreline, from 0 to 99",
    "mean": ("Mean of the scalar at the points nearest to the node", _SCALAR_UNITS),
    "sd": ("Standard deviation of those values", _SCALAR_UNITS),
    "n_points": "Number of those points, which lie about 1 mm apart along each streamline",
    "point": "Place along the centroid, from 0 to 19",
    **{f"{axis}_mm": (f"The centroid's {axis} in template space (RAS+)", "mm") for axis in "xyz"},
    "source_index": "The streamline's place in the whole-brain tractogram, from 0, or else -1",
    "x": "First coordinate of FiberNeat's embedding",
    "y": "Second coordinate of FiberNeat's embedding",
    "kept": "1 if cleaning kept the streamline",
    "pair": "within a person, between people, or split-half of one scan",
    "dice": "Dice overlap of the voxels touched",
    "wdsc": "Weighted Dice, on each bundle's fraction of streamlines per voxel",
    "wdsc_counts": "Weighted Dice, on streamline counts per voxel",
    "density_correlation": "Pearson's r of the density maps over their union, clipped at 0",
    "adjacency_voxel_mm": ("Mean distance to the other bundle's nearest voxel", "mm"),
    "adjacency_streamline_mm": ("Mean MDF to the other bundle's nearest centroid", "mm"),
    "shape_similarity": "Share of centroids within 6 mm of one of the other bundle's",
    "measure": "What the row is about; docs/statistics.md defines each",
    "estimate": ("The estimate", "those of the measure or scalar"),
    "ci_low": "Lower end of the 95% confidence interval",
    "ci_high": "Upper end of the 95% confidence interval",
    "n": "Number of people that the row rests on",
    "note": "Why a value is n/a",
    "site": "The merged folder that the scan comes from",
    "state": "done, excluded, failed, superseded or unfinished; only those done are analysed",
    "registration": "What the scan was registered by: fa, t1w, streamlines, given or none",
    "registration_score": "Correlation of the registered scan with the template's white matter",
    "registration_failed": "1 if that score is too low to trust",
    "outside_view": "The bundles that leave the scan's field of view",
    "n_warnings": "Number of warnings on the scan's page",
    "outlier_score": "Median robust z score over bundles, for the scan's most unusual feature",
    "outlier": "1 if that score exceeds 3.5",
    "grade": "Koo and Li's band (poor, moderate, good, excellent) of the interval's lower end",
    "grade_at_best": "The band of the interval's upper end",
    "wdsc_within": "Mean weighted Dice between a person's repeats",
    "wdsc_between": "Mean weighted Dice between people",
    "mean_count": "Mean number of streamlines, less those that were tracked in the corridor",
    "reference_stage": "The earlier stage, which is subtracted",
    "reference_labeler": "The labeler that is subtracted",
    "test": "paired or unpaired. Rows without a bundle test over bundles, and n counts those",
    "mean_difference": ("Mean of this row's value less the reference's", "those of the measure"),
    "t": "Student's t",
    "p": "Two-sided p, uncorrected",
    "p_fdr": "p adjusted for the false discovery rate (Benjamini and Hochberg)",
    "p_fwe": "p adjusted for the family-wise error over all of the labeler's rows",
    "p_tfce": "The same after threshold-free cluster enhancement along the bundle",
    "effect_size": "The estimate in SDs of one scan's value; for a slope, per SD of its column",
    "lag": "A distance along the bundle, in nodes",
    "correlation": "The mean correlation of the estimate's errors at that distance",
    "variable": "The column that is fitted as a curve",
    "value": "Its value",
    "reason": "Why this is left out. A row without a bundle is the whole scan",
    "unadjusted": "The ICC before adjusting for sites and covariates",
    "n_sites": "Number of sites that the row rests on",
    "tau": ("SD of the true effect between sites", "those of the estimate"),
    "i2": "Share of the variance between the sites' estimates that is not chance",
    "p_heterogeneity": "p of Cochran's Q, that the sites share one effect; uncorrected",
    "rho": "Spearman's correlation over bundles",
    "n_bundles": "Number of bundles that the row rests on",
    "term": "A slope per unit of the tested column, or column[level - reference]; : joins two",
    "se": ("Robust standard error of the estimate", "those of the scalar"),
    "df": "Degrees of freedom of the standard error",
    "level": "The level of the tested column, or all",
    "effect": ("The difference planned for", "those of the measure"),
    "sd_between": ("Standard deviation between people", "those of the measure"),
    "sd_within": ("Standard deviation between a person's repeats", "those of the measure"),
    "n_per_group": "People in each of two groups, scanned once, for 80% power at p = 0.05",
    "n_paired": "People, scanned before and after, for 80% power at p = 0.05",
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
    "site_share": "Site's share of the variance of people's means, after the covariates",
    **{
        f"icc_{form}{ending}": f"{part}ICC({form[0].upper()},{form[1]}), with people as targets"
        for form in ("11", "a1", "ak", "c1", "ck")
        for ending, part in (
            ("", ""),
            ("_ci_low", "Lower 95% limit of "),
            ("_ci_high", "Upper 95% limit of "),
        )
    },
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
