import sys
from types import SimpleNamespace

import pytest

import delaywell as dw
from delaywell import progress


@pytest.mark.parametrize(
    ("asked", "terminal", "notebook", "shown"),
    [
        (None, False, False, False),
        (None, True, False, True),
        (None, False, True, True),
        (True, False, False, True),
        (False, True, True, False),
    ],
)
def test_the_cost_is_shown_to_whoever_watches(
    monkeypatch, capsys, asked, terminal, notebook, shown
):
    shell = SimpleNamespace(kernel=None) if notebook else None
    monkeypatch.setitem(sys.modules, "IPython", SimpleNamespace(get_ipython=lambda: shell))
    monkeypatch.setattr(sys.stderr, "isatty", lambda: terminal)
    monkeypatch.setattr(progress, "QUIET_SECONDS", 0)
    dw.simulate(dw.BISTABLE, dw.Noise(1.2, 0.25), paths=1000, threads=1, progress=asked)
    said = capsys.readouterr().err
    assert ("Pilot runs" in said, "1,000 paths of" in said) == (shown, shown)


def test_a_bad_choice_is_refused():
    with pytest.raises(dw.InputError, match="True, False or None"):
        progress.is_shown("yes")
