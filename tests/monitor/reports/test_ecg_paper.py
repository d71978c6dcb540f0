from xml.etree import ElementTree

import numpy as np
import pytest

from monitor.reports.ecg_paper import Mark, ecg_strip

T_S = np.arange(2500) / 250


def drawn_mm(svg):
    """Each line of the trace, as points in millimetres."""
    root = ElementTree.fromstring(svg)
    assert root.get("width") == root.get("viewBox").split()[2] + "mm"
    group = root.find("{*}g")
    scale = float(group.get("transform").strip("scale()"))
    lines = group[0].get("d").split("M0 0m")[1:]
    return [np.array(line.split(), int).reshape(-1, 2).cumsum(axis=0) * scale for line in lines]


def test_a_millivolt_for_a_second_is_10_by_25_mm_and_points_up():
    (line,) = drawn_mm(ecg_strip(T_S, 1000.0 * ((T_S >= 3) & (T_S <= 4)) + 7000, 250, 1))
    top = line[line[:, 1] < line[0, 1]]
    assert line[0, 1] - top[:, 1] == pytest.approx(10)
    assert top[[0, -1], 0] - line[0, 0] == pytest.approx([50, 75])


def test_the_line_breaks_at_a_gap():
    t_s = np.delete(T_S, slice(500, 750))
    before, after = drawn_mm(ecg_strip(t_s, np.zeros(len(t_s)), 250, 0))
    assert after[0, 0] - before[-1, 0] == pytest.approx(25.1)


def test_a_trace_too_tall_is_cut_off_and_says_so():
    svg = ecg_strip(T_S, 20_000 * np.sin(T_S), 250, 0)
    assert "cut off" in svg and np.ptp(drawn_mm(svg)[0][:, 1]) == pytest.approx(70)


def test_text_stays_text():
    svg = ecg_strip(T_S, T_S, 250, 0, "<script>", [Mark(2, "a & b"), Mark(9, "later")])
    texts = [one.text for one in ElementTree.fromstring(svg).findall("{*}text")]
    assert texts == ["<script>", "25 mm/s, 10 mm/mV", "a & b"]
