"""Whether results were made alike, so that they may be pooled."""

from collections.abc import Mapping
from typing import Any

from tractrel.errors import BadDataError


def _comparable(methods: Mapping[str, Any]) -> dict[str, Any]:
    atlas, parameters = methods["Atlas"], dict(methods["Parameters"])
    models = parameters.pop("models", {})
    return {
        "atlas": f"{atlas['SHA256'][:12]}",
        "space": atlas["Space"],
        "bundles": sorted(atlas["Bundles"]),
        **{
            name: sorted(value) if isinstance(value, list) else value
            for name, value in parameters.items()
        },
        **{f"{name} (digest)": digest[:12] for name, digest in models.items()},
    }


def require_same_methods(named: Mapping[str, Mapping[str, Any]]) -> None:
    """Settings that a later release added are not held against scans that predate them."""
    (first_name, first), *others = ((name, _comparable(methods)) for name, methods in named.items())
    for name, other in others:
        if differing := [key for key in first if key in other and first[key] != other[key]]:
            listing = "".join(f"\n  {key}: {first[key]} against {other[key]}" for key in differing)
            raise BadDataError(
                f"{first_name} and {name} were not made the same way:{listing}\n"
                "Run the participant level again with one prepared atlas and the same options."
            )
