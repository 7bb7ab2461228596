"""The papers that a methods paragraph cites."""

from collections.abc import Callable, Mapping
from typing import Any

# Writes the paragraph from `steps_that_ran` and a record.
Describe = Callable[[Mapping[str, Any], Mapping[str, Any]], str]

REFERENCES = {
    "Avants et al. 2008": "Medical Image Analysis 12, 26-41",
    "Bell and McCaffrey 2002": "Survey Methodology 28, 169-181",
    "Chandio et al. 2020": "Scientific Reports 10, 17149",
    "Chandio et al. 2022": "FiberNeat. IEEE EMBC 2022",
    "Chen et al. 2023": "Deep fiber clustering. NeuroImage 273, 120086",
    "Cousineau et al. 2017": "NeuroImage: Clinical 16, 222-233",
    "DerSimonian and Laird 1986": "Controlled Clinical Trials 7, 177-188",
    "Dhollander et al. 2014": "NeuroImage 94, 312-336",
    "Dumais et al. 2023": "FIESTA. NeuroImage 279, 120288",
    "Fortin et al. 2017": "NeuroImage 161, 149-170",
    "Garyfallidis et al. 2012": "QuickBundles. Frontiers in Neuroscience 6, 175",
    "Garyfallidis et al. 2014": "Dipy. Frontiers in Neuroinformatics 8, 8",
    "Gorgolewski et al. 2011": "Nipype. Frontiers in Neuroinformatics 5, 13",
    "Hain et al. 2023": "Randomized iterative spherical-deconvolution informed "
    "tractogram filtering. NeuroImage 278, 120248",
    "Hartung and Knapp 2001": "Statistics in Medicine 20, 1771-1782",
    "Jeurissen et al. 2014": "NeuroImage 103, 411-426",
    "Kai and Khan 2022": "Frontiers in Neuroinformatics 16, 777853",
    "Koo and Li 2016": "Journal of Chiropractic Medicine 15, 155-163",
    "Ledoit and Wolf 2004": "Journal of Multivariate Analysis 88, 365-411",
    "McGraw and Wong 1996": "Psychological Methods 1, 30-46",
    "Mundlak 1978": "Econometrica 46, 69-85",
    "Smith and Nichols 2009": "NeuroImage 44, 83-98",
    "Smith et al. 2013": "SIFT. NeuroImage 67, 298-312",
    "Tournier et al. 2019": "MRtrix3. NeuroImage 202, 116137",
    "Yeh 2022": "Nature Communications 13, 4933",
    "Yeh et al. 2018": "NeuroImage 178, 57-68",
}


def methods_context(text: str) -> dict[str, Any]:
    return {
        "methods": text,
        "references": [f"{key}. {where}." for key, where in REFERENCES.items() if key in text],
    }
