"""Workers on hosts of their own, whose links can be cut. All lie in a network namespace that reaches nothing else."""

import os
import subprocess
import sys
import time

#: The address of this process's own host.
HOME = "10.9.0.1"
_INSIDE = "XGYRATOR_CHAOS_NAMESPACE"


def enter_namespace() -> None:
    """Run this program again within new namespaces, with which all that it starts will end. It needs root."""
    if _INSIDE not in os.environ:
        command = ["unshare", "--net", "--mount", "--pid", "--fork", "--kill-child", "--mount-proc", sys.executable]
        raise SystemExit(subprocess.run([*command, *sys.argv], env=os.environ | {_INSIDE: "1"}, check=False).returncode)
    os.makedirs("/run/netns", exist_ok=True)
    subprocess.run(["mount", "-t", "tmpfs", "none", "/run/netns"], check=True)
    _ip("link set lo up", "link add bridge0 type bridge", f"addr add {HOME}/24 dev bridge0", "link set bridge0 up")


def _ip(*commands: str) -> None:
    for command in commands:
        subprocess.run(["ip", *command.split()], check=True)


class Host:
    def __init__(self, number: int, scheduler: str) -> None:
        self._name, self._link, self._address = f"host{number}", f"cable{number}", f"10.9.0.{number}"
        self._scheduler, self._worker = scheduler, None
        _ip(f"netns add {self._name}", f"link add {self._link} type veth peer name eth0 netns {self._name}")
        _ip(f"link set {self._link} master bridge0 up")
        inside = (f"addr add {self._address}/24 dev eth0", "link set eth0 up", "link set lo up")
        _ip(*(f"-n {self._name} {command}" for command in inside))

    def staff(self) -> None:
        """Start a worker if there is none. One that the scheduler has given up ends when it hears of that."""
        if self._worker is None or self._worker.poll() is not None:
            worker = f"-m distributed.cli.dask_worker {self._scheduler} --host {self._address} --nthreads 1"
            command = [
                "ip",
                "netns",
                "exec",
                self._name,
                sys.executable,
                *worker.split(),
                "--no-nanny",
                "--no-dashboard",
            ]
            self._worker = subprocess.Popen(command, stderr=subprocess.DEVNULL)

    def cut(self, seconds: float) -> None:
        _ip(f"link set {self._link} down")
        time.sleep(seconds)
        _ip(f"link set {self._link} up")
