"""Runs this machine's sources and sync outputs."""

import asyncio
from collections.abc import Coroutine, Iterator

from beatbus import Bus, Output
from beatbus.show import Show, on_node
from beatbus.show.sources import (
    BassSource,
    LinkSource,
    MidiSource,
    OnsetSource,
    Os2lSource,
    OscSource,
)
from beatbus.show.sync import LinkSync, MidiSync, Os2lSync, OscSync
from beatbus_services.sync import osc_in, outputs, sources
from beatbus_services.sync.device import Device
from beatbus_services.sync.home_assistant import discovery
from beatbus_services.sync.link import Session
from beatbus_services.sync.osc_out import OscSender

Work = Iterator[Coroutine[None, None, None]]


def _sources(bus: Bus, show: Show, session: Session) -> Work:
    ports: dict[tuple[str, int], list[osc_in.Receiver]] = {}
    for name, section in on_node(show.sources, bus.node).items():
        device = Device(bus, name)
        match section:
            case MidiSource():
                yield sources.follow_midi(device, section)
            case BassSource():
                yield sources.follow_bass(device, section)
            case Os2lSource():
                yield sources.follow_os2l(device, section)
            case LinkSource():
                yield sources.follow_link(device, section, session)
            case OscSource(host=host, port=port):
                ports.setdefault((host, port), []).append(osc_in.TempoReceiver(device, section))
            case OnsetSource(host=host, port=port):
                ports.setdefault((host, port), []).append(osc_in.OnsetReceiver(device, section))
    for (host, port), receivers in ports.items():
        yield osc_in.listen(host, port, receivers)


def _outputs(bus: Bus, show: Show, session: Session) -> Work:
    here = on_node(show.sources, bus.node)
    from_link = {name for name, each in here.items() if isinstance(each, LinkSource)}
    for name, section in on_node(show.sync, bus.node).items():
        device = Device(bus, name)
        output = Output(bus, name, kind="sync", **section.routing)
        match section:
            case MidiSync():
                yield outputs.send_midi(device, output, section)
            case OscSync():
                yield OscSender(device, output, section, show).run()
            case Os2lSync():
                yield outputs.send_os2l(device, output, section)
            case LinkSync():
                yield outputs.send_link(device, output, section, session, from_link)


async def serve(bus: Bus, show: Show) -> None:
    if show.home_assistant.enabled and bus.node is None:
        bus.retain(*discovery(show))
    session = Session(bus.clock.local)
    try:
        async with asyncio.TaskGroup() as tasks:
            for work in (*_sources(bus, show, session), *_outputs(bus, show, session)):
                tasks.create_task(work)
            await asyncio.Future()
    finally:
        session.leave()
