"""A quick sample of benchmarks/random_models.py, which holds the methods against each other."""

from dataclasses import replace

import numpy as np
import pytest

import delaywell as dw
from benchmarks import random_models as checks
from benchmarks.random_problems import Case


@pytest.mark.long
def test_the_closed_form_is_right_on_every_family():
    for seed in range(100):
        for check in (checks.closure, checks.ito):
            verdict, said = checks.judged(check, Case.drawn(seed))
            assert verdict == "right", (seed, said)


def test_every_density_has_its_mass():
    """Seed 52 has a panel, next to an end, that is as narrow as rounding allows."""
    for seed in range(40, 80):
        if (case := Case.drawn(seed)).exact():
            p = dw.solve(*case.problem())
            assert np.trapezoid(p.pdf, p.x) == pytest.approx(1, abs=1e-4), seed


@pytest.mark.parametrize("seed", [0, 5, 10, 15, 20, 25])
def test_the_methods_agree(seed):
    """These seeds take each comparison in turn, and share one family's kernels."""
    for check in checks.checks_of(seed):
        verdict, said = checks.judged(check, Case.drawn(seed))
        assert verdict == "right", (check.__name__, said)


@pytest.mark.parametrize("check", [checks.closure, checks.simulation])
def test_a_check_can_fail(check, monkeypatch):
    case = Case.drawn(0)
    other = replace(case, sigma=1.1 * case.sigma).exact()
    monkeypatch.setattr(Case, "exact", lambda *_, **__: other)
    assert checks.judged(check, case)[0] == "wrong"
