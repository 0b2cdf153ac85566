"""A point's digest fixes its file name and its seed. These are the first release's."""

import pytest

from delaywell.paper.config import validated
from delaywell.paper.plan import plan_run

STUDY = {"name": "s", "model": "m", "sigma": 0.3, "gain": 1, "shift": 0.9, "paths": 100}
MODEL = {"potential": "k*(x - 1)^2", "parameters": {"k": 2}, "target": 1, "domain": [-5, None]}
SEEDS = {
    "bistable-n1.2-a0-d0-e6c31cd1092d": 240909022965548,
    "bistable-n1.2-a1-d0.2-edd11bef556f": 112669201442978,
    "bistable-n1.4-a1-d0.1-e317809738ae": 188308090255132,
    "laser-n2-a4-d0.05-07db4aea2129": 67077392693767,
    "laser-n2-a10-d0.05-d3c6fdd3fadb": 103810406975677,
    "m-n0.3-a1-d0-375274f37bc2": 108474651926877,
}


@pytest.mark.parametrize("name", SEEDS)
def test_a_point_keeps_its_name_and_its_seed(name):
    plan, _ = plan_run(validated({"models": {"m": MODEL}, "studies": [STUDY]}))
    assert plan.recipes[f"mc/{name}.parquet"].spec.seed == SEEDS[name]
