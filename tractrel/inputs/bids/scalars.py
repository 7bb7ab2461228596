"""Which maps a scan is profiled on, and under which names."""

from collections import defaultdict
from collections.abc import Sequence

from tractrel.inputs.bids.choosing import (
    ACQUISITION,
    UNUSED_INPUT,
    Pairing,
    companions,
    is_native,
    is_preprocessed,
    nearness_to,
    prefer,
    space_of,
)
from tractrel.inputs.bids.kinds import BidsFile, is_by_product, is_quantitative, same_label
from tractrel.inputs.bids.scan import SCALAR

_TENSOR_MODELS = ("tensor", "dti", "DTI")
_MODEL_SYNONYMS = {"kurtosis": "dki", "mskurtosis": "msdki", "fwtensor": "fwdti"}  # pyAFQ 3's


def add_scalars(
    pairing: Pairing, main: BidsFile, maps: Sequence[BidsFile], *, with_by_products: bool
) -> None:
    notes, by_name, left_out = pairing.scan.notes, defaultdict(list), []
    for file in maps:
        by_name[plain_name(file)].append(file)
    for name, named in sorted(by_name.items()):
        if not (own := companions(named, main, *ACQUISITION)):
            continue
        if is_by_product(own[0]) and not with_by_products:
            left_out.append(name)
        elif _is_the_scanners(own[0], main):
            notes.append(
                f"{own[0].path.name} is the scanner's, so FA is fitted to the DWI instead."
            )
        else:
            _add_variants(pairing, main, name, own)
    if left_out:
        notes.append(
            f"Not profiled, as by-products of a fit: {', '.join(left_out)}. "
            'A filter on "param" brings them back.'
        )


def add_quantitative_maps(pairing: Pairing, main: BidsFile, files: Sequence[BidsFile]) -> None:
    """Those of the scan's session that are in its space, or that name none."""
    scan, by_name = pairing.scan, defaultdict(list)
    for file in filter(is_quantitative, files):
        if space_of(file) == scan.space or (is_native(main) and not file.get("space")):
            by_name[plain_name(file)].append(file)
    for name, named in sorted(by_name.items()):
        own = prefer(
            companions(named, main, "session"),
            lambda file: bool(file.get("space")),
            lambda file: file.path.parent.name != "anat",
            lambda file: same_label("run", file.get("run"), main.get("run")),
            is_preprocessed,
        )
        if not own or SCALAR + name in scan.files:
            continue
        if len(own) > 1:
            scan.report(
                UNUSED_INPUT,
                f"{' and '.join(file.path.name for file in own)} would all do as {name}, so none "
                'is profiled. List the others under "ignore" in a --bids-filter-file.',
            )
        else:
            pairing.take(SCALAR + name, own)
            scan.unproven.append(name)


def plain_name(file: BidsFile) -> str:
    """What a map's profiles are called, such as `fa` or `noddi_icvf`."""
    name = (file.get("param") or file.entities["suffix"]).lower()
    name = name.removesuffix("map") if is_quantitative(file) else name
    model = file.get("model")
    if not model or model in _TENSOR_MODELS:
        return name
    return f"{_MODEL_SYNONYMS.get(model, model)}_{name}".lower()


def _is_the_scanners(file: BidsFile, main: BidsFile) -> bool:
    """Raw BIDS keeps these beside the series, in whatever scale the scanner used."""
    is_raw = main.kind == "dwi" and not main.get("desc")
    return is_raw and file.get("suffix") == "FA" and file.path.parent == main.path.parent


def _add_variants(pairing: Pairing, main: BidsFile, name: str, own: list[BidsFile]) -> None:
    """Beside a plain map, one with a `desc` is another measure, such as `fa_fwc`."""
    has_plain, by_role = any(not file.get("desc") for file in own), defaultdict(list)
    for file in own:
        ending = f"_{file.get('desc')}".lower() if has_plain and file.get("desc") else ""
        by_role[SCALAR + name + ending].append(file)
    for role, files in sorted(by_role.items()):
        # The same fit by several programs: the tractogram's own, or else the first tree's.
        nearest = prefer(files, nearness_to(main))
        first = [file for file in nearest if file.path.parent == nearest[0].path.parent]
        if chosen := len(first) < len(files) and first[0]:
            others = sorted({_tree(file) for file in files} - {_tree(chosen)})
            pairing.scan.notes.append(
                f"{role.removeprefix(SCALAR)} comes from {_tree(chosen)}, and not from "
                f'{" or ".join(others) or "its other folders"}. A filter\'s "ignore" changes that.'
            )
        pairing.take(role, first)


def _tree(file: BidsFile) -> str:
    person = f"sub-{file.get('subject')}"
    return next((each.parent.name for each in file.path.parents if each.name == person), "")
