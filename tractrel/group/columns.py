"""What the columns of the group level's tables mean. A test describes those that only it has."""

from tractrel.derivatives.columns import Columns

GROUP_COLUMNS: Columns = {
    "pair": "within a person, between people, or split-half of one scan",
    "dice": "Dice overlap of the voxels touched",
    "wdsc": "Weighted Dice, on each bundle's fraction of streamlines per voxel",
    "wdsc_counts": "Weighted Dice, on streamline counts per voxel",
    "density_correlation": "Pearson's r of the density maps over their union, clipped at 0",
    "adjacency_voxel_mm": ("Mean distance to the other bundle's nearest voxel", "mm"),
    "adjacency_streamline_mm": ("Mean MDF to the other bundle's nearest centroid", "mm"),
    "shape_similarity": "Share of centroids within 6 mm of one of the other bundle's",
    "measure": "What the row is about; docs/reliability.md defines each",
    "estimate": ("The estimate", "those of the measure or scalar"),
    "ci_low": "Lower end of the 95% confidence interval",
    "ci_high": "Upper end of the 95% confidence interval",
    "n": "Number of people that the row rests on",
    "note": "Why a value is n/a, or why an ICC earns no grade",
    "site": "The merged folder that the scan comes from",
    "state": "done, excluded, failed, superseded or unfinished; only those done are analysed",
    "registration": "What the scan was registered by: fa, t1w, streamlines, bundles, given or none",
    "registered_from": "What the warp was found from, such as fa or bundles; else given, or none",
    "warp_shared": "1 if another of the person's scans has the same warp; n/a if that is unknown",
    "warp_number": "Counts the person's warps: scans with the same number share one",
    "b_values": ("The b-values of the weighted shells", "s/mm^2"),
    "n_directions": "Number of distinct gradient directions",
    "voxel_mm": ("The sides of a voxel", "mm"),
    "protocol": "Scans that were acquired and corrected alike share this name; P1 is the commonest",
    "weighted_by": "SIFT2, if the scan's tractogram came with weights",
    "maps_from": "What made the scalar maps: tractrel, one of QSIRecon's trees, or else given",
    "corrected_by": "What corrected the DWI: tractrel, qsiprep, none, or else given",
    "unwarped": "1 if the DWI's distortion by susceptibility was corrected; n/a if that is unknown",
    "phase_encoding": "Its direction in a series that tractrel corrected, such as AP",
    "mean_fd_mm": ("Mean framewise displacement of the head in the raw DWI", "mm"),
    "n_dark_slices": "Slices of the raw DWI that had lost their signal",
    "snr": "The brain's signal at b = 0, over the noise",
    "by": "Who left it out: the user, with --exclude, or tractrel",
    "check": "The check that it failed; docs/inputs.md lists them",
    "nodes": "The nodes that are left out, and with them all measures of the bundle's shape",
    "registration_overlap": "Dice overlap of the registered brain with the template's, in view",
    "motion_mm": ("The largest mean displacement of the brain in any volume of the DWI", "mm"),
    **{
        f"variance_{name}": (f"Variance {what}", "the square of those of the measure")
        for name, what in (
            ("person", "between people"),
            ("site", "between sites"),
            ("person_site", "of a person's own difference between sites"),
            ("repeat", "between a person's repeats at one site"),
        )
    },
    **{
        f"{kind}_{name}": f"{what}, {where}"
        for kind, where in (("repeatability", "at one site"), ("reproducibility", "across sites"))
        for name, what in (
            ("icc", "ICC of two scans"),
            ("sdc", "Smallest detectable change between two scans"),
            ("n_per_group", "People in each of two groups for 80% power"),
            ("n_paired", "People, scanned before and after, for 80% power"),
        )
    },
    **{
        f"{kind}{size}_ci_{end}": f"{word} 95% limit of {kind}{size}"
        for kind in ("", "repeatability_", "reproducibility_")
        for size in ("n_per_group", "n_paired")
        for end, word in (("low", "Lower"), ("high", "Upper"))
    },
    **{
        f"{kind}sdc_ci_{end}": f"{word} 95% limit of {kind}sdc"
        for kind in ("", "repeatability_", "reproducibility_")
        for end, word in (("low", "Lower"), ("high", "Upper"))
    },
    "sdc": ("Smallest detectable change between any two scans of a person", "those of the scalar"),
    "extent": "stretch, or bundle for an effect in the whole bundle's mean, which has no peak",
    "in_words": "The term in words. For a slope, it names the step that scaled_estimate is per",
    "scaled_estimate": ("The estimate per the step of in_words, such as a year", "the scalar's"),
    "scaled_ci_low": "Lower 95% limit of scaled_estimate",
    "scaled_ci_high": "Upper 95% limit of scaled_estimate",
    "effect_size_ci_low": "Lower 95% limit of effect_size",
    "effect_size_ci_high": "Upper 95% limit of effect_size",
    "first_node": "First node of the stretch",
    "last_node": "Last node of the stretch",
    "peak_node": "The stretch's node with the largest t. The row's estimate and p are of this node",
    "stretch_estimate": ("The mean estimate over the stretch", "those of the scalar"),
    "p_corrected": "The least corrected p in the stretch",
    "correction": "The column that p_corrected comes from, in profile_tests.tsv or, for a whole "
    "bundle, in bundle_tests.tsv",
    "figure": "The figure of this finding, if one was drawn",
    "along_mm": ("Distance from node 0 along the centreline, in the template", "mm"),
    **{
        f"{axis}_mm": (f"The {axis} of the point, node or peak in template space (RAS+)", "mm")
        for axis in "xyz"
    },
    "sd_bundles": ("Standard deviation over the bundles", "those of the measure"),
    **{
        f"{name}_fixed": f"As {name}, but for these sites alone, and not for sites in general"
        for name in ("estimate", "se", "df", "ci_low", "ci_high", "p", "p_fdr", "p_fwe", "p_tfce")
    },
    "registration_score": "Correlation of the registered scan with the template's white matter; "
    "with given bundles and no FA, the share of their length within 5 mm of the atlas's",
    "registration_failed": "1 if that score is too low to trust",
    "outside_view": "The bundles that leave the scan's field of view",
    "n_warnings": "Number of warnings on the scan's page",
    "outlier_score": "Median robust z score over bundles, for the scan's most unusual feature",
    "outlier": "1 if that score exceeds 3.5",
    "grade": "Koo and Li's band (poor, moderate, good, excellent) of the interval's lower end; "
    "n/a unless three people have the bundle found in two scans, and half of the scans do",
    "grade_at_best": "The band of the interval's upper end",
    "wdsc_within": "Mean weighted Dice between a person's repeats",
    "wdsc_between": "Mean weighted Dice between people",
    "mean_count": "Mean number of streamlines, less those that were tracked in the corridor",
    "reference_stage": "The earlier stage, which is subtracted",
    "reference_labeler": "The labeler that is subtracted",
    "test": "paired or unpaired. Rows without a bundle test over bundles, and n counts those",
    "mean_difference": ("Mean of this row's value less the reference's", "those of the measure"),
    "t": "Student's t",
    "p": "Two-sided p, uncorrected. For a person, the rank among the controls",
    "p_fdr": "p adjusted for the false discovery rate (Benjamini and Hochberg)",
    "p_fwe": "p adjusted for the family-wise error over all of the labeler's rows",
    "p_tfce": "The same after threshold-free cluster enhancement along the bundle",
    "effect_size": "The estimate in SDs of one scan's value; for a slope, per SD of its column, "
    "or between its only two values",
    "reason": "Why this is left out. A row without a labeler, bundle or scalar is the whole scan",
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
