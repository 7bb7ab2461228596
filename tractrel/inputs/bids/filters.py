"""A `--bids-filter-file`. pybids applies it, as it does in fMRIPrep and QSIRecon."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any, Self

from tractrel.errors import UsageError
from tractrel.inputs.bids.kinds import KINDS, same_label
from tractrel.io.files import read_json

IGNORE = "ignore"
REGEX = "regex_search"
LONG_NAMES = {
    "sub": "subject",
    "ses": "session",
    "acq": "acquisition",
    "dir": "direction",
    "rec": "reconstruction",
    "ce": "ceagent",
}
SHORT_NAMES = {long: short for short, long in LONG_NAMES.items()}
# So that one file can serve those pipelines too.
_OTHER_APPS_KINDS = ("bold", "sbref", "fmap", "t2w", "flair", "roi", "pet", "asl")
# How those pipelines spell pybids' queries when they write a filter down.
_QUERIES = r"<?Query\.(NONE|ANY|REQUIRED|OPTIONAL)(?:: \d>)?"


@dataclass(frozen=True)
class Filters:
    """Which files may be chosen."""

    path: Path | None = None
    conditions: dict[str, dict[str, Any]] = field(default_factory=dict)  # by kind and entity
    ignored: tuple[str, ...] = ()  # endings of paths or of their folders, with * for anything

    @classmethod
    def read(cls, path: Path | None) -> Self:
        """Without a file, they allow everything."""
        if not path:
            return cls()
        content, conditions = read_json(path), {}
        ignored = content.pop(IGNORE, [])
        ignored = [ignored] if isinstance(ignored, str) else ignored
        if not isinstance(ignored, list) or not all(isinstance(each, str) for each in ignored):
            raise UsageError(f'{path}: "{IGNORE}" must be a list of file or folder names.')
        for kind, given in content.items():
            if kind.lower() in _OTHER_APPS_KINDS:
                continue
            if kind.lower() not in KINDS or not isinstance(given, dict):
                raise UsageError(
                    f'{path}: "{kind}" is not a filter. Give an object of entities '
                    f"under any of: {', '.join(KINDS)}."
                )
            named = {LONG_NAMES.get(key, str(key)): value for key, value in given.items()}
            for key in ("datatype", "scope"):  # the kind says as much, and all trees are searched
                named.pop(key, None)
            conditions[kind.lower()] = named
        return cls(path, conditions, tuple(ignored))

    @property
    def content(self) -> dict[str, Any]:
        return self.conditions | ({IGNORE: list(self.ignored)} if self.ignored else {})

    @property
    def entities(self) -> set[str]:
        return {entity for own in self.conditions.values() for entity in own} - {REGEX}

    def ignores(self, path: Path) -> bool:
        """Whether "ignore" names the file, or a folder above it."""
        return any(fnmatchcase(f"{path}/", f"*/{pattern.strip('/')}/*") for pattern in self.ignored)

    def allowed(self, layout: Any, kind: str) -> set[str]:
        """The files of a `BIDSLayout` that meet this kind's conditions."""
        query = dict(self.conditions[kind])
        regex = bool(query.pop(REGEX, False))
        query = {name: self._values(layout, name, given, regex) for name, given in query.items()}
        return set(
            layout.get(return_type="filename", regex_search=regex, invalid_filters="allow", **query)
        )

    def admits(self, kind: str, entities: Mapping[str, str]) -> bool:
        """The same conditions, for a file that pybids cannot name."""
        query = dict(self.conditions.get(kind, {}))
        regex = bool(query.pop(REGEX, False))

        def fits(entity: str, value: Any) -> bool:
            label, named = entities.get(entity), re.fullmatch(_QUERIES, str(value))
            if value is None or (named and named[1] == "NONE"):
                return label is None
            if value == "*" or named:
                return label is not None or bool(named and named[1] == "OPTIONAL")
            if regex and label:
                return bool(re.search(self._pattern(str(value)), label))
            return same_label(entity, label, value)

        return all(
            any(fits(entity, value) for value in (given if isinstance(given, list) else [given]))
            for entity, given in query.items()
        )

    def _values(self, layout: Any, entity: str, given: Any, regex: bool) -> list[Any]:
        from bids.layout import Query

        values: list[Any] = []
        for value in given if isinstance(given, list) else [given]:
            if value is None or value == "*":
                values.append(Query.NONE if value is None else Query.REQUIRED)
            elif named := re.fullmatch(_QUERIES, str(value)):
                values.append(Query[named[1]])
            elif regex:
                values.append(self._pattern(str(value)))
            else:
                known = _labels(layout).get(entity) if entity in ("run", "extension") else None
                values += [each for each in known or () if same_label(entity, each, value)]
                values.append(str(value))
        return values

    def _pattern(self, text: str) -> str:
        try:
            return re.compile(text).pattern
        except re.error as error:
            raise UsageError(
                f"{self.path}: {text} is not a regular expression ({error}). Mend it."
            ) from error


def _labels(layout: Any) -> Mapping[str, list[str]]:
    entities = layout.get_entities()
    return {name: entities[name].unique() for name in ("run", "extension") if name in entities}
