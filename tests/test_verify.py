import json
import shutil

import pyarrow as pa
import pytest
from running import REFERENCE, delaywell

from delaywell.files import file_digest
from delaywell.results import storage

TABLE = "tables/regimes.parquet"


@pytest.fixture
def copy(tmp_path):
    return shutil.copytree(REFERENCE, tmp_path / "copy")


def rerun_with(folder, change):
    """As if another run had made a table with other risks, and had recorded it."""
    stored = storage.read(folder / TABLE)
    rows = stored.frame()
    index = stored.table.column_names.index("risk")
    table = stored.table.set_column(index, "risk", pa.array(rows.risk + change(rows)))
    storage.write(folder / TABLE, stored.kind, table, stored.parameters)
    manifest = json.loads((folder / "audit/manifest.json").read_text())
    size = (folder / TABLE).stat().st_size
    manifest["outputs"][TABLE] |= {"sha256": file_digest(folder / TABLE), "bytes": size}
    (folder / "audit/manifest.json").write_text(json.dumps(manifest))


def test_the_reference_is_intact_and_small():
    assert delaywell("verify", REFERENCE).stdout.endswith(" intact\n")
    assert sum(path.stat().st_size for path in REFERENCE.rglob("*.*")) < 5e6


@pytest.mark.parametrize(
    ("damage", "word"),
    [
        (lambda path: path.unlink(), "missing"),
        (lambda path: path.write_bytes(path.read_bytes()[:-1]), "truncated"),
        (lambda path: path.write_bytes(path.read_bytes()[::-1]), "altered"),
    ],
)
def test_damage_is_found_and_named(copy, damage, word):
    damage(copy / TABLE)
    for folders in ([copy], [REFERENCE, copy]):
        done = delaywell("verify", *folders, check=False)
        assert done.returncode == 1
        assert done.stdout.split()[:2] == [word, f"{TABLE}:"]


@pytest.mark.parametrize(
    ("change", "options", "verdict", "detail"),
    [
        (lambda rows: 1e-9 * rows.risk, ["--strict"], "equal", "numerical"),
        (lambda rows: 2 * rows.risk_stderr.fillna(0), [], "equal", "sampling"),
        (lambda rows: 2 * rows.risk_stderr.fillna(0), ["--strict"], "different", "a gap of"),
        (lambda rows: 20 * rows.risk_stderr.fillna(0), [], "different", "a gap of"),
        (lambda rows: 1e-4 * (rows.index == 1), [], "different", "risk in 1 rows (row 1:"),
    ],
)
def test_two_runs_are_equal_within_a_stated_tolerance_or_differ(
    copy, change, options, verdict, detail
):
    rerun_with(copy, change)
    done = delaywell("verify", copy, REFERENCE, *options, check=False)
    (line,) = (line for line in done.stdout.splitlines() if f" {TABLE}:" in line)
    assert line.startswith(verdict)
    assert detail in line
    assert done.returncode == (verdict == "different")
