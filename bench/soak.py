"""A bad night: the theatre example for ten minutes, under one fault after another.

A drum loop is the input, and a take is recorded throughout. The footlights become a DDP strip on
the main machine. A second machine, behind a relay, has another strip, a drummer on a Maestro
model and a dancer on a Dynamixel model. Every process is frozen and killed, the link is stalled
and cut, and both cables are pulled; the second half repeats all but the kills, so that a leak
has time to show.

Beats are counted where they land: at the strips, and at the drummer's stick. A gap over 1.6
beats is a miss, one under half a beat is a double, and a beat over 40 ms off every recent grid is
late. Recovery ends when every status is online and each output has played again. The exit status
is 1 if a promise is broken.
"""

import bisect
import itertools
import sys
import tempfile
import threading
import time
from collections.abc import Callable
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from pathlib import Path

import psutil
import soundfile
import tomlkit
from common import ROOT, arguments, percentile, table

from rigs import sounds
from rigs.brokers import wait_until
from rigs.client import Client, Heard
from rigs.lights import DdpReceiver
from rigs.relay import Relay
from rigs.servos import DynamixelModel, MaestroModel, Plug
from rigs.up import Up

PERIOD = 0.5
SHORT, LONG = 1.5, 6.0
RECOVERY = 5.0
STICK, UP, DOWN = 1, 1950, 1775
TICKS = 512 - 1.5 * 195.4 - 1, 512 + 1.5 * 195.4 + 1
"""An AX-12A's goals at the default limits of 1.5 radians either way."""


@dataclass
class Fault:
    name: str
    begin: Callable[[], object]
    end: Callable[[], object] = lambda: None
    seconds: float = 0.0
    owner: tuple[str, ...] = ()
    """The outputs whose own fault it is."""
    began: float = 0.0
    recovery: float = 0.0


def write_show(folder: Path, near: DdpReceiver, far: DdpReceiver) -> Path:
    """The theatre on real drivers, with the watched outputs playing in every scene."""
    soundfile.write(folder / "loop.wav", sounds.drums(60 / PERIOD, 16), sounds.RATE)
    show = tomlkit.parse((ROOT / "examples" / "theatre.toml").read_text()).unwrap()
    show["inputs"] = {"mic": {"file": "loop.wav", "loop": True}}
    show["lights"] |= tomlkit.parse(
        near.toml("footlights") + far.toml("far", node="stage")
    ).unwrap()["lights"]
    show["robots"]["tom"] |= {"driver": "maestro", "port": f"{folder}/maestro", "node": "stage"}
    show["robots"]["ada"] |= {"driver": "dynamixel", "port": f"{folder}/dynamixel", "node": "stage"}
    for scene in show["scenes"].values():
        scene["lights"]["footlights"] = {"effect": "flash"}
        scene.setdefault("robots", {})["tom"] = {"limbs": {"right": "beats"}}
    (folder / "show.toml").write_text(tomlkit.dumps(show))
    return folder / "show.toml"


def plan_faults(
    main: Up, node: Up, link: Relay, plugs: list[Plug]
) -> tuple[list[Fault], list[Fault]]:
    """The kills, and the faults that a process lives through."""
    owners = {"lights": ("near strip",), "stage lights": ("far strip",), "stage robot": ("stick",)}
    kills, others = [], []
    for machine, prefix in ((main, ""), (node, "stage ")):
        for service in machine.children():
            name, owner = prefix + service, owners.get(prefix + service, ())

            def process(machine: Up = machine, service: str = service) -> psutil.Process:
                return machine.children()[service]

            kills.append(Fault(f"kill {name}", lambda p=process: p().kill(), owner=owner))
            bystander = service in ("console", "recorder", "panel")
            for seconds in (SHORT,) if bystander else (SHORT, LONG):
                freeze, thaw = (lambda p=process: p().suspend()), (lambda p=process: p().resume())
                others.append(Fault(f"freeze {name}", freeze, thaw, seconds, owner))

    def cut(refusing: bool) -> None:
        link.refusing = refusing
        link.cut()

    for seconds in (SHORT, LONG):
        others.append(Fault("stall the link", link.flowing.clear, link.flowing.set, seconds))
        others.append(Fault("cut the link", lambda: cut(True), lambda: cut(False), seconds))
    for plug, owner in zip(plugs, (("stick",), ()), strict=True):
        others.append(Fault(f"pull {plug.path.name}", plug.unplug, plug.plug, SHORT, owner))
    return kills, others


def flash_times(strip: DdpReceiver) -> Callable[[], list[float]]:
    """Reads each frame once. The relay and the models share this process, and must not wait."""
    times: list[float] = []
    lit = False

    def so_far() -> list[float]:
        nonlocal lit
        count = len(strip.frames)
        for frame in strip.frames[:count]:
            was, lit = lit, max(frame.data) >= 128
            if lit and not was:
                times.append(frame.at)
        del strip.frames[:count]
        return times

    return so_far


class Night:
    """Watches the show, and deals the faults."""

    def __init__(
        self, client: Client, machines: list[Up], outputs: dict[str, Callable[[], list[float]]]
    ) -> None:
        self.client, self.machines, self.outputs = client, machines, outputs
        self.started = time.time()
        self.faults: list[Fault] = []
        self.memory: list[tuple[float, dict[str, float]]] = []
        self._latest: dict[str, Heard] = {}
        self._read = 0
        self.over = threading.Event()
        threading.Thread(target=self._weigh, daemon=True).start()

    def _weigh(self) -> None:
        while not self.over.wait(2):
            with suppress(psutil.Error):
                sizes = {
                    f"{prefix}{name}": process.memory_full_info().pss / 1e6
                    for prefix, machine in zip(("", "stage "), self.machines, strict=True)
                    for name, process in (
                        machine.children() | {"supervisor": psutil.Process(machine.process.pid)}
                    ).items()
                }
                self.memory.append((time.time() - self.started, sizes))

    def weight(self, tenth: int, name: str | None = None) -> float:
        """The median PSS of one process or of all, over one tenth of the night."""
        span = self.memory[-1][0] / 10
        found = [sizes for t, sizes in self.memory if tenth * span < t <= (tenth + 1) * span]
        return percentile((s.get(name, 0) if name else sum(s.values()) for s in found), 50)

    def is_well(self, since: float) -> bool:
        fresh = self.client.heard[self._read :]
        self._read += len(fresh)
        self._latest |= {heard.topic: heard for heard in fresh}
        statuses = [each.value for topic, each in self._latest.items() if "status/" in topic]
        return (
            all(status["state"] == "online" for status in statuses)
            and self._latest["beat"].at > since
            and all(
                any(since < t < time.time() for t in times()[-3:])
                for times in self.outputs.values()
            )
        )

    def deal(self, fault: Fault) -> None:
        if (self.client.latest("recorder/state") or {}).get("state") != "recording":
            self.client.publish("recorder/command", "record")
        scenes = ("entrance", "duet", "finale")
        self.client.publish("cue/go", scenes[len(self.faults) % 3])
        time.sleep(1.5)
        fault = Fault(**vars(fault) | {"began": time.time()})
        fault.begin()
        time.sleep(fault.seconds)
        fault.end()
        ended = well_since = time.time()
        while (now := time.time()) < well_since + 2 and now < ended + 30:  # well, and staying so
            if not self.is_well(max(ended + 0.1, now - 3 * PERIOD)):
                well_since = now
            time.sleep(0.1)
        fault.recovery = well_since - ended
        self.faults.append(fault)

    def mishaps(self, name: str) -> list[tuple[str, Fault, int]]:
        """What went wrong at one output, each with the fault that was last dealt."""
        starts = [fault.began for fault in self.faults]
        times = [t for t in self.outputs[name]() if t > starts[0] - 1]
        grids = [heard for heard in self.client.messages("grid") if heard.value]
        arrivals, found = [heard.at for heard in grids], []
        for before, at in itertools.pairwise(times):
            fault = self.faults[max(0, bisect.bisect(starts, before + 2 * PERIOD) - 1)]
            beats = (at - before) / PERIOD
            recent = grids[
                max(0, bisect.bisect(arrivals, at - 8) - 1) : bisect.bisect(arrivals, at)
            ]
            phases = [(at - g.value["time"]) * g.value["bpm"] / 60 for g in recent]
            if beats > 1.6 or beats < 0.5:
                found.append(
                    ("missed", fault, round(beats) - 1) if beats > 1 else ("doubled", fault, 1)
                )
            if min(abs(phase - round(phase)) for phase in phases) * PERIOD > 0.04:
                found.append(("late", fault, 1))
        return found

    def lost_takes(self, folder: Path) -> tuple[int, int]:
        """Of all the takes that the recorder told of, those over a second shorter than it said."""
        states = [
            state for state in self.client.values("recorder/state") if state and state["take"]
        ]
        told = {s["take"]: s["seconds"] for s in states if s["state"] == "recording"}
        kept = {path.name: soundfile.info(path).duration for path in folder.rglob("takes/*.wav")}
        return sum(kept.get(name, -9) < seconds - 1 for name, seconds in told.items()), len(told)


def report(night: Night, folder: Path, past_limits: int, plot: Path) -> bool:
    mishaps = [
        (kind, fault, count, name)
        for name in night.outputs
        for kind, fault, count in night.mishaps(name)
    ]

    def count(kind: str, test: Callable[[Fault, str], bool] = lambda fault, name: True) -> int:
        return sum(n for what, fault, n, name in mishaps if what == kind and test(fault, name))

    table(
        ["Fault", "Lasts, s", "Recovery, s", "Missed", "Doubled", "Late", "Where"],
        [
            [f.name, f.seconds, f.recovery]
            + [
                count(kind, lambda other, _, f=f: other is f)
                for kind in ("missed", "doubled", "late")
            ]
            + [", ".join(sorted({name for _, other, _, name in mishaps if other is f}))]
            for f in night.faults
        ],
    )
    end, names = night.memory[-1]
    table(
        ["Process", "PSS after warm-up, MB", "At the end, MB"],
        [[name, night.weight(1, name), night.weight(9, name)] for name in names],
    )
    warm, last = night.weight(1), night.weight(9)
    growth = 100 * (last / warm - 1)
    lost, takes = night.lost_takes(folder)
    slowest = max(fault.recovery for fault in night.faults)
    unfair = count("missed", lambda fault, name: name not in fault.owner and fault.seconds < 2)
    played = sum(len(times()) for times in night.outputs.values())
    table(
        [
            f"{len(night.faults)} faults in {end:.0f} s; {played} beats at three outputs",
            "Measured",
            "Limit",
        ],
        [
            ["Doubled beats", count("doubled"), 0],
            ["Late beats", count("late"), ""],
            ["Missed for another's fault of under 2 s", unfair, 0],
            ["Missed in all", count("missed"), ""],
            ["Joints past their limits", past_limits, 0],
            [f"Lost takes, of {takes}", lost, 0],
            ["Slowest recovery, s", slowest, RECOVERY],
            [f"Memory growth from {warm:.0f} MB after warm-up, %", growth, 5],
        ],
    )
    draw(night, plot)
    return not (
        count("doubled") or unfair or past_limits or lost or slowest > RECOVERY or growth > 5
    )


def draw(night: Night, path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(8, 2.8), layout="constrained")
    axes = figure.subplots()
    for fault in night.faults:
        color = "tab:red" if fault.name.startswith("kill") else "0.8"
        axes.axvline(fault.began - night.started, color=color, linewidth=0.6)
    totals = [sum(sizes.values()) for _, sizes in night.memory]
    axes.plot([t for t, _ in night.memory], totals)
    axes.set(
        xlabel="seconds (red: a kill; grey: another fault)",
        ylabel="PSS of both machines, MB",
        ylim=(0, 1.15 * max(totals)),
    )
    path.parent.mkdir(exist_ok=True)
    figure.savefig(path, dpi=100)


def soak(folder: Path, seconds: float, only: str, plot: Path) -> bool:
    with ExitStack() as stack:
        near, far = (stack.enter_context(DdpReceiver()) for _ in range(2))
        maestro, dynamixel = MaestroModel(), DynamixelModel(1)
        plugs = [
            stack.enter_context(Plug(folder / name, model))
            for name, model in (("maestro", maestro), ("dynamixel", dynamixel))
        ]
        show = write_show(folder, near, far)
        main = stack.enter_context(Up(folder, show))
        link = stack.enter_context(Relay(main.mqtt_port, (0.001, 0.003)))
        node = stack.enter_context(Up(folder, show, "--node", "stage", "--broker", link.url))
        filters = ["beat", "grid", "status/+", "recorder/state"]
        client = stack.enter_context(Client(main.mqtt_port, "theatre", filters))
        strikes: set[float] = set()

        def stick() -> list[float]:  # the model remembers only its last goals
            if STICK in maestro.servos:
                strikes.update(t for t in maestro.servos[STICK].arrivals(DOWN) if t < time.time())
            return sorted(strikes)

        night = Night(
            client,
            [main, node],
            {"near strip": flash_times(near), "far strip": flash_times(far), "stick": stick},
        )
        wait_until(lambda: len(stick()) > 12, "the show to play", 60)
        kills, others = plan_faults(main, node, link, plugs)
        first = [f for pair in itertools.zip_longest(others, kills) for f in pair if f]
        for fault in itertools.chain(first, itertools.cycle(others) if seconds else []):
            if seconds and time.time() > night.started + seconds:
                break
            if only in fault.name:
                night.deal(fault)
        night.over.set()
        client.publish("recorder/command", "stop")
        limits = [(maestro.servos[STICK], (DOWN, UP)), (maestro.servos[3], (1900, 2150))]
        limits += [(servo, TICKS) for servo in dynamixel.servos.values()]
        past = sum(
            not low <= min(s.extremes) <= max(s.extremes) <= high for s, (low, high) in limits
        )
        return report(night, folder, past, plot)


if __name__ == "__main__":
    parser = arguments(__doc__)
    parser.add_argument(
        "--only", default="", help="deal each fault with these words in its name, once"
    )
    parser.add_argument("--minutes", type=float, default=10)
    parser.add_argument("--plot", type=Path, default=ROOT / "build" / "soak.png")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        seconds = 0 if options.only else 60 if options.quick else 60 * options.minutes
        sys.exit(0 if soak(Path(name), seconds, options.only, options.plot) else 1)
