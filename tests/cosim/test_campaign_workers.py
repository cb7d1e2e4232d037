"""Real processes and a real Dask cluster, some of which are killed."""

import os
import shutil
import socket
import subprocess
import sys
import threading
import time
import tracemalloc
from contextlib import suppress

import fmpy
import one_machine
import psutil
import pytest
from campaign_cases import HERTZGUARD, SHORT, journalled, write_ring
from foreign_fmu import SOURCE, binary_name, foreign_case, library, write_fmu

from hertzguard.controller.design import design_gain, save_design
from hertzguard.cosim import size
from hertzguard.cosim.campaign import load_campaign, run_campaign
from hertzguard.cosim.campaign.run import conduct
from hertzguard.cosim.processes import cluster
from hertzguard.cosim.processes.selection import pool_opener
from hertzguard.models import HertzguardError, InputError, build_grid, load_case

VARIED = {**SHORT, "campaign.load_pu": 0.3, "campaign.sweep": {"safety.barrier": ["none", "measured"]}}


def campaign_in(out, runs, changes=VARIED, case="four-bus", workers=None, scheduler=None, watch=None):
    """A campaign with no report. `watch` is told how many runs are done. Returns how many were reused."""
    pools = pool_opener(workers if workers or scheduler else 1, scheduler)

    def stages(name):
        return (lambda done, total: watch(done)) if watch and name.startswith("Running") else None

    return conduct(case, changes, runs, out, pools, stages, report=False)[1]


def tables(folder):
    return [(folder / name).read_bytes() for name in ("runs.csv", "envelope.csv")]


def once(after, action):
    """A watcher that acts the first time that so many runs are done."""

    def watch(done):
        if done >= after and not watch.at:
            watch.at = done
            action()

    watch.at = 0
    return watch


def interrupt():
    raise KeyboardInterrupt


def wait_until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def has_ended(process):
    with suppress(psutil.NoSuchProcess):
        return process.status() == psutil.STATUS_ZOMBIE
    return True


@pytest.fixture(scope="module")
def one_core(tmp_path_factory):
    folder = tmp_path_factory.mktemp("one-core")
    campaign_in(folder, 20)
    return tables(folder)


def test_a_killed_local_worker_loses_no_run(tmp_path, one_core):
    others = set(psutil.Process().children())
    kill = once(3, lambda: (set(psutil.Process().children()) - others).pop().kill())
    campaign_in(tmp_path, 20, workers=2, watch=kill)
    assert 0 < kill.at < 40
    assert tables(tmp_path) == one_core
    assert set(psutil.Process().children()) <= others


@pytest.mark.slow
def test_a_script_needs_no_main_guard_even_beside_other_threads(tmp_path):
    (tmp_path / "study.py").write_text(
        "import threading\n"
        "from hertzguard.cosim.campaign import run_campaign\n"
        "threading.Thread(target=threading.Event().wait, daemon=True).start()\n"
        f"print(run_campaign('four-bus', 2, changes={SHORT}, workers=1).summary['safe_runs'])\n"
    )
    (tmp_path / "scratch").mkdir()
    environment = os.environ | {"TMPDIR": str(tmp_path / "scratch")}
    assert subprocess.check_output([sys.executable, "study.py"], cwd=tmp_path, env=environment).split() == [
        b"2"
    ]
    assert not list((tmp_path / "scratch").iterdir())


@pytest.mark.slow
def test_an_fmu_that_crashes_fails_only_the_runs_in_which_it_does(tmp_path):
    crashing = SOURCE.read_text(encoding="utf-8").replace(
        "static int step(Plant *p, double time, double length) {",
        "static int step(Plant *p, double time, double length) { if (p->v[DEMAND] > 150) _Exit(70);",
    )
    crashing += "".join(
        f"API int {name}() {{ return 0; }}\n"
        for name in dir(fmpy.fmi2.FMU2Slave)
        if name.startswith("fmi2") and f"{name}(" not in crashing
    )
    (tmp_path / "plant.c").write_text(crashing, encoding="utf-8")
    compiler = [sys.executable, "-m", "ziglang", "cc", "-O2", "-s", "-shared", "-fPIC", "plant.c", "-lm"]
    subprocess.run([*compiler, "-o", "plant.so"], cwd=tmp_path, check=True, capture_output=True)
    fmu = write_fmu(tmp_path / "station.fmu", files={binary_name(): (tmp_path / "plant.so").read_bytes()})
    case = load_case(foreign_case(fmu), {"campaign.load_pu": 0.4, "simulation.stop_s": 0.02})
    frame = run_campaign(case, 12, workers=1).frame
    crashes = frame["load_pu[1]"] * 500 > 150
    assert 0 < crashes.sum() < 12
    assert list(frame.status) == ["failed" if crash else "safe" for crash in crashes]
    assert all("exit code 70 in the step from" in error for error in frame.error[crashes])


def test_an_interrupted_campaign_resumes_and_refuses_another_case(tmp_path, one_core):
    stop = once(7, interrupt)
    with pytest.raises(KeyboardInterrupt):
        campaign_in(tmp_path, 20, watch=stop)
    for change in (
        {"simulation.seed": 1},
        {"campaign.load_pu": 0.31},
        {"campaign.load_at_s": 0.1},
        {"design.gamma": 0},
    ):
        with pytest.raises(InputError, match="unfinished campaign"):
            campaign_in(tmp_path, 20, VARIED | change)
    assert campaign_in(tmp_path, 20) == stop.at
    assert tables(tmp_path) == one_core


def test_a_changed_file_is_another_case_and_a_moved_one_is_not(tmp_path):
    case, out = write_ring(tmp_path / "here"), tmp_path / "out"
    stop = once(1, interrupt)
    with pytest.raises(KeyboardInterrupt):
        campaign_in(out, 4, {}, case, watch=stop)
    for name, old, new in (("demand.csv", "0.05", "0.06"), ("ring.m", "3 1 3 1", "3 1 2 1")):
        (case.parent / name).write_text((case.parent / name).read_text().replace(old, new))
        with pytest.raises(InputError, match="unfinished campaign"):
            campaign_in(out, 4, {}, case)
        write_ring(case.parent)
    assert campaign_in(out, 4, {}, write_ring(tmp_path / "there")) == stop.at


def test_a_finished_campaign_grows_or_is_replaced_whole(tmp_path, one_core):
    campaign_in(tmp_path, 5)
    assert campaign_in(tmp_path, 20) == 10
    assert tables(tmp_path) == one_core
    with pytest.raises(KeyboardInterrupt):
        campaign_in(tmp_path, 9, SHORT, watch=once(1, interrupt))
    assert tables(tmp_path) == one_core
    campaign_in(tmp_path, 9, SHORT)
    assert len(load_campaign(tmp_path).frame) == journalled(tmp_path) == 9
    assert not list(tmp_path.glob("replay/design*"))


@pytest.mark.slow
def test_a_killed_campaign_resumes_from_a_half_written_journal(tmp_path):
    out, log = tmp_path / "out", tmp_path / "out/journal.sqlite-wal"
    command = [
        sys.executable,
        *HERTZGUARD,
        "campaign",
        "--runs=1000000",
        "--workers=2",
        "--set=simulation.stop_s=0.2",
    ]
    with subprocess.Popen([*command, "--out", out]) as process:
        try:
            wait_until(lambda: log.exists() and log.stat().st_size > 150_000)
            with pytest.raises(InputError, match="another campaign or sizing is running"):
                campaign_in(out, 2, SHORT)
            workers = psutil.Process(process.pid).children()
        finally:
            process.kill()
    assert len(workers) == 2
    wait_until(lambda: all(map(has_ended, workers)))
    os.truncate(log, log.stat().st_size - 1234)
    kept = journalled(shutil.copytree(out, tmp_path / "copy"))
    assert campaign_in(out, 2 * kept + 50, SHORT) == kept > 0
    campaign_in(tmp_path / "whole", 2 * kept + 50, SHORT)
    assert tables(out) == tables(tmp_path / "whole")


def test_a_damaged_journal_is_named(tmp_path):
    (tmp_path / "journal.sqlite").write_text("not a database, " * 100)
    with pytest.raises(InputError, match=r"journal\.sqlite: it is damaged"):
        campaign_in(tmp_path, 2)


def test_memory_does_not_grow_with_the_runs_still_to_do(tmp_path):
    campaign_in(tmp_path, 2)
    tracemalloc.start()
    try:
        with pytest.raises(KeyboardInterrupt):
            campaign_in(tmp_path, 50_000, watch=once(30, interrupt))
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 10_000_000


@pytest.fixture
def dask_cluster(tmp_path):
    """A scheduler on 127.0.0.1, and a function that adds a worker with a folder of its own."""
    distributed = pytest.importorskip("distributed")
    started = []

    def add_worker():
        home = tmp_path / f"node{len(started)}"
        home.mkdir()
        command = [sys.executable, "-m", "distributed.cli.dask_worker", scheduler.scheduler_address]
        command += ["--host=127.0.0.1", "--nthreads=1", "--no-nanny", "--no-dashboard", "--memory-limit=0"]
        command += ["--dashboard-address=127.0.0.1:0"]
        started.append(subprocess.Popen(command, cwd=home, env=os.environ | {"TMPDIR": str(home)}))
        wait_until(lambda: len(scheduler.scheduler.workers) == len(started))
        return started[-1]

    options = {
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "scheduler_kwargs": {"dashboard": False},
    }
    with distributed.LocalCluster(n_workers=0, scheduler_port=0, **options) as scheduler:
        yield scheduler, add_worker
        for worker in started:
            worker.kill()
            worker.wait()


@pytest.mark.slow
def test_a_dask_cluster_that_loses_a_worker_gives_the_table_of_one_core(tmp_path, dask_cluster):
    scheduler, add_worker = dask_cluster
    victim, _ = add_worker(), add_worker()
    case = write_ring(tmp_path / "user")
    save_design(design_gain(load_case(case), build_grid(load_case(case))), case.parent / "gain.json")
    changes = {"design.file": "gain.json", "campaign.inertia_percent": 10, "campaign.outages": "sources"}
    campaign_in(tmp_path / "local", 25, changes, case)

    def open_pool(runs):
        # From here on the workers could not read the user's files, even by their full paths.
        shutil.rmtree(case.parent)
        return cluster.ClusterPool(scheduler.scheduler_address)

    def busy():
        return len(scheduler.scheduler.workers) == 2 and all(
            w.processing for w in scheduler.scheduler.workers.values()
        )

    killed = []

    def watch(done, total):
        if 2 <= done < total and not killed and busy():
            killed.append(victim.kill())

    conduct(
        case,
        changes,
        25,
        tmp_path / "dask",
        open_pool,
        lambda name: watch if "Running" in name else None,
        False,
    )
    assert killed
    assert tables(tmp_path / "dask") == tables(tmp_path / "local")
    assert load_campaign(tmp_path / "dask").summary["failed_runs"] == 0

    # The survivor also takes a user's own FMU.
    library()
    own = load_case(foreign_case(write_fmu(tmp_path / "station.fmu")))
    campaign_in(tmp_path / "local", 3, {}, own)

    def without_the_fmu(runs):
        (tmp_path / "station.fmu").unlink()
        return cluster.ClusterPool(scheduler.scheduler_address)

    assert conduct(own, {}, 3, tmp_path / "dask", without_the_fmu, report=False)[0].safe
    assert tables(tmp_path / "dask") == tables(tmp_path / "local")


@pytest.mark.slow
def test_a_sizing_on_a_cluster_gives_the_answer_of_one_core(tmp_path, dask_cluster):
    scheduler, add_worker = dask_cluster
    add_worker()
    (tmp_path / "machine.toml").write_text(one_machine.TEXT)
    question = tmp_path / "machine.toml", "event.1.kw", 0, 600
    remote = size(*question, points=3, scheduler=scheduler.scheduler_address)
    assert remote.passes_at <= one_machine.largest_step_kw() <= remote.fails_at
    assert remote.summary["points"] == size(*question, points=3, workers=1).summary["points"]


@pytest.mark.slow
def test_a_cluster_without_workers_is_given_up(dask_cluster, monkeypatch):
    monkeypatch.setattr(cluster, "NO_WORKERS_S", 0.5)
    with pytest.raises(HertzguardError, match="no workers"):
        run_campaign("four-bus", 2, changes=SHORT, scheduler=dask_cluster[0].scheduler_address)


def test_a_scheduler_that_goes_away_is_reported(dask_cluster):
    scheduler, _ = dask_cluster
    closing = threading.Thread(
        target=lambda: (wait_until(lambda: scheduler.scheduler.tasks), scheduler.close())
    )
    closing.start()
    with pytest.raises(HertzguardError, match="no longer answers"):
        run_campaign("four-bus", 2, changes=SHORT, scheduler=scheduler.scheduler_address)
    closing.join()


@pytest.mark.slow
@pytest.mark.parametrize("listens", [False, True])
def test_an_unreachable_or_silent_scheduler_is_named(monkeypatch, listens):
    pytest.importorskip("distributed")
    monkeypatch.setattr(cluster, "CONNECT_S", 0.5)
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        if listens:
            reserved.listen()
        address = f"tcp://127.0.0.1:{reserved.getsockname()[1]}"
        with pytest.raises(InputError, match=f"{address}: no Dask scheduler answers"):
            run_campaign("four-bus", 2, changes=SHORT, scheduler=address)
