"""The atlases that tractrel knows by name."""

import hashlib
import logging
import os
import socket
import time
import zipfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import partial
from http.client import HTTPException
from importlib.resources import files
from itertools import takewhile
from pathlib import Path
from typing import TypeVar
from urllib.parse import urlsplit
from urllib.request import getproxies, proxy_bypass, urlopen

from tractrel.errors import BadDataError, MissingInputError
from tractrel.io.files import atomic_path, file_digest, writing
from tractrel.runtime.environment import cache_dir
from tractrel.runtime.progress import log, with_progress

HCP842_LICENCE = "CC BY-SA 4.0 (also given as CC BY 4.0); Yeh et al. 2018"
_HCP842_URL = "https://ndownloader.figshare.com/files/13638644"
_HCP842_MD5 = "78331d527a10ec000d4f33bac472e099"
_HCP842_ZIP, _HCP842_BUNDLES = "Atlas_80_Bundles.zip", "Atlas_80_Bundles/bundles"
ENIGMA_LICENCE = "MIT (ENIGMA-Tractometry); derived from HCP1065, CC BY-SA 4.0; Yeh 2022"
_ENIGMA_URL = (
    "https://raw.githubusercontent.com/ENIGMA-git/ENIGMA-Tractometry/"
    "73d66f549e6211c59c37b5a739797d4bccee7886/atlas/MNI152_2mm/Full/tt_gz"
)
_CONNECT_TIMEOUT_S = 4
_READ_TIMEOUT_S = 60
_ATTEMPTS, _PAUSE_S = 3, 2.0
_REMEDY = (
    "On a machine with a network, run `tractrel-tools atlas fetch {} DIR`, copy DIR "
    "here and pass `--atlas DIR`. Any folder of bundle files in MNI space works too."
)
_may_download = ContextVar("may_download", default=True)
Result = TypeVar("Result")


class WouldDownload(Exception):
    """Raised in place of a download within `no_downloads`. Its text says what, and where to."""


@contextmanager
def no_downloads() -> Iterator[None]:
    token = _may_download.set(False)
    try:
        yield
    finally:
        _may_download.reset(token)


def announce_download(what: str, folder: Path, urls: Sequence[str], remedy: str) -> None:
    """Fail within seconds if none of the hosts answers. The libraries' retries take minutes."""
    if not _may_download.get():
        raise WouldDownload(f"A real run would first download {what} to {folder}.")
    faults = list(takewhile(bool, map(_unreachable, urls)))
    if len(faults) == len(urls):
        raise MissingInputError(
            f"{folder} lacks {what}, and {' and '.join(map(str, faults))}. {remedy}"
        )
    log.info("Downloading %s to %s, once", what, folder)


def _unreachable(url: str) -> str | None:
    target = urlsplit(url)
    if (proxy := getproxies().get(target.scheme)) and not proxy_bypass(target.netloc):
        target = urlsplit(proxy if "//" in proxy else f"//{proxy}")
    port = target.port or (443 if target.scheme == "https" else 80)
    try:
        socket.create_connection((target.hostname, port), _CONNECT_TIMEOUT_S).close()
    except OSError as error:
        return f"{target.hostname} cannot be reached ({error})"
    return None


def persevere(download: Callable[[], Result], what: str, remedy: str) -> Result:
    """Try again when a transfer breaks off."""
    for attempt in range(_ATTEMPTS):
        time.sleep(attempt * _PAUSE_S)
        try:
            return download()
        except (OSError, HTTPException, RuntimeError) as error:
            fault = error
            log.info("Attempt %d of %d at %s failed: %r", attempt + 1, _ATTEMPTS, what, error)
    raise MissingInputError(f"Downloading {what} failed ({fault!r}). {remedy}") from fault


def download_hcp842() -> Path:
    """The folder of bundle files. A copy that DIPY has fetched is used."""
    from dipy.data import fetcher

    homes = [Path(fetcher.dipy_home), cache_dir() / "downloads"]
    if os.environ.get("TRACTREL_CACHE") and not os.environ.get("DIPY_HOME"):
        homes.reverse()
    folders = [home / "bundle_atlas_hcp842" for home in homes]
    for folder in folders:
        # Beside its archive, the folder may be half unpacked.
        if any((folder / _HCP842_BUNDLES).glob("*.trk")) and not (folder / _HCP842_ZIP).exists():
            return folder / _HCP842_BUNDLES
    archive = next((own / _HCP842_ZIP for own in folders if _is_hcp842(own / _HCP842_ZIP)), None)
    if not archive:
        archive = folders[0] / _HCP842_ZIP
        _fetch_hcp842(archive)
    with writing(folders[0]), zipfile.ZipFile(archive) as packed:
        packed.extractall(folders[0])
    return folders[0] / _HCP842_BUNDLES


def _is_hcp842(archive: Path) -> bool:
    with suppress(OSError), archive.open("rb") as stream:
        checksum = hashlib.file_digest(stream, lambda: hashlib.md5(usedforsecurity=False))
        return checksum.hexdigest() == _HCP842_MD5
    return False


def _fetch_hcp842(archive: Path) -> None:
    """DIPY's fetcher knows a mirror, and waits out the first host's limit on requests."""
    from dipy.data import fetcher

    remedy, hosts = _REMEDY.format("hcp842"), (_HCP842_URL, fetcher.DIPY_MIRROR_URL)
    announce_download("the atlas hcp842 (300 MB)", archive.parent, hosts, remedy)
    wanted = {archive.name: (_HCP842_URL, _HCP842_MD5)}

    def to_our_log(record: logging.LogRecord) -> bool:
        log.info("%s", record.getMessage())  # DIPY's own goes to standard output
        return False

    fetcher.logger.addFilter(to_our_log)
    try:
        persevere(partial(fetcher.fetch_data, wanted, archive.parent), "hcp842", remedy)
    except (fetcher.FetcherError, MissingInputError) as error:
        with suppress(OSError):
            archive.unlink()
        if isinstance(error, MissingInputError):
            raise
        raise MissingInputError(f"Downloading hcp842 failed ({error}). {remedy}") from error
    finally:
        fetcher.logger.removeFilter(to_our_log)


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
        announce_download("the atlas enigma", folder, [_ENIGMA_URL], remedy)
    for name, digest in with_progress(lacking.items(), "downloading", len(lacking)):
        url = f"{_ENIGMA_URL}/{name}"
        content = persevere(partial(_content_of, url), url, remedy)
        if hashlib.sha256(content).hexdigest() != digest:
            raise BadDataError(
                f"{url}: is not the published file, by its checksum. A proxy may have "
                f"replaced it. {remedy}"
            )
        with atomic_path(folder / name) as draft:
            draft.write_bytes(content)
    return folder


def _content_of(url: str) -> bytes:
    with urlopen(url, timeout=_READ_TIMEOUT_S) as response:
        return response.read()
