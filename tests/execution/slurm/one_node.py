"""A real Slurm of one node, in namespaces that have only loopback and that die with the test."""

import os
import shlex
import shutil
import subprocess
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path

UNSHARE = ("unshare", "--net", "--uts", "--pid", "--fork", "--kill-child", "--mount-proc")
CLIENTS = ("sbatch", "squeue", "scontrol", "scancel", "sinfo", "sacct")
CONFIG = """
ClusterName=test
SlurmctldHost=localhost(127.0.0.1)
SlurmUser=root
AuthInfo=socket={root}/munge.socket,cred_expire=5
CommunicationParameters=NoInAddrAny,NoCtldInAddrAny
StateSaveLocation={root}/state
SlurmdSpoolDir={root}/spool
SlurmctldPidFile={root}/slurmctld.pid
SlurmdPidFile={root}/slurmd.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
MailProg=/bin/true
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=batch_sched_delay=0,sched_interval=1,bf_interval=1
SlurmdParameters=config_overrides
PreemptType=preempt/partition_prio
PreemptMode=REQUEUE
MaxArraySize=3
KillWait=5
ReturnToService=2
GresTypes=gpu
NodeName=localhost NodeAddr=127.0.0.1 CPUs=4 RealMemory=8000 Gres=gpu:1
PartitionName=main Nodes=localhost Default=YES PriorityTier=1
PartitionName=urgent Nodes=localhost PriorityTier=2
"""
# The first process of the namespaces. When its input closes it ends, and the kernel ends all the others.
START = """
set -e
ip link set lo up
ip address add 127.0.0.2/8 dev lo
hostname localhost
mungekey --create --keyfile="$PWD/munge.key"
munged --force --key-file="$PWD/munge.key" --socket="$PWD/munge.socket" --pid-file="$PWD/munge.pid" \\
    --log-file="$PWD/munge.log" --seed-file="$PWD/munge.seed"
slurmctld -D &
slurmd -D -N localhost &
touch started
cat > /dev/null
"""
# A client that enters the cluster's network, unless a task calls it from there.
CLIENT = """#!/bin/sh
[ "$(readlink /proc/self/ns/net)" = {network} ] && exec {program} "$@"
exec nsenter --target {pid} --net --uts {program} "$@"
"""


def why_not():
    for program in (
        *CLIENTS,
        "srun",
        "slurmctld",
        "slurmd",
        "munged",
        "mungekey",
        "ip",
        "unshare",
        "nsenter",
    ):
        if not shutil.which(program):
            return f"needs `{program}` (Debian: slurm-wlm, munge, iproute2)"
    if os.geteuid() != 0:
        return "needs root, to start Slurm"
    if subprocess.run([*UNSHARE, "true"], capture_output=True).returncode:
        return "needs the right to make network and process namespaces"
    return None


def until(condition, what, seconds=240):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.2)
    return found


@contextmanager
def one_node():
    """Yields the environment in which Slurm's commands reach it."""
    with tempfile.TemporaryDirectory(prefix="slurm") as name:  # a socket's path must be short
        root = Path(name)
        for folder in ("state", "spool", "bin"):
            (root / folder).mkdir()
        (root / "slurm.conf").write_text(CONFIG.format(root=root))
        (root / "gres.conf").write_text("Name=gpu File=/dev/zero\n")  # to be scheduled, not used
        added = {"SLURM_CONF": str(root / "slurm.conf"), "PATH": f"{root / 'bin'}:{os.environ['PATH']}"}
        with (root / "log").open("w") as log:
            first = subprocess.Popen(
                [*UNSHARE, "bash", "-c", START],
                cwd=root,
                env=os.environ | added,
                stdin=subprocess.PIPE,
                stdout=log,
                stderr=log,
            )
        try:
            until(lambda: (root / "started").exists() or first.poll() is not None, "Slurm to start")
            assert first.poll() is None, (root / "log").read_text()
            network = shlex.quote(str(Path(f"/proc/{first.pid}/ns/net").readlink()))
            for client in CLIENTS:
                script = root / "bin" / client
                script.write_text(CLIENT.format(network=network, pid=first.pid, program=shutil.which(client)))
                script.chmod(0o755)

            def state():
                return subprocess.run(["sinfo", "-ho%T"], env=os.environ | added, capture_output=True).stdout

            try:
                until(lambda: state().strip() == b"idle", "the node", seconds=60)
            except AssertionError as error:
                raise AssertionError((root / "log").read_text()) from error
            yield added
        finally:
            first.stdin.close()
            try:
                first.wait(30)
            finally:
                first.kill()
