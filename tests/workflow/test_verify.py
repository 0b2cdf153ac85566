import json
import shutil

import pyarrow as pa
import pyarrow.compute as pc
import pytest
from running import REFERENCE, ROOT, delaywell

from delaywell.files import file_digest
from delaywell.results import storage
from delaywell.workflow.provenance.compare import compare_tables

TABLE = "tables/regimes.parquet"


@pytest.fixture
def copy(tmp_path):
    return shutil.copytree(REFERENCE, tmp_path / "copy")


def rewrite(folder, change):
    """As if another run had made another table, and had recorded it."""
    stored = storage.read(folder / TABLE)
    storage.write(folder / TABLE, stored.kind, change(stored.table), stored.parameters)
    entry = {"sha256": file_digest(folder / TABLE), "bytes": (folder / TABLE).stat().st_size}
    edit_manifest(folder, lambda manifest: manifest["outputs"][TABLE].update(entry))


def rerun_with(folder, change):
    def with_other_risks(table):
        rows, index = table.to_pandas(), table.column_names.index("risk")
        return table.set_column(index, "risk", pa.array(rows.risk + change(rows)))

    rewrite(folder, with_other_risks)


def edit_manifest(folder, edit):
    manifest = json.loads((folder / "audit/manifest.json").read_text())
    edit(manifest)
    (folder / "audit/manifest.json").write_text(json.dumps(manifest))


@pytest.mark.parametrize(
    ("edit", "words"),
    [
        (lambda m: m.update(seeds=dict.fromkeys(m["seeds"], 1)), "has the seed"),
        (lambda m: m["config"].update(seed=1), "seed does not derive"),
        (lambda m: [study.update(paths=77) for study in m["config"]["studies"]], "paths"),
        (lambda m: m["config"]["designs"][0].update(paths=77), "settings"),
    ],
)
def test_a_manifest_that_its_files_contradict_fails(tmp_path, edit, words):
    folder = shutil.copytree(ROOT / "tests/data/format-1", tmp_path / "run")
    edit_manifest(folder, edit)
    done = delaywell("verify", folder, check=False)
    assert done.returncode == 1
    assert done.stdout.startswith("misrecorded")
    assert words in done.stdout


@pytest.mark.parametrize("factor", [1, 2])
def test_another_release_is_compared_on_what_both_have(copy, factor):
    def older(table):
        table = table.filter(pc.field("method") != "joint").drop_columns("moment")
        index = table.column_names.index("risk")
        return table.set_column(index, "risk", pc.multiply(table["risk"], factor))

    def forget(manifest):
        manifest["code"]["version"] = "0.9"
        manifest["kept"].remove("figures/fig1.png")
        del manifest["outputs"]["figures/fig1.png"]

    rewrite(copy, older)
    edit_manifest(copy, forget)
    done = delaywell("verify", "--strict", copy, REFERENCE, check=False)
    unmatched = [line for line in done.stdout.splitlines() if line.startswith("unmatched")]
    for words in ("fig1.png: only in", "has the columns moment", "of its rows"):
        assert any(words in line for line in unmatched)
    assert done.returncode == (factor != 1)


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


@pytest.mark.parametrize("column", ["risk", "escape_rate"])
@pytest.mark.parametrize(("other", "verdict"), [(2e-12, "different"), (1.0000001e-12, "equal")])
def test_a_rare_number_is_not_lost_beside_a_common_one(column, other, verdict):
    first, second = (pa.table({column: [0.5, rare]}) for rare in (1e-12, other))
    assert compare_tables(first, second, sampling=True, one_release=True)[0] == verdict


@pytest.mark.parametrize(("verdict", "found"), [("not_run", "equal"), ("reproduced", "different")])
def test_a_claim_that_neither_release_ran_is_not_compared(verdict, found):
    old = pa.table({"claim": ["c"], "verdict": ["not_run"], "tolerance": [1.0]})
    new = pa.table({"claim": ["c"], "verdict": [verdict], "tolerance": [2.0]})
    assert compare_tables(old, new, sampling=True, one_release=False)[::2] == (found, [[], []])
