"""The bistable well's probability of tipping by a time, with pyTAMS.

It has dependencies of its own, so this is a script for any Python that has it, and it imports
nothing of delaywell. Its arguments are σ, the time and the number of paths. It prints JSON.
"""

import json
import math
import os
import sys
import tempfile
import time

import numpy as np
from pytams.fmodel import ForwardModelBaseClass
from pytams.tams import TAMS

STEP = 0.02  # of Euler's scheme, and four times the step that delaywell takes
SETTINGS = """
[tams]
ntrajectories = {paths}
nsplititer = 100000
loglevel = "ERROR"
[trajectory]
end_time = {time}
step_size = {step}
targetscore = 1.0
[runner]
type = "asyncio"
nworker_init = 1
nworker_iter = 1
[model]
sigma = {sigma}
"""


class Bistable(ForwardModelBaseClass):
    """The score rises from 0 in the well to 1 on the barrier."""

    def _init_model(self, m_id, params):
        self.x, self.sigma, self.random = 1.0, params["model"]["sigma"], np.random.default_rng()

    def _advance(self, step, time, dt, noise, need_end_state):
        self.x += (self.x - self.x**3) * dt + self.sigma * math.sqrt(dt) * noise
        return dt

    def get_current_state(self):
        return self.x

    def set_current_state(self, state):
        self.x = state

    def score(self):
        return 1 - self.x

    def make_noise(self):
        return self.random.standard_normal()


if __name__ == "__main__":
    sigma, last, paths = float(sys.argv[1]), float(sys.argv[2]), int(sys.argv[3])
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        with open("input.toml", "w", encoding="utf-8") as file:
            file.write(SETTINGS.format(paths=paths, time=last, step=STEP, sigma=sigma))
        before, started = sum(os.times()[:4]), time.perf_counter()
        sampler = TAMS(fmodel_t=Bistable, a_args=[])
        found = {"probability": sampler.compute_probability()}
        found |= {"seconds": sum(os.times()[:4]) - before, "wall": time.perf_counter() - started}
        print(json.dumps(found | {"steps": sampler.get_database().count_computed_steps()}))
