"""Child processes that are restarted when they die or hang, and never outlive their parent."""

import ctypes
import gc
import logging
import multiprocessing
import os
import signal
import subprocess
import sys
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path

from beatbus.errors import BeatbusError
from beatbus_services.cli.ending import REFUSED, exit_if_refused
from beatbus_services.cli.host import Heartbeat

log = logging.getLogger(__name__)

HEALTHY = 5.0
"""A child that lived this long is restarted at once; one that keeps dying waits ever longer."""
MAX_WAIT = 3.0
GRACE = 4.0
HUNG = 20.0
"""Seconds with no sign of life, after the first, at which a child is killed."""

_PR_SET_PDEATHSIG = 1
# A fork starts at once and shares the loaded code, which halves the show's memory. It is safe here
# because the supervisor has no threads and no event loop; macOS's own libraries forbid it.
_processes = multiprocessing.get_context("fork") if sys.platform == "linux" else multiprocessing


def _detach() -> None:
    """Out of Ctrl-C's reach, so that the parent can end things in order; yet ended with it."""
    if sys.platform != "win32":
        os.setsid()
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, int(signal.SIGTERM))


class Child(ABC):
    def __init__(self, name: str) -> None:
        self.name = name
        self._lives = 0
        self._started = self._wait = 0.0
        self._restart_at: float | None = 0.0
        self._last_pulse = 0
        self._tended = 0.0
        self._silence: float | None = None

    @abstractmethod
    def _start(self) -> None: ...

    @abstractmethod
    def _status(self) -> int | None:
        """None while it runs."""

    @abstractmethod
    def _end(self, kill: bool) -> None: ...

    @abstractmethod
    def _pulse(self) -> int:
        """A count that rises for as long as it is well."""

    def tend(self, now: float) -> None:
        """Start it, or start it again, if that is due."""
        if self._restart_at is None and self._hangs(now):
            log.warning("%s has hung for %.0f s; killing it", self.name, HUNG)
            self._end(kill=True)
        if self._restart_at is None and (status := self._status()) is not None:
            if status == REFUSED and self._lives == 1:
                raise BeatbusError(f"{self.name} could not start: see its message above")
            healthy = now - self._started > HEALTHY
            self._wait = 0.0 if healthy else min(MAX_WAIT, 2 * self._wait + 0.1)
            self._restart_at = now + self._wait
            cause = f"signal {-status}" if status < 0 else f"status {status}"
            log.warning("%s ended with %s; starting it again", self.name, cause)
        if self._restart_at is not None and now >= self._restart_at:
            self._start()
            self._lives, self._started, self._restart_at = self._lives + 1, now, None
            self._last_pulse, self._silence = self._pulse(), None

    def _hangs(self, now: float) -> bool:
        # Time for which the supervisor itself stood still is not held against a child.
        passed, self._tended = min(now - self._tended, 1.0), now
        if (pulse := self._pulse()) != self._last_pulse:
            self._last_pulse, self._silence = pulse, 0.0
        elif self._silence is not None:
            self._silence += passed
            if self._silence > HUNG:
                self._silence = None
                return True
        return False

    @staticmethod
    def end_all(children: Sequence["Child"]) -> None:
        """Ask them together, and insist after a while."""
        for kill in (False, True):
            deadline = time.monotonic() + GRACE
            children = [child for child in children if child._lives and child._status() is None]
            for child in children:
                child._end(kill)
            while time.monotonic() < deadline and any(c._status() is None for c in children):
                time.sleep(0.02)


class Program(Child):
    """`command` is called before each start."""

    def __init__(
        self,
        name: str,
        command: Callable[[], Sequence[str]],
        log_file: Path,
        pulse: Callable[[], int],
        env: dict[str, str],
    ) -> None:
        super().__init__(name)
        self._command, self.log_file, self._count, self._env = command, log_file, pulse, env

    def _pulse(self) -> int:
        return self._count()

    def _start(self) -> None:
        command = self._command()
        with self.log_file.open("wb") as output:
            self._process = subprocess.Popen(
                command,
                env=os.environ | self._env,
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
                preexec_fn=None if sys.platform == "win32" else _detach,
            )

    def _status(self) -> int | None:
        return self._process.poll()

    def _end(self, kill: bool) -> None:
        (self._process.kill if kill else self._process.terminate)()


class _Heart:
    """Counts in memory that a child shares with its supervisor."""

    def __init__(self) -> None:
        self.beats: ctypes.c_uint32 = _processes.RawValue(ctypes.c_uint32)
        self.connected: ctypes.c_uint32 = _processes.RawValue(ctypes.c_uint32)

    def beat(self, connected: bool) -> None:
        self.beats.value += 1
        self.connected.value += connected


class Service(Child):
    """`work` runs in a process of its own. Where there is no fork, it is pickled."""

    def __init__(self, names: Sequence[str], work: Callable[[Heartbeat], None]) -> None:
        super().__init__(" + ".join(names))
        self._title = " ".join(["beatbus run", *names])
        self._work = work
        self._heart = _Heart()

    @property
    def beats_connected(self) -> int:
        """Rises for as long as it reaches the broker."""
        return self._heart.connected.value

    def _pulse(self) -> int:
        return self._heart.beats.value

    def _start(self) -> None:
        gc.freeze()  # else each child's collector writes to the shared pages, and so copies them
        self._process = _processes.Process(
            target=_live, args=(self._title, self._work, self._heart)
        )
        self._process.start()

    def _status(self) -> int | None:
        return self._process.exitcode

    def _end(self, kill: bool) -> None:
        (self._process.kill if kill else self._process.terminate)()


def _live(title: str, work: Callable[[Heartbeat], None], heart: _Heart) -> None:
    signal.signal(signal.SIGTERM, signal.SIG_DFL)  # the supervisor's own handler came along
    _detach()
    with suppress(ImportError):
        from setproctitle import setproctitle

        setproctitle(title)
    with exit_if_refused():
        work(heart.beat)
