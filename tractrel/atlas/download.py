"""The default atlas, through DIPY's fetcher."""

import socket
from pathlib import Path
from urllib.parse import urlsplit
from urllib.request import getproxies

from tractrel.errors import MissingInputError
from tractrel.runtime.progress import log

HCP842_LICENCE = "CC BY-SA 4.0 (also given as CC BY 4.0); Yeh et al. 2018"
_HCP842_URL = "https://ndownloader.figshare.com"
_CONNECT_TIMEOUT_S = 4


def require_network(url: str, lack: str, remedy: str) -> None:
    """Fail within seconds. The libraries' own retries take minutes on a closed compute node."""
    target = urlsplit(url)
    if proxy := getproxies().get(target.scheme):
        target = urlsplit(proxy if "//" in proxy else f"//{proxy}")
    port = target.port or (443 if target.scheme == "https" else 80)
    try:
        socket.create_connection((target.hostname, port), _CONNECT_TIMEOUT_S).close()
    except OSError as error:
        raise MissingInputError(
            f"{lack}, and {target.hostname} cannot be reached ({error}). {remedy}"
        ) from error


def download_hcp842() -> Path:
    """The folder of bundle files. DIPY keeps the download under `DIPY_HOME`."""
    from dipy.data import fetcher

    remedy = (
        "On a machine with a network, run `tractrel-tools atlas fetch hcp842 DIR`, copy DIR "
        "here and pass `--atlas DIR`. Any folder of bundle files in MNI space works too."
    )
    folder = Path(fetcher.dipy_home) / "bundle_atlas_hcp842"
    if not (folder / "Atlas_80_Bundles.zip").exists():
        require_network(_HCP842_URL, "The atlas hcp842 is not downloaded yet", remedy)
        log.info("Downloading the HCP842 atlas (300 MB, once) to %s", folder)
    try:
        folder = Path(fetcher.fetch_bundle_atlas_hcp842()[1])
    except (fetcher.FetcherError, OSError) as error:
        raise MissingInputError(f"Downloading hcp842 failed ({error}). {remedy}") from error
    return folder / "Atlas_80_Bundles" / "bundles"
