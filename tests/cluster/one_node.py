"""`make test-cluster`: the smoke preset through a real one-node Slurm on loopback.

It needs root, and Debian's slurmctld, slurmd, slurm-client and munge. Jobs do not inherit
SLURM_CONF, so the configuration must go in Slurm's default place, and is removed afterwards.
"""

import os
import re
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
from contextlib import ExitStack, contextmanager
from pathlib import Path

import pandas as pd
import psutil

from tests.pipeline.running import koopspec, start, wait_for

ETC = Path("/etc/slurm")
CONFIGURATION = """\
ClusterName=koopspec
SlurmctldHost={host}(127.0.0.1)
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
SlurmUser=root
AuthInfo=socket={state}/munge.socket
StateSaveLocation={state}/controller
SlurmdSpoolDir={state}/node
SlurmctldPidFile={state}/slurmctld.pid
SlurmdPidFile={state}/slurmd.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
MailProg=/bin/true
SelectType=select/cons_tres
SelectTypeParameters=CR_Core_Memory
SlurmdParameters=config_overrides
MinJobAge=3600
NodeName={host} NodeAddr=127.0.0.1 CPUs={cores} RealMemory={memory}
PartitionName=test Nodes={host} Default=YES State=UP
"""


def refusal(etc=ETC):
    """Why this machine must not be used, if there is a reason."""
    taken = [etc / "slurm.conf", etc / "cgroup.conf", etc.with_name("slurm-llnl") / "slurm.conf"]
    taken += [Path("/run/slurm/conf/slurm.conf"), Path("/usr/local/etc/slurm.conf")]
    running = {process.info["name"] for process in psutil.process_iter(["name"])}
    named = {"SLURM_CONF", "SLURM_CONF_SERVER"} & set(os.environ)
    if any(map(os.path.lexists, taken)) or named or running & {"slurmctld", "slurmd"}:
        return "This machine already has a Slurm configuration, which this test will not touch."
    if not all(map(shutil.which, ("slurmctld", "slurmd", "sbatch", "munged"))) or os.geteuid():
        return "Run this as root, after: apt-get install slurmctld slurmd slurm-client munge"
    return None


@contextmanager
def daemon(state, *command):
    with (state / f"{command[0]}.log").open("w") as log:
        process = subprocess.Popen(command, stdout=log, stderr=log)
        try:
            yield
        finally:
            process.terminate()
            process.wait(60)


@contextmanager
def slurm(state):
    host, memory = socket.gethostname().split(".")[0], psutil.virtual_memory().total // 2**20
    files = {
        "slurm.conf": CONFIGURATION.format(
            host=host, state=state, cores=os.cpu_count(), memory=memory
        ),
        "cgroup.conf": "CgroupPlugin=cgroup/v1\n",
    }
    with ExitStack() as stack:
        for name, text in files.items():
            with (ETC / name).open("x") as file:
                stack.callback((ETC / name).unlink)
                file.write(text)
        for name in ("controller", "node"):
            (state / name).mkdir()
        (state / "munge.key").write_bytes(os.urandom(128))
        (state / "munge.key").chmod(0o600)
        places = [f"--{kind}-file={state}/munge.{kind}" for kind in ("key", "pid", "seed")]
        stack.enter_context(
            daemon(state, "munged", "--foreground", f"--socket={state}/munge.socket", *places)
        )
        wait_for((state / "munge.socket").exists, 20)
        stack.enter_context(daemon(state, "slurmctld", "-D"))
        stack.enter_context(daemon(state, "slurmd", "-D"))
        wait_for(lambda: "idle" in _output("sinfo"), 60)
        stack.callback(wait_for, lambda: not _output("squeue", "--noheader"), 60)
        stack.callback(subprocess.run, ["scancel", "--partition=test"])
        yield


def _output(*command):
    return subprocess.run(command, capture_output=True, text=True).stdout


def orphan_and_cancel(command):
    """Kill a run whose jobs are queued. A rerun must refuse, and its remedy must work."""
    subprocess.run(["scontrol", "update", "PartitionName=test", "State=DOWN"], check=True)
    process = start(*command)
    wait_for(lambda: _output("squeue", "--noheader"))
    os.killpg(process.pid, signal.SIGKILL)
    process.wait()
    remedy = re.search(r"`(scancel [\d ]+)`", koopspec(*command, check=False).stdout)[1].split()
    subprocess.run(remedy, check=True)
    subprocess.run(["scontrol", "update", "PartitionName=test", "State=UP"], check=True)
    return remedy[1:]


def main():
    if reason := refusal():
        sys.exit(reason)
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(1))  # Clean up then too.
    with tempfile.TemporaryDirectory() as name:
        state = Path(name)
        state.chmod(0o755)  # Munge insists that all can reach its socket.
        with slurm(state):
            command = (
                *("run", "--preset", "smoke", "--dir", state / "cluster", "--profile", "slurm"),
                *("--slurm-status-command", "squeue"),
                *("--slurm-init-seconds-before-status-checks", 2),
                *("--seconds-between-status-checks", 2, "--cores", os.cpu_count(), "--retries", 0),
                *("--default-resources", "slurm_partition=test", "--slurm-no-account"),
            )
            cancelled = orphan_and_cancel(command)
            assert "device=cuda" in koopspec(*command).stdout
            jobs = _output("squeue", "--noheader", "--states=all", "--format=%i %T").splitlines()
            states = [job.split()[1] for job in jobs if job.split()[0] not in cancelled]
        assert set(states) == {"COMPLETED"}, states
        koopspec("run", "--preset", "smoke", "--dir", state / "local")
        for table in ("runs.csv", "enso_skill.csv", "enso_hindcasts.csv"):
            both = (
                pd.read_csv(state / run / "results/tables" / table) for run in ("cluster", "local")
            )
            pd.testing.assert_frame_equal(
                *(each.drop(columns="seconds", errors="ignore") for each in both)
            )
    print(f"{len(states)} Slurm jobs completed, and their tables match the local run's.")


if __name__ == "__main__":
    main()
