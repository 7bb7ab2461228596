"""Putting an analysis in the place of an earlier one, without losing that."""

import hashlib
import json
import os
import shutil
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass
from itertools import count
from pathlib import Path
from typing import Any, Self

from tractrel.derivatives.analysis import Analysis
from tractrel.derivatives.group_record import (
    GROUP_RECORD,
    analysis_folder,
    earlier_record,
    not_ours,
)
from tractrel.io.digests import damage, digest_of
from tractrel.io.files import (
    atomic_folder,
    exclusive,
    file_digest,
    link_file,
    read_json,
    require_empty,
    write_json,
    writing,
)
from tractrel.reports.page import copy_page, is_edited_page, require_own_page
from tractrel.runtime.interrupts import on_ctrl_c
from tractrel.runtime.progress import log

_CONTENTS = ".contents.json"  # what was asked for, and the files that came of it
_META, _META_RECORD = "meta", "meta.json"
_RECORDS = (GROUP_RECORD, _META_RECORD)
_KEPT, _DRAFT, _LOCK = "earlier-", ".draft", "analyses"


@dataclass(frozen=True)
class Place:
    """An analysis's tables and its page. A tool's page lies within the folder."""

    folder: Path
    page: Path

    @classmethod
    def of_group(cls, out_dir: Path, name: str | None = None) -> Self:
        folder = analysis_folder(out_dir, name)
        return cls(folder, out_dir / f"{folder.name}.html")

    @property
    def root(self) -> Path:
        return self.page.parent

    @property
    def route(self) -> tuple[str, ...]:
        """From the page to the tables."""
        return self.folder.relative_to(self.root).parts

    def within(self, root: Path) -> "Place":
        return Place(root.joinpath(*self.route), root / self.page.name)

    def kept(self, number: int) -> "Place":
        if not self.route:
            return self.within(self.root / f"{_KEPT}{number}")
        ending = f"-{_KEPT}{number}"
        folder = self.root.joinpath(self.route[0] + ending, *self.route[1:])
        return Place(folder, self.page.with_stem(self.page.stem + ending))

    @property
    def contents(self) -> dict[str, Any]:
        return read_json(path) if (path := self.folder / _CONTENTS).exists() else {}

    def files(self) -> list[str]:
        """tractrel's and the user's, less those of other analyses that lie within."""

        def is_own(entry: Path) -> bool:
            if self.route:
                return not (entry.name == _META and (entry / _META_RECORD).exists())
            is_kept = entry.name.startswith(_KEPT) and (entry / _CONTENTS).exists()
            return not (is_kept or entry.name in (_DRAFT, f".{_LOCK}.lock", self.page.name))

        entries = list(filter(is_own, self.folder.glob("*")))
        below = (path for entry in entries if not entry.is_symlink() for path in entry.rglob("*"))
        found = (path for path in (*entries, *below) if path.is_symlink() or not path.is_dir())
        return sorted(path.relative_to(self.folder).as_posix() for path in found)


def request_of(place: Place, analysis: Analysis, *more: object) -> str:
    """A digest that is equal for the same analysis, though the study may have grown since."""

    def described(path: Path) -> str:
        return file_digest(path) if path.is_file() else os.path.relpath(path, place.root)

    asked = asdict(analysis) | {"share_columns": None, "name": None}
    text = json.dumps([asked, *more], sort_keys=True, default=described)
    return hashlib.sha256(text.encode()).hexdigest()


def require_own_place(place: Place) -> None:
    """A tool's folder must be empty, or hold an earlier analysis of that tool."""
    require_own_page(place.page)
    is_taken = place.files() or place.page.exists() or place.folder.is_file()
    if not place.route and is_taken and place.contents.get("Route") != []:
        require_empty(place.folder)
    _holds_an_analysis(place)


@contextmanager
def analysis_lock(place: Place) -> Iterator[None]:
    """Of two analyses in one output folder, one waits."""
    with exclusive(place.root / "logs" / _LOCK if place.route else place.root / _LOCK):
        yield


@contextmanager
def replacing_analysis(
    place: Place, request: str, inputs: Collection[Path | None] = ()
) -> Iterator[Place]:
    """Gives a draft to fill, which takes `place` if the block succeeds. Take the lock first.

    The earlier analysis is kept under another name, unless it is the same one, and unedited.
    The user's files go with it. Those among the `inputs` of this run also stay where they are.
    """
    require_own_place(place)
    root = place.root / _DRAFT

    def discard() -> None:
        shutil.rmtree(root, ignore_errors=True)

    discard()  # a killed run's
    try:
        with on_ctrl_c(discard), writing(place.folder):
            (draft := place.within(root)).folder.mkdir(parents=True)
            yield draft
            _publish(draft, place, request, inputs)
    finally:
        discard()


@contextmanager
def new_analysis(
    place: Place, request: str, inputs: Collection[Path | None] = ()
) -> Iterator[Place]:
    """Both of the above, for a block that writes the page too."""
    require_own_place(place)
    is_new = not place.root.exists()
    with analysis_lock(place):
        try:
            with replacing_analysis(place, request, inputs) as draft:
                yield draft
        finally:
            if is_new and not (place.route or place.files()):
                (place.root / f".{_LOCK}.lock").unlink(missing_ok=True)
                with suppress(OSError):
                    place.root.rmdir()


def _holds_an_analysis(place: Place) -> bool:
    return any([*(earlier_record(place.folder / name) for name in _RECORDS), place.contents])


def _publish(draft: Place, place: Place, request: str, inputs: Collection[Path | None]) -> None:
    """The earlier analysis has a second name before anything changes, so a kill cannot cost it."""
    earlier, present, names = place.contents, place.files(), draft.files()
    files = {name: digest_of(draft.folder / name) for name in names}
    # Only names that were found in the folder are removed, whatever the list has come to hold.
    leaving = [name for name in present if name in earlier.get("Files", ())]
    # A run that was killed in here has left no request, and has made that copy already.
    is_whole = _holds_an_analysis(place) and earlier.get("Request", True)
    is_needed = is_whole and (earlier.get("Request") != request or _is_edited(place))
    if is_needed:
        leaving = [name for name in present if name in names or place.folder / name not in inputs]
    if taken := sorted({*names} & {*present} - {*leaving}):
        raise not_ours(place.folder / taken[0])
    twin = _kept_already(place) if is_needed else None
    kept = twin or (_keep(place) if is_whole else None)

    contents = {"Route": place.route, "Request": request, "Files": files}
    unfinished = {"Request": None, "Files": dict.fromkeys([*leaving, *names])}
    write_json(place.folder / _CONTENTS, contents | unfinished)
    place.page.unlink(missing_ok=True)
    _remove(place.folder, sorted({*leaving} - {_CONTENTS}, key=lambda name: name not in _RECORDS))
    for name in sorted(names, key=lambda name: name in _RECORDS):  # they mark the rest as whole
        link_file(draft.folder / name, place.folder / name)
    if draft.page.exists():
        link_file(draft.page, place.page)
    write_json(place.folder / _CONTENTS, contents)
    if kept and is_needed:
        log.info(
            "The earlier analysis is kept in %s, with its page %s and any file of yours.",
            *(kept.folder, kept.page.name),
        )
    elif kept:
        kept.page.unlink(missing_ok=True)
        shutil.rmtree(kept.folder)
        with suppress(OSError):  # the folder around a meta-analysis
            place.root.joinpath(*kept.route[:1]).rmdir()


def _is_edited(place: Place) -> bool:
    written = place.contents["Files"]
    changed = (damage(place.folder / n, written[n]) for n in place.files() if n in written)
    return is_edited_page(place.page) or any(changed)


def _kept_already(place: Place) -> Place | None:
    """As when two analyses are run in turns."""

    def content(of: Place) -> dict[str, str | None]:
        paths = {name: of.folder / name for name in of.files() if name != _CONTENTS}
        return {name: file_digest(own) if own.is_file() else None for name, own in paths.items()}

    if not (request := place.contents.get("Request")) or is_edited_page(place.page):
        return None
    earlier = map(place.kept, range(1, _free_number(place)))
    twins = (each for each in earlier if each.contents.get("Request") == request)
    return next((each for each in twins if content(each) == content(place)), None)


def _free_number(place: Place) -> int:
    return next(n for n in count(1) if not any(map(os.path.lexists, vars(place.kept(n)).values())))


def _keep(place: Place) -> Place:
    kept = place.kept(_free_number(place))
    names = place.files()
    with atomic_folder(kept.folder) as copy:
        for name in names:
            if (source := place.folder / name).is_symlink():
                (copy / name).parent.mkdir(parents=True, exist_ok=True)
                shutil.copy(source, copy / name, follow_symlinks=False)
            else:
                link_file(source, copy / name)
    if place.page.exists():
        copy_page(place.page, kept.page, place.route, kept.route)
    return kept


def _remove(folder: Path, names: Collection[str]) -> None:
    for name in names:
        (folder / name).unlink(missing_ok=True)
        with suppress(OSError):  # unless it holds more
            for below in Path(name).parents[:-1]:
                (folder / below).rmdir()
