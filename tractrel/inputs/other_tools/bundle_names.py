"""Other tools' names for bundles, and which bundle of an atlas each stands for."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

from tractrel.geometry.sides import LEFT, RIGHT, side_marks
from tractrel.io.tables.user_tables import plain_name

# Each line is one bundle, as HCP842, DSI Studio, TractSeg, BundleSeg, sf-pediatric, WMA and pyAFQ
# spell it. A part of a bundle, such as TractSeg's SLF_II, is on no line with the whole: its nodes
# would not be the same.
_SYNONYMS = """
AC CA AnteriorCommissure AnteriorCommisure
AF ARC Arcuate
AR AcousticRadiation
AST FAT FrontalAslant
ATR AnteriorThalamic AnteriorThalamicRadiation ThalamicRadiationAnterior
C CG CGC Cingulum CingulumCingulate
CB Cerebellum
CBT Corticobulbar
CC CorpusCallosum
CCMid CCBody CorpusCallosumBody
CCForcepsMajor CCMajor FP ForcepsMajor CallosumForcepsMajor CorpusCallosumForcepsMajor
CCForcepsMinor CCMinor FA ForcepsMinor CallosumForcepsMinor CorpusCallosumForcepsMinor
CS Corticostriatal
CST PYT Corticospinal Pyramidal
CT Corticothalamic ThalamicRadiation
EMC ExtremeCapsule
F FX Fornix
FPT Frontopontine CorticopontineFrontal
HCC CingulumHippocampus CingulumParahippocampal
ICP InferiorCerebellarPeduncle
IFOF IFO IOFF InferiorFrontoOccipital
ILF InferiorLongitudinal
MCP MiddleCerebellarPeduncle
MdLF MiddleLongitudinal
ML MedialLemniscus
OPT Occipitopontine CorticopontineOccipital
OR ORML OpticRadiation OpticRadiationMeyersLoop
pArc PosteriorArcuate ParietalAslant
PC PosteriorCommissure PosteriorCommisure
PPT Parietopontine CorticopontineParietal
SCP SuperiorCerebellarPeduncle
SLF SuperiorLongitudinal
SLF1 SLFI SuperiorLongitudinal1 SuperiorLongitudinalI CingulumSuperiorLongitudinal1
SLF2 SLFII SuperiorLongitudinal2 SuperiorLongitudinalII
SLF3 SLFIII SuperiorLongitudinal3 SuperiorLongitudinalIII
STPOSTC CorticostriatalPostcentral
STPREC CorticostriatalPrecentral
TPOSTC ThalamicRadiationPostcentral
TPREC ThalamicRadiationPrecentral
UF UNC Uncinate
V Vermis
VOF VerticalOccipital
"""
_MEANINGS = {
    word: line.split()[0] for line in _SYNONYMS.lower().splitlines() for word in line.split()
}
# Tools that spell out `left` and `right` mean other bundles by these than HCP842 and DSI Studio do.
_SPELT = _MEANINGS | {"mlf": "mdlf", "cb": "c", "thalamicradiation": "atr"}
_DSI_STUDIO_GROUP = (
    "^(association|commissure|cerebellum|cranialnerve|projection(basalganglia|brainstem))(?=.)"
)
_OTHERS_OF_HCP842 = "cn[ivx]+|ctt|dlf|ll|mlf|rst|stt|tpt"
_FILLER = "fasciculus|fascicle|tract$|tract(?=[a-z]{5})"


def side_in(name: str) -> str | None:
    """`left` or `right`, if a bundle's name gives one side."""
    return meaning_of(name)[1]


def is_established(name: str) -> bool:
    """Whether a published atlas or tool has a bundle of this name."""
    stem = meaning_of(name)[0]
    is_dsi_studios = re.match(_DSI_STUDIO_GROUP, plain_name(name))
    return bool(stem in _MEANINGS or re.fullmatch(_OTHERS_OF_HCP842, stem) or is_dsi_studios)


def meaning_of(name: str) -> tuple[str, str | None]:
    """What the name says besides its side, in one spelling, and that side."""
    marks = side_marks(name)
    if len(telling := [mark for mark in marks if mark.is_word] or marks) == 1:
        mark = telling[0]
        stem, meanings = _stem(mark.before + mark.after), _SPELT if mark.is_word else _MEANINGS
        return meanings.get(stem, stem), mark.side
    stem = _stem(name)
    # A BIDS label has lost the underscore of `AF_L`.
    is_known = stem[:-1] in _MEANINGS or re.fullmatch(_OTHERS_OF_HCP842, stem[:-1])
    if stem not in _MEANINGS and name[-1:] in ("L", "R") and is_known and not marks:
        return _MEANINGS.get(stem[:-1], stem[:-1]), LEFT if name[-1] == "L" else RIGHT
    return _MEANINGS.get(stem, stem), None


def _stem(text: str) -> str:
    stem = re.sub(_FILLER, "", re.sub(_DSI_STUDIO_GROUP, "", plain_name(text)))
    # WMA starts every name so. TractSeg does that for the thalamus, as in T_PREC.
    is_wmas = text.startswith("T_") and stem not in _MEANINGS and stem[1:] in _MEANINGS
    return stem[1:] if is_wmas else stem


def storable(name: str) -> str:
    """A dot or a slash would end the name of a TRX group, and a control character a table's row."""
    return "".join(c if c.isprintable() and c not in "./\\" else "_" for c in name)


@dataclass(frozen=True, eq=False)
class BundleNames:
    atlas: Sequence[str]
    chosen: Mapping[str, str | None] = field(default_factory=dict)  # the user's; None leaves out

    @cached_property
    def _chosen(self) -> dict[str, str | None]:
        return {plain_name(own): name for own, name in self.chosen.items()}

    @cached_property
    def _by_spelling(self) -> dict[str, str]:
        return {plain_name(name): name for name in self.atlas}

    @cached_property
    def _by_meaning(self) -> dict[tuple[str, str | None], str]:
        """Where two of the atlas's names mean the same, neither is guessed."""
        meanings = list(map(meaning_of, self.atlas))
        pairs = zip(meanings, self.atlas, strict=True)
        return {meaning: name for meaning, name in pairs if meanings.count(meaning) == 1}

    def is_chosen(self, own: str) -> bool:
        return plain_name(own) in self._chosen

    def reported(self, own: str) -> str | None:
        """The atlas's name for a tool's bundle, or else its own."""
        name = self._chosen.get(plain_name(own), own)
        if name is None or name in self.atlas:
            return name
        guess = None if self.is_chosen(own) else self._by_meaning.get(meaning_of(own))
        return self._by_spelling.get(plain_name(name)) or guess or storable(name)
