"""Separating what remarks say about the results from what they advise their author to do."""

from collections.abc import Iterable
from dataclasses import dataclass, field

from sweep._remarks import Remark


@dataclass
class Advice:
    """The notes that held advice, in full. They go to the terminal, and not on the page."""

    notes: list[str] = field(default_factory=list)

    def add(self, note: str) -> None:
        if note not in self.notes:
            self.notes.append(note)

    def taken_from(self, remarks: Iterable[Remark]) -> list[Remark]:
        """Keep each remark that holds advice, and return all the remarks without theirs."""
        facts = []
        for remark in remarks:
            if remark.advice:
                self.add(remark.sentence)
            facts.append(remark._replace(advice=""))
        return facts
