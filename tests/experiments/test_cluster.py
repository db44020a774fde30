"""A real Dask scheduler and two worker processes, all on 127.0.0.1."""

import os
import signal
import socket
import subprocess
import sys

import pytest
from distributed import Client

import pyepi
from tests.epidemics import R0, changing, town
from tests.helpers import scenario

RATE = "population.contact_rate"


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    folder = tmp_path_factory.mktemp("cluster")
    common = ["--host", "127.0.0.1", "--scheduler-file", folder / "address.json", "--no-dashboard"]
    common += ["--dashboard-address", "127.0.0.1:0"]
    commands = [["scheduler", "--port", "0"], *[["worker", "--nthreads", "1", "--no-nanny"]] * 2]
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL, "cwd": folder}
    processes = [
        subprocess.Popen([sys.executable, "-m", "dask", *c, *common], **quiet) for c in commands
    ]
    try:
        with Client(
            scheduler_file=folder / "address.json", timeout=120, set_as_default=False
        ) as client:
            client.wait_for_workers(2, timeout=120)
            yield client
    finally:
        for process in processes:
            process.kill()
            process.wait()


def test_sweeps_and_fits_are_the_same_on_a_cluster(client):
    model = scenario(start="2020-03-01", days=30)
    vary = {RATE: "0.2:0.8:3"}
    assert pyepi.sweep(model, vary, 20, scheduler=client).equals(pyepi.sweep(model, vary, 20))
    cases = pyepi.run(model).daily.select("date", cases="infections")
    by_filters = [{"inference": one, "budget_runs": 400} for one in ("kalman", "particle")]
    for options in ({"abc": True, "particles": 20, "budget_runs": 150}, *by_filters):
        there, here = (
            pyepi.fit(model, cases, {RATE: (0.1, 1)}, scheduler=s, **options)
            for s in (client, None)
        )
        assert there.draws.equals(here.draws) and there.curve.equals(here.curve)


def test_a_town_is_the_same_on_a_cluster(client):
    model = pyepi.load_scenario("slum-tracing", {"runs": 12, "output.line_list": True})
    there, here = (pyepi.run(model, scheduler=s) for s in (client, None))
    assert there.daily.equals(here.daily) and there.line_list.equals(here.line_list)


def test_a_drifting_fit_and_its_policies_are_the_same_on_a_cluster(client):
    cases = changing(1, "wave").cases
    fits = {s: pyepi.fit(town(), cases, drift=R0, factor=3, scheduler=s) for s in (client, None)}
    there, here = (
        pyepi.what_if(fitted, "30%", 2, values={"runs": 40}, scheduler=s)
        for s, fitted in fits.items()
    )
    assert there.table.equals(here.table) and there.forecasts.equals(here.forecasts)


def test_a_workers_input_error_reaches_the_user(client):
    doomed = scenario(initial={}, discard_extinct_before=5)
    with pytest.raises(pyepi.InputError, match="died out"):
        pyepi.run(doomed, scheduler=client)


def test_another_version_is_refused(client, cli, monkeypatch):
    monkeypatch.setattr("pyepi._engine.VERSION", "99.0")
    cli("batch", "focus", "--scheduler", client.scheduler.address).assert_refused("this is 99.0")


def test_losing_a_worker_in_mid_batch_loses_no_run(client, tmp_path):
    victims = list(client.run(os.getpid).values())[:1]

    def kill_one(done, _):
        if done > 100 and victims:
            os.kill(victims.pop(), signal.SIGKILL)

    stored = pyepi.run(
        "slum-ideal-low", 2500, out=tmp_path, scheduler=client.scheduler.address, progress=kill_one
    )
    assert len(client.nthreads()) == 1
    local = pyepi.run("slum-ideal-low", 2500)
    assert stored.daily.equals(local.daily) and stored.summary.equals(local.summary)


def test_an_unreachable_scheduler_and_a_missing_extra_are_named(cli, monkeypatch):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{closed.getsockname()[1]}"
        cli("batch", "focus", "--scheduler", address).assert_refused("no Dask scheduler", address)
        monkeypatch.setitem(sys.modules, "distributed", None)
        cli("batch", "focus", "--scheduler", address).assert_refused("pip install '.[dask]'")
