import numpy as np
import pytest
import soundfile
import soxr

from beatbus.topics import PcmBlock
from beatbus_services.tuner.live import LiveReader
from rigs import sounds, tones
from rigs.data import data
from rigs.tones import RATE, cents, tone

BLOCK = RATE // 50
BAND = soxr.resample(sounds.drums(120, 6), sounds.RATE, RATE) + tones.noise(1, 6)
ROOM = 0.01 * tones.noise(1, 4)


class Stream:
    def __init__(self):
        self.reader, self.count, self.awake = LiveReader(), 0, []

    def hear(self, sound):
        pitches = []
        for start in range(0, len(sound) - BLOCK + 1, BLOCK):
            samples = sound[start : start + BLOCK].astype("<f4").tobytes()
            pitches += self.reader.hear(PcmBlock(self.count, RATE, self.count / 50, samples))
            self.count += 1
            self.awake.append(not self.reader.dozing)
        return pitches


@pytest.mark.parametrize("sound", [BAND, ROOM, ROOM * 0, ROOM * np.nan], ids=range(4))
def test_it_dozes_while_nobody_plays_a_note(sound):
    stream = Stream()
    assert stream.hear(sound) == []
    assert not any(stream.awake[125:])


def test_a_pluck_wakes_it_in_time_for_the_first_reading():
    for index, path in enumerate(sorted(data("notes").glob("guitar-*.flac"))):
        sound, stream = soxr.resample(*soundfile.read(path, always_2d=True), RATE)[:, 0], Stream()
        stream.hear(ROOM / 10)
        assert stream.reader.dozing
        wait = tones.first_reading(sound, RATE, stream.hear, lead_in=0.3 + index / 1000)
        assert wait <= 0.15, path.name


@pytest.mark.parametrize("noise_db", [None, -12])
def test_a_quiet_note_straight_after_a_band_is_found_and_read_throughout(noise_db):
    stream = Stream()
    stream.hear(BAND)
    pitches = stream.hear(0.1 * tone(196, 5, noise_db=noise_db))
    assert 6 < pitches[0].time < 6.55
    assert np.diff([each.time for each in pitches]) == pytest.approx(0.025)
    assert pitches[-1].time > 10.9
    assert abs(cents([each.hz for each in pitches], 196)).max() < 3


def test_it_stays_awake_through_a_scale():
    stream, scale = Stream(), [220 * 2 ** (n / 12) for n in (0, 2, 4, 5, 7, 9, 11, 12) * 3]
    stream.hear(ROOM)
    pitches = stream.hear(np.concatenate([tone(hz, 0.3) for hz in scale]))
    assert all(stream.awake[200:])
    for index, hz in enumerate(scale):
        assert any(abs(cents(p.hz, hz)) < 1 for p in pitches if (p.time - 4) // 0.3 == index)
