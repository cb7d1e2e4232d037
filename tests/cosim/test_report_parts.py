"""The pieces that pages are made of: decimated traces, labels and numbers."""

import tracemalloc

import numpy as np
import pytest

from hertzguard.cosim.report.canvas import figure_style, label, new_figure
from hertzguard.cosim.report.page import number
from hertzguard.cosim.report.traces import BINS, binned
from hertzguard.models.rounding import rounded_down


@pytest.mark.parametrize("rows", [1, 2, BINS, BINS + 2, 3 * BINS + 1, 50_000])
def test_decimation_loses_no_extreme_and_moves_none_far(rows):
    random = np.random.default_rng(rows)
    time, last = np.arange(rows) * 0.01, random.normal(size=(rows, 3))
    low, high = last - random.exponential(size=last.shape), last + random.exponential(size=last.shape)
    low[0] = high[0] = last[0]
    envelope = binned(time, last, low, high)
    for column in range(3):
        x, y = envelope.line(column)
        assert len(x) <= 3 * (BINS + 1)
        assert (np.diff(x) >= 0).all()
        assert (y.min(), y.max()) == (low[:, column].min(), high[:, column].max())
        assert abs(x[y.argmax()] - time[high[:, column].argmax()]) <= time[-1] / BINS + 0.01
    assert (envelope.hull()[1].min(), envelope.hull()[2].max()) == (low.min(), high.max())


def test_a_monotonic_signal_is_drawn_as_itself_and_only_within_its_span():
    time = np.linspace(0, 10, 10_001)
    ramp = 2 * time[:, None]
    x, y = binned(time, ramp, ramp, ramp, (3.0, 4.0)).line(0)
    assert y == pytest.approx(2 * x)
    assert (x[0], x[-1]) == pytest.approx((3, 4), abs=1.1e-3)


def test_decimation_does_not_copy_the_run():
    time, values = np.arange(500_000.0), np.zeros((4, 500_000)).T
    tracemalloc.start()
    binned(time, values, values, values)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < values.nbytes / 10


@pytest.mark.filterwarnings("error")
def test_labels_are_drawn_as_text_and_stay_in_a_legend():
    names = ["$x^2$", "_a", r"$\frac{$", "\U0010fffd", "a" * 100 + "7"]
    with figure_style():
        figure = new_figure()
        axes = figure.subplots()
        for name in names:
            axes.plot([0, 1], label=label(name, "source 4"))
        texts = axes.legend().get_texts()
        plain, mathematics = axes.text(0, 0, "$x^2$", parse_math=False, size=8.5), axes.text(0, 0, "$x^2$")
        figure.draw_without_rendering()
        assert texts[0].get_window_extent().width == pytest.approx(plain.get_window_extent().width)
        assert texts[0].get_window_extent().width > 1.5 * mathematics.get_window_extent().width
    assert len(texts) == len(names)
    assert texts[3].get_text() == "source 4"
    assert texts[4].get_text().endswith("7")
    assert len(texts[4].get_text()) < 25


@pytest.mark.parametrize(
    ("given", "shown"),
    [
        (-0.0, "0"),
        (-0.123456, "−0.123"),
        (1.5e-7, "1.5e−7"),
        (12345.6, "12,346"),
        (2e30, "2e30"),
        (np.int64(3000), "3,000"),
        (np.True_, "yes"),
        (np.nan, "–"),
        (None, "–"),
        ("a-b", "a-b"),
    ],
)
def test_numbers_read_well(given, shown):
    assert number(given) == shown


def test_a_limit_is_never_rounded_up():
    assert [rounded_down(limit) for limit in (0.18999, 0.29, 1999.0, 1.0, 0.0)] == [0.189, 0.29, 1990, 1, 0]
