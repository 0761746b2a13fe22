"""How a command or a service ends: on a signal, or refused."""

import asyncio
import signal
import sys
from collections.abc import Callable, Coroutine, Iterator
from contextlib import contextmanager, suppress
from typing import Any

from beatbus.errors import BeatbusError

REFUSED = 2
"""The exit status for a mistake in the command, the show file or the set-up."""


@contextmanager
def exit_if_refused() -> Iterator[None]:
    """An error that is meant for the user is printed with no traceback."""
    try:
        yield
    except BeatbusError as error:
        print(f"beatbus: {error}", file=sys.stderr)
        sys.exit(REFUSED)


def until_stopped(work: Coroutine[Any, Any, None]) -> None:
    """Run until Ctrl-C or a signal to end, then let the work clean up undisturbed."""

    async def main() -> None:
        loop, task = asyncio.get_running_loop(), asyncio.create_task(work)

        def stop() -> None:
            if not task.cancelling():
                task.cancel()

        on_stop_signal(lambda: loop.is_closed() or loop.call_soon_threadsafe(stop))
        with suppress(asyncio.CancelledError):
            await task

    asyncio.run(main())


def on_stop_signal(stop: Callable[[], object]) -> None:
    """Ctrl-C, `kill`, and a closed terminal unless `nohup` said otherwise."""
    for name in ("SIGINT", "SIGTERM", "SIGHUP"):
        number = getattr(signal, name, None)
        if number and not (name == "SIGHUP" and signal.getsignal(number) is signal.SIG_IGN):
            signal.signal(number, lambda *_: stop())
