"""One fit at a time in a run directory, whichever nodes they are on."""

import shutil
import signal
import threading
import time

import pytest
from problems import contents, interrupt
from problems import fit_small as fit
from processes import started

import hpcgsm
from hpcgsm.store import lock

HOLD = """
import pathlib, socket, sys, time
from hpcgsm.store import lock

if sys.argv[2] == "elsewhere":
    socket.gethostname = lambda: "elsewhere"
with lock.Lock(pathlib.Path(sys.argv[1])) as held:
    print(flush=True)
    while True:
        time.sleep(0.05)
        held.confirm()
"""


@pytest.fixture
def short_silence(monkeypatch):
    monkeypatch.setattr(lock, "SILENCE_SECONDS", 2)


@pytest.mark.parametrize("node", ["here", "elsewhere"])
def test_a_live_holder_refuses_and_a_dead_one_does_not(tmp_path, monkeypatch, node):
    with started(tmp_path, node, program=("-c", HOLD)) as holder:
        holder.stdout.readline()
        before = contents(tmp_path)
        with pytest.raises(hpcgsm.InputError, match=f"Another fit is running in .*: process {holder.pid}"):
            fit(tmp_path)
        assert contents(tmp_path) == before
        assert lock.is_held(tmp_path)
    monkeypatch.setattr(lock, "SILENCE_SECONDS", 2 if node == "elsewhere" else 1e6)
    assert fit(tmp_path).status()["state"] == "finished"
    assert not list(tmp_path.glob(".lock*"))


def test_a_holder_that_was_only_suspended_stops_when_it_wakes(tmp_path, short_silence):
    with started(tmp_path, "elsewhere", program=("-c", HOLD)) as holder:
        holder.stdout.readline()
        holder.send_signal(signal.SIGSTOP)
        with lock.Lock(tmp_path) as ours:
            holder.send_signal(signal.SIGCONT)
            assert "another fit has taken it over" in holder.communicate(timeout=60)[1]
            ours.confirm()


def test_a_fit_that_has_lost_the_lock_writes_nothing_more(tmp_path, monkeypatch):
    before = {}

    def take_over():
        (tmp_path / ".lock.000000002").write_text("{}")
        before.update(contents(tmp_path))

    interrupt(monkeypatch, 6, take_over)
    with pytest.raises(hpcgsm.HpcgsmError, match="taken it over"):
        fit(tmp_path, run={"checkpoint_seconds": 0})
    assert contents(tmp_path) == before


def test_of_many_that_find_a_dead_lock_one_wins(tmp_path, short_silence):
    (tmp_path / ".lock.000000001").touch()
    outcomes = []

    def contend():
        try:
            with lock.Lock(tmp_path):
                outcomes.append("won")
                while len(outcomes) < 8:
                    time.sleep(0.05)
        except hpcgsm.InputError:
            outcomes.append("refused")

    threads = [threading.Thread(target=contend) for _ in range(8)]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    assert sorted(outcomes) == ["refused"] * 7 + ["won"]


def test_the_copy_of_a_live_run_is_free(tmp_path):
    with lock.Lock(tmp_path / "live"):
        shutil.copytree(tmp_path / "live", tmp_path / "copy")
        assert lock.is_held(tmp_path / "live")
        assert not lock.is_held(tmp_path / "copy")
