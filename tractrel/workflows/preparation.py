"""The first half of a scan's graph: a whole-brain tractogram, and its warps to the template."""

import hashlib
import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from nipype.pipeline.engine import Node, Workflow

from tractrel.bids.scan import Scan, anisotropy_role
from tractrel.io.images import read_header
from tractrel.workflows.nodes import Branch, Run
from tractrel.workflows.plan import fits_fod, registration_method
from tractrel.workflows.settings import Methods
from tractrel.workflows.step import Files
from tractrel.workflows.steps.mrtrix_tracking import MrtrixFod, MrtrixTrack
from tractrel.workflows.steps.parcels import PARCELS, WarpParcellation
from tractrel.workflows.steps.reconstruct import Reconstruct
from tractrel.workflows.steps.register import Register, RegisterAnatomy
from tractrel.workflows.steps.track import Track

# Float32 volumes in memory: copies of the series while models are fitted, and a tracker's own.
_DWI_COPIES = 4
_FOD_VOLUMES = 150


@dataclass(frozen=True)
class Target:
    """Where scans are registered to."""

    space: str
    template: Path
    atlas: Path | None
    parcellation: Path | None


@dataclass(frozen=True)
class Prepared:
    """A node is None where the scan brings what it would make."""

    branch: Branch
    reconstruct: Node | None
    orientations: Node | None  # makes a FOD and its peaks
    track: Node | None
    register: Node
    parcels: Node | None
    given_parcels: Files


def init_preparation(
    workflow: Workflow, run: Run, scans: Sequence[Scan], target: Target, methods: Methods, seed: int
) -> list[Prepared]:
    anatomies: dict[Path, Node] = {}
    prepared = []
    for scan in scans:
        anatomy = None
        if registration_method(scan, target.space) == "t1w":
            t1w = scan.files["t1w"]
            if t1w not in anatomies:
                users = [other.id for other in scans if other.files.get("t1w") == t1w]
                name = f"sub-{scan.id.subject}_anat-{hashlib.sha256(bytes(t1w)).hexdigest()[:8]}"
                step = RegisterAnatomy(target.template, seed)
                anatomies[t1w] = Branch(workflow, run, name, users).add(
                    "anatomy", step, scan.having("t1w", "t1w_mask")
                )
            anatomy = anatomies[t1w]
        branch = Branch(workflow, run, scan.id.stem, [scan.id])
        reconstruct, orientations, track = _init_diffusion(branch, scan, methods, seed)
        register = _init_registration(branch, scan, target, seed, reconstruct, anatomy)
        parcels = None
        if "parcellation" in scan.files and (anatomy or scan.aligned_with_t1w):
            parcels = branch.add(
                "parcels",
                WarpParcellation(target.template),
                scan.having("parcellation"),
                [anatomy or register],
            )
        given = {PARCELS: target.parcellation} if target.parcellation and not parcels else {}
        prepared.append(
            Prepared(branch, reconstruct, orientations, track, register, parcels, given)
        )
    return prepared


def _init_diffusion(
    branch: Branch, scan: Scan, methods: Methods, seed: int
) -> tuple[Node | None, Node | None, Node | None]:
    with_fod = fits_fod(scan, methods)
    if not (scan.fit_tensor or with_fod):
        return None, None, None
    dwi, series = read_header(scan.files["dwi"]), scan.having("dwi", "bval", "bvec", "mask")
    volume_gb = 4 * math.prod(dwi.grid.shape) / 2**30
    fitting_gb = volume_gb * (_DWI_COPIES * dwi.n_volumes + _FOD_VOLUMES)
    reconstruct = branch.add(
        "reconstruct", Reconstruct(scan.fit_tensor, with_fod), series, [], fitting_gb
    )
    if "tractogram" in scan.files:
        return reconstruct, reconstruct if with_fod else None, None
    if methods.tracker == "mrtrix":
        fod = branch.add("fod", MrtrixFod(), series, [reconstruct], fitting_gb)
        tckgen = MrtrixTrack(methods.n_streamlines, methods.sift_target, seed, scan.id.stem)
        sift_gb = methods.n_streamlines / 1e6 if methods.sift_target else 0
        return reconstruct, fod, branch.add("track", tckgen, {}, [fod], sift_gb)
    step = Track(methods.n_streamlines, seed, scan.id.stem)
    return (
        reconstruct,
        reconstruct,
        branch.add("track", step, scan.having("dwi"), [reconstruct], volume_gb * _FOD_VOLUMES),
    )


def _init_registration(
    branch: Branch,
    scan: Scan,
    target: Target,
    seed: int,
    reconstruct: Node | None,
    anatomy: Node | None,
) -> Node:
    method = registration_method(scan, target.space)
    judged_on = () if scan.fit_tensor else (anisotropy_role(scan.files) or "tractogram",)
    atlas = target.atlas if method == "streamlines" else None
    return branch.add(
        "register",
        Register(method, scan.aligned_with_t1w, target.template, atlas, seed),
        scan.having(*judged_on, "to_template:", "to_native:"),
        [reconstruct if scan.fit_tensor else None, anatomy],
    )
