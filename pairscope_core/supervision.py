"""What a stage needs from whoever runs it."""

from threading import Event
from typing import Protocol


class Supervision(Protocol):
    @property
    def stop(self) -> Event:
        """Set when the stage is to end."""

    def beat(self, slow: bool = False) -> None:
        """The stage's main loop is alive. `slow` announces a step that may take minutes."""
