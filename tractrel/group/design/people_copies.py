from pathlib import Path

from tractrel.derivatives import people_copies
from tractrel.derivatives.people_copies import keep_people_tables as keep_people_tables
from tractrel.group.analysis import Analysis


def require_columns(bids_dir: Path, analysis: Analysis) -> None:
    people_copies.require_columns(bids_dir, analysis.share_columns, analysis.participants)
