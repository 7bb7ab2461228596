"""The atlases that tractrel knows by name."""

import hashlib
import socket
from http.client import HTTPException
from importlib.resources import files
from pathlib import Path
from urllib.parse import urlsplit
from urllib.request import getproxies, urlopen

from tractrel.errors import BadDataError, MissingInputError
from tractrel.io.files import atomic_path, file_digest
from tractrel.runtime.environment import cache_dir
from tractrel.runtime.progress import log, with_progress

HCP842_LICENCE = "CC BY-SA 4.0 (also given as CC BY 4.0); Yeh et al. 2018"
_HCP842_URL = "https://ndownloader.figshare.com"
ENIGMA_LICENCE = "MIT (ENIGMA-Tractometry); derived from HCP1065, CC BY-SA 4.0; Yeh 2022"
_ENIGMA_URL = (
    "https://raw.githubusercontent.com/ENIGMA-git/ENIGMA-Tractometry/"
    "73d66f549e6211c59c37b5a739797d4bccee7886/atlas/MNI152_2mm/Full/tt_gz"
)
_CONNECT_TIMEOUT_S = 4
_READ_TIMEOUT_S = 60
_REMEDY = (
    "On a machine with a network, run `tractrel-tools atlas fetch {} DIR`, copy DIR "
    "here and pass `--atlas DIR`. Any folder of bundle files in MNI space works too."
)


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

    remedy = _REMEDY.format("hcp842")
    folder = Path(fetcher.dipy_home) / "bundle_atlas_hcp842"
    if not (folder / "Atlas_80_Bundles.zip").exists():
        require_network(_HCP842_URL, "The atlas hcp842 is not downloaded yet", remedy)
        log.info("Downloading the HCP842 atlas (300 MB, once) to %s", folder)
    try:
        folder = Path(fetcher.fetch_bundle_atlas_hcp842()[1])
    except (fetcher.FetcherError, OSError) as error:
        raise MissingInputError(f"Downloading hcp842 failed ({error}). {remedy}") from error
    return folder / "Atlas_80_Bundles" / "bundles"


def enigma_checksums() -> dict[str, str]:
    lines = (files("tractrel.atlas") / "enigma.sha256").read_text().splitlines()
    return {name: digest for digest, name in map(str.split, lines)}


def download_enigma() -> Path:
    """The folder of bundle files. A download that was cut short goes on where it stopped."""
    folder, remedy = cache_dir() / "downloads" / "enigma", _REMEDY.format("enigma")
    lacking = {
        name: digest
        for name, digest in enigma_checksums().items()
        if not (folder / name).exists() or file_digest(folder / name) != digest
    }
    if lacking:
        require_network(_ENIGMA_URL, "The atlas enigma is not downloaded yet", remedy)
        log.info("Downloading the ENIGMA atlas (once) to %s", folder)
    for name, digest in with_progress(lacking.items(), "downloading", len(lacking)):
        url = f"{_ENIGMA_URL}/{name}"
        try:
            with urlopen(url, timeout=_READ_TIMEOUT_S) as response:
                content = response.read()
        except (OSError, HTTPException) as error:
            raise MissingInputError(f"Downloading {url} failed ({error}). {remedy}") from error
        if hashlib.sha256(content).hexdigest() != digest:
            raise BadDataError(
                f"{url}: is not the published file, by its checksum. A proxy may have "
                f"replaced it. {remedy}"
            )
        with atomic_path(folder / name) as draft:
            draft.write_bytes(content)
    return folder
