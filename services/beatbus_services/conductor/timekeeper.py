"""Serves the show clock, and takes it over from the conductor before."""

import asyncio
import secrets
from contextlib import suppress

from beatbus import BeatbusError, Bus, Message, topics

LISTEN = 0.2
"""Seconds for which a restarted conductor listens to pings before it answers them."""
MIN_STEP = 0.1
"""A smaller difference from the old clock cannot be told from the delay of a slow link."""
REPORT = 2.0
MAX_NODES = 256


class Timekeeper:
    def __init__(self, bus: Bus) -> None:
        self._bus = bus
        self._identity = secrets.token_hex(6)
        self._started = bus.clock.local()
        self._announced = asyncio.Event()
        self._follows_another = False
        self._steps: list[float] | None = []
        self._errors: dict[str, float] = {}
        self._outranked = False
        bus.on(topics.CLOCK_KEEPER, self._on_keeper)
        bus.on(topics.CLOCK_PING, self._on_ping)

    async def take_over(self) -> float:
        """Returns how far this clock is ahead of the one that the running services are on.

        By then every retained message has arrived, since our own announcement came back after.
        """
        while not self._announced.is_set():
            await self._bus.ready()
            self._announce()
            with suppress(TimeoutError):
                async with asyncio.timeout(1):
                    await self._announced.wait()
        if self._follows_another:
            await asyncio.sleep(LISTEN)
        if self._outranked:
            raise BeatbusError(
                f'the show "{self._bus.show}" already has a conductor on this broker; start this '
                "machine with --node NAME, or give the show another name"
            )
        step, self._steps = min(self._steps or [0.0]), None
        return step if abs(step) > MIN_STEP else 0.0

    async def run(self) -> None:
        before: dict[str, float] = {}
        while True:
            await asyncio.sleep(REPORT)
            # A node on a tight link may not have pinged since the last report.
            errors, before, self._errors = before | self._errors | {"": 0.0}, self._errors, {}
            nodes = [topics.NodeClock(node, error) for node, error in sorted(errors.items())]
            self._bus.publish(topics.CLOCK_NODES, topics.Nodes(nodes))

    def _announce(self) -> None:
        uptime = self._bus.clock.local() - self._started
        self._bus.publish(topics.CLOCK_KEEPER, topics.Keeper(self._identity, uptime))

    def _on_keeper(self, message: Message[topics.Keeper | None]) -> None:
        keeper = message.value
        if keeper is None:
            return
        if keeper.clock == self._identity:
            self._announced.set()
        elif message.retained:
            self._follows_another = True
        elif self._steps is not None and keeper.uptime > self._bus.clock.local() - self._started:
            self._outranked = True
        elif keeper.uptime < self._bus.clock.local() - self._started:
            self._announce()

    def _on_ping(self, message: Message[topics.Ping]) -> None:
        ping, now = message.value, self._bus.clock.now()
        if self._steps is None:
            reply = topics.Reply(ping.sent, now, self._identity)
            self._bus.publish(topics.CLOCK_REPLY, reply, message.id)
        elif ping.time is not None:
            self._steps.append(now - ping.time)
        if len(self._errors) < MAX_NODES:
            self._errors[ping.node] = max(ping.error_ms, self._errors.get(ping.node, 0.0))
