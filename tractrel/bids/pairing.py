"""Choosing each scan's files, by entities and space and never by position."""

import json
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence

from tractrel.bids.index import BidsFile, same_label
from tractrel.bids.scan import SCALAR, Scan, ScanId, anisotropy_role, natural_key
from tractrel.errors import BadDataError

_DIFFUSION_SPACES = ("dwi", "DWI", "RASMM", "native", "orig")  # all mean the same as no space
_ANATOMICAL_SPACES = ("ACPC", "T1w", "anat")
_ACQUISITION = ("session", "run", "acquisition", "direction", "reconstruction")
_TENSOR_MODELS = (None, "tensor", "dti", "DTI")


def _space(file: BidsFile) -> str | None:
    return None if file.get("space") in _DIFFUSION_SPACES else file.get("space")


def _is_native(file: BidsFile) -> bool:
    return _space(file) in (None, *_ANATOMICAL_SPACES)


def _is_preprocessed(file: BidsFile) -> bool:
    return "preproc" in (file.get("desc") or "").lower()


def _in_anat(file: BidsFile) -> bool:
    return file.path.parent.name == "anat"


def _prefer(files: Iterable[BidsFile], *scores: Callable[[BidsFile], int]) -> list[BidsFile]:
    """The files that score highest, by each score in turn."""
    files = list(files)
    for score in scores:
        best = max(map(score, files), default=0)
        files = [file for file in files if score(file) == best]
    return files


def _only(files: Sequence[BidsFile], scan: ScanId) -> BidsFile | None:
    if len(files) <= 1:
        return files[0] if files else None
    first, kind = files[0], files[0].kind
    differing = sorted(
        {
            key
            for file in files
            for key in file.entities
            if any(o.get(key) != file.get(key) for o in files)
        }
    )
    choice = json.dumps({kind: {key: first.get(key) for key in differing}})
    remedy = (
        f"To choose the first, pass --bids-filter-file with a file that holds: {choice}"
        if differing
        else "Pass only one of their trees to --derivatives."
    )
    listing = "".join(f"\n  {file.path}" for file in files)
    raise BadDataError(f"{scan.stem} has several {kind} files that would do:{listing}\n{remedy}")


def _companions(files: Iterable[BidsFile], main: BidsFile, *keys: str) -> list[BidsFile]:
    """Of the files whose entities do not contradict `main`'s, those that share the most."""

    def fits(file: BidsFile) -> bool:
        return all(
            same_label(key, file.get(key), main.get(key))
            or file.get(key) is None
            or (main.get(key) is None and key not in ("session", "run"))
            for key in keys
        )

    def shared(file: BidsFile) -> int:
        return sum(same_label(key, file.get(key), main.get(key)) for key in keys)

    return _prefer(filter(fits, files), shared)


def pair_files(files: Iterable[BidsFile], template_space: str) -> list[Scan]:
    by_subject = defaultdict(list)
    for file in files:
        by_subject[file.entities["subject"]].append(file)
    scans = [
        _gather(scan, main, own, template_space)
        for own in by_subject.values()
        for scan, main in _main_files(own)
    ]
    return sorted(scans, key=lambda scan: natural_key(scan.id.stem))


def _main_files(files: Sequence[BidsFile]) -> Iterable[tuple[ScanId, BidsFile]]:
    """Each scan's tractogram, or else its most processed DWI."""

    def rank(file: BidsFile) -> int:
        return 2 if file.kind == "tractogram" else int(_is_preprocessed(file))

    by_scan = defaultdict(list)
    for file in files:
        if file.kind in ("tractogram", "dwi"):
            run = file.get("run")
            by_scan[file.get("session"), run and (run.lstrip("0") or "0")].append(file)
    for (session, run), candidates in by_scan.items():
        best = _prefer(candidates, rank, _is_native)
        # Pipelines merge a session's runs into one file without a run.
        if run and any(rank(merged) > rank(best[0]) for merged in by_scan.get((session, None), [])):
            continue
        # A series without a run is not a further scan beside the runs that were tracked from it.
        runs = (file for key, others in by_scan.items() if key[0] == session for file in others)
        if not run and best[0].kind == "dwi" and any(file.kind == "tractogram" for file in runs):
            continue
        scan = ScanId(best[0].entities["subject"], session, best[0].get("run"))
        yield scan, _only(best, scan) or best[0]


def _gather(id_: ScanId, main: BidsFile, files: Sequence[BidsFile], template_space: str) -> Scan:
    scan = Scan(id_, _space(main), {main.kind: main.path})
    beside = [file for file in files if _space(file) == scan.space and not _in_anat(file)]

    def choose(
        role: str, candidates: Iterable[BidsFile], *scores: Callable[[BidsFile], int]
    ) -> BidsFile | None:
        chosen = _only(_prefer(_companions(candidates, main, *_ACQUISITION), *scores), id_)
        if chosen:
            scan.files[role] = chosen.path
        return chosen

    def of_kind(kind: str) -> list[BidsFile]:
        return [file for file in beside if file.kind == kind]

    def in_main_tree(file: BidsFile) -> int:
        return sum(a == b for a, b in zip(file.path.parts, main.path.parts, strict=False))

    by_name = defaultdict(list)
    for file in of_kind("scalar"):
        by_name[_scalar_name(file)].append(file)
    for name, candidates in sorted(by_name.items()):
        choose(SCALAR + name, candidates)
    if not choose("fod", of_kind("fod"), in_main_tree):
        choose("peaks", of_kind("peaks"), in_main_tree)
    choose("mask", of_kind("mask"), in_main_tree)

    if main.kind == "dwi":
        _add_dwi(scan, main)
    elif not anisotropy_role(scan.files) or not scan.having("fod", "peaks"):
        # A raw series lies elsewhere than a tractogram that was made from its corrected copy.
        usable = [
            f for f in of_kind("dwi") if _is_preprocessed(f) or f.path.parent == main.path.parent
        ]
        if dwi := choose("dwi", usable, _is_preprocessed):
            _add_dwi(scan, dwi)
    elsewhere = _companions((f for f in files if f.kind == "scalar"), main, *_ACQUISITION)
    if elsewhere and not scan.having(SCALAR, "dwi"):
        scan.warnings.append(
            f"{elsewhere[0].path} is not in the tractogram's space ({scan.space or 'DWI'}), so "
            "there are no profiles. Give scalar maps in that space."
        )
    if _is_native(main):
        _add_anatomy(scan, main, files)
    if scan.space != template_space:
        _add_transforms(scan, main, files, template_space)
    return scan


def _scalar_name(file: BidsFile) -> str:
    name = (file.get("param") or file.entities["suffix"]).lower()
    model = file.get("model")
    return name if model in _TENSOR_MODELS else f"{model}_{name}".lower()


def _add_dwi(scan: Scan, dwi: BidsFile) -> None:
    scan.files["dwi"] = dwi.path
    scan.fit_tensor = "tractogram" not in scan.files or not anisotropy_role(scan.files)
    if scan.fit_tensor and scan.having(SCALAR):
        scan.notes.append("Where a map is both given and fitted, the given one is profiled.")
    stem = dwi.path.name.removesuffix(dwi.entities["extension"])
    parts = set(stem.split("_"))
    for role in ("bval", "bvec"):
        # By inheritance, the nearest file whose entities all are the image's applies.
        inherited = (
            path
            for folder in dwi.path.parents[: 4 if scan.id.session else 3]
            for path in sorted(folder.glob(f"*dwi.{role}"), key=lambda path: -len(path.name))
            if set(path.stem.split("_")) <= parts
        )
        scan.files[role] = next(inherited, dwi.path.with_name(f"{stem}.{role}"))
    if not _is_preprocessed(dwi):
        scan.warnings.append(
            f"{dwi.path.name} is not marked as preprocessed (desc-preproc), and tractrel corrects "
            "neither motion nor distortion. For a study, run QSIPrep or the like first."
        )


def _add_anatomy(scan: Scan, main: BidsFile, files: Sequence[BidsFile]) -> None:
    t1ws = _prefer((f for f in files if f.kind == "t1w" and _is_native(f)), _is_preprocessed)
    own = _companions(t1ws, main, "session")
    t1ws = _prefer(own or t1ws, lambda file: _space(file) == scan.space)
    if not t1ws:
        return
    t1w = min(t1ws, key=lambda file: natural_key(file.path.name))
    # `space-T1w` refers to a T1w that has no space entity itself.
    same_space = scan.space == (_space(t1w) or "T1w")
    scan.aligned_with_t1w = bool(own) and same_space and _is_preprocessed(t1w)
    if scan.aligned_with_t1w:
        _only(t1ws, scan.id)
    elif len(t1ws) > 1:
        scan.notes.append(
            f"Any of {len(t1ws)} T1w images would do; --bids-filter-file picks another."
        )
    scan.files["t1w"] = t1w.path
    beside = [f for f in files if f.path.parent == t1w.path.parent and _space(f) == _space(t1w)]
    for role, kind in (("t1w_mask", "mask"), ("parcellation", "parcellation")):
        found = _companions((f for f in beside if f.kind == kind), t1w, *_ACQUISITION)
        if chosen := _only(found, scan.id):
            scan.files[role] = chosen.path


def _add_transforms(scan: Scan, main: BidsFile, files: Sequence[BidsFile], template: str) -> None:
    transforms = _companions(
        (
            file
            for file in files
            if file.kind == "transform"
            and (scan.space or "dwi") in (file.get("from"), file.get("to"))
            and template in (file.get("from"), file.get("to"))
        ),
        main,
        "session",
        "run",
    )

    def pick(towards: str, *extensions: str) -> BidsFile | None:
        found = [
            f for f in transforms if f.get(towards) == template and f.get("extension") in extensions
        ]
        return _only(found, scan.id)

    # A file named for the way it moves images moves points the other way.
    roles = {"to": "to_native", "from": "to_template"}
    for towards, role in roles.items():
        if composite := pick(towards, ".h5"):
            scan.files[f"{role}:0"] = composite.path
    for towards, role in roles.items():
        affine, field = pick(towards, ".mat"), pick(towards, ".nii", ".nii.gz")
        if affine and not scan.having("to_native:", "to_template:"):
            steps = [file for file in (field, affine) if file]
            scan.files |= {f"{role}:{place}": file.path for place, file in enumerate(steps)}
    used = scan.having("to_native:", "to_template:").values()
    if transforms and not any(path.suffix != ".mat" for path in used):
        scan.warnings.append(
            f"{transforms[0].path.name}: {'only an affine is reused' if used else 'not reused'}. "
            "A warp must be an .h5 file, or a field with the same from- and to- as its .mat."
        )
    others = {
        f.get("to") or "" for f in files if f.kind == "transform" and f.get("from") == scan.space
    }
    if (standard := sorted(s for s in others if s.startswith("MNI"))) and not transforms:
        scan.notes.append(f"--space {standard[0]} would reuse the transform that this scan has.")
