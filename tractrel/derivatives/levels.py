"""Which of a scan's files `--level minimal` keeps."""

from collections.abc import Collection

LEVELS = MINIMAL, FULL = ("minimal", "full")
# Each can be made again from the inputs, and neither the group level nor the page reads it.
_DROPPED_KINDS = ("fod", "peaks", "mask", "scalar", "tractogram", "native")


def kept_roles(roles: Collection[str], level: str) -> list[str]:
    """Of the streamlines, `minimal` keeps one copy: the stage that is tested, in template space."""

    def is_kept(role: str) -> bool:
        kind, _, rest = role.partition(":")
        if kind == "template":
            cleaned = f"template:{rest.partition(':')[0]}:cleaned"
            return role == cleaned if cleaned in roles else role.endswith(":labelled")
        return kind not in _DROPPED_KINDS and role != "plausibility:streamlines"

    return [role for role in roles if level == FULL or is_kept(role)]
