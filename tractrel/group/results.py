"""The tables of an analysis, and how they are written."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from tractrel.derivatives.columns import describe_columns
from tractrel.group.columns import GROUP_COLUMNS
from tractrel.group.findings import Findings
from tractrel.group.sites import summary
from tractrel.group.tests.listed import TESTS
from tractrel.group.tests.protocol import Table
from tractrel.io.digests import digest_of
from tractrel.io.files import write_json
from tractrel.io.tables.tsv import read_column_names, write_table
from tractrel.steps.measure.columns import MEASURED_COLUMNS


@dataclass(frozen=True, eq=False)
class Results:
    tables: dict[str, Table]
    facts: dict[str, Any]  # the record's `Analysis`
    findings: Findings

    def write(self, folder: Path, methods: Mapping[str, Any] | None = None) -> list[Path]:
        """The tables, and below them the summary that the site may share. Gives the files."""
        tables, record = self.tables, folder / summary.SUMMARY_DIR / summary.SUMMARY_RECORD
        names = (name for name in summary.SHARED_TABLES if name in tables)
        sent = write_tables(
            record.parent, {name: summary.shareable(tables[name]) for name in names}
        )
        digests = {path.name: digest_of(path) for path in sent}
        write_json(record, summary.summary_record(self.facts, methods) | {"Files": digests})
        own = {name: table for name, table in tables.items() if name != "smoothness"}
        return [*write_tables(folder, own | self.findings.tables), *sent, record]


def write_tables(folder: Path, tables: Mapping[str, Table]) -> list[Path]:
    """Each with its dictionary. Gives the files."""
    written = []
    for name, table in tables.items():
        write_table(path := folder / f"{name}.tsv", table)
        written += with_dictionary(path)
    return written


def with_dictionary(path: Path) -> list[Path]:
    """Describe a table's columns beside it. Gives both files."""
    own = next((test.tables[path.stem] for test in TESTS if path.stem in test.tables), {})
    if path.stem == "profiles":  # whose `se` is a scan's, and no model's
        own = {"se": MEASURED_COLUMNS["se"]}
    known = {**MEASURED_COLUMNS, **GROUP_COLUMNS, **own}
    write_json(path.with_suffix(".json"), describe_columns(read_column_names(path), known))
    return [path, path.with_suffix(".json")]
