"""Runs in OQuPy's own environment: the spins of local_baths_21.yaml by PT-TEBD, with one process tensor for all."""

import json
import sys
import time

import oqupy

request = json.loads(sys.argv[1])
count, dt, bath = request["count"], request["dt"], request["bath"]
sx, sz = (oqupy.operators.sigma(axis) / 2 for axis in "xz")
began, chain = time.perf_counter(), oqupy.SystemChain([2] * count)
for site in range(count):
    chain.add_site_hamiltonian(site, sx)
for site in range(count - 1):
    chain.add_nn_hamiltonian(site, 0.5 * sz, sz)
density = oqupy.PowerLawSD(bath["alpha"], 1, bath["cutoff"], "exponential", bath["temperature"])
memory = oqupy.TempoParameters(dt=dt, epsrel=request["epsrel"])
tensor = oqupy.pt_tempo_compute(oqupy.Bath(sz, density), 0, request["end"] + 1e-9, memory, progress_type="silent")
start, steps = (
    oqupy.AugmentedMPS([oqupy.operators.spin_dm("z+")] * count),
    oqupy.PtTebdParameters(dt, request["epsrel"]),
)
solver = oqupy.PtTebd(start, chain, [tensor] * count, steps, dynamics_sites=[count // 2])
dynamics = solver.compute(round(request["end"] / dt), progress_type="silent")["dynamics"][count // 2]
middle = dynamics.expectations(sz, real=True)[1][:: round(1 / dt)]
print(json.dumps({"seconds": time.perf_counter() - began, "middle": middle.tolist()}))
