"""The page keeps the lights' flash limit, however its frames arrive."""

import random
import time

import pytest

from rigs.brokers import wait_until
from rigs.lights import Seen, most_in_a_second, worst_flashing

pytestmark = pytest.mark.timeout(300)


def test_bunched_frames_do_not_get_past_the_flash_limit(show, page, moving):
    show.bus.publish("output/forged/state", {"kind": "light"})
    page.locator("[aria-label=forged] .window").scroll_into_view_if_needed()

    def strobe():
        for color in ("ffffff", "000000") * 5:
            show.bus.publish("light/forged/frame", {"time": 0, "width": 1, "pixels": color})
            time.sleep(0.04)
        return page.evaluate("spied.pictures.filter(([, [red]]) => red).length > 9")

    wait_until(strobe, "flashes")
    show.bus.publish("output/forged/state")
    drawn = [Seen(at, bytes(color)) for at, color in page.evaluate("spied.pictures")]
    assert 1 <= worst_flashing(drawn) <= 3


@pytest.mark.parametrize("seed", range(4))
def test_no_run_of_pictures_or_beats_flashes_over_three_times_a_second(shared_page, seed):
    chance, now, frames = random.Random(seed), 0.0, []
    for _ in range(600):
        now += chance.choice([0.001, 0.016, 0.05, 0.1])
        shades = chance.choices(["00", "20", "e0", "ff"], k=chance.choice([1, 2, 6]))
        frames.append((now, "".join(shades * (6 // len(shades)))))
    shown, flashed = shared_page.evaluate(
        """async (frames) => {
          const {Picture, beatLimit} = await import("/page/flash.js");
          const [picture, mayFlash] = [new Picture(), beatLimit()];
          const shown = [];
          let now = 0;
          for (const [i, [at, hex]] of frames.entries()) {
            now = Math.max(now, at);
            picture.offer(hex, 2);
            picture.paint(() => shown.push([(now += i % 5 ? 0 : 0.1), hex]), () => now);  // stalls
          }
          return [
            shown,
            frames.map(([at]) => at).filter((at, beat) => mayFlash({beat, bpm: 120}, at)),
          ];
        }""",
        frames,
    )
    assert worst_flashing([Seen(at, bytes.fromhex(pixels)) for at, pixels in shown]) == 3
    assert most_in_a_second(flashed) == 3
