"""Loaded as sitecustomize by the Slurm test: until the job is requeued, no tempo task gets past the step HOLD_AT.

Of a job array only the last task is held. With CRASH_RANK, that rank dies there instead. A held rank leaves a
file with HOLD_NAME and the name of its host.
"""

import os
import socket
import time
from pathlib import Path

is_last = os.environ.get("SLURM_ARRAY_TASK_ID") == os.environ.get("SLURM_ARRAY_TASK_MAX")
if os.environ.get("SLURM_RESTART_COUNT", "0") == "0" and is_last:
    from hpcheat.engines.tempo.propagation import Propagation

    step = Propagation._step

    def held(job, tick):
        while job.step_count == int(os.environ.get("HOLD_AT", "10")):
            Path(f"held-{os.environ.get('HOLD_NAME')}-{socket.gethostname()}").touch()
            if os.environ.get("SLURM_PROCID", "") == os.environ.get("CRASH_RANK"):
                os._exit(9)
            tick()
            time.sleep(0.05)
        step(job, tick)

    Propagation._step = held
