"""Effects: pure functions of the beat, the level and a colour, so that all machines agree."""

import colorsys
import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.typing import NDArray

from beatbus.grid import Beat

Rgb = tuple[int, int, int]
Shape = tuple[int, int]
Paint = NDArray[np.float64]
"""Red, green and blue from 0 to 255: a row for each pixel, or one row for all of them."""

DIAMOND_LIT = 0.1
_UPPER_HALF = ("PPPPPPPP", "PPPXXPPP", "PPX22XPP", "PX2XX2XP")
_DIAMOND = np.array(
    [["PX2".index(cell) for cell in row] for row in (*_UPPER_HALF, *reversed(_UPPER_HALF))]
)
_UNHEARD_POWER = 0.15
_FULL = 0.04
"""Seconds at full colour: over a frame, so that one lost packet does not dim the beat."""


@dataclass(frozen=True, slots=True)
class Accent:
    """A beat that the lights mark, which stands for `stride` beats."""

    beat: Beat
    stride: int = 1
    power: float | None = None
    """The level as it began; None where no input is heard."""

    @property
    def span(self) -> float:
        return self.beat.period * self.stride

    @property
    def number(self) -> int:
        return self.beat.beat // self.stride

    @property
    def bar(self) -> int:
        beat = self.beat
        return (beat.beat - max(0, beat.bar_position - 1)) // beat.beats_per_bar


@dataclass(frozen=True, slots=True)
class Moment:
    """All that an effect may know. `age` is the seconds since the accent."""

    accent: Accent
    age: float
    level: float | None
    color: Rgb
    shape: Shape

    def fade(self, length: float) -> float:
        """1 on the beat and 0 after `length`, squared so that it looks even."""
        if self.age <= _FULL:
            return 1.0
        return 0.0 if self.age >= length else ((length - self.age) / (length - _FULL)) ** 2


def moves_for(effect: str, accent: Accent) -> float:
    """Seconds after an accent from which an effect stands still, as far as that is known."""
    if effect == "flash":
        return min(0.3, accent.span / 2)
    return DIAMOND_LIT if effect == "diamond" else math.inf


def plain(color: Rgb | tuple[float, float, float], strength: float) -> Paint:
    return np.array([[color[0] * strength, color[1] * strength, color[2] * strength]])


def flash(at: Moment) -> Paint:
    """Full colour on the beat, and dark by half-way to the next."""
    return plain(at.color, at.fade(moves_for("flash", at.accent)))


def pulse(at: Moment) -> Paint:
    """Full colour on the beat, sinking to a glow through the whole of it."""
    return plain(at.color, 0.1 + 0.9 * at.fade(at.accent.span))


def chase(at: Moment) -> Paint:
    """One part of the light for each beat of the bar, in turn."""
    beat = at.accent.beat
    parts = min(beat.beats_per_bar if beat.beats_per_bar > 1 else 4, max(at.shape))
    in_step = beat.bar_position and at.accent.stride == 1 and parts == beat.beats_per_bar
    step = beat.bar_position - 1 if in_step else at.accent.number % parts
    return _part(at.shape, parts, step) * pulse(at)


def bars(at: Moment) -> Paint:
    """A pulse whose hue turns a quarter each bar; every fourth bar has the chosen colour."""
    turn = at.accent.bar % 4 / 4
    hue, saturation, value = colorsys.rgb_to_hsv(*at.color)
    color = colorsys.hsv_to_rgb(hue + turn, max(saturation, 0.6), value) if turn else at.color
    return plain(color, 0.3 + 0.7 * at.fade(at.accent.span))


def level(at: Moment) -> Paint:
    """A meter: along a strip, up a matrix. It bounces with the beat where no input is heard."""
    rows, columns = at.shape
    reading = at.fade(at.accent.span) if at.level is None else at.level
    steps = rows if rows > 1 else columns
    return np.clip(reading * steps - _rungs(at.shape), 0, 1) * plain(at.color, 1)


def diamond(at: Moment) -> Paint:
    """The 8x8 pattern of Balliet and Palmer's music visualiser, stretched to the light's shape."""
    lit = at.age < DIAMOND_LIT
    return draw_diamond(at.shape, at.color, diamond_power(at.accent), lit, at.accent.number)


def diamond_power(accent: Accent) -> float:
    """Read once a beat: a ground that followed every note would use up the flashes allowed."""
    return _UNHEARD_POWER if accent.power is None else accent.power


def draw_diamond(shape: Shape, color: Rgb, power: float, lit: bool, number: int) -> Paint:
    red, green, blue = color
    inks = np.zeros((3, 3))
    inks[0] = red * power, green * power, blue * power
    if lit:
        inks[1] = 255 - red, 255 - green, 255 - blue
        inks[2] = (green, blue, red) if number % 2 else (blue, red, green)
    return inks[_diamond_cells(shape)]


def nearest(size: int, count: int) -> NDArray[np.intp]:
    """For each of `count` cells laid over `size` others, the one under its middle."""
    return (2 * np.arange(count) + 1) * size // (2 * count)


@cache
def _diamond_cells(shape: Shape) -> NDArray[np.intp]:
    return _DIAMOND[np.ix_(nearest(8, shape[0]), nearest(8, shape[1]))].ravel()


@cache
def _part(shape: Shape, parts: int, step: int) -> NDArray[np.bool_]:
    """Parts lie along the longer side."""
    side = int(shape[1] >= shape[0])
    lit: NDArray[np.bool_] = np.indices(shape)[side] * parts // shape[side] == step
    return lit.reshape(-1, 1)


@cache
def _rungs(shape: Shape) -> Paint:
    row, column = np.indices(shape, dtype=np.float64)
    rungs: Paint = shape[0] - 1 - row if shape[0] > 1 else column
    return rungs.reshape(-1, 1)


EFFECTS: dict[str, Callable[[Moment], Paint]] = {
    effect.__name__: effect for effect in (flash, pulse, chase, bars, level, diamond)
}
