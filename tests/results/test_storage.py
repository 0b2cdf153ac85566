import shutil

import pandas as pd
import pytest
from running import ROOT, delaywell

import delaywell as dw
from delaywell.model.problem import Problem
from delaywell.montecarlo.stationary import histogram_of
from delaywell.results import storage
from delaywell.workflow.jobs.montecarlo import read_tally

# Written by the first release. It must never be edited or regenerated.
SAMPLE = ROOT / "tests/data/format-1"


@pytest.fixture
def path(tmp_path):
    return shutil.copy(next(SAMPLE.glob("mc/*")), tmp_path / "result.parquet")


def test_format_1_opens_whole():
    assert delaywell("verify", SAMPLE).stdout.endswith(" intact\n")
    files = {stored.kind: stored for stored in map(storage.read, SAMPLE.rglob("*.parquet"))}
    assert files.keys() >= {
        "fpe",
        "mc",
        "sweep",
        "design",
        "evolution",
        "system",
        "figure",
        "claims",
    }
    problem = Problem(dw.BISTABLE, dw.Noise(1.2, 0.25), dw.Control(1, 0.1))
    histogram, (row,) = histogram_of(problem, read_tally(files["mc"])), files["mc"].results["rows"]
    assert (histogram.counts == files["mc"].column("count")).all()
    for name in ("risk", "risk_stderr", "mean", "variance", "escape_rate"):
        assert getattr(histogram, name) == pytest.approx(row[name])
    assert row["risk"] in files["regimes"].column("risk")


def test_a_newer_format_is_refused(path, monkeypatch):
    stored = storage.read(path)
    monkeypatch.setattr(storage, "FORMAT_VERSION", storage.FORMAT_VERSION + 1)
    storage.write(path, stored.kind, stored.table, stored.parameters)
    with pytest.raises(dw.InputError, match=r"result\.parquet .* newer .* Upgrade"):
        storage.read(path)


def flip_a_bit(path):
    data = bytearray(path.read_bytes())
    data[200] ^= 1
    path.write_bytes(data)


@pytest.mark.parametrize(
    ("damage", "words"),
    [
        (lambda path: path.write_bytes(path.read_bytes()[:-50]), "truncated"),
        (lambda path: path.write_bytes(b""), "truncated"),
        (flip_a_bit, "damaged"),
        (lambda path: pd.DataFrame({"x": [1]}).to_parquet(path), "not written by delaywell"),
        (lambda path: shutil.copy(next(SAMPLE.glob("fpe/*")), path), "'fpe' result"),
    ],
)
def test_a_bad_file_is_named_with_the_remedy(path, damage, words):
    damage(path)
    with pytest.raises(dw.InputError, match=rf"result\.parquet .*{words}.*Delete it"):
        storage.read(path, "mc")
