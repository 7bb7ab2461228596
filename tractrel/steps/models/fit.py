"""From a prepared series to maps and fibre orientations."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from nipype.interfaces.base import File, traits

from tractrel.derivatives.products import Product
from tractrel.derivatives.records import Provenance
from tractrel.engine.step import Facts, Outcome, Step, StepInputs, StepOutputs
from tractrel.errors import concerning
from tractrel.geometry.tissue import Tissue
from tractrel.geometry.volume import Volume
from tractrel.inputs.bids.scan import SCALAR
from tractrel.inputs.checks.acquisition import read_scheme
from tractrel.io.images import write_volume
from tractrel.runtime.threads import thread_map
from tractrel.steps.measure.noise_file import write_noise
from tractrel.steps.models.catalogue import MODELS, models_for
from tractrel.steps.prepare.series_files import PreparedSeries


def _fitted_map(name: str, facts: Facts) -> Product:
    model = next(each for each in MODELS if name in each.maps)
    return Product(SCALAR + name, model.entities(name), minimal=False)


class FitModelsInputs(StepInputs):
    series = File(mandatory=True, desc="from `PrepareSeries`")
    fit_maps = traits.Bool(True, usedefault=True, desc="of each model that suits the series")
    diffusion_models = traits.List(traits.Str, [each.name for each in MODELS], usedefault=True)
    fit_fod = traits.Bool(True, usedefault=True)


class OrientationOutputs(StepOutputs):
    fod = File(
        desc="of white matter, in MRtrix3's basis and world axes",
        product=Product("fod", "model-csd_param-fod_label-WM_dwimap", minimal=False),
    )
    peaks = File(product=Product("peaks", "model-csd_param-peaks_dwimap", minimal=False))


class FitModelsOutputs(OrientationOutputs):
    fitted_maps = traits.Dict(traits.Str, File, desc="by name", product=_fitted_map)
    fa = File(desc="one of those")
    md = File(desc="another")
    noise = File(desc="of those maps, for their error bars")


class FitModels(Step):
    activity = "fitting diffusion models"
    recorded_as = "reconstruct"
    input_spec = FitModelsInputs
    output_spec = FitModelsOutputs

    def describe(self, provenance: Provenance, facts: Facts) -> Iterator[str]:
        if self.inputs.fit_maps:
            names = facts.get("DiffusionModels", self.inputs.diffusion_models)
            table = None if "DiffusionModels" in facts else read_scheme(*provenance.scan.parts)
            yield from (model.sentence for model in models_for(table, names)[0])
        if self.inputs.fit_fod:
            order = f" of order {facts['HarmonicOrder']}" if facts else ""
            yield (
                f"Fibre orientations were estimated by constrained spherical deconvolution{order}"
                " (Jeurissen et al. 2014)."
            )
            if len(facts.get("Tissues", ())) > 1:
                yield "Series with several shells were deconvolved into several tissues."

    def perform(self, inputs: FitModelsInputs, folder: Path) -> Outcome:
        from tractrel.steps.models.science import csd, harmonics

        prepared = PreparedSeries(inputs.series)
        names = inputs.diffusion_models if inputs.fit_maps else []
        models, reasons = models_for(prepared.table, names)
        facts: Facts = {"DiffusionModels": [model.name for model in models], "NotFitted": reasons}
        maps: dict[str, Volume] = {}
        made: dict[str, Any] = {}
        orientations = {}
        with concerning(prepared.source):
            for model in models:
                own = model.voxelwise and model.fit(prepared.series, prepared.brain)
                maps |= own or prepared.tensor.maps
            if models:
                made |= write_noise(folder, prepared, models)
            if inputs.fit_fod:
                tensor = prepared.tensor
                tissue = Tissue.of(tensor.maps["fa"])
                fod, tissues = csd.fit_fod(
                    prepared.series, prepared.brain, tensor, tissue, prepared.lesion
                )
        del prepared  # the series need not lie in memory beside the peaks
        if inputs.fit_fod:
            orientations = {"peaks": harmonics.find_peaks(fod), "fod": fod}
            facts |= {
                "HarmonicOrder": harmonics.harmonic_order(fod),
                "Tissues": tissues,
                "Basis": "MRtrix3",
                "ReferenceAxes": "xyz",
            }
        images = orientations | maps
        paths = {name: folder / f"{name}.nii.gz" for name in images}

        def write(name: str) -> None:
            write_volume(paths[name], images[name], rounded=name in orientations)

        list(thread_map(write, images))
        made["fitted_maps"] = {name: paths[name] for name in maps}
        made |= {name: paths[name] for name in ("fa", "md", *orientations) if name in paths}
        return Outcome(made, facts)
