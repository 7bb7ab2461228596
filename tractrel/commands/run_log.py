"""What a run leaves under `logs/`."""

from dataclasses import asdict
from pathlib import Path

from tractrel.commands.settings import Settings
from tractrel.derivatives.upgrade import move_work_folder
from tractrel.engine.node import Run
from tractrel.io.files import write_json
from tractrel.version import __version__


def start_log(settings: Settings, run: Run) -> Path:
    """This run's folder, with its settings."""
    move_work_folder(settings.out_dir, settings.resources.work_dir)
    folder = settings.out_dir / "logs" / run.id
    write_json(folder / "settings.json", {"Version": __version__, **asdict(settings)})
    return folder
