"""What the builders need to know of a scan."""

from dataclasses import dataclass

from tractrel.inputs.bids.scan import Scan


@dataclass(frozen=True, eq=False)
class ScanPlan:
    """Which steps a scan needs. `commands.plan` decides."""

    scan: Scan
    registration: str
    fits_fod: bool
    tracks: bool
    own_parcellation: bool
    adopts_orientations: bool
    fills: bool
    tracks_bundles: bool
    volume_gb: float = 0  # of one volume of its DWI
    n_volumes: int = 0
    tractogram_gb: float = 0
    pools_bundles: bool = False  # given ones stand in for a tractogram, to check a FOD against
