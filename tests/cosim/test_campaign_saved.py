"""Opening the results of a campaign: those of the first release, and damaged ones."""

import shutil
from pathlib import Path

import pytest

from hertzguard.cosim.campaign import load_campaign
from hertzguard.models import InputError

SAMPLE = Path(__file__).with_name("campaign-format-1")


def test_format_1_still_loads():
    campaign = load_campaign(SAMPLE)
    assert not campaign.safe
    assert list(campaign.frame.status) == ["safe", "unsafe", "failed"]
    assert list(campaign.frame["safety.barrier"]) == ["measured", "none", "wrong"]
    assert campaign.replay(2).startswith(
        "hertzguard run four-bus --set simulation.stop_s=0.2 --set safety.barrier=none"
    )


@pytest.mark.parametrize(
    ("file", "damage", "words"),
    [
        ("summary.json", lambda text: text.replace('"format": 1', '"format": 2'), "need an upgrade"),
        ("summary.json", lambda text: text[:200], "not valid JSON"),
        ("summary.json", lambda text: '{"format": 1, "safe": true}', "not the summary of a campaign"),
        ("summary.json", lambda text: text.replace("runs.csv", "../runs.csv"), "table is missing or damaged"),
        ("runs.csv", lambda text: "".join(text.splitlines(keepends=True)[:2]), "1 of the 3 runs"),
        ("runs.csv", lambda text: text.replace("nadir_hz,zenith_hz", "zenith_hz,nadir_hz"), "columns"),
        ("runs.csv", lambda text: text.replace("False", "perhaps"), "cannot read it"),
    ],
)
def test_damaged_results_are_refused(tmp_path, file, damage, words):
    shutil.copytree(SAMPLE, tmp_path, dirs_exist_ok=True)
    (tmp_path / file).write_text(damage((tmp_path / file).read_text(encoding="utf-8")), encoding="utf-8")
    with pytest.raises(InputError, match=words):
        _ = load_campaign(tmp_path).frame
