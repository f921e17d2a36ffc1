"""All that a report tells."""

from dataclasses import dataclass, field

from skmultitest._cli.analysis import Analysis
from skmultitest._cli.shared_input import SharedInput
from skmultitest.io._study import Study


@dataclass
class Results:
    study: Study
    shared: SharedInput
    # One for each of the study's families.
    analyses: list[Analysis]
    title: str
    # A sentence for each file that was written.
    written: list[str] = field(default_factory=list)

    @property
    def tested(self) -> list[Analysis]:
        return [analysis for analysis in self.analyses if analysis.controller is not None]

    @property
    def column(self) -> str | None:
        """The name of the column, if it is the same for every family."""
        return _the_same([family.column_name for family in self.study.families])

    @property
    def sheet(self) -> str | None:
        return _the_same([source.table.sheet for source in self.study.sources])

    @property
    def member(self) -> str | None:
        return _the_same([source.table.member for source in self.study.sources])


def _the_same(values: list[str | None]) -> str | None:
    return values[0] if len(set(values)) == 1 else None
