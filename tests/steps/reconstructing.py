import json
from types import SimpleNamespace

from tractrel.steps.models.fit import FitModels
from tractrel.steps.prepare.series import PrepareSeries


def reconstruct(folder, fit_fod=False, **inputs):
    """Prepare a series and fit it, both in `folder`. Gives the outputs and facts of both."""
    prepared = PrepareSeries(**inputs).run(cwd=folder).outputs
    facts = json.loads((folder / "facts.json").read_text())
    fitted = FitModels(series=prepared.series, fit_fod=fit_fod).run(cwd=folder).outputs
    facts = json.loads((folder / "facts.json").read_text()) | facts
    return SimpleNamespace(**prepared.get() | fitted.get()), facts
