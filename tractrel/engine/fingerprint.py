"""The code and the libraries behind a step, as one digest for its cache key."""

import ast
import hashlib
import sys
from functools import cache
from importlib import metadata
from pathlib import Path

from tractrel.version import __version__

_PACKAGE = Path(__file__).parents[1]
# Libraries that shape results, by the name that code imports. Others build on the first three.
_ALWAYS = ("numpy", "scipy", "llvmlite")
_LIBRARIES = {
    "ants": ("antspyx",),
    "dipy": ("dipy",),
    "h5py": ("h5py",),
    "nibabel": ("nibabel",),
    "nilearn": ("nilearn",),
    "numba": ("numba",),
    "pandas": ("pandas",),
    "sklearn": ("scikit-learn",),
    "torch": ("torch",),
    "umap": ("umap-learn", "pynndescent"),
    "vtkmodules": ("vtk",),
}


@cache
def fingerprint(module: str) -> str:
    """Changes with the module, with any of tractrel's that it can reach, and with their libraries.

    Imports are read from the source, so that the heavy ones within functions count unloaded.
    """
    reached, waiting = {module}, [module]
    while waiting:
        new = _read(waiting.pop())[1] - reached
        reached |= new
        waiting += new
    libraries = {*_ALWAYS}.union(*(_LIBRARIES.get(name.partition(".")[0], ()) for name in reached))
    parts = [
        __version__,
        sys.version_info[:2],
        [(name, _read(name)[0]) for name in sorted(reached)],
        [(name, _installed_version(name)) for name in sorted(libraries)],
    ]
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]


@cache
def _read(module: str) -> tuple[str, frozenset[str]]:
    """The digest and the imports of one of tractrel's modules. Any other name has neither."""
    package, *inner = module.split(".")
    path = _PACKAGE.joinpath(*inner).with_suffix(".py")
    if package != _PACKAGE.name or not inner or not path.is_file():
        return "", frozenset()
    source, imports = path.read_bytes(), set()
    statements: list[ast.AST] = [ast.parse(source)]
    for node in statements:
        if isinstance(node, ast.Import):
            imports |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom) and node.module:
            # `from a import b` may name the module `a.b`.
            imports |= {node.module, *(f"{node.module}.{alias.name}" for alias in node.names)}
        statements += [
            part for part in ast.iter_child_nodes(node) if not isinstance(part, ast.expr)
        ]
    return hashlib.sha256(source).hexdigest(), frozenset(imports)


@cache
def _installed_version(distribution: str) -> str | None:
    try:
        return metadata.version(distribution)
    except metadata.PackageNotFoundError:
        return None
