"""Whether results were made alike, so that they may be pooled."""

from collections.abc import Mapping, Sequence
from typing import Any

from tractrel.derivatives.methods import METHODS_REVISION
from tractrel.derivatives.records import definitions_in
from tractrel.errors import BadDataError

METHODS_KEYS = ("MethodsRevision", "Atlas", "Parameters")
_MOST_LISTED = 20
_UNSAID = "an option that it does not know"


def shared_methods(records: Mapping[str, Mapping[str, Any]]) -> dict[str, Any]:
    """The methods of these named scans or folders, which must all be the same."""
    named = {name: {key: record[key] for key in METHODS_KEYS} for name, record in records.items()}
    _require_one_revision({name: methods["MethodsRevision"] for name, methods in named.items()})
    (first_name, first), *_ = named.items()
    settings = _settings(first)
    # A scan that needed no model, as for a fill that it cannot have, names none.
    models: dict[str, tuple[str, str]] = {}
    for name, methods in named.items():
        own = _settings(methods)
        pairs = {key: (settings.get(key, _UNSAID), own.get(key, _UNSAID)) for key in settings | own}
        _require_equal(first_name, name, pairs)
        _require_one_definition(first_name, name, first["Atlas"], methods["Atlas"])
        _require_one_centreline(first_name, name, first["Atlas"], methods["Atlas"])
        for model, digest in methods["Parameters"].get("models", {}).items():
            owner, known = models.setdefault(model, (name, digest))
            _require_equal(owner, name, {f"{model} (digest)": (known[:12], digest[:12])})
    digests = {model: digest for model, (_, digest) in sorted(models.items())}
    return first | {"Parameters": first["Parameters"] | {"models": digests}}


def listing(lines: Sequence[str]) -> str:
    """The first of them, each indented on a line of its own, to end a message's sentence."""
    more = [f"and {len(lines) - _MOST_LISTED} more"] if len(lines) > _MOST_LISTED else []
    return "".join(f"\n  {line}" for line in (*lines[:_MOST_LISTED], *more))


def _settings(methods: Mapping[str, Any]) -> dict[str, Any]:
    atlas = methods["Atlas"]
    return {
        "atlas": atlas["SHA256"][:12],
        "space": atlas["Space"],
        "bundles": sorted(atlas["Bundles"]),
        **{
            name: sorted(value) if isinstance(value, list) else value
            for name, value in methods["Parameters"].items()
            if name != "models"
        },
    }


def _require_one_definition(
    first: str, second: str, ours: Mapping[str, Any], theirs: Mapping[str, Any]
) -> None:
    others = definitions_in(theirs)
    if differing := [name for name, own in definitions_in(ours).items() if own != others[name]]:
        raise BadDataError(
            f"{first} and {second} define {differing[0]} by different regions. Run the participant "
            "level again with one file of --regions and the same masks, and with --replace."
        )


def _require_one_centreline(
    first: str, second: str, ours: Mapping[str, Any], theirs: Mapping[str, Any]
) -> None:
    """A bundle that the atlas lacks gets its nodes from the first scans of its output folder."""
    for name, entry in ours["Bundles"].items():
        if entry.get("FromCohort") and entry["Centreline"] != theirs["Bundles"][name]["Centreline"]:
            raise BadDataError(
                f"{first} and {second} measure {name} along different centrelines, so their nodes "
                "lie in different places. Copy centrelines/ from one output folder into the other, "
                "and run the participant level there again."
            )


def _require_equal(first: str, second: str, pairs: Mapping[str, tuple[Any, Any]]) -> None:
    if lines := "".join(f"\n  {key}: {a} against {b}" for key, (a, b) in pairs.items() if a != b):
        raise BadDataError(
            f"{first} and {second} were not made the same way:{lines}\n"
            "Run the participant level again with one prepared atlas and the same options, and "
            "with --replace."
        )


def _require_one_revision(revisions: Mapping[str, int]) -> None:
    if len(set(revisions.values())) == 1:
        return
    # Running again gives the installed revision, so nothing older can be kept.
    wanted = max(METHODS_REVISION, *revisions.values())
    older = [f"{name} (revision {found})" for name, found in revisions.items() if found < wanted]
    remedy = "Upgrade tractrel, and run" if wanted > METHODS_REVISION else "Run"
    raise BadDataError(
        "These results come from different revisions of tractrel's methods, so that pooling them "
        f"would show differences that are not in the brains. {remedy} the participant level again, "
        f"with --replace, to bring these to revision {wanted}:{listing(older)}"
    )
