"""How loud the music is, heard no more often than is needed: each message wakes a process."""

from collections.abc import Callable

from beatbus import topics
from beatbus.bus import Bus, Message
from beatbus.topics import Level


class LevelWatch:
    """Gives `hear` each input's `loudness`, or every `level` while anyone needs those.

    They are needed to move with each note, and to hear a level that another client publishes.
    """

    def __init__(self, bus: Bus, hear: Callable[[Level, float], None]) -> None:
        self._bus, self._hear = bus, hear
        self._needy: set[str] = set()
        self._leave = bus.on(topics.LOUDNESS, self._on_level)

    def need_all(self, who: str, needed: bool) -> None:
        before = bool(self._needy)
        (self._needy.add if needed else self._needy.discard)(who)
        if before != bool(self._needy):
            self._leave()
            self._leave = self._bus.on(topics.LEVEL if needed else topics.LOUDNESS, self._on_level)

    def _on_level(self, message: Message[Level]) -> None:
        self._hear(message.value, self._bus.clock.local())
