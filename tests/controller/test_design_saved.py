import json
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from h2_oracle import designed, h2_cost, paper_system
from random_cases import random_case

from hertzguard.controller.design import design_gain, load_design, save_design
from hertzguard.models import InputError, build_grid, load_case

SAMPLE = Path(__file__).with_name("design-format-1.json")


@pytest.fixture(autouse=True)
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("HERTZGUARD_CACHE", str(tmp_path / "cache"))
    return tmp_path / "cache" / "designs"


def content(design):
    points = [(p.gamma, p.h2_cost, p.stable_when_sampled, p.gain.tobytes()) for p in design.path]
    return design.names, design.method, design.gamma, design.h2_cost, design.dense_cost, design.links, points


def designs_anew(changes=()):
    case, calls = load_case(random_case(1, 3), {"design.points": 2, **dict(changes)}), []
    design = design_gain(case, build_grid(case), lambda *call: calls.append(call))
    return bool(calls), content(design)


def test_a_design_survives_a_file_to_the_last_bit(tmp_path):
    data = random_case(0, 3)
    data["source"][0]["name"] = 'Süd "1" <b>'
    design = designed(data, points=4)[1]
    save_design(design, tmp_path / "design.json")
    loaded = load_design(tmp_path / "design.json")
    assert content(loaded) == content(design)
    assert loaded.gain.tobytes() == design.gain.tobytes()
    assert content(designed(data, file=str(tmp_path / "design.json"))[1]) == content(design)


def test_no_design_survives_a_file(tmp_path):
    save_design(designed(method="none")[1], tmp_path / "design.json")
    design = designed(file=str(tmp_path / "design.json"))[1]
    assert (design.method, design.gain.shape, design.nonzeros) == ("none", (4, 8), 0)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_format_1_stays_readable(tmp_path, encoding):
    (tmp_path / "design.json").write_text(SAMPLE.read_text(), encoding=encoding, newline="\r\n")
    grid, design = designed(file=str(tmp_path / "design.json"))
    assert (design.nonzeros, design.links, len(design.path)) == (11, ((0, 1), (0, 2), (0, 3)), 2)
    assert (design.h2_cost, h2_cost(paper_system(grid), design.gain)) == pytest.approx(
        [15.41915] * 2, abs=5e-6
    )


def test_a_saved_gain_is_costed_on_the_grid_that_it_meets():
    case = load_case("four-bus", {"design.file": str(SAMPLE), "source.1.inertia": 0.8})
    grid = build_grid(case)
    design = design_gain(case, grid)
    assert np.array_equal(design.gain, load_design(SAMPLE).gain)
    assert design.h2_cost == pytest.approx(h2_cost(paper_system(grid), design.gain))
    assert [point.h2_cost for point in design.path] == [design.h2_cost]


@pytest.mark.parametrize(
    ("changes", "complaint"),
    [
        ({"source.2.name": "pv"}, 'another grid, with "inverter2" where the case has "pv"'),
        ({"source.2.controllable": False}, '"inverter2", which cannot be controlled'),
        ({"design.forbid": [{"to": "inverter3"}]}, 'link from "generator1" to "inverter3"'),
        ({"design.require": [{"to": "generator1"}]}, "lacks the required link"),
        ({"design.max_links": 2}, "more than max_links"),
        ({"design.max_loss_percent": 2}, r"loses 4\.02%"),
        ({"simulation.sample_s": 0.5}, "longest period that works"),
        ({"design.file": "absent.json"}, "design.file: .*absent.json: cannot read"),
    ],
)
def test_a_saved_design_is_checked_against_the_case(changes, complaint):
    case = load_case("four-bus", {"design.file": str(SAMPLE)} | changes)
    with pytest.raises(InputError, match=complaint):
        design_gain(case, build_grid(case))


@pytest.mark.parametrize(
    ("change", "complaint"),
    [
        ({"format": 2}, "need an upgrade"),
        ({"gain": [[0, 8, 1.0]]}, "outside the 4 × 8 gain"),
        ({"gain": [[-1, 0, 1.0]]}, "gain.0.0"),
        ({"gain": [[0, 0, 1.0], [0, 0, 2.0]]}, "twice"),
        ({"gain": [[0, 0, float("nan")]]}, "finite"),
        ({"gain": [[0, 0, -1.0]]}, "the gain is unstable"),
        ({"method": "none"}, "yet it holds a gain"),
        ({"names": ["a"] * 501}, "past the limit"),
        ("[1, 2]", "not a saved design"),
        ('{"format": 1, "gain": [', "not valid JSON"),
    ],
)
def test_a_damaged_file_is_refused(tmp_path, change, complaint):
    text = change if isinstance(change, str) else json.dumps(json.loads(SAMPLE.read_text()) | change)
    (tmp_path / "design.json").write_text(text)
    with pytest.raises(InputError, match=complaint):
        designed(file=str(tmp_path / "design.json"))


def test_the_cache_serves_the_same_problem_and_no_other():
    first = designs_anew()
    assert first[0]
    assert designs_anew({"safety.barrier": "sine", "simulation.stop_s": 2}) == (False, first[1])
    for key, value in [
        ("design.gamma", 0.2),
        ("design.weight", [{"effort": 2}]),
        ("line.1.x_pu", 0.3),
        ("source.1.name", "other"),
        ("source.1.controllable", False),
        ("simulation.sample_s", 0.002),
    ]:
        assert designs_anew({key: value})[0]


@pytest.mark.parametrize("damage", [lambda b: b[:-40], lambda b: b"", lambda b: b.replace(b", 0.", b", 1.")])
def test_a_damaged_cache_file_is_made_again(cache, damage):
    first = designs_anew()
    (file,) = cache.iterdir()
    file.write_bytes(damage(file.read_bytes()))
    assert designs_anew() == first
    assert designs_anew() == (False, first[1])


def test_racing_writers_leave_one_sound_file(cache):
    with ThreadPoolExecutor(4) as pool:
        results = [result[1] for result in pool.map(designs_anew, [()] * 4)]
    assert len(list(cache.iterdir())) == 1
    assert results == [designs_anew()[1]] * 4


def test_a_cache_that_cannot_be_written_only_costs_time(cache):
    cache.parent.write_text("a file where the folder should be")
    assert designs_anew() == designs_anew() == (True, designs_anew()[1])
