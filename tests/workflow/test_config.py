import itertools

import pytest
from running import ROOT

import delaywell as dw
from delaywell.paper.config import PaperConfig, load_config, validated
from delaywell.paper.plan import plan_run
from delaywell.workflow.config import schema

PLAIN = """\
figures: [2]
monte_carlo: {paths: 1000000}
models:
  well: {drift: "x - x**3", target: -1}
studies:
  - name: mine
    model: well
    sigma: [0.5]
    gain: [0.1, 0.2, 0.3]
    shift: cancel
"""


@pytest.fixture
def load(tmp_path):
    def load(text, overrides=None):
        path = tmp_path / "mine.yaml"
        path.write_bytes(text.encode() if isinstance(text, str) else text)
        return load_config([ROOT / "config.yaml", path], overrides)

    return load


def jobs(config):
    planned = plan_run(config)[0].recipes
    return {name: job.parameters for name, job in planned.items() if not name.startswith("audit")}


def edited(old, new):
    assert old in PLAIN
    return PLAIN.replace(old, new)


@pytest.mark.parametrize(
    "text",
    [
        *(edited("1000000", paths) for paths in ("1e6", "1.0E+6", "1_000_000", "'1000000'")),
        *(edited("[0.5]", sigma) for sigma in ("0.5", "'0.5'", "5e-1", ".50", "[0.5, 0.50]")),
        edited("x - x**3", "x − x^3"),
        edited("target: -1", "target: −1"),
        edited("cancel", "CANCEL"),
        edited("sigma", "Sigma"),
        edited("[2]", "Fig2"),
        edited("[0.1, 0.2, 0.3]", "{from: 0.1, to: 0.3, count: 3}"),
        edited("[0.1, 0.2, 0.3]", "[0.3, 0.1, 0.2, 1e-1]"),
        PLAIN.replace("\n", "\r\n"),
        *(PLAIN.encode(encoding) for encoding in ("utf-8-sig", "utf-16", "utf-16-be")),
        ("# 15 °C – Hänggi\n" + PLAIN).encode("cp1252"),
    ],
    ids=itertools.count(),
)
def test_a_config_means_what_it_looks_like(load, text):
    assert jobs(load(text)) == jobs(load(PLAIN))


def test_json_may_be_indented_with_tabs_and_yaml_may_be_a_template(load):
    assert load('{\n\t"figures": [2],\n\t"seed": 1e1\n}') == load("figures: 2\nseed: 10")
    assert load("__use_yte__: true\nseed: ?5 + 5").seed == 10
    with pytest.raises(dw.InputError, match="'seed' is a duplicate"):
        load('{"seed": 1, "seed": 2}')


def test_a_name_has_one_file_that_a_person_can_recognise(load):
    def figures(name):
        return plan_run(load(edited("mine", name)))[0].figures[-3]

    assert figures("Z\u00fcrich") == figures("Zu\u0308rich") == "study-Z\u00fcrich"
    assert figures("Байкал") == "study-Байкал"
    assert len(figures("湖" * 80).encode()) < 150


def test_overrides_are_read_alike(load):
    config = load(PLAIN, {"Monte_Carlo": {"paths": "2e3"}, "figures": "fig3", "seed": 1e3})
    assert (config.monte_carlo.paths, config.figures, config.seed) == (2000, (3,), 1000)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("sigma", "sigam", r"studies\[0\].*'sigam'.*Did you mean 'sigma'"),
        ("shift: cancel", "gain: 2", "line 10.*'gain' is a duplicate"),
        ("[0.5]", "0,25", r"sigma.*'0,25'.*0\.25"),
        ("[0.5]", "[0,25, 0,5]", r"0,25.*0\.25"),
        ("target: -1", "target: -1,5", "decimal comma"),
        ("x - x", "2x - x", r"models.well.*2\*x"),
        ("x - x", "k*x - x", "models.well.*unknown symbol 'k'"),
        ("x - x**3", "9**9**9**9", "limit"),
        ("[0.5]", "-0.5", "sigma: -0.5 is negative"),
        ("[0.5]", ".inf", "sigma.*not finite"),
        ("[0.5]", ".nan", "sigma.*not finite"),
        ("[0.5]", "[]", "sigma.*empty axis"),
        ("x - x**3", "x(t - 1) - x**3", r"studies\[0\].*simulate.*`paths`"),
        ("shift: cancel", "parameters: {k: 1}", "no parameter 'k' to vary"),
        ("shift: cancel", "calculus: ito\n    s_cor: [0, 1]", "white"),
        ("[0.5]", "{from: 0, to: 1, count: 3, scale: log}", "sigma"),
        ("[0.1, 0.2, 0.3]", "{from: -1, to: 1, count: 3, scale: log}", "ends of one sign"),
        ("shift: cancel", "methods: []", "nothing to do"),
        ("name: mine", "name: ../mine", "name.*leave the results folder"),
        ("name: mine", "name: Fig2", "duplicate, or a figure's"),
        ("model: well", "model: wel", "Did you mean 'well'"),
        ("cancel", "cancell", "Did you mean 'cancel'"),
        ("[0.5]", "{from: 1, to: 2, count: 1e9}", "limit"),
        ("[0.5]", "{from: 1, to: 2, count: 1e4}\n    paths: 100", "30,000 points.*limit"),
        ("1000000", "0.5", "monte_carlo.paths.*whole number"),
        ("  well: {drift", "  laser: {potential: x^2}\n  well: {drift", "laser.*inherited.*null"),
        (
            "figures: [2]",
            "evolutions: {name: e, model: laser, sigma: 1, times: 1, mean: 1, std: 1}",
            r"evolutions\[0\].*spills out",
        ),
        (
            "figures: [2]",
            "evolutions: {name: e, model: well, sigma: 1, mean: 1, std: 0.1, "
            "times: {from: 0, to: 1, count: 1001}}",
            "number of times is 1001",
        ),
        (
            "figures: [2]",
            "trajectories: {name: t, model: well, sigma: 1, duration: 1e12}",
            r"trajectories\[0\]: duration.*limit",
        ),
        (
            "figures: [2]",
            "systems: {name: s, variables: x, drift: -x, target: 0, sigma: 1, rescaled: true}",
            r"systems\[0\]: rescaled needs a potential",
        ),
        ("[2]", "[10]", "figures.*1 to 9"),
        ("    model", "\tmodel", "line 7.*spaces"),
        ("figures: [2]", "results: results/reference", "make reference"),
    ],
)
def test_a_mistake_gets_one_short_message(load, old, new, words):
    with pytest.raises(dw.InputError, match=words) as caught:
        load(edited(old, new))
    assert "\n" not in str(caught.value)
    assert len(str(caught.value).rpartition("mine.yaml")[2]) < 220


def test_the_schema_and_its_reference_are_generated_from_the_types():
    for name, text in (
        ("config.schema.json", schema.json_schema(PaperConfig)),
        ("docs/config-keys.md", schema.markdown(PaperConfig)),
    ):
        assert (ROOT / name).read_text() == text, "make schema"


def test_the_shipped_config_and_the_defaults_are_in_step():
    shipped = load_config([ROOT / "config.yaml"])
    assert shipped.model_copy(update={"studies": (), "designs": ()}) == validated({})
    assert [entry.build() for entry in shipped.models.values()] == [dw.BISTABLE, dw.LASER]


def test_a_shared_point_is_simulated_once_and_seeds_follow_the_point(load):
    study = "studies: {name: again, model: bistable, sigma: 1.20, s_cor: 25e-2, paths: 100}"
    alone, shared, reseeded = (
        {name: spec["seed"] for name, spec in jobs(load(text)).items() if name.startswith("mc/")}
        for text in ("studies: []", study, "studies: []\nseed: 1")
    )
    assert alone == shared
    assert len({*alone.values(), *reseeded.values()}) == 2 * len(alone) == 34


@pytest.mark.parametrize("safe", ["x < 0.5", "[null, 0.5]", "[-.inf, '0.5']"])
def test_a_models_safe_region_is_an_interval_or_a_condition(load, safe):
    config = load(PLAIN.replace("target: -1", f"target: -1, safe: {safe}"))
    assert config.models["well"].build().safe == (None, 0.5)
