"""Sweeps and studies of systems: their plans, their numbers and their stored results."""

import math

import numpy as np
import pytest
from running import ROOT, Workflow, delaywell

import delaywell as dw
from delaywell.model.points import build_dynamics
from delaywell.paper.config import load_config, validated
from delaywell.paper.plan import plan_run

# The stationary x of this oscillator is Gaussian, with variance σ² / (2 c k).
SPRING = {
    "variables": ["x", "v"],
    "drift": ["v", "-Friction - k*x"],
    "definitions": {"Friction": "c*v"},
    "coupling": [[0], [1]],
    "parameters": {"c": 1, "k": 1, "edge": 1},
    "target": [0, 0],
    "safe": "abs(x) < edge",
}
SHAPED = {"drift": "-w*xi1", "diffusion": [[1]], "parameters": {"w": 1}}
STUDY = {"name": "s", "model": "spring", "sigma": 1, "paths": 1000}


def exact_risk(rows):
    variance = rows.sigma**2 / (2 * rows.get("c", 1) * rows.get("k", 1))
    return (rows.get("edge", 1) / np.sqrt(2 * variance)).map(math.erfc)


def config(study, **more):
    return {"figures": [], "designs": [], "models": {"spring": SPRING}, "studies": [study]} | more


def grid_of(study, **more):
    return plan_run(validated(config(study, **more)))[0].studies["s"]


@pytest.mark.parametrize(
    ("method", "sigma", "options"), [("mc", 1, {"paths": 2000}), ("rare", 0.3, {"rtol": 0.1})]
)
def test_a_sweep_of_a_system_has_the_exact_risks(method, sigma, options):
    axes = {"k": [1, 1.5], "edge": [0.8, 1]}
    rows = dw.sweep(dw.System(**SPRING), sigma=sigma, parameters=axes, method=method, **options)
    assert list(zip(rows.k, rows.edge, strict=True)) == [(1, 0.8), (1, 1), (1.5, 0.8), (1.5, 1)]
    assert (rows.status == "ok").all()
    assert (abs(rows.risk - exact_risk(rows)) < 4 * rows.risk_stderr).all()
    assert (rows.risk_stderr < 0.15 * rows.risk).all()
    assert (rows.escape_rate > 0).all()


def test_a_points_numbers_follow_the_seed_and_not_the_other_points():
    def risks(sigma, seed):
        return dw.sweep(dw.BISTABLE, sigma=sigma, gain=1, method="mc", paths=200, seed=seed).risk

    assert risks([1, 1.2], 0)[1] == risks(1.2, 0)[0] != risks(1.2, 1)[0]


def test_a_solver_refuses_a_system_and_names_the_methods_that_serve():
    with pytest.raises(dw.InputError, match='method="mc"'):
        dw.sweep(dw.System(**SPRING), sigma=1)


def test_swept_parameters_never_share_a_column():
    names = {"sigma": 1, "parameter_sigma": 1}
    model = dw.Model(drift="sigma*x - parameter_sigma*x^3", parameters=names, target=1)
    (row,) = dw.sweep(model, sigma=0.5, parameters={"sigma": 2, "parameter_sigma": 3}).itertuples()
    assert (row.sigma, row.parameter_sigma, row.parameter_parameter_sigma) == (0.5, 2, 3)


@pytest.mark.parametrize(
    "keys",
    [
        {"parameters": {"k": [1, 2]}, "gain": 1, "shift": [[0.1, 0]]},
        {"sigma": None, "filter": {"s_cor": 0.5}, "parameters": {"k": [1, 2]}},
        {"sigma": None, "filter": SHAPED, "parameters": {"w": [1, 2]}},
    ],
)
def test_a_points_digest_is_that_of_its_problem(keys):
    grid = grid_of(STUDY | keys)
    digests = [point.digest for point in grid.points()]
    system = build_dynamics(grid.definition)
    assert digests == [point.problem(system).digest for point in grid.points()]
    assert len(set(digests)) == 2


def test_the_method_mc_is_the_same_as_paths():
    study = {"name": "s", "model": "spring", "sigma": 1}
    by_name = validated(config(study | {"methods": "MC"}))
    assert by_name.studies == validated(config(study | {"paths": 100_000})).studies


def test_an_entry_of_systems_lends_a_study_the_keys_that_it_leaves_out():
    systems = [SPRING | {"name": "one", "sigma": 0.5, "s_cor": 0.1, "gain": 2, "delay": 0.3}]
    grid = grid_of({"name": "s", "model": "one", "gain": [0, 1], "paths": 100}, systems=systems)
    assert (grid.sigma, grid.s_cor, grid.gain, grid.delay) == ((0.5,), (0.1,), (0, 1), (0.3,))


def test_an_entry_of_systems_keeps_its_seed():
    plan, _ = plan_run(load_config([ROOT / "config.yaml", ROOT / "configs/oscillator.yaml"]))
    seeds = [
        plan.recipes[f"{kind}/oscillator.parquet"].spec.seed for kind in ("systems", "trajectories")
    ]
    assert seeds == [206537753164628, 20985911913878]  # as release 1.1 planned them


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"paths": None}, "`paths`, or the method rare"),
        ({"sigma": None}, "sigma is missing"),
        ({"filter": SHAPED}, "or a filter. Give one"),
        ({"methods": "mc", "paths": 0}, "mc needs paths"),
        ({"parameters": {"edg": 1}}, "Did you mean 'edge'"),
        ({"shift": [1, 0]}, r"one state, as in \[\[0.0, 0.0\]\]"),
        ({"shift": "cancel"}, "scalar Model"),
        ({"model": "bistable", "shift": [[1, 0]]}, "Give a number"),
    ],
)
def test_a_mistake_in_a_study_of_a_system_is_named(keys, words):
    with pytest.raises(dw.InputError, match=rf"studies\[0\]: .*{words}"):
        validated(config(STUDY | keys))


@pytest.mark.long
def test_the_ships_rate_of_capsizing_is_that_of_direct_simulation():
    plan, _ = plan_run(load_config([ROOT / "config.yaml", ROOT / "configs/ship.yaml"]))
    grid = plan.studies["fin-gains"]
    (point,) = (point for point in grid.points() if not point.changes)  # kp = 0 and kd = 0.3
    problem = point.problem(build_dynamics(grid.definition))
    with pytest.warns(dw.ValidityWarning, match="infinity"):
        split = dw.simulate_rare(problem.dynamics, problem.forcing, rtol=0.03)
    with pytest.warns(dw.ValidityWarning, match="infinity"):
        plain = dw.simulate(problem.dynamics, problem.forcing, paths=10_000)
    # From Heun's scheme in NumPy, apart from this package: 6,000 paths with dt = 0.04, and the
    # first arrivals at |x| = 1 from t = 40 to 540 over the time that the paths survived.
    independent = 1.253e-3, 2.4e-5
    for rate, error in ((plain.escape_rate, plain.escape_rate_stderr), independent):
        error = math.hypot(error, split.escape_rate_stderr)
        assert abs(split.escape_rate - rate) < 3 * error < 0.15 * rate


@pytest.mark.long
def test_systems_are_stored_loaded_and_sharded_to_the_same_bytes(tmp_path):
    study = STUDY | {"parameters": {"k": [1, 2]}}
    bowl = {"name": "bowl", "variables": ["x", "y"], "potential": "(x^2 + y^2)/2", "target": [0, 0]}
    bowl |= {"safe": "x < 1", "sigma": 1, "gain": 1, "delay": 0.1, "rescaled": True, "paths": 1010}
    workflow = Workflow(tmp_path, config(study, systems=[bowl]))
    workflow.run("tables")
    run, system = dw.load(workflow.results), dw.System(**SPRING)
    rows = run.tables["regimes"]
    swept = dw.sweep(system, sigma=1, parameters={"k": [1, 2]}, method="mc", paths=1000, seed=2021)
    assert list(rows.risk) == list(swept.risk)
    stiff = run.histogram(rows.point[1])
    assert (stiff.risk, stiff.variables) == (rows.risk[1], ("x", "v"))
    assert stiff.covariance == pytest.approx(np.diag([0.25, 0.5]), abs=0.03)
    x, v, pdf = stiff.joint()
    assert (pdf * np.outer(np.diff(x), np.diff(v))).sum() == pytest.approx(1, abs=0.01)

    split = {"monte_carlo": {"paths_per_job": 500}, "results": "split"}
    workflow.configure(config(study, systems=[bowl], **split))
    pending = workflow.pending()
    assert [pending[rule] for rule in ("shard", "merge", "system_shard")] == [4, 2, 3]
    workflow.run()
    assert delaywell("verify", tmp_path / "split").stdout.endswith(" intact\n")
    for name in ["systems/bowl.parquet", *(f"mc/{point}.parquet" for point in rows.point)]:
        assert (tmp_path / "split" / name).read_bytes() == (workflow.results / name).read_bytes()
