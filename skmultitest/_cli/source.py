"""What the report says about where the p-values came from."""

from dataclasses import dataclass, field


@dataclass
class Source:
    title: str
    column: str | None = None
    sheet: str | None = None
    # What the column holds, if it was converted.
    converted_from: str | None = None
    notes: list[str] = field(default_factory=list)
