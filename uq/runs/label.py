"""The name of a section of a study, as it appears in messages and in file names."""

from dataclasses import dataclass

from uq.formats.language.names import BASELINE


@dataclass(frozen=True)
class SectionLabel:
    """[sweep.beta] has the key "sweep" and the name "beta". [sobol] has an empty name."""

    key: str
    name: str = ""

    def __str__(self) -> str:
        return f"{self.key}.{self.name}" if self.name else self.key

    @property
    def stem(self) -> str:
        """The name of the section's folder of runs, and its name in tables."""
        return f"{self.key}_{self.name}" if self.name else self.key

    def prefix(self, scenario: str = BASELINE) -> str:
        """What a message about this section begins with."""
        if scenario == BASELINE:
            return f"[{self}] "
        return f"[{self}] Scenario {scenario}: "
