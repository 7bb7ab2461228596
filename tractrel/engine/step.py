"""What every interface has in common: a cache key, a thread limit, and a file of facts."""

import hashlib
import logging
import time
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from types import SimpleNamespace
from typing import Any, ClassVar

from nipype.interfaces.base import (
    BaseInterfaceInputSpec,
    File,
    SimpleInterface,
    TraitedSpec,
    isdefined,
    traits,
)
from nipype.interfaces.base.traits_extension import BasePath

from tractrel.derivatives.records import Provenance
from tractrel.engine.fingerprint import fingerprint
from tractrel.engine.handover import forget_all_but
from tractrel.io.files import is_folder_file, size_and_time, write_json, writing
from tractrel.io.streamlines.vtk import with_axes
from tractrel.runtime.environment import configure_libraries
from tractrel.runtime.progress import log
from tractrel.runtime.threads import thread_limit
from tractrel.trust import checking

FACTS_FILE = "facts.json"
Facts = dict[str, Any]  # for sidecars, records and pages


class StepInputs(BaseInterfaceInputSpec):
    """No port checks that its file exists: the readers do, and say what to do if it does not."""

    code = traits.Str(desc="the digest of the step's code and libraries, which it sets itself")
    num_threads = traits.Int(1, usedefault=True, nohash=True, desc="changes no result")
    vtk_axes = traits.Dict(traits.Str, traits.Str, desc="RAS or LPS, for files that do not say")

    def get_hashval(self, hash_method: str | None = None) -> tuple[list[Any], str]:
        """Nipype knows a folder only by its name, and a TRX may be one."""
        described, digest = super().get_hashval(hash_method)
        folders = filter(is_folder_file, paths_in(self.trait_get()))
        if not (stamps := [size_and_time(folder) for folder in folders]):
            return described, digest
        both = hashlib.sha256(repr((digest, stamps)).encode()).hexdigest()[:32]
        return [*described, ("folders", stamps)], both


class StepOutputs(TraitedSpec):
    facts = File(desc="JSON with what the step found, the checks that failed, and its time")


@dataclass(frozen=True)
class Outcome:
    files: dict[str, Any]  # by output port
    facts: Facts = field(default_factory=dict)


class Step(SimpleInterface, ABC):
    """Nipype runs it again when its inputs, its code or its libraries change."""

    activity: ClassVar[str]
    threaded: ClassVar[bool] = True
    memory_gb: ClassVar[float] = 1.0
    recorded_as: ClassVar[str] = ""  # its key in a record's `Steps`, if not its node's name
    fault: BaseException | None = None  # Nipype passes on only its text

    def __init__(self, **inputs: Any) -> None:
        super().__init__(**inputs)
        self.inputs.code = self.code()

    def code(self) -> str:
        return fingerprint(type(self).__module__)

    @abstractmethod
    def perform(self, inputs: Any, folder: Path) -> Outcome:
        """Write into `folder`. `inputs` has files as paths and None if unset."""

    def describe(self, provenance: Provenance, facts: Facts) -> Iterable[str]:
        """Its sentences of the methods paragraph, which cite papers by their labels.

        Before the run there are no `facts`. No input that another step gives it is set.
        """
        return ()

    def late_facts(self, provenance: Provenance, facts: Facts) -> Facts:
        """Those that depend on the rest of the study, and so must stay out of the cache."""
        return {}

    def _run_interface(self, runtime: Any) -> Any:
        configure_libraries()
        folder, started = Path(runtime.cwd), time.monotonic()
        inputs = {
            name: _plain(self.inputs.trait(name), value)
            for name, value in self.inputs.trait_get().items()
        }
        forget_all_but(inputs.values())
        log.log(logging.DEBUG if self.always_run else logging.INFO, self.activity)
        try:
            with (
                thread_limit(self.inputs.num_threads),
                writing(folder),
                with_axes(inputs["vtk_axes"] or {}),
                checking(inputs.get("trust", ())) as results,
            ):
                outcome = self.perform(SimpleNamespace(**inputs), folder)
            seconds = round(time.monotonic() - started, 1)
            facts = outcome.facts | {
                "Seconds": seconds,
                "Warnings": [each.text for each in results],
            }
            facts["Checks"] = [result.as_json() for result in results]
            write_json(folder / FACTS_FILE, facts)
        except BaseException as error:
            self.fault = error
            raise
        log.debug("%s took %.1f s", self.activity, seconds)
        self._results = outcome.files | {"facts": folder / FACTS_FILE}
        if unknown := self._results.keys() - self.output_spec().trait_get().keys():
            raise KeyError(f"{type(self).__name__} has no output called {', '.join(unknown)}")
        return runtime


def paths_in(value: Any) -> Iterator[Path]:
    """The absolute paths among a step's inputs or outputs."""
    if isinstance(value, str) and value.startswith("/"):
        yield Path(value)
    elif isinstance(value, dict | list):
        for item in value.values() if isinstance(value, dict) else value:
            yield from paths_in(item)


def _plain(trait: Any, value: Any) -> Any:
    if not isdefined(value):
        return None
    if trait.is_trait_type(BasePath):
        return Path(value)
    if trait.is_trait_type(traits.Dict):
        return {key: _plain(trait.inner_traits[1], item) for key, item in value.items()}
    if trait.is_trait_type(traits.List):
        return [_plain(trait.inner_traits[0], item) for item in value]
    return value
