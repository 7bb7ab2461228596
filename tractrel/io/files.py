"""Reading with clear errors, and writing that never leaves half a file."""

import base64
import errno
import hashlib
import io
import json
import re
import shutil
import struct
import sys
import tempfile
import uuid
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import chain, repeat, takewhile
from pathlib import Path
from typing import IO, Any, cast

from filelock import FileLock, SoftFileLock, Timeout
from isal import igzip, isal_zlib  # several times as quick as the standard library's

from tractrel.errors import BadDataError, CannotWriteError, MissingInputError, TractrelError
from tractrel.runtime.interrupts import on_ctrl_c
from tractrel.runtime.progress import log

_FIRST_NOTICE_S, _LOCK_NOTICE_S = 5.0, 60.0
_LINUX_ENOTSUPP = 524  # the kernel's own, which some cluster file systems pass on
_DAMAGE: tuple[type[Exception], ...] = (
    OSError,
    EOFError,
    ValueError,
    KeyError,
    TypeError,
    RuntimeError,  # zipfile's word for a header that it cannot follow
    struct.error,
    zlib.error,
    cast(type[Exception], isal_zlib.error),
    zipfile.BadZipFile,
)
_POINTERS = (b"/annex/objects/", b"version https://git-lfs")


@contextmanager
def reading(path: Path, kind: str, *also: type[Exception]) -> Iterator[None]:
    """Turn whatever a reader raises on a missing or damaged file into one clear error."""
    damage = _DAMAGE + also
    try:
        path.stat()
        yield
    except TractrelError:
        raise
    except FileNotFoundError as error:
        raise MissingInputError(
            f"{path}: no such file. Check the path; if it is a link, fetch what it points to."
        ) from error
    except PermissionError as error:
        raise MissingInputError(
            f"{path}: permission denied. Give this user read access."
        ) from error
    except damage as error:
        if _is_pointer(path):
            raise MissingInputError(
                f"{path}: is only a pointer to a file that has not been fetched. "
                "Fetch it, with `datalad get`, `git annex get` or `git lfs pull`."
            ) from error
        raise BadDataError(
            f"{path}: cannot be read as {kind} ({error}). "
            "It may be truncated or misnamed: copy or make it again."
        ) from error


def _is_pointer(path: Path) -> bool:
    with suppress(OSError), path.open("rb") as stream:
        return stream.read(32).startswith(_POINTERS)
    return False


def open_binary(path: Path) -> IO[bytes]:
    """For reading, through gzip if the name ends in `.gz`."""
    return cast(IO[bytes], igzip.open(path)) if path.suffix.lower() == ".gz" else path.open("rb")


@contextmanager
def create_gzip(path: Path) -> Iterator[IO[bytes]]:
    """Without a name or a time inside, so that equal content gives equal bytes."""
    with path.open("wb") as plain, igzip.IGzipFile("", "wb", 1, plain, mtime=0) as packed:
        yield cast(IO[bytes], packed)


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Turn a failure to write into one clear error."""
    try:
        yield
    except TractrelError:
        raise
    except OSError as error:
        raise CannotWriteError(
            f"{path}: cannot be written ({error.strerror or error}). "
            "Check the folder's permissions and free space."
        ) from error


def draft_of(path: Path) -> Path:
    """A hidden name of its own beside `path`."""
    # The ending stays, since libraries choose the format by it.
    return path.with_name(f".{uuid.uuid4().hex[:8]}.{path.name}")


def final_name(name: str) -> str:
    """Of a draft. Any other name is its own."""
    return re.sub(r"^(\.[0-9a-f]{8}\.)+", "", name)


@contextmanager
def atomic_path(path: Path) -> Iterator[Path]:
    """A path to write to, which replaces `path` in one step if the block succeeds."""
    draft = draft_of(path)
    try:
        with writing(path), on_ctrl_c(draft.unlink):
            path.parent.mkdir(parents=True, exist_ok=True)
            yield draft
            draft.replace(path)
    finally:
        with suppress(OSError):
            draft.unlink()


@contextmanager
def spool_beside(path: Path) -> Iterator[IO[bytes]]:
    """A nameless file on the disk of `path`, since a cluster's /tmp is often small."""
    with writing(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryFile(dir=path.parent) as spool:
            yield spool


def require_writable(folder: Path) -> None:
    """Make the folder, and raise unless a file can be made in it."""
    with writing(folder):
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()


def require_empty(folder: Path) -> None:
    """Raise unless the folder is new or empty."""
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise CannotWriteError(f"{folder}: exists and is not empty. Name a new folder.")


@contextmanager
def atomic_folder(folder: Path) -> Iterator[Path]:
    """A folder to fill, which becomes `folder` if the block succeeds. Nothing is overwritten."""
    require_empty(folder)
    folder = folder.resolve()
    in_place = folder.exists()  # perhaps a mount point, which cannot be replaced
    draft = draft_of(folder / folder.name if in_place else folder)
    try:
        with writing(folder), on_ctrl_c(lambda: shutil.rmtree(draft)):
            draft.mkdir(parents=True)
            yield draft
            if in_place:
                for entry in list(draft.iterdir()):
                    entry.replace(folder / entry.name)
            else:
                draft.replace(folder)
    finally:
        shutil.rmtree(draft, ignore_errors=True)


def copy_file(source: Path, target: Path) -> None:
    """Atomically, and without the source's permissions."""
    with atomic_path(target) as draft:
        shutil.copyfile(source, draft)


def link_file(source: Path, target: Path) -> None:
    """Put a finished file in a second place, without a second copy where the disk allows."""
    with atomic_path(target) as draft:
        try:
            draft.hardlink_to(source)
        except OSError:
            shutil.copyfile(source, draft)


@contextmanager
def exclusive(path: Path) -> Iterator[None]:
    """Let one process at a time work on `path`. The lock ends with the process that holds it.

    Where the file system has no `flock`, a file stands for the lock, and that can outlive a kill.
    """
    with writing(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        lock_file = path.with_name(f".{path.name}.lock")
        is_native = _has_flock(lock_file)
        lock = FileLock(lock_file) if is_native else SoftFileLock(lock_file.with_suffix(".held"))
        for patience_s in chain([_FIRST_NOTICE_S], repeat(_LOCK_NOTICE_S)):
            with suppress(Timeout):
                lock.acquire(patience_s)
                break
            remedy = f" This file system has no flock: if no job runs, delete {lock.lock_file}"
            log.info("Waiting for another job to finish %s.%s", path, "" if is_native else remedy)
    try:
        with on_ctrl_c(lock.release):
            yield
    finally:
        lock.release()


def _has_flock(lock_file: Path) -> bool:
    if sys.platform == "win32":
        return True
    import fcntl

    with lock_file.open("a") as stream:
        try:
            fcntl.flock(stream, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            return error.errno not in (errno.ENOSYS, errno.ENOLCK, errno.ENOTSUP, _LINUX_ENOTSUPP)
    return True


def write_text(path: Path, text: str) -> None:
    """Atomically, in UTF-8."""
    with atomic_path(path) as draft:
        draft.write_text(text, encoding="utf-8")


@contextmanager
def open_text(path: Path) -> Iterator[io.TextIOWrapper]:
    """Text in UTF-8, or in whatever its byte-order mark says. It may be gzipped."""
    with reading(path, "text"), path.open("rb") as stored:
        if stored.peek().startswith(_POINTERS):
            raise ValueError("it is a pointer")  # and valid text, which would be misread
        raw: Any = igzip.open(stored) if stored.peek().startswith(b"\x1f\x8b") else stored
        with io.TextIOWrapper(raw, json.detect_encoding(raw.peek(4))) as stream:
            try:
                yield stream
            except UnicodeDecodeError as error:
                raw.seek(0)
                valid = takewhile(lambda line: line.decode(errors="ignore").encode() == line, raw)
                raise BadDataError(
                    f"{path}: line {1 + sum(1 for _ in valid)} is not UTF-8. "
                    "Save the file as UTF-8."
                ) from error


def read_text(path: Path) -> str:
    """All of the text of `open_text`."""
    with open_text(path) as stream:
        return stream.read()


def write_json(path: Path, content: Any) -> None:
    """Atomically. NaN is refused, and what JSON cannot hold, such as a path, becomes text."""
    text = json.dumps(content, indent=2, ensure_ascii=False, allow_nan=False, default=str)
    write_text(path, text + "\n")


def read_json(path: Path) -> dict[str, Any]:
    """A file that holds one JSON object."""
    with reading(path, "JSON"):
        content = json.loads(read_text(path))
        if not isinstance(content, dict):
            raise ValueError("it does not hold an object in braces")
        return content


def is_folder_file(path: Path) -> bool:
    """A TRX may be a plain folder, which then counts as one file."""
    return path.suffix.lower() == ".trx" and path.is_dir()


def members_of(folder: Path) -> dict[str, Path]:
    """The files below it, by their names within it, less hidden ones."""
    paths = (path for path in sorted(folder.rglob("[!.]*")) if not path.is_dir())
    return {path.relative_to(folder).as_posix(): path for path in paths}


def size_and_time(path: Path) -> tuple[int, int]:
    """A file's bytes, and when it was last changed, in ns."""
    members = members_of(path).values() if is_folder_file(path) else ()
    found = [each.stat() for each in members or [path]]
    return sum(each.st_size for each in found), max(each.st_mtime_ns for each in found)


def file_digest(path: Path) -> str:
    """Its SHA-256, in hexadecimal."""
    if is_folder_file(path):
        digests = {name: file_digest(member) for name, member in members_of(path).items()}
        return hashlib.sha256(json.dumps(digests).encode()).hexdigest()
    with reading(path, "a file"), path.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


def require_format(path: Path, found: object, newest: int) -> None:
    """Every stored format carries a version, and a release opens all up to its own."""
    if not isinstance(found, int):
        raise BadDataError(
            f"{path}: has no format version, so tractrel did not write it. Check the path."
        )
    if found > newest:
        raise BadDataError(
            f"{path}: has format version {found}, and this tractrel reads up to {newest}. "
            "Upgrade tractrel."
        )


def data_uri(content: bytes, kind: str) -> str:
    """A file's content as a page or a figure embeds it. `kind` is its media type."""
    return f"data:{kind};base64,{base64.b64encode(content).decode()}"
