import os
import subprocess
import sys
import time

import psutil
import pytest

PARENT = """
import os, time
from apcopt.solve.parallel import processes

def work():
    os.write(1, b"%d\\n" % os.getpid())
    time.sleep(60)

if __name__ == "__main__":
    with processes(2) as pool:
        for job in [pool.submit(work) for _ in range(2)]:
            job.result()
"""


def is_alive(process):
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


@pytest.mark.parametrize("ending", ["terminate", "kill"])
def test_workers_end_with_their_parent(tmp_path, ending):
    script = tmp_path / "parent.py"
    script.write_text(PARENT, encoding="utf-8")
    environment = {**os.environ, "PYTHONPATH": os.pathsep.join(sys.path)}
    with subprocess.Popen([sys.executable, script], stdout=subprocess.PIPE, env=environment) as run:
        workers = [psutil.Process(int(run.stdout.readline())) for _ in range(2)]
        getattr(run, ending)()
    deadline = time.monotonic() + 20
    while any(map(is_alive, workers)) and time.monotonic() < deadline:
        time.sleep(0.05)
    left = list(filter(is_alive, workers))
    for worker in left:
        worker.kill()
    assert not left
