import math
from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from ship_deck_estimation.mru.sentences import MruReading, prdid, prdid_fixed, psxn, tss1

pynmea2 = pytest.importorskip("pynmea2")


def reading(roll_deg, pitch_deg, heave_m, heading_deg=math.nan, **others):
    roll, pitch, heading = map(math.radians, (roll_deg, pitch_deg, heading_deg))
    return MruReading(roll, pitch, heave_m, heading, **others)


def parsed(text):
    return [pynmea2.parse(line, check=True) for line in text.splitlines()]


def test_tss1_matches_a_published_sentence():
    # Bow down is a positive pitch by REP 103.
    # Its roll of 4.29° is the slope of the athwartship axis, which an Euler roll of 4.32° gives.
    given = reading(4.32, 6.80, -0.16, 0, horizontal_acceleration=1, vertical_acceleration=11.43)
    assert tss1(given) == ":1A4770 -0016H 0429 -0680\r\n"


def test_tss1_has_twos_complement_acceleration_and_lower_case_while_settling():
    given = reading(-3.25, -3.19, -0.03, vertical_acceleration=-54 * 0.000625, settled=False)
    assert tss1(given) == ":00FFCA -0003u-0324  0319\r\n"


def test_tss1s_roll_is_the_slope_of_the_athwartship_axis():
    port = Rotation.from_euler("xy", [25, 20], degrees=True).apply([0, 1, 0])
    assert int(tss1(reading(25, 20, 0))[14:19]) == round(100 * math.degrees(math.asin(port[2])))


def test_prdid_at_a_fixed_width_matches_a_published_sentence():
    assert prdid_fixed(reading(0.04, 0.19, 0, 158.32)) == "$PRDID,-000.19,+000.04,158.32\r\n"
    assert prdid_fixed(reading(-12.5, 0.001, 0)) == "$PRDID,+000.00,-012.50,000.00\r\n"


def test_without_heave_only_roll_and_pitch_go_out_as_valid():
    angles = reading(1, 2, math.nan)
    quality, motion = parsed(psxn(angles))
    assert (quality.hgt_qual, quality.rp_qual, motion.heave, motion.roll) == (2, 0, None, 1)
    assert tss1(angles) == ""


def test_psxn_matches_a_published_sentence():
    assert psxn(reading(0.05, -0.05, 0.0, 89.4)).endswith("\n$PSXN,23,0.05,0.05,89.40,0.00*0D\r\n")


@given(*[st.floats(-200, 200)] * 3, st.floats(-720, 720))
def test_an_independent_parser_reads_the_signs_as_documented(roll, pitch, heave, heading):
    sent = reading(roll, pitch, heave, heading, vertical_acceleration=heave)
    (short,), (_, long) = parsed(prdid(sent)), parsed(psxn(sent))
    assert [short.roll, short.pitch] == pytest.approx([roll, -pitch], abs=0.0051)
    assert [long.roll, long.pitch, long.heave] == pytest.approx([roll, -pitch, -heave], abs=0.0051)
    assert 0 <= short.heading == long.head < 360
    assert math.remainder(long.head - heading, 360) == pytest.approx(0, abs=0.0051)
    assert len(tss1(sent)) == 27


def test_the_heading_is_empty_unless_given():
    level = reading(0, 0, 0)
    assert parsed(prdid(level))[0].heading is None
    quality, motion = parsed(psxn(level))
    assert (motion.head, quality.head_qual, quality.rp_qual) == (None, 2, 0)
    assert parsed(psxn(replace(level, settled=False)))[0].rp_qual == 1


def test_without_a_reading_no_numbers_are_sent():
    assert tss1(None) == prdid(None) == prdid_fixed(None) == ""
    (quality,) = parsed(psxn(None))
    assert (quality.hgt_qual, quality.rp_qual) == (2, 2)
