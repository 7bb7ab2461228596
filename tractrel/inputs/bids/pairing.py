"""Gathering each scan's files."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

from tractrel.inputs.bids.choosing import (
    ACQUISITION,
    ORIGINAL_T1W,
    UNUSED_INPUT,
    Pairing,
    Score,
    companions,
    is_native,
    is_preprocessed,
    nearness_to,
    prefer,
    space_of,
)
from tractrel.inputs.bids.kinds import BUNDLE, REVERSED_IMAGE, BidsFile, is_quantitative
from tractrel.inputs.bids.lesions import add_lesion
from tractrel.inputs.bids.passed_over import explain_passed_over
from tractrel.inputs.bids.scalars import add_quantitative_maps, add_scalars
from tractrel.inputs.bids.scan import SCALAR, Scan, ScanId, anisotropy_role, natural_key
from tractrel.inputs.bids.series import gradient_files, note_unlike_runs, short_series
from tractrel.inputs.bids.weights import add_weights
from tractrel.inputs.other_tools.bundle_pairing import add_bundles, bundles_as_mains
from tractrel.inputs.other_tools.given import GivenBundles
from tractrel.inputs.raw.correcting import plan_corrections
from tractrel.inputs.raw.earlier_correction import add_earlier_correction


def pair_files(
    files: Iterable[BidsFile],
    template_space: str,
    *,
    given: GivenBundles | None = None,
    with_by_products: bool = False,
    sessions: Sequence[str] = (),
    trust: tuple[str, ...] = (),
    correct: str = "auto",
) -> list[Pairing]:
    """Sessions other than the chosen `sessions` have no scans, but may lend their anatomy."""
    by_subject, pairings = defaultdict(list), []
    for file in files:
        by_subject[file.entities["subject"]].append(file)
    for own in map(_with_orig_told_apart, by_subject.values()):
        asked = [file for file in own if not sessions or file.get("session") in sessions]
        asked = [file for file in asked if file.kind != REVERSED_IMAGE]
        short = short_series(asked)
        usable = [file for file in own if file not in short]
        main_files = bundles_as_mains if given and given.alone else _main_files
        found = [
            _gather(Scan(id_, trust=trust), mains, usable, template_space, with_by_products)
            for id_, mains in main_files([file for file in asked if file not in short])
        ]
        if given:
            add_bundles(found, asked, given)
            asked = [file for file in asked if file.kind != BUNDLE]
        found = plan_corrections(found, own, short, correct)
        note_unlike_runs(found)
        explain_passed_over(found, asked, short)
        pairings += found
    return sorted(pairings, key=lambda pairing: natural_key(pairing.scan.id.stem))


def _with_orig_told_apart(files: list[BidsFile]) -> list[BidsFile]:
    """`space-orig` is not the DWI's space if a file has a twin there."""
    names = {file.path.name for file in files}
    if not any(
        "_space-orig_" in name and name.replace("_space-orig", "") in names for name in names
    ):
        return files
    return [
        replace(file, entities={**file.entities, "space": ORIGINAL_T1W})
        if file.get("space") == "orig" and file.kind != BUNDLE
        else file
        for file in files
    ]


def _main_files(files: Sequence[BidsFile]) -> Iterator[tuple[ScanId, list[BidsFile]]]:
    """Each scan's tractograms, or else its most processed series."""

    def rank(file: BidsFile) -> int:
        return 2 if file.kind == "tractogram" else int(is_preprocessed(file))

    def is_drawn_on(series: BidsFile, kind: str) -> bool:
        masks = (file for file in files if file.kind == kind and series.kind == "dwi")
        return any(all(mask.get(key) == series.get(key) for key in ACQUISITION) for mask in masks)

    by_scan = defaultdict(list)
    for file in files:
        if file.kind in ("tractogram", "dwi"):
            run = file.get("run")
            by_scan[file.get("session"), run and (run.lstrip("0") or "0")].append(file)
    for (session, run), candidates in by_scan.items():
        best = prefer(candidates, rank, is_native, lambda file: space_of(file) != ORIGINAL_T1W)
        # Pipelines merge a session's runs into one file without a run.
        if run and any(rank(merged) > rank(best[0]) for merged in by_scan.get((session, None), [])):
            continue
        # A series without a run is not a further scan beside the runs that were tracked from it.
        runs = (file for key, others in by_scan.items() if key[0] == session for file in others)
        if not run and best[0].kind == "dwi" and any(file.kind == "tractogram" for file in runs):
            continue
        # Of a series in parts, the first gives its place to the whole, and its masks are taken.
        best.sort(key=lambda file: (not is_drawn_on(file, "lesion"), not is_drawn_on(file, "mask")))
        yield ScanId(best[0].entities["subject"], session, best[0].get("run")), best


def _gather(
    scan: Scan,
    mains: list[BidsFile],
    files: Sequence[BidsFile],
    template_space: str,
    with_by_products: bool,
) -> Pairing:
    pairing = Pairing(scan)
    pooled = prefer(mains, lambda file: file.get("desc") == "ensemble")
    if mains[0].kind == BUNDLE:  # `add_bundles` takes them
        pairing.chosen.append(mains[0])
    else:
        pairing.take(mains[0].kind, pooled)
    main = pairing.chosen[0]
    if len(pooled) < len(mains):
        scan.notes.append(
            f"Of {len(mains)} tractograms, the ensemble is used: it pools the others."
        )
    scan.space = space_of(main)
    beside = [f for f in files if space_of(f) == scan.space and f.path.parent.name != "anat"]

    def of_kind(kind: str) -> list[BidsFile]:
        return [file for file in beside if file.kind == kind]

    def choose(role: str, candidates: Iterable[BidsFile], *scores: Score) -> BidsFile | None:
        return pairing.take(role, prefer(companions(candidates, main, *ACQUISITION), *scores))

    maps = [file for file in of_kind("scalar") if not is_quantitative(file)]
    add_scalars(pairing, main, maps, with_by_products=with_by_products)
    near = nearness_to(main)
    # Where scilpy has written both, it tracked on `sh`.
    if not choose("fod", of_kind("fod"), near, _is_deconvolved, lambda f: f.get("param") != "wmsh"):
        choose("peaks", of_kind("peaks"), near, _is_deconvolved)
    choose("mask", _without_copies(prefer(companions(of_kind("mask"), main, *ACQUISITION), near)))
    if main.kind == "dwi":
        _add_dwi(scan, main, is_main=True)
    elif not anisotropy_role(scan.files) or not scan.having("fod", "peaks"):
        # A raw series lies elsewhere than a tractogram that was made from its corrected copy.
        usable = [
            f for f in of_kind("dwi") if is_preprocessed(f) or f.path.parent == main.path.parent
        ]
        # Without FA, bundles would have nothing to measure. They are checked against the fit.
        if main.kind == BUNDLE and not usable and not anisotropy_role(scan.files):
            usable = of_kind("dwi")
        if dwi := choose("dwi", usable, is_preprocessed):
            _add_dwi(scan, dwi, is_main=False)
    if "dwi" not in scan.files:
        _add_unfitted_series(scan, main, files)
    if main.kind == BUNDLE and not scan.has_fa:
        choose("tractogram", of_kind("tractogram"), near)  # registers better than bundles do
    if main.kind == "tractogram":
        add_weights(pairing, main, files)
    add_quantitative_maps(pairing, main, files)
    if not scan.having("dwi") and not any(file.kind == "scalar" for file in files):
        scan.notes.append(
            "There is no scalar map and no DWI, so there are no profiles. Add the folder that has "
            "them, such as QSIPrep's, with --derivatives."
        )
    if is_native(main):
        _add_anatomy(pairing, main, files)
    if scan.space != template_space:
        _add_transforms(pairing, main, files, template_space)
    add_lesion(pairing, main, files, template_space)
    return pairing


def _is_deconvolved(file: BidsFile) -> int:
    """Highest if by tissue. pyAFQ 3 writes that beside the plain one."""
    return {"qball": 0, "gqi": 0, "msmtcsd": 2}.get(file.get("model") or "", 1)


def _without_copies(masks: list[BidsFile]) -> list[BidsFile]:
    """QSIRecon copies QSIPrep's mask under the same name, and pyAFQ keeps one with its models."""
    outermost = prefer(masks, lambda file: file.path.parent.name != "models")
    return list({file.path.name: file for file in reversed(outermost)}.values())[::-1]


def _add_dwi(scan: Scan, dwi: BidsFile, *, is_main: bool) -> None:
    scan.files["dwi"] = dwi.path
    scan.fit_tensor = is_main or not anisotropy_role(scan.files)
    if scan.fit_tensor and scan.having(SCALAR):
        scan.notes.append("Where a map is both given and fitted, the given one is profiled.")
    add_earlier_correction(scan, dwi)
    scan.files |= gradient_files(dwi)
    if table := scan.files.get("grad"):
        source = "the image's header" if table == dwi.path else table.name
        scan.notes.append(f"Gradients come from {source}, in world axes.")
    elif "qsiprep" in dwi.pipeline or (not dwi.pipeline and dwi.get("space") == "ACPC"):
        scan.bvec_axes = "voxel"
        scan.notes.append("The bvec file is read as QSIPrep writes it: voxel axes, x not negated.")


def _add_unfitted_series(scan: Scan, main: BidsFile, files: Sequence[BidsFile]) -> None:
    """It tells how the scan was acquired. Of several, any may be only a part."""
    own = companions((file for file in files if file.kind == "dwi"), main, *ACQUISITION)
    own = prefer(own, is_preprocessed, lambda file: space_of(file) == scan.space, nearness_to(main))
    if len({file.path.name.partition(".")[0] for file in own}) == 1:
        scan.unfitted_series = {"dwi": own[0].path} | gradient_files(own[0])
        add_earlier_correction(scan, own[0])


def _add_anatomy(pairing: Pairing, main: BidsFile, files: Sequence[BidsFile]) -> None:
    scan = pairing.scan

    def in_scans_space(file: BidsFile) -> bool:
        # `space-T1w` refers to a T1w that has no space entity itself.
        return scan.space == (space_of(file) if file.get("space") else "T1w")

    t1ws = prefer((f for f in files if f.kind == "t1w" and is_native(f)), is_preprocessed)
    own = companions(t1ws, main, "session")
    t1ws = prefer(own or t1ws, in_scans_space, lambda file: space_of(file) == scan.space)
    if not t1ws:
        return
    t1ws.sort(key=lambda file: natural_key(file.path.name))
    scan.aligned_with_t1w = bool(own) and in_scans_space(t1ws[0]) and is_preprocessed(t1ws[0])
    t1w = pairing.take("t1w", t1ws if scan.aligned_with_t1w else t1ws[:1])
    assert t1w
    if len(t1ws) > 1 and not scan.aligned_with_t1w:
        scan.notes.append(
            f"Any of {len(t1ws)} T1w images would do; --bids-filter-file picks another."
        )
    if not own:
        scan.notes.append(f"This session has no T1w, and borrows that of ses-{t1w.get('session')}.")
    beside = [
        file
        for file in files
        if file.path.parent == t1w.path.parent and file.get("space") == t1w.get("space")
    ]
    for role, kind in (("t1w_mask", "mask"), ("parcellation", "parcellation")):
        pairing.take(role, companions((f for f in beside if f.kind == kind), t1w, *ACQUISITION))


def _add_transforms(
    pairing: Pairing, main: BidsFile, files: Sequence[BidsFile], template: str
) -> None:
    scan = pairing.scan
    fitting = [
        file
        for file in files
        if file.kind == "transform"
        and (scan.space or "dwi") in (file.get("from"), file.get("to"))
        and template in (file.get("from"), file.get("to"))
    ]
    transforms = companions(fitting, main, "session", "run")
    # A session in the space of another session's T1w borrows its warp too.
    if (
        not transforms
        and scan.space
        and (t1w := next((f for f in pairing.chosen if f.kind == "t1w"), None))
    ):
        transforms = companions(fitting, t1w, "session", "run")

    def found(towards: str, *extensions: str) -> list[BidsFile]:
        return [
            f for f in transforms if f.get(towards) == template and f.get("extension") in extensions
        ]

    # A file named for the way it moves images moves points the other way.
    roles = {"to": "to_native", "from": "to_template"}
    for towards, role in roles.items():
        pairing.take(f"{role}:0", found(towards, ".h5"))
    for towards, role in roles.items():
        affines, fields = found(towards, ".mat"), found(towards, ".nii", ".nii.gz")
        if affines and not scan.having("to_native:", "to_template:"):
            for place, step in enumerate(filter(None, (fields, affines))):
                pairing.take(f"{role}:{place}", step)
    used = scan.having("to_native:", "to_template:").values()
    if transforms and not any(path.suffix != ".mat" for path in used):
        scan.report(
            UNUSED_INPUT,
            f"{transforms[0].path.name}: {'only an affine is reused' if used else 'not reused'}. "
            "A warp must be an .h5 file, or a field with the same from- and to- as its .mat.",
        )
    others = {
        f.get("to") or "" for f in files if f.kind == "transform" and f.get("from") == scan.space
    }
    if (
        standard := sorted(s for s in others if s.startswith("MNI") and s != template)
    ) and not transforms:
        scan.notes.append(f"--space {standard[0]} would reuse the transform that this scan has.")
