import random
from itertools import pairwise

import pytest

from beatbus.topics import Cue
from rigs.rehearsal import START, Rehearsal, off_beat, steady
from rigs.servos import MaestroModel

DRUMMER = '[robots.it]\ndriver = "maestro"\nport = "x"\n'


def drum(bpm, toml=DRUMMER, seconds=20):
    it = Rehearsal(toml, MaestroModel())
    it.grid = steady(bpm)
    return it.run(seconds)


def beats_struck(it, limb):
    return [each.beat for each in it.landings if each.moves[0].joint == limb and each.beat >= 0]


@pytest.mark.parametrize("bpm", [20, 60, 97, 120, 150, 180, 240])
def test_the_original_drummer_lands_on_every_beat_and_on_random_half_beats(bpm):
    it = drum(bpm, seconds=60 * 40 / bpm)
    servos = it.model.servos
    right, left = servos[1].arrivals(1775), servos[3].arrivals(2150)
    assert max(abs(off_beat(it.grid, time)) for time in right) < 0.001
    assert max(abs(off_beat(it.grid, time, 2)) for time in left) < 0.001
    assert {round((b - a) / it.grid.period, 2) for a, b in pairwise(right)} == {1}
    assert len(right) >= 36
    assert len({round(b - a, 2) for a, b in pairwise(left)}) > 2
    extremes = {channel: servo.extremes for channel, servo in servos.items()}
    assert extremes == {0: (1600, 1600), 1: (1775, 1950), 2: (1200, 1200), 3: (1900, 2150)}
    assert it.model.errors == 0
    assert (it.faults, it.robot.driver.note) == ([], "")


@pytest.mark.parametrize(("bpm", "lift", "beats"), [(120, 175, 1), (200, 135, 1), (400, 60, 1)])
def test_a_stroke_that_cannot_fit_is_shortened(bpm, lift, beats):
    it = drum(bpm)
    falls = [goal for goal in it.model.servos[1].goals if goal.target == 1775][2:]
    assert {round(goal.origin - 1775) for goal in falls} == {lift}
    assert {b - a for a, b in pairwise(beats_struck(it, "right"))} == {beats}


def test_a_stroke_that_would_be_too_short_goes_to_half_time():
    it = drum(200, DRUMMER + '[robots.it.limbs.right]\ndown = 1400\npattern = "eighths"')
    assert beats_struck(it, "right")[:4] == [0, 2, 4, 6]


def test_any_number_of_limbs_play_their_patterns():
    patterns = {"backbeat": [1, 3, 5], "offbeats": [0.5, 1.5, 2.5], "x. .. .x": [0, 2.5, 3]}
    toml = DRUMMER + "".join(
        f'[robots.it.limbs.l{i}]\nchannel = {i}\nup = 1500\ndown = 1600\npattern = "{pattern}"\n'
        for i, pattern in enumerate(patterns)
    )
    it = drum(100, toml)
    assert [beats_struck(it, f"l{i}")[:3] for i in range(3)] == list(patterns.values())


def test_a_scene_sets_patterns_and_a_mirrored_drummer_swaps_arms():
    toml = '[robots.one]\n[robots.it]\n[scenes.s]\nformation = "mirror"\n' + "".join(
        f'robots.{name} = {{pattern = "downbeat", limbs.left = "backbeat"}}\n'
        for name in ("one", "it")
    )
    it = Rehearsal(toml)
    it.grid, it.cue = steady(120), Cue(scene="s", beat=0, time=START)
    it.run(8)
    assert (beats_struck(it, "left")[:2], beats_struck(it, "right")[:2]) == ([0, 4], [1, 3])


def test_a_wavering_grid_and_late_timers_neither_repeat_nor_skip_a_stroke():
    it, chance = Rehearsal(DRUMMER, MaestroModel()), random.Random(3)
    it.lateness = lambda: chance.uniform(0, 0.004)
    for _ in range(400):
        it.grid = steady(170).shifted(chance.uniform(-0.012, 0.012))
        it.run(0.1)
    assert {b - a for a, b in pairwise(beats_struck(it, "right"))} == {1}
    assert max(abs(off_beat(steady(170), t)) for t in it.model.servos[1].arrivals(1775)) < 0.025


@pytest.mark.parametrize("bpm", [60, 120, 170])
def test_a_jump_in_phase_at_any_moment_doubles_no_stroke(bpm):
    it, chance = drum(bpm, seconds=4), random.Random(bpm)
    for _ in range(150):
        it.grid = it.grid.shifted(chance.uniform(0, it.grid.period))
        it.run(chance.uniform(2, 3) * it.grid.period)
    gaps = [(b - a) / it.grid.period for a, b in pairwise(it.model.servos[1].arrivals(1775))]
    assert len(gaps) > 300
    assert min(gaps) > 0.5


def test_it_rests_raised_when_its_grid_expires():
    it = Rehearsal(DRUMMER, MaestroModel())
    it.grid = steady(180, valid_until=START + 6.1)
    right = it.run(12).model.servos[1]
    assert right.arrivals(1775)[-1] == pytest.approx(START + 6, abs=0.001)
    assert (right.position(it.now), it.model.servos[3].position(it.now)) == (1950, 1900)


def test_stop_freezes_a_falling_stick_and_start_resumes():
    it = drum(60, seconds=4.9)
    it.stopped = True
    assert it.run(5).model.servos[1].position(it.now) == pytest.approx(1875, abs=1)
    struck, it.stopped = len(it.landings), False
    assert len(it.run(5).landings) > struck + 3


def test_a_robot_that_starts_stopped_is_not_moved():
    it = Rehearsal(DRUMMER, MaestroModel())
    it.grid, it.stopped = steady(120), True
    assert it.run(5).model.servos == {}


def test_a_maestro_that_never_answers_is_played_with_a_hint_and_one_that_stops_is_a_fault():
    it = Rehearsal(DRUMMER, MaestroModel(answers=False))
    it.grid = steady(120)
    assert it.run(8).model.servos[1].arrivals(1775)
    assert it.fault is None
    assert "USB Dual Port" in it.robot.driver.note
    it.model.answers = True
    it.run(3).model.answers = False
    assert "stopped answering" in it.run(3).fault
    it.model.answers, it.model.errors = True, 0x04
    assert "0x0004" in it.run(2).fault
    assert it.run(8).fault is None
