"""The atlases that tractrel knows by name, and how any file is downloaded."""

import os
import sys
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from importlib.resources import files
from pathlib import Path
from typing import NamedTuple
from urllib.parse import urlsplit

from tractrel.errors import BadDataError, MissingInputError
from tractrel.io.files import atomic_path, file_digest, writing
from tractrel.runtime.environment import cache_dir
from tractrel.runtime.progress import log, with_progress

HCP842_LICENCE = "CC BY-SA 4.0 (also given as CC BY 4.0); Yeh et al. 2018; Garyfallidis et al. 2018"
_HCP842_URL = "https://ndownloader.figshare.com/files/13638644"
_HCP842_MD5 = "78331d527a10ec000d4f33bac472e099"
_HCP842_ZIP, _HCP842_BUNDLES = "Atlas_80_Bundles.zip", "Atlas_80_Bundles/bundles"
ENIGMA_LICENCE = "MIT (ENIGMA-Tractometry); derived from HCP1065, CC BY-SA 4.0; Yeh 2022"
_ENIGMA_URL = (
    "https://raw.githubusercontent.com/ENIGMA-git/ENIGMA-Tractometry/"
    "73d66f549e6211c59c37b5a739797d4bccee7886/atlas/MNI152_2mm/Full/tt_gz"
)
_TIMEOUTS_S = (4, 60)  # to connect, and to read
_RETRIES = 2
_REMEDY = (
    "On a machine with a network, run `tractrel-tools atlas fetch {} DIR`, copy DIR "
    "here and pass `--atlas DIR`. Any folder of bundle files in MNI space works too."
)
_may_download = ContextVar("may_download", default=True)


class WouldDownload(Exception):
    """Raised in place of a download within `no_downloads`. Its text says what, and where to."""


@contextmanager
def no_downloads() -> Iterator[None]:
    """Within the block, only what has been downloaded before can be used."""
    token = _may_download.set(False)
    try:
        yield
    finally:
        _may_download.reset(token)


class Download(NamedTuple):
    """One or more files that are needed together. The fields word the messages."""

    name: str
    what: str
    folder: Path
    remedy: str

    def announce(self) -> None:
        """Call this before `fetch`: it is what ends a dry run."""
        if not _may_download.get():
            raise WouldDownload(f"A real run would first download {self.what} to {self.folder}.")
        log.info("Downloading %s to %s, once", self.what, self.folder)

    def fetch(self, urls: Sequence[str], path: Path, checksum: str | None = None) -> None:
        """Replace `path` in one step, from the first of `urls` that serves it."""
        import pooch
        import requests

        pooch.get_logger().setLevel("WARNING")  # it prints beside our log
        downloader = pooch.HTTPDownloader(sys.stderr.isatty(), 2**16, timeout=_TIMEOUTS_S)
        unreached, errors = [], list[Exception]()
        with atomic_path(path) as draft:
            for url in urls:
                source = pooch.Pooch(
                    path.parent, "", {draft.name: checksum}, {draft.name: url}, _RETRIES
                )
                try:
                    source.fetch(draft.name, downloader=downloader)
                except requests.ConnectionError as error:
                    host = (
                        "the proxy"
                        if isinstance(error, requests.exceptions.ProxyError)
                        else urlsplit(url).hostname
                    )
                    unreached.append(f"{host} cannot be reached ({_first_cause(error)})")
                except requests.RequestException as error:
                    errors.append(
                        MissingInputError(
                            f"Downloading {self.name} failed ({error}). {self.remedy}"
                        )
                    )
                except ValueError:
                    errors.append(
                        BadDataError(
                            f"{url}: is not the published file, by its checksum. A proxy may have "
                            f"replaced it. {self.remedy}"
                        )
                    )
                else:
                    draft.chmod(path.parent.stat().st_mode & 0o666)  # pooch's files are private
                    return
            offline = f"{self.folder} lacks {self.what}, and {' and '.join(unreached)}"
            raise errors[0] if errors else MissingInputError(f"{offline}. {self.remedy}")


def _first_cause(error: BaseException) -> BaseException:
    return _first_cause(error.__context__) if error.__context__ else error


def download_hcp842() -> Path:
    """The folder of bundle files. A copy that DIPY has fetched is used."""
    from dipy.data import fetcher

    homes = [Path(fetcher.dipy_home), cache_dir() / "downloads"]
    if os.environ.get("TRACTREL_CACHE") and not os.environ.get("DIPY_HOME"):
        homes.reverse()
    folders = [home / "bundle_atlas_hcp842" for home in homes]
    if unpacked := next(filter(_is_unpacked, folders), None):
        return unpacked / _HCP842_BUNDLES
    target = next(filter(_is_writable, folders), folders[0])
    archive = next((own / _HCP842_ZIP for own in folders if _is_hcp842(own / _HCP842_ZIP)), None)
    if not archive:
        archive = target / _HCP842_ZIP
        mirror = fetcher.DIPY_MIRROR_URL + urlsplit(_HCP842_URL).path.lstrip("/")
        download = Download("hcp842", "the atlas hcp842 (300 MB)", target, _REMEDY.format("hcp842"))
        download.announce()
        download.fetch([_HCP842_URL, mirror], archive, f"md5:{_HCP842_MD5}")
    with writing(target), zipfile.ZipFile(archive) as packed:
        packed.extractall(target)
    return target / _HCP842_BUNDLES


def _is_unpacked(folder: Path) -> bool:
    """DIPY leaves the archive beside its files, and they may be only half of it."""
    if not any((folder / _HCP842_BUNDLES).glob("*.trk")):
        return False
    if not (folder / _HCP842_ZIP).exists():
        return True
    with suppress(OSError, zipfile.BadZipFile), zipfile.ZipFile(folder / _HCP842_ZIP) as packed:
        return all(
            (folder / member.filename).stat().st_size == member.file_size
            for member in packed.infolist()
            if member.filename.startswith(_HCP842_BUNDLES) and not member.is_dir()
        )
    return False


def _is_writable(folder: Path) -> bool:
    nearest = next(each for each in (folder, *folder.parents) if os.access(each, os.F_OK))
    return os.access(nearest, os.W_OK)


def _is_hcp842(archive: Path) -> bool:
    from pooch import file_hash

    with suppress(OSError):
        return file_hash(archive, "md5") == _HCP842_MD5
    return False


def enigma_checksums() -> dict[str, str]:
    lines = (files("tractrel.atlas") / "enigma.sha256").read_text().splitlines()
    return {name: digest for digest, name in map(str.split, lines)}


def download_enigma() -> Path:
    """The folder of bundle files. A download that was cut short goes on where it stopped."""
    folder = cache_dir() / "downloads" / "enigma"
    lacking = {
        name: digest
        for name, digest in enigma_checksums().items()
        if not (folder / name).exists() or file_digest(folder / name) != digest
    }
    download = Download("enigma", "the atlas enigma", folder, _REMEDY.format("enigma"))
    if lacking:
        download.announce()
    for name, digest in with_progress(lacking.items(), "downloading", len(lacking)):
        download.fetch([f"{_ENIGMA_URL}/{name}"], folder / name, digest)
    return folder
