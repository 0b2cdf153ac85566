"""The gains that part the regimes, over correlation time and delay (figure 6)."""

from itertools import product

import numpy as np
from tqdm import tqdm

from delaywell.model.forcing import Noise
from delaywell.model.scalar import Model
from delaywell.results.storage import table_of_rows
from delaywell.theory.closure.sweep import CANCEL
from delaywell.theory.closure.thresholds import first_gains, has_one_peak, is_clean
from delaywell.workflow.job import Job

GAIN_STEP, HIGHEST_GAIN = 0.01, 20.0
THRESHOLD_COLUMNS = {"shift_mode": "string"} | dict.fromkeys(
    ("s_cor", "delay", "gain_unimodal", "gain_clean"), "double"
)


def find_thresholds(job: Job) -> None:
    spec = job.spec
    model, mode = Model(**spec["definition"]), spec["shift_mode"]
    shift = CANCEL if mode == "cancel" else model.target
    all_gains = np.arange(0, HIGHEST_GAIN, GAIN_STEP)
    rows = []
    for s_cor, delay in tqdm(list(product(spec["s_cor"], spec["delay"])), mininterval=1, delay=1):
        noise, gains = Noise(spec["sigma"], s_cor), all_gains[all_gains * delay < 1]
        found = first_gains(model, noise, delay, shift, gains, has_one_peak, is_clean)
        rows.append(dict(zip(THRESHOLD_COLUMNS, (mode, s_cor, delay, *found), strict=True)))
    job.write("thresholds", table_of_rows(rows, THRESHOLD_COLUMNS))
