"""A real SLURM, two hosts, and a full disk. These need root, and fail without it."""

import json
import os
import subprocess
import sys
from contextlib import ExitStack

import pytest
from commands import ENTROPY, RUN
from paths import TOP

pytestmark = pytest.mark.cluster

AGENT = """#!/bin/sh
# Stands in for ssh: a host is a network namespace with its own name and its own shared memory.
host=$1; shift
exec ip netns exec "$host" unshare --uts --ipc --mount sh -c \\
    'hostname "$0"; mount -t tmpfs tmpfs /dev/shm; eval "$*"' "$host" "$@"
"""


def call(command):
    subprocess.run(command.split(), check=True)


def test_slurm_runs_every_template():
    script = TOP / "scripts/check_slurm.py"
    done = subprocess.run([sys.executable, script], capture_output=True, text=True, timeout=500)
    assert done.returncode == 0, done.stdout + done.stderr


def test_two_hosts_without_shared_memory(shell):
    hosts = [f"pmps{os.getpid()}{end}" for end in "ab"]
    agent = shell.folder / "agent"
    agent.write_text(AGENT)
    agent.chmod(0o755)
    with ExitStack() as cleanup:
        for host in hosts:
            call(f"ip netns add {host}")
            cleanup.callback(call, f"ip netns delete {host}")
        call(f"ip link add wire netns {hosts[0]} type veth peer wire netns {hosts[1]}")
        for number, host in enumerate(hosts, 1):
            call(f"ip -n {host} address add 10.77.0.{number}/24 dev wire")
            call(f"ip -n {host} link set wire up")
            call(f"ip -n {host} link set lo up")
        (shell.folder / "hosts").write_text(
            f"127.0.0.1 localhost\n10.77.0.1 {hosts[0]}\n10.77.0.2 {hosts[1]}\n"
        )
        mpirun = f"mpirun -n 3 --host {hosts[0]}:1,{hosts[1]}:2 --mca plm_rsh_agent {agent} --mca btl tcp,self"
        rank = f"sh -c 'hostname >&2; exec {sys.executable} -m pmps {RUN} --json'"
        command = f"mount --bind hosts /etc/hosts; {mpirun} {rank}"
        done = subprocess.run(
            [agent, hosts[0], command],
            cwd=shell.folder,
            capture_output=True,
            text=True,
            timeout=120,
        )
    assert done.returncode == 0, done.stderr
    assert json.loads(done.stdout)["entropy"] == ENTROPY
    assert [done.stderr.count(f"{host}\n") for host in hosts] == [1, 2]


def test_a_disk_that_fills_keeps_the_last_good_checkpoint(shell):
    disk = shell.folder / "disk"
    disk.mkdir()
    call(f"mount -t tmpfs -o size=600k tmpfs {disk}")
    try:
        command = f"{RUN} --checkpoint disk/c --checkpoint-every 0 --json"
        first, second = shell.run(command, 2), shell.run(f"{command} -o disk/r.json")
    finally:
        call(f"umount {disk}")
    assert json.loads(first.stdout)["entropy"] == ENTROPY and "No space left" in first.stderr
    assert (
        json.loads(second.stdout)["entropy"] == ENTROPY and "resuming from disk/c" in second.stderr
    )
