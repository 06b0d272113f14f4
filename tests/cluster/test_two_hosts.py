"""Ranks in two network namespaces, with nothing between them but one virtual cable."""

import json

import pytest
from problems import assert_same_draws, write_tiled_run
from processes import LIBRARIES, Namespace, command, needs_root

ADDRESSES = ("10.77.0.1", "10.77.0.2")  # only inside the two namespaces, which have no route out


@needs_root
@pytest.mark.skipif("openmpi" not in LIBRARIES, reason="scripts/setup-cluster-tests has not been run")
def test_ranks_that_talk_tcp_make_the_same_draws(alone, tmp_path):
    with Namespace("net", "uts") as first, Namespace("net", "uts") as second:
        first.run("ip", "link", "add", "cable", "type", "veth", "peer", "name", "cable", "netns", second.pid)
        for name, host, address in zip(("first", "second"), (first, second), ADDRESSES, strict=True):
            host.run("hostname", name)
            host.run("ip", "address", "add", f"{address}/24", "dev", "cable")
            host.run("ip", "link", "set", "cable", "up")
        remote_shell = tmp_path / "remote"
        remote_shell.write_text(f'#!/bin/sh\nshift\nexec {" ".join(second.enter)} sh -c "$*"\n')
        remote_shell.chmod(0o755)
        launcher = [LIBRARIES["openmpi"].mpiexec, "--host", f"{ADDRESSES[0]}:1,{ADDRESSES[1]}:2", "-n", 3]
        launcher += [
            "--map-by",
            "node",
            "--prtemca",
            "plm_ssh_agent",
            remote_shell,
            "--mca",
            "pml",
            "ob1",
            "--mca",
            "btl",
            "tcp,self",
        ]
        done = command("fit", write_tiled_run(tmp_path), mpi="openmpi", before=[*first.enter, *launcher])
        (cable,) = json.loads(first.run("ip", "-json", "-statistics", "link", "show", "cable"))
    assert done.returncode == 0, done.stderr
    assert cable["stats64"]["rx"]["packets"] > 18 * 2 * 2, "fewer than one for each cycle of the sampler"
    assert_same_draws(tmp_path / "run", alone)
