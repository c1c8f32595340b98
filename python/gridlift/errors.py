"""The errors that users catch."""


class InputError(ValueError):
    """Bad input. `faults` has one sentence for each thing that is wrong."""

    def __init__(self, *faults: str) -> None:
        super().__init__(*faults)
        self.faults = faults

    def __str__(self) -> str:
        return "\n".join(self.faults)


class TooLargeError(InputError, MemoryError):
    """A relaxation that cannot fit in memory. A search ends on it with what it has."""
