"""The attack, and the case that replays it."""

import json

import pytest
from guarantee_trials import rest_proof
from lagged_grids import FEEDER_LAGS
from pages import Page

from hertzguard.controller import control_law
from hertzguard.cosim import guarantee, simulate
from hertzguard.cosim.attack.search import attack
from hertzguard.cosim.cli import main
from hertzguard.cosim.engine.setup import prepare
from hertzguard.cosim.simulation import run_setup
from hertzguard.cosim.told_barriers import peaks_when_told
from hertzguard.models import change_case, load_case

LONE = {
    "source": [{"name": "g", "bus": 1, "kind": "generator", "inertia": 0.4, "damping": 0.8}],
    "design": {"method": "none"},
    "safety": {"barrier": "none"},
    "simulation": {"sample_s": 0.01},
}


def attacked(case):
    setup = prepare(case)
    return attack(setup, rest_proof(setup))


@pytest.mark.slow
@pytest.mark.parametrize("lags", [FEEDER_LAGS, {}], ids=["lags", "no lags"])
def test_the_feeders_two_ends_are_close_and_the_replay_breaks_the_limit_on_the_fmu(tmp_path, capsys, lags):
    changes = [word for key, value in lags.items() for word in ("--set", f"{key}={value}")]
    assert main(["run", "feeder", *changes, "--set", "simulation.stop_s=2", "--out", str(tmp_path)]) == 0
    summary = json.loads((tmp_path / "summary.json").read_text(encoding="utf-8"))
    proved, breaking = summary["guaranteed_load_pu"], summary["breaking_load_pu"]
    assert 0.005 < proved < breaking <= 1.5 * proved
    assert f"±{breaking * 1e3:g} kW" in capsys.readouterr().out
    assert "hertzguard run attack.toml" in Page(tmp_path / "report.html").text

    replay = load_case(tmp_path / "attack.toml")
    ours, theirs = control_law(replay), control_law(load_case("feeder", lags))
    assert (ours.gain == theirs.gain).all()
    assert ours.barrier.margin == pytest.approx(theirs.barrier.margin)
    result = simulate(replay)
    assert result.metrics.highest_p_pu[1] > 2
    assert result.trace.time[result.trace.power[:, 1].argmax()] > 2
    data = replay.model_dump(by_alias=True, exclude_unset=True)
    weaker = [
        event | ({"pu": event["pu"] * proved / breaking} if "pu" in event else {}) for event in data["event"]
    ]
    assert simulate(change_case(replay, {"event": weaker})).metrics.highest_p_pu[1] < 2


@pytest.mark.parametrize("changes", [{}, {"communication.noise_hz": 1e-6}], ids=["native", "python"])
def test_the_attack_on_a_lone_generator_has_the_closed_form(changes):
    found = attacked(load_case(LONE, changes))
    assert 0.4 < found.load_pu < 0.42
    assert found.limit == 'the band at "g"'


def test_a_source_near_its_rated_current_bounds_both_ends():
    setup = prepare(load_case("feeder", FEEDER_LAGS | {"source.battery30.rating_kva": 615, "event": []}))
    proof = rest_proof(setup)
    found = attack(setup, proof)
    assert proof.reach.limit == found.limit == 'the rated current of "battery30"'
    assert 0 < proof.reach.load_pu < found.load_pu


def test_events_that_leave_a_limit_broken_need_no_load():
    assert attacked(load_case(LONE, {"event": [{"kind": "load", "bus": 1, "pu": 0.5}]})).load_pu == 0


def test_a_plant_with_no_stable_linear_model_is_attacked_with_a_step():
    # With no damping the frequency falls by load / M each second, for the 5 s that the step lasts.
    assert attacked(load_case(LONE, {"source.1.damping": 0})).load_pu == pytest.approx(
        0.5 * 0.4 / 5, rel=0.03
    )


@pytest.mark.slow
def test_a_plant_that_has_no_proof_is_attacked_all_the_same():
    found = attacked(load_case("microgrid", {"simulation.sample_s": 0.004}))
    # The diesel set has 0.8 p.u. to spare, and the loads are at five buses.
    assert 0 < found.load_pu < 0.8


def test_a_guarantee_is_read_back_from_the_cache_unless_the_case_changes(monkeypatch):
    def found(changes):
        setup = prepare(load_case(LONE, changes))
        return guarantee.find_guarantee(setup, run_setup(setup))

    first = found({})
    assert found({"source.1.damping": 0.4}).from_rest.load_pu < 0.6 * first.from_rest.load_pu
    monkeypatch.setattr(guarantee, "RestProof", None)
    assert found({}) == first


def test_told_of_the_islanding_the_modelled_barriers_do_no_harm():
    case = load_case("feeder", {"simulation.stop_s": 2})
    bare = simulate(change_case(case, {"safety.barrier": "none"})).peak_df_hz
    assert peaks_when_told(prepare(case)) == pytest.approx({"linear": bare, "sine": bare}, rel=0.02)
    assert not simulate(change_case(case, {"safety.barrier": "sine"})).safe
    assert simulate(change_case(case, {"safety.barrier": "sine", "safety.knows_breakers": True})).safe
