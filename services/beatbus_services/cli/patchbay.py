"""Hands an input's sound straight to the services that share its process.

Fifty blocks a second through the broker, to two more processes, cost more than their analysis.
The broker still gets all of the sound, for the recorder, but in bundles.
"""

import asyncio
import logging
from collections import defaultdict
from collections.abc import Callable
from typing import Any, TypeVar

from beatbus import Bus, Message, ShowClock, topics
from beatbus.broker import Broker
from beatbus.ratelimit import RateLimit
from beatbus.show import Show, on_node
from beatbus.show.sources import AudioSource
from beatbus.topics import PcmBlock, Topic

log = logging.getLogger(__name__)
T = TypeVar("T")

BUNDLE = 0.12
"""Seconds of sound in a message, and so the most by which a take begins and ends early. It is a
whole number of `level`s, so that the broker wakes once for both."""
MAX_BYTES = topics.PCM.max_bytes // 2


class Bundler:
    """Joins blocks that follow one another. A loss still shows as a skip in the sequence."""

    def __init__(self) -> None:
        self.waiting: list[PcmBlock] = []
        self._expected = self._sequence = 0

    def add(self, block: PcmBlock) -> list[PcmBlock]:
        """The bundles that this block completes."""
        done = []
        if block.sequence != self._expected or (
            self.waiting and block.rate != self.waiting[0].rate
        ):
            done = self.flush()
            self._sequence = block.sequence and self._sequence + 1
        self._expected = block.sequence + 1
        self.waiting.append(block)
        size = len(self.waiting) * len(block.samples)
        if size >= min(MAX_BYTES, 0.99 * BUNDLE * block.rate * 4):
            done += self.flush()
        return done

    def flush(self) -> list[PcmBlock]:
        blocks, self.waiting = self.waiting, []
        if not blocks:
            return []
        self._sequence += 1
        samples = b"".join(block.samples for block in blocks)
        return [PcmBlock(self._sequence - 1, blocks[0].rate, blocks[0].time, samples)]


class Patchbay:
    """What the buses of one process share."""

    def __init__(self, show: Show, node: str | None) -> None:
        self.inputs = set(on_node(show.inputs, node))
        # Whoever analyses an input on another machine cannot wait for a bundle.
        sources = [each for each in show.sources.values() if isinstance(each, AudioSource)]
        afar = {each.input for each in sources if each.node != node}
        if show.tuner.input and show.tuner.node != node:
            afar.add(show.tuner.input)
        self.clock = ShowClock()
        self.buses: list[Bus] = []
        self.bundlers = {id: Bundler() for id in self.inputs - afar}
        self.handlers: defaultdict[tuple[Topic[Any], str], list[Callable[[Message[Any]], None]]]
        self.handlers = defaultdict(list)

    def carries(self, topic: Topic[Any], id: str) -> bool:
        return (topic is topics.PCM or topic is topics.AUDIO_END) and id in self.inputs


class PatchedBus(Bus):
    def __init__(
        self, patchbay: Patchbay, id: str, broker: Broker, show: str, node: str | None
    ) -> None:
        self._patchbay = patchbay
        self._leftovers: dict[str, asyncio.TimerHandle] = {}
        self._failures = RateLimit(1, 5)
        super().__init__(id, broker, show, node=node, clock=patchbay.clock, wait=False)
        patchbay.buses.append(self)

    def _follow_conductor(self) -> None:
        if self is self._patchbay.buses[0]:  # the others read the clock that this one sets
            super()._follow_conductor()

    def on(
        self, topic: Topic[T], handler: Callable[[Message[T]], None], id: str = "+"
    ) -> Callable[[], None]:
        if not self._patchbay.carries(topic, id):
            return super().on(topic, handler, id)
        handlers = self._patchbay.handlers[topic, id]
        handlers.append(handler)
        return lambda: handlers.remove(handler) if handler in handlers else None

    def publish(self, topic: Topic[T], value: T, id: str = "", *, restore: bool = True) -> None:
        if not self._patchbay.carries(topic, id):
            super().publish(topic, value, id, restore=restore)
            return
        message = Message(value, id)
        for handler in self._patchbay.handlers[topic, id]:
            try:
                handler(message)
            except Exception:  # a listener's bug must not end the input
                if self._failures.allow(self.clock.local()):
                    log.exception("failed on the sound of %s", id)
        bundler = self._patchbay.bundlers.get(id)
        if bundler and isinstance(value, PcmBlock):
            self._send(bundler.add(value), id)
            if bundler.waiting and id not in self._leftovers:  # in case the input stops here
                self._leftovers[id] = asyncio.get_running_loop().call_later(
                    2 * BUNDLE, lambda: self._send(bundler.flush(), id)
                )
        else:
            self._send(bundler.flush() if bundler else [], id)
            super().publish(topic, value, id)

    def _send(self, bundles: list[PcmBlock], id: str) -> None:
        for bundle in bundles:
            super().publish(topics.PCM, bundle, id)
            if timer := self._leftovers.pop(id, None):
                timer.cancel()
