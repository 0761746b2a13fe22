"""Memory and threads after hours of sound, beside aubio's tracker on the same sound.

Songs at several tempi, with pauses and a held note between them, go as fast as they are taken
through all that listens: the stamps and mixdown, the meter, the tracker and the tuner. Each row
is the process's resident memory after so much sound. aubio has its turn afterwards.
"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import itertools

import numpy as np
import psutil
from common import arguments, table

from beatbus.show.inputs import Input
from beatbus.topics import PcmBlock
from beatbus_services.audio.meter import Meter
from beatbus_services.audio.stamps import Stamper
from beatbus_services.tracker.listener import Listener
from beatbus_services.tuner.live import LiveReader
from rigs import sounds, tones
from rigs.sounds import RATE

BLOCK = RATE // 50


def ours():
    stamper, meter = Stamper(RATE, 1), Meter("mic", RATE)
    listener, tuner = Listener("mic", Input()), LiveReader()

    def hear(samples, now):
        stamper.add(samples[:, None], now)
        for sequence, time, mono in stamper.take(now):
            block = PcmBlock(sequence, RATE, time, mono.tobytes())
            meter.hear(mono, time)
            listener.hear(block, now)
            tuner.hear(block)

    return hear


def peer():
    import aubio

    tempo = aubio.tempo("default", 1024, BLOCK, RATE)
    return lambda samples, now: tempo(samples)


def weigh(hear, blocks, minutes):
    process, count, found = psutil.Process(), 0, []
    for minute in minutes:
        for samples in itertools.islice(blocks, minute * 60 * 50 - count):
            count += 1
            hear(samples, 1000 + count / 50)
        found.append(process.memory_info().rss / 1e6)
    return [*found, process.num_threads()]


if __name__ == "__main__":
    minutes = (3, 6) if arguments(__doc__).parse_args().quick else (10, 60, 180)
    between = [sounds.room_noise(5), tones.tone(110, 3, rate=RATE)]
    night = np.concatenate([s for bpm in (90, 128, 174) for s in (sounds.drums(bpm, 40), *between)])
    blocks = itertools.cycle(night[: len(night) // BLOCK * BLOCK].astype("<f4").reshape(-1, BLOCK))
    table(
        ["Listener", *(f"MB after {minute} min" for minute in minutes), "Threads"],
        [
            [name, *weigh(make(), blocks, minutes)]
            for name, make in (("beatbus", ours), ("aubio", peer))
        ],
    )
