"""What the report says about where the p-values came from."""

from dataclasses import dataclass, field

from skmultitest.io._columns.column import PValueColumn


@dataclass
class Source:
    title: str
    column: PValueColumn | None = None
    sheet: str | None = None
    notes: list[str] = field(default_factory=list)
