import json
import socket
import urllib.request

import jsonschema
import psutil
import pytest
import soundfile
from paho.mqtt.client import topic_matches_sub

from rigs import sounds
from rigs.brokers import RealBroker, free_port, wait_until
from rigs.client import Client
from rigs.data import ROOT
from rigs.microphone import Microphone
from rigs.payloads import BAD_PAYLOADS, TOPICS
from rigs.stage import beatbus
from rigs.up import Up

SERVICES = [
    "conductor",
    "audio",
    "tracker",
    "lights",
    "robot",
    "tuner",
    "recorder",
    "panel",
    "console",
]


def is_gone(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def assert_fits_the_published_schemas(heard):
    checked = set()
    for message in {each.topic: each for each in heard if each.payload}.values():
        (topic,) = (
            t for t in TOPICS if topic_matches_sub(t.name("main"), f"beatbus/main/{message.topic}")
        )
        if kind := topic.payload.type:
            schema = json.loads((ROOT / "docs" / "schemas" / f"{kind.__name__}.json").read_text())
            jsonschema.validate(message.value, schema)
            checked.add(kind.__name__)
    assert {"Beat", "Grid", "Onset", "Level", "Status"} <= checked


@pytest.mark.timeout(300)
def test_the_default_show_plays_the_demo_survives_crashes_and_leaves_nothing_behind(tmp_path):
    with Up(tmp_path, "--input", "demo") as up, Client(up.mqtt_port) as client:
        client.wait_online(*SERVICES)
        assert f"http://127.0.0.1:{up.web_port}/" in up.output
        with urllib.request.urlopen(f"http://127.0.0.1:{up.web_port}/") as page:
            assert b"beatbus" in page.read()
        client.wait("beat", lambda beat: beat["source"] == "mic", count=3, timeout=90)
        assert_fits_the_published_schemas(client.heard)
        listeners = [
            c for p in up.children().values() for c in p.net_connections() if c.status == "LISTEN"
        ]
        assert {each.laddr.ip for each in listeners} == {"127.0.0.1"}

        for crashed in ("audio+tracker+tuner", "broker"):
            client.forget()
            up.children()[crashed].kill()
            client.wait("status/tracker", lambda status: status["state"] == "online")
        client.wait_online(*SERVICES)
        client.wait("beat", count=3, timeout=90)

        children = up.children()
        assert set("+".join(children).split("+")) == {"broker", *SERVICES}
        assert up.interrupt() == 0
        assert all(map(is_gone, children.values()))


@pytest.mark.timeout(300)
def test_every_topic_takes_bad_payloads_and_the_beat_goes_on(tmp_path):
    filters = ["beat", "error", "status/+"]
    with Up(tmp_path, "--input", "demo") as up, Client(up.mqtt_port, filters=filters) as client:
        client.wait_online(*SERVICES)
        before = {name: child.pid for name, child in up.children().items()}
        for topic in TOPICS:
            for id in ("mic", "light") if "<" in topic.pattern else ("",):
                for payload in BAD_PAYLOADS:
                    client.publish(topic.name("main", id).removeprefix(client.prefix), payload)
        client.wait(
            "error", lambda error: isinstance(error, dict) and "send" in error.get("error", "")
        )
        client.publish("source/me/bpm/set", "200")
        client.wait(
            "beat", lambda beat: isinstance(beat, dict) and beat.get("source") == "me", count=5
        )
        assert {name: child.pid for name, child in up.children().items()} == before


def test_a_frozen_service_and_a_frozen_broker_are_replaced(tmp_path):
    with Up(tmp_path, "--input", "none") as up, Client(up.mqtt_port) as client:
        client.wait_online("conductor", "lights")
        client.wait("clock/nodes", count=2)  # by then each has given its first heartbeat
        frozen = {name: up.children()[name] for name in ("lights", "broker")}
        for process in frozen.values():
            process.suspend()
        wait_until(lambda: all(map(is_gone, frozen.values())), "both to be killed", 90)
        client.forget()
        client.wait_online("conductor", "lights")
        assert "conductor has hung" not in up.output


def test_a_microphone_gives_a_beat_and_a_whole_take(tmp_path):
    soundfile.write(tmp_path / "drums.wav", sounds.drums(120, 100), sounds.RATE)
    filters = ["bpm", "loudness", "recorder/state"]
    with (
        Microphone() as microphone,
        Up(tmp_path, env=microphone.env) as up,
        Client(up.mqtt_port, filters=filters) as client,
    ):
        microphone.play(tmp_path / "drums.wav")
        client.wait("bpm", lambda bpm: abs(bpm - 120) < 1, timeout=90)
        client.wait("loudness", lambda level: level["db"] > -60)
        client.wait("recorder/state")
        client.publish("recorder/command", "record")
        client.wait("recorder/state", lambda state: state["seconds"] >= 2)
    (take,) = tmp_path.rglob("takes/*.wav")
    sound, rate = soundfile.read(take)
    assert len(sound) >= 2 * rate and abs(sound).max() > 0.05


def test_a_node_waits_for_the_broker_and_does_not_outlive_a_killed_supervisor(tmp_path):
    broker = RealBroker(tmp_path / "broker")
    show = ROOT / "examples" / "two-machines.toml"
    with Up(tmp_path, show, "--node", "Stage-Left", "--broker", broker.url) as up:
        wait_until(lambda: "waiting for the broker" in up.output)
        with broker, Client(broker.port) as client:
            client.wait_online("lights-stage-left", "far")
            assert not client.values("status/near")
            children = up.children()
            assert list(children) == ["lights"]
            up.process.kill()
            up.process.wait()
            wait_until(lambda: is_gone(children["lights"]))
        assert up.output.count("waiting for the broker") == 1


def test_what_a_power_cut_left_of_the_broker_is_cleared_and_nothing_else(tmp_path):
    state, port = tmp_path / "state" / "beatbus" / "main", free_port()
    for name in (f"run-{port}-old", f"run-{port}0-of-another"):
        (state / name / "broker").mkdir(parents=True)
    with Up(tmp_path, "--input", "none", "--mqtt-port", port) as up:
        wait_until(lambda: "Ctrl-C" in up.output)
    assert [each.name for each in state.glob("run-*")] == [f"run-{port}0-of-another"]


@pytest.mark.parametrize("flag", ["--mqtt-port", "--web-port"])
def test_a_taken_port_gets_the_mend(flag):
    ports = {"--mqtt-port": free_port(), "--web-port": free_port()}
    with socket.create_server(("127.0.0.1", ports[flag])):
        ran = beatbus("up", *(f"{name}={port}" for name, port in ports.items()))
    assert ran.returncode == 2
    assert f"port {ports[flag]} is already in use" in ran.stderr
    assert flag in ran.stderr


def test_up_hands_its_standard_input_to_the_audio_service(tmp_path):
    soundfile.write(tmp_path / "clicks.wav", sounds.clicks(120, 60), sounds.RATE)
    with (
        (tmp_path / "clicks.wav").open("rb") as stream,
        Up(tmp_path, "--input", "-", stdin=stream) as up,
        Client(up.mqtt_port, filters=["bpm"]) as client,
    ):
        client.wait("bpm", lambda bpm: abs(bpm - 120) < 1)
