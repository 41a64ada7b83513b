"""What the assembler says that its events wait for, and what `status` makes of that."""

import json
import math
import re
from dataclasses import replace

import numpy as np
import pytest

from limbstream.cli.reports.status import print_json, print_overview
from limbstream.core.exceptions import InputError
from limbstream.core.fleet.holds import Role, Span
from limbstream.core.geometry.expected import ExpectedSettings
from limbstream.core.observation import Attitude, ClockSeries
from limbstream.stream.assembly.settings import AssemblySettings
from limbstream.stream.selection import Wanted
from limbstream.stream.splitter import split, split_track
from limbstream.stream.status.satellites import overview
from limbstream.stream.status.story import story
from limbstream.stream.status.survey import Survey
from tests.stream_samples import EPOCH, NOON, Driver, orbit, track

RECEIVER, TRANSMITTER = (split(orbit(name), NOON) for name in ("LEO1", "G01"))
PACKETS, NAME = split(track(), NOON), "LEO1-G01-20240615T120000"


def waits(driver):
    return [(one.inputs, one.has_gone_out) for one in driver.assembler.waiting()]


@pytest.mark.parametrize(
    ("early", "late", "lacking"),
    [(TRANSMITTER, RECEIVER, "receiver_orbit"), (RECEIVER, TRANSMITTER, "transmitter_orbit")],
)
def test_a_wait_names_the_orbit_that_lacks_until_it_comes(early, late, lacking):
    driver = Driver()
    driver.give(early + PACKETS[:-1])
    assert waits(driver) == [(("tracking",), False)]
    driver.give(PACKETS[-1:], at=1)
    assert waits(driver) == [((lacking,), False)]
    assert driver.until(400)
    assert waits(driver) == [((lacking,), True)]
    driver.restart(early)
    driver.until(410)
    assert (waits(driver), list(driver.assembler.last_packets)) == ([((lacking,), True)], ["LEO1"])
    assert driver.settle(late, at=500)
    assert waits(driver) == []


def test_a_continuous_track_waits_for_the_orbit_in_which_its_events_will_be_found():
    driver = Driver()
    driver.give(TRANSMITTER + split_track(track(), NOON, continuous=True))
    assert waits(driver) == [(("receiver_orbit",), False)]
    driver.give(RECEIVER, at=10)
    driver.until(100)
    assert waits(driver) == []


def surveyed(messages):
    survey = Survey.begin(NOON - 3 * 3600, NOON + 600, AssemblySettings(), {})
    for message in messages:
        survey.add_input(message, NOON)
    survey.advance(survey.now)
    return survey


def test_status_blames_the_workers_for_a_whole_event_without_a_record():
    survey = surveyed(RECEIVER + TRANSMITTER + split(replace(orbit("LEO1"), satellite="MUTE"), NOON) + PACKETS)
    sending, mute = overview(survey, ExpectedSettings()).satellites
    assert [(wait.id, wait.waits_for) for wait in sending.waiting] == [(NAME, ("worker",))]
    assert (sending.silent, sending.orbit_until.timestamp(), sending.attitude_until) == (False, NOON + 400, None)
    assert (mute.receiver, mute.silent, mute.last_packet) == ("MUTE", True, None)


def test_status_shows_how_far_a_clock_and_an_attitude_reach(capsys):
    time = np.arange(0.0, 301, 10)
    clock = ClockSeries("LEO1", "rapid", EPOCH, time, np.zeros(len(time)))
    attitude = Attitude("LEO1", None, EPOCH, time[:13], np.tile([1.0, 0, 0, 0], (13, 1)))
    report = overview(surveyed(RECEIVER + split(clock, NOON) + split(attitude, NOON)), ExpectedSettings())
    (satellite,) = report.satellites
    assert (satellite.clock_until.timestamp(), satellite.attitude_until.timestamp()) == (NOON + 300, NOON + 120)
    print_overview(report)
    assert re.search(r"Clock ends +Attitude ends.* 5 min ago +8 min ago", capsys.readouterr().out, re.DOTALL)


def test_the_story_shows_a_lost_packet_and_refuses_an_unknown_id():
    survey = surveyed(RECEIVER + TRANSMITTER + PACKETS[:3] + PACKETS[4:])
    told = story(survey, Wanted("LEO1"))
    assert (told.id, [(one.count, one.whole) for one in told.tracks]) == (NAME, [(len(PACKETS) - 1, False)])
    with pytest.raises(InputError, match="give the whole id"):
        story(survey, Wanted("LEO2"))


def test_status_shows_the_holds_that_still_matter(capsys):
    survey = surveyed(RECEIVER + TRANSMITTER + PACKETS)
    survey.holds = [
        Span(Role.RECEIVER, "LEO1", NOON, math.inf, "a manoeuvre\x1b[2J"),
        Span(Role.TRANSMITTER, "G01", -math.inf, NOON - 86400, "long ago"),
    ]
    print_overview(report := overview(survey, ExpectedSettings()))
    table = capsys.readouterr().out
    assert re.search(r"^LEO1 +held ", table, re.MULTILINE)
    assert ("a manoeuvre" in table, "\x1b" in table, "long ago" in table) == (True, False, False)
    print_json(report)
    (hold,) = json.loads(capsys.readouterr().out)["holds"]
    assert (hold["start"], hold["end"], hold["by"]) == ("2024-06-15T12:00:00+00:00", None, "hand")
