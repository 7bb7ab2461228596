"""A scan's tables, its bundles in template space, and what the group level compares it by."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from nipype.interfaces.base import Directory, File, traits

from tractrel.atlas.derived import Anatomy
from tractrel.atlas.spaces import read_template
from tractrel.atlas.store import Atlas, read_atlas
from tractrel.derivatives.products import OF_A_LABELER, Product, labeler_table
from tractrel.derivatives.records import Provenance, definitions_in
from tractrel.engine.step import Facts, Outcome, Step, StepOutputs
from tractrel.geometry.bundle import Bundle
from tractrel.geometry.volume import Volume
from tractrel.inputs.bids.scan import SCALAR
from tractrel.inputs.checks.science.values import measured
from tractrel.io.files import read_json
from tractrel.io.images import read_volume
from tractrel.io.itk_transforms import read_warp
from tractrel.io.lesions import read_lesion
from tractrel.io.streamlines.bundle_files import BundleFile, write_bundles
from tractrel.io.streamlines.header_grid import with_margin
from tractrel.io.streamlines.weights import read_streamline_weights
from tractrel.io.tables.tsv import write_table
from tractrel.runtime.progress import with_progress
from tractrel.runtime.threads import thread_map
from tractrel.statistics.cohort import SCAN_COLUMNS
from tractrel.steps.measure.columns import MEASURED_COLUMNS, SE_BASES
from tractrel.steps.measure.footprints import pack, summarise_scan, write_footprints
from tractrel.steps.measure.noise_file import read_noise
from tractrel.steps.measure.science.fluid import Fluid
from tractrel.steps.measure.science.lesions import disconnection
from tractrel.steps.measure.science.noise import Noise
from tractrel.steps.measure.science.profiles import N_NODES, ScalarMaps
from tractrel.steps.measure.science.stages import Stage, Stages
from tractrel.steps.measure.science.summary import BundleSummary, summarise_stages
from tractrel.steps.measure.science.weights import relative_weights, weight_sum
from tractrel.steps.ports import (
    AtlasInputs,
    ScanTableInputs,
    TemplateMaskInputs,
    mask_path,
    read_stages,
)
from tractrel.steps.regions.ports import CourseInputs, read_courses
from tractrel.steps.select.science.finding import GAP
from tractrel.steps.select.science.rules import RULES
from tractrel.steps.select.science.verdict import ABSENT

Summaries = dict[tuple[str, str], BundleSummary]  # by stage and bundle


class MeasureInputs(ScanTableInputs, AtlasInputs, TemplateMaskInputs, CourseInputs):
    to_template = File(mandatory=True, desc="ITK transform that moves points to the template")
    template = Directory(mandatory=True, desc="from `atlas.spaces.template_folder`")
    verdicts = File(mandatory=True, desc="from `Judge`")
    scalars = traits.Dict(traits.Str, File, desc="the maps that the user gave, by name")
    fitted_maps = traits.Dict(traits.Str, File, desc="which yield to given ones")
    noise = File(desc="of the fitted maps, from `FitModels`")
    weights = File(desc="SIFT2's, for the whole-brain tractogram that the bundles came from")
    bundles = traits.List(traits.Str, mandatory=True, desc="those to measure")
    compared = traits.List(traits.Str, mandatory=True, desc="the stages that get footprints")
    seed = traits.Int(0, usedefault=True)


def _in_template(stage: str, **kept: Any) -> Product:
    entities = f"space-{{space}}_{OF_A_LABELER}_desc-{stage}_tractogram"
    return Product(f"template:{{labeler}}:{stage}", entities, **kept)


class MeasureOutputs(StepOutputs):
    """Of the streamlines, `--level minimal` keeps one copy: the stage that is tested."""

    labelled_in_template = File(
        product=_in_template("labelled", yields_to=_in_template("cleaned").role)
    )
    cleaned_in_template = File(product=_in_template("cleaned"))
    filled_in_template = File(product=_in_template("filled", minimal=False))
    bundles_table = File(product=labeler_table("bundles", MEASURED_COLUMNS))
    profiles_table = File(product=labeler_table("profiles", MEASURED_COLUMNS))
    centroids_table = File(product=labeler_table("centroids", MEASURED_COLUMNS))
    footprints = File(
        desc="each bundle's density map and split-half scores",
        product=Product("footprints:{labeler}", f"space-{{space}}_{OF_A_LABELER}_footprints"),
    )


class Measure(Step):
    activity = "measuring"
    memory_gb = 2.0  # enough for ten million streamlines on one thread
    input_spec = MeasureInputs
    output_spec = MeasureOutputs

    def describe(self, provenance: Provenance, facts: Facts) -> Iterator[str]:
        if provenance.scan.has_fa or provenance.scan.having(SCALAR):
            yield (
                f"Scalar maps were sampled in native space and averaged at {N_NODES} nodes "
                "along each bundle (Chandio et al. 2020)."
            )
            if not all(definitions_in(provenance.atlas).values()):
                yield (
                    "Each point was shared among neighbouring nodes, and weighted by the square "
                    "root of the ratio of the atlas's streamline density to the scan's."
                )
            if provenance.scan.fit_tensor or provenance.scan.having(SCALAR + "md"):
                yield (
                    "Voxels beside cerebrospinal fluid were weighted by the cube of their share "
                    "of tissue, as mean diffusivity showed it (after Parker et al. 2021)."
                )
            if self.inputs.weights:
                yield "Streamlines counted by their given SIFT2 weights (Smith et al. 2015)."
            yield (
                "Standard errors were predicted from each scan alone, from the number and spread "
                "of the voxels."
            )
            if SE_BASES[True] in facts.get("StandardErrors", {}).values():
                yield "Those of fitted maps also took in the noise that the fit's residuals showed."

    def perform(self, inputs: MeasureInputs, folder: Path) -> Outcome:
        atlas, to_template = read_atlas(inputs.atlas), read_warp(inputs.to_template)
        scalars, fluid = _read_maps(inputs)
        noise = _noise_of_fitted_maps(inputs)
        weights = read_streamline_weights(inputs.weights) if inputs.weights else None
        courses = read_courses(inputs.courses)
        model = cache(Anatomy(atlas, courses=courses).model)
        verdicts, accounts = read_json(inputs.verdicts), []
        lesion_path = mask_path(inputs.template_masks, "native_lesion")
        lesion = read_lesion(lesion_path) if lesion_path else None

        def in_template(native: BundleFile) -> Iterator[tuple[str, Bundle]]:
            def move(name: str) -> tuple[str, Bundle]:
                bundle = native.read(name)
                moved = to_template.move(bundle.streamlines).rounded()
                return name, Bundle(moved, bundle.source_index)

            for name, moved in thread_map(move, inputs.bundles):
                accounts.append(_account(verdicts[name], moved))
                if weights is not None:
                    accounts[-1]["weight_sum"] = weight_sum(moved.source_index, weights)
                yield name, moved

        made, grid, files = {}, with_margin(read_template(inputs.template).mask.grid), {}
        for stage, native in read_stages(inputs).items():
            path = made[f"{stage}_in_template"] = folder / f"{stage}.trx"
            write_bundles(path, in_template(native), grid)
            files[stage] = native, BundleFile(path)

        scan, packed = [inputs.scan_columns[column] for column in SCAN_COLUMNS], {}

        def measure(name: str) -> dict[str, BundleSummary]:
            own, labelled = {}, files["labelled"][0]
            for stage, spaces in files.items():
                native, moved = (file.read(name) for file in spaces)
                given = relative_weights(native.source_index, labelled.sources(name), weights)
                own[stage] = Stage(native.streamlines, moved.streamlines, given)
            verdict, unseen = verdicts[name]["Verdict"], verdicts[name].get("UnseenNodes")
            # What chance could have given must not reach anyone's statistics.
            stages, is_whole = Stages(list(own.values())), verdict not in (ABSENT, None)
            only_count = not (is_whole or unseen)
            found = summarise_stages(
                *(stages, to_template, model(name), scalars),
                only_count=only_count,
                lesion=lesion,
                noise=noise,
                fluid=fluid,
            )
            if unseen:
                found = [summary.without(unseen) for summary in found]
            for (stage, (_, lines, _)), rows in zip(own.items(), stages.rows, strict=True):
                if stage in inputs.compared and len(rows) and is_whole:
                    summary = summarise_scan(
                        lines, name, scan, inputs.seed, passages=stages.passages[rows]
                    )
                    packed[stage, name] = pack(summary)
            return dict(zip(files, found, strict=True))

        results = with_progress(
            thread_map(measure, inputs.bundles), "measuring", len(inputs.bundles)
        )
        by_name = dict(zip(inputs.bundles, results, strict=True))
        made["footprints"] = folder / "footprints.zip"
        write_footprints(made["footprints"], packed, inputs.seed)
        summaries = {(stage, name): by_name[name][stage] for stage in files for name in by_name}
        tables = self._tables(inputs, summaries, scalars.names)
        tables["bundles"] = tables["bundles"].join(pd.DataFrame(accounts))
        against_the_atlas = ["model_shape_similarity", "centroid_distance_mm"]
        tables["bundles"].loc[tables["bundles"]["bundle"].isin(courses), against_the_atlas] = np.nan
        if fluid:
            tables["profiles"]["fluid_share"] = np.ravel(
                [each.in_fluid.mean for each in summaries.values() for _ in each.profiles]
            )
        if lesion:
            _add_lesion_columns(tables, summaries, atlas, inputs.template_masks["lesion"])
        for name, table in tables.items():
            made[f"{name}_table"] = folder / f"{name}.tsv"
            write_table(folder / f"{name}.tsv", table)
        directions = {name: model(name).direction for name in inputs.bundles}
        bases = {name: SE_BASES[bool(noise and name in noise.maps)] for name in scalars.names}
        return Outcome(made, {"NodeDirections": directions, "StandardErrors": bases})

    @staticmethod
    def _tables(
        inputs: MeasureInputs, summaries: Summaries, scalars: list[str]
    ) -> dict[str, pd.DataFrame]:
        keys = pd.DataFrame(
            {"labeler": inputs.labeler, "stage": stage, "bundle": bundle, **inputs.scan_columns}
            for stage, bundle in summaries
        )
        measures = pd.DataFrame(summary.measures for summary in summaries.values())
        sums = [summary.profiles[name] for summary in summaries.values() for name in scalars]
        profiles = keys.loc[keys.index.repeat(len(scalars) * N_NODES)].assign(
            scalar=np.tile(np.repeat(scalars, N_NODES), len(keys)),
            node=np.tile(np.arange(N_NODES), len(sums)),
            **{
                column: np.ravel([getattr(profile, column) for profile in sums])
                for column in ("mean", "sd", "n_points")
            },
            se=np.ravel([each.se(name) for each in summaries.values() for name in scalars]),
        )
        points = np.array([summary.centroid for summary in summaries.values()])
        centroids = keys.loc[keys.index.repeat(points.shape[1])].assign(
            point=np.tile(np.arange(points.shape[1]), len(keys)),
            **{f"{axis}_mm": points[..., place].ravel() for place, axis in enumerate("xyz")},
        )
        return {"bundles": keys.join(measures), "profiles": profiles, "centroids": centroids}


def _read_maps(inputs: MeasureInputs) -> tuple[ScalarMaps, Fluid | None]:
    """A fitted map is 0 outside the brain, which for free water is also a value."""
    fitted, given = inputs.fitted_maps or {}, inputs.scalars or {}
    brain = read_volume(fitted["md"]) if "md" in fitted else None
    paths = dict(sorted((fitted | given).items()))

    def read(name: str) -> Volume:
        return measured(name, read_volume(paths[name]), None if name in given else brain)

    maps = dict(zip(paths, thread_map(read, paths), strict=True))
    scalars = ScalarMaps(maps)
    return scalars, Fluid.of(maps["md"], scalars) if "md" in maps else None


def _noise_of_fitted_maps(inputs: MeasureInputs) -> Noise | None:
    """A given map of the same name was fitted in another way, and perhaps to other data."""
    if not inputs.noise:
        return None
    noise, given = read_noise(inputs.noise), inputs.scalars or {}
    return replace(noise, maps={name: own for name, own in noise.maps.items() if name not in given})


def _add_lesion_columns(
    tables: dict[str, pd.DataFrame], summaries: Summaries, atlas: Atlas, in_template: Path
) -> None:
    bundles, profiles, lesion = tables["bundles"], tables["profiles"], read_lesion(in_template)
    # The streamlines that stand in for a bundle which the atlas lacks may be patients' own.
    names = sorted({*bundles["bundle"]} & {*atlas.bundle_names} - atlas.added)
    shares = thread_map(lambda name: disconnection(atlas.bundle(name), lesion), names)
    bundles["lesion_overlap"] = [summary.in_lesion.overall_mean for summary in summaries.values()]
    bundles["disconnection"] = bundles["bundle"].map(dict(zip(names, shares, strict=True)))
    profiles["lesion_share"] = np.ravel(
        [each.in_lesion.plain_mean for each in summaries.values() for _ in each.profiles]
    )


def _account(judged: dict[str, Any], bundle: Bundle) -> dict[str, Any]:
    removed = judged["Removed"]
    return {
        "verdict": judged["Verdict"],
        "verdict_reason": judged["Reason"],
        "tracked_from": judged["TrackedFrom"],
        "tracked_count": int(bundle.tracked.sum()),
        "trimmed_count": removed.get("trimmed"),
        **{f"removed_{rule}": removed.get(rule) for rule in (*RULES, GAP)},
    }
