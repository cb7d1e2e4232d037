import pickle
from pathlib import Path

import numpy as np
import pytest

from hertzguard.models import InputError, build_grid, change_case, load_case
from hertzguard.models.casefile import case_path
from hertzguard.models.start import initial_state

FOUR_BUS = case_path("four-bus").read_text()


def test_a_case_of_format_1_opens_whole():
    case = load_case(Path(__file__).with_name("format-1.toml"))
    grid = build_grid(case)
    assert grid.names == ("diesel", "battery")
    assert (*grid.inertia, *grid.damping) == pytest.approx((0.4, 0.5 / 2.43, 0.8, 1 / 2.43))
    assert (case.safety.eta, case.design.gamma, case.event[0].pu) == (10, 0.1, 0.3)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("barrier =", "barier =", 'safety.barier is not a known key; did you mean "barrier"'),
        ("disturbance_pu", "disturbance_kw", "convert the value, and give it as disturbance_pu"),
        ('flow = "sine"', "nominal_hz = 50", "belongs at the top of the file"),
        ('flow = "sine"', 'file = "C:\\Users\\grid.raw"', "forward slashes"),
        ("[safety]", "[saftey]", 'saftey is not a known key; did you mean "safety"'),
        ("inertia = 0.4", "inertia = nan", 'source "generator1": inertia is nan; it must be a finite number'),
        ("inertia = 0.4", "inertia = -0.4", 'source "generator1": inertia is -0.4; it must be positive'),
        ("inertia = 0.4", "inertia = true", "inertia is True; it must be a number"),
        ("inertia = 0.4", "inertia = 0,4", r"not a valid TOML case file: .*line \d+"),
        ("stop_s = 10", "stop_s = inf", "simulation.stop_s is inf; it must be a finite number"),
        ("stop_s = 10", "stop_s = 1e9", "the limit is 100,000,000"),
        ('barrier = "measured"', 'barrier = "cbf"', 'it must be "none", "linear", "sine" or "measured"'),
        ("[-0.5, 0.5]", "[59.5, 60.5]", "deviations below and above nominal"),
        ("format = 1", "format = 2", "format is 2; this release reads format 1"),
        ('"generator1"', '"a\\u0000b"', "control character"),
        ("seed = 0", 'seed = 0\n[[event]]\nkind = "trip_line"', 'event 1: kind .* did you mean "trip-line"'),
        ("seed = 0", 'seed = 0\n[[event]]\nkind = "load"\nbus = 1\npuu = 1', 'puu .* did you mean "pu"'),
    ],
)
def test_a_mistake_is_named_with_its_file_field_and_mend(tmp_path, old, new, message):
    (tmp_path / "island.toml").write_text(FOUR_BUS.replace(old, new, 1))
    with pytest.raises(InputError, match=f"island.toml: .*{message}"):
        load_case(tmp_path / "island.toml")


def test_set_reaches_sections_and_entries_and_takes_keys_out():
    texts = ["safety.barrier=sine", "safety.band_hz=[-1, 2]", "source.inverter3.filter_s=0.1"]
    case = load_case("four-bus", [*texts, "source.*.p_max_pu=2", "line.3.x_pu=0.5", "safety.disturbance_pu="])
    assert (case.safety.barrier, case.safety.band_hz, case.safety.disturbance_pu) == ("sine", (-1, 2), None)
    assert [source.filter_s for source in case.source] == [None, 0.5, 0.1, 0.5]
    assert [source.p_max_pu for source in case.source] == [2] * 4
    assert case.line[2].x_pu == 0.5


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("safety.barier=", 'did you mean "barrier"'),
        ("barrier", "section.key=value"),
        ("source.inverter9.filter_s=1", 'no entry "inverter9"'),
        ("source.filter_s=1", "name a key of the entry too"),
        ("name.first=1", "has no keys"),
        ("event.1.pu=1", 'no entry "1"'),
    ],
)
def test_a_bad_set_is_explained(text, message):
    with pytest.raises(InputError, match=message):
        load_case("four-bus", [text])


def test_a_changed_case_keeps_its_other_keys_and_its_files(tmp_path):
    (tmp_path / "a.toml").write_text(
        FOUR_BUS + '\n[[event]]\nkind = "load-profile"\nbus = 1\nfile = "p.csv"\n'
    )
    case = load_case(tmp_path / "a.toml")
    changed = change_case(case, {"simulation.initial_df": np.full(4, 0.1)})
    assert changed.event[0].file == tmp_path / "p.csv"
    assert change_case(changed, {"simulation.initial_df": None}) == case == pickle.loads(pickle.dumps(case))


def test_an_unknown_case_suggests_a_bundled_one():
    with pytest.raises(InputError, match='did you mean "four-bus"'):
        load_case("fourbus")


def test_starts_are_seeded_and_drawn_as_the_paper_draws_them():
    def start(**settings):
        case = load_case("four-bus", {f"simulation.{key}": value for key, value in settings.items()})
        return np.array(initial_state(case, grid))

    grid = build_grid(load_case("four-bus"))
    theta, df = np.hstack([start(seed=seed) for seed in range(100)])
    assert (theta.min(), theta.max(), df.min(), df.max()) == pytest.approx(
        (0, np.pi / 2, -0.5, 0.5), abs=0.03
    )
    assert np.array_equal(start(seed=7), start(seed=7))
    assert set(np.abs(start(start="hostile")[1])) == {0.5}
    with pytest.raises(InputError, match="initial_df has 3 values; give one for each of the 4"):
        start(initial_df=[0, 0, 0])


def test_set_reaches_a_swept_key_of_an_entry():
    case = load_case("four-bus", ["campaign.sweep.source.2.filter_s=[0.1, 0.2]"])
    assert list(case.campaign.sweep["source.2.filter_s"]) == [0.1, 0.2]
