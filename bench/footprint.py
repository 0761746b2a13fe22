"""Start-up time, CPU and memory of the default show, beside a bare paho subscriber.

Start-up runs from launching `beatbus up` to the first `beat`, while a client sends a typed tempo
every 50 ms. CPU and memory (PSS) are then taken with the tempo withdrawn and a 44.1 kHz stereo
clip of real music playing (the demo, where the data folder is absent), and no console page open.
The share of the time that a virtual machine's host took for others is given too: it raises all
CPU figures.
"""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import psutil
import soundfile
import soxr
from common import ROOT, arguments, percentile, table

from rigs.client import Client
from rigs.up import Up


def first_beat(folder: Path, music: object) -> float:
    started = time.time()
    with Up(folder, "--input", music) as up, Client(up.mqtt_port, filters=["beat"]) as client:
        while not client.heard:
            client.publish("source/me/bpm/set", "120")
            time.sleep(0.05)
        return client.heard[0].at - started


def footprint(folder: Path, music: object, seconds: float) -> None:
    with Up(folder, "--input", music) as up:
        with Client(up.mqtt_port, filters=["beat"]) as client:
            client.wait("beat", count=8)
        command = [sys.executable, ROOT / "examples" / "paho_client.py", str(up.mqtt_port)]
        with subprocess.Popen(command, stdout=subprocess.DEVNULL) as peer:
            time.sleep(1)
            parts = up.children() | {"supervisor": psutil.Process(up.process.pid)}
            everyone = parts | {"peer": psutil.Process(peer.pid)}
            before = {name: sum(each.cpu_times()[:2]) for name, each in everyone.items()}
            psutil.cpu_times_percent()
            time.sleep(seconds)
            stolen = getattr(psutil.cpu_times_percent(), "steal", 0.0)
            rows = {
                name: (
                    100 * (sum(each.cpu_times()[:2]) - before[name]) / seconds,
                    each.memory_full_info().pss / 1e6,
                )
                for name, each in everyone.items()
            }
            peer.kill()
    total = [sum(rows[name][column] for name in parts) for column in (0, 1)]
    table(
        ["Process", "CPU, % of a core", "PSS, MB"],
        [
            *([name, *rows[name]] for name in sorted(parts, key=lambda name: -rows[name][0])),
            ["**The whole show**", *total],
            ["Peer: a paho client that prints beats", *rows["peer"]],
        ],
    )
    print(f"The host took {stolen:.0f}% of the time.")


if __name__ == "__main__":
    options = arguments(__doc__).parse_args()
    with tempfile.TemporaryDirectory() as name:
        folder, clip = Path(name), options.data / "dev" / "spcup-open_001.opus"
        music: object = "demo"
        if clip.exists():
            music = folder / "music.wav"
            sound = np.tile(soxr.resample(*soundfile.read(clip), 44100), 2)
            soundfile.write(music, np.column_stack([sound, sound]), 44100)
            del sound
        starts = [first_beat(folder, music) for _ in range(1 if options.quick else 5)]
        table(
            ["Start to first beat", "Median, s", "Worst, s"],
            [["typed tempo", percentile(starts, 50), max(starts)]],
        )
        footprint(folder, music, 5 if options.quick else 30)
