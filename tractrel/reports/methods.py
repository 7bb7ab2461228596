"""A methods paragraph, written from what ran."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from tractrel.bids.records import Record

REFERENCES = {
    "Avants et al. 2008": "Medical Image Analysis 12, 26-41",
    "Chandio et al. 2020": "Scientific Reports 10, 17149",
    "Chandio et al. 2022": "FiberNeat. IEEE EMBC 2022",
    "Chen et al. 2023": "Deep fiber clustering. NeuroImage 273, 120086",
    "Cousineau et al. 2017": "NeuroImage: Clinical 16, 222-233",
    "Dumais et al. 2023": "FIESTA. NeuroImage 279, 120288",
    "Garyfallidis et al. 2012": "QuickBundles. Frontiers in Neuroscience 6, 175",
    "Garyfallidis et al. 2014": "Dipy. Frontiers in Neuroinformatics 8, 8",
    "Gorgolewski et al. 2011": "Nipype. Frontiers in Neuroinformatics 5, 13",
    "Hain et al. 2023": "Randomized iterative spherical-deconvolution informed "
    "tractogram filtering. NeuroImage 278, 120248",
    "Kai and Khan 2022": "Frontiers in Neuroinformatics 16, 777853",
    "Koo and Li 2016": "Journal of Chiropractic Medicine 15, 155-163",
    "McGraw and Wong 1996": "Psychological Methods 1, 30-46",
    "Smith et al. 2013": "SIFT. NeuroImage 67, 298-312",
    "Tournier et al. 2019": "MRtrix3. NeuroImage 202, 116137",
    "Yeh et al. 2018": "NeuroImage 178, 57-68",
}
_REGISTRATION = {
    "fa": "FA maps were registered to {space} with ANTs (affine, then SyN; Avants et al. 2008).",
    "t1w": "T1-weighted images were registered to {space} with ANTs "
    "(affine, then SyN; Avants et al. 2008).",
    "streamlines": "Tractograms were registered to {space} by a streamline-based affine transform.",
    "given": "Existing transforms carried the scans to {space}.",
    "none": "The scans were supplied in {space}.",
}
_LABELLING = {
    "template": "the nearest atlas streamline by mean direct-flip distance, within "
    "a radius set per bundle (Kai and Khan 2022)",
    "fiesta": "the nearest atlas streamline in the latent space of an "
    "autoencoder (FIESTA; Dumais et al. 2023)",
    "dfc": "Deep Fiber Clustering (Chen et al. 2023)",
}
_CLUSTERING = {
    "spectral": "spectral clustering (Kai and Khan 2022)",
    "quickbundles": "QuickBundles (Garyfallidis et al. 2012)",
    "dfc": "Deep Fiber Clustering (Chen et al. 2023)",
}


def steps_that_ran(records: Sequence[Record]) -> dict[str, Any]:
    """What the paragraph needs to know of the scans, in a form that the group's record can keep."""

    def any_with(step: str, fact: str) -> list[Any]:
        return sorted(
            {record.facts(step)[fact] for record in records if fact in record.facts(step)}
        )

    def outputs(start: str, end: str = "") -> bool:
        return any(
            role.startswith(start) and role.endswith(end) for r in records for role in r.outputs
        )

    return {
        "Versions": sorted({record.content["Version"] for record in records}),
        "Tensor": outputs("scalar:"),
        "HarmonicOrders": any_with("reconstruct", "HarmonicOrder"),
        "Trackers": any_with("track", "Tracker"),
        "Registrations": any_with("register", "Method"),
        "Filled": outputs("native:", ":filled"),
        "Profiles": outputs("scalar:")
        or any(role.startswith("scalar:") for r in records for role in r.content["Inputs"]),
    }


def _preparation(ran: Mapping[str, Any], settings: Mapping[str, Any], space: str) -> Iterable[str]:
    if ran["Tensor"]:
        yield (
            "Diffusion tensors were fitted by weighted least squares "
            "in DIPY (Garyfallidis et al. 2014)."
        )
    if orders := ran["HarmonicOrders"]:
        yield (
            "Fibre orientations were estimated by constrained spherical deconvolution "
            f"(order {' or '.join(map(str, orders))})."
        )
    count = f"{settings['n_streamlines']:,}"
    if "dipy" in ran["Trackers"]:
        yield f"DIPY's probabilistic tracking gave {count} streamlines per scan."
    if "mrtrix" in ran["Trackers"]:
        yield (
            "Multi-tissue deconvolution and iFOD2 in MRtrix3 (Tournier et "
            f"al. 2019) gave {count} streamlines per scan."
        )
        if settings["sift_target"]:
            yield f"SIFT (Smith et al. 2013) reduced them to at most {settings['sift_target']:,}."
    yield from (_REGISTRATION[method].format(space=space) for method in ran["Registrations"])
    if settings["plausibility"] != "none":
        source = (
            f"randomized SIFT (tau = {settings['rsift_tau']};"
            if settings["plausibility"] == "rsift"
            else "a classifier trained on randomized SIFT (after"
        )
        yield (
            f"Streamlines with an acceptance below {settings['min_acceptance']:g} "
            f"under {source} Hain et al. 2023) were removed."
        )


def _bundles(
    ran: Mapping[str, Any], settings: Mapping[str, Any], atlas: Mapping[str, Any]
) -> Iterable[str]:
    source = f"bundles of the atlas {atlas['Name']}"
    if clustering := atlas["Clustering"]:
        kind = "U-fibre clusters" if clustering["UFibres"] else "clusters"
        source = f"{kind} of a study-specific template made by {_CLUSTERING[clustering['Method']]}"
    elif atlas["Name"].lower() == "hcp842":
        source += " (Yeh et al. 2018)"
    ways = ", and separately by ".join(_LABELLING[name] for name in settings["labelers"])
    yield f"Streamlines were assigned to {len(atlas['Bundles'])} {source} by {ways}."
    if settings["threshold_scale"] != 1:
        yield f"The thresholds were scaled by {settings['threshold_scale']:g}."
    if settings["clean"]:
        embedding = {"tsne": "t-SNE", "umap": "UMAP"}[settings["clean_embedding"]]
        rule = (
            "the published constants"
            if settings["clean_rule"] == "paper"
            else "thresholds adapted to each bundle"
        )
        yield (
            f"Bundles were cleaned with FiberNeat ({embedding}, with {rule}; Chandio et al. 2022)."
        )
    if ran["Filled"]:
        yield (
            f"In a separately reported stage, {settings['fill_candidates']:,} candidates per "
            "bundle were generated by an autoencoder (Dumais et al. 2023), "
            "and kept if they lay in the scan's white matter and followed its fibre orientations."
        )
    if ran["Profiles"]:
        yield (
            "Scalar maps were sampled in native space and averaged at 100 nodes "
            "along each bundle (Chandio et al. 2020)."
        )


def _statistics(analysis: Mapping[str, Any]) -> Iterable[str]:
    yield (
        "Agreement between bundles was measured on a 1 mm grid, among others "
        "by weighted Dice (Cousineau et al. 2017)."
    )
    if analysis["Repeats"]:
        yield (
            "Test-retest reliability was graded by the 95% interval of ICC(A,1) "
            "(McGraw and Wong 1996; Koo and Li 2016)."
        )
    if analysis["Test"]:
        adjusted = (
            f", adjusted for {', '.join(analysis['Covariates'])}" if analysis["Covariates"] else ""
        )
        yield (
            f"The effect of {analysis['Test']} was tested at each node of the {analysis['Stage']} "
            f"bundles{adjusted}, in linear mixed models with random intercepts for "
            f"{'person and scan' if analysis['Repeats'] else 'person'} (REML, "
            "Satterthwaite's degrees of freedom). "
            "The family-wise error over all nodes, bundles and scalars was controlled "
            f"with {analysis['Permutations']:,} permutations."
        )


def methods_context(
    ran: Mapping[str, Any], content: Mapping[str, Any], analysis: Mapping[str, Any] | None = None
) -> dict[str, Any]:
    """The paragraph, and the references that it cites. `content` has `Parameters` and `Atlas`."""
    settings, atlas = content["Parameters"], content["Atlas"]
    sentences = [
        f"Bundles were found with tractrel {' and '.join(ran['Versions'])}, which "
        "is built on Nipype (Gorgolewski et al. 2011)."
    ]
    sentences += [*_preparation(ran, settings, atlas["Space"]), *_bundles(ran, settings, atlas)]
    text = " ".join([*sentences, *(_statistics(analysis) if analysis else ())])
    return {
        "methods": text,
        "references": [f"{key}. {where}." for key, where in REFERENCES.items() if key in text],
    }
