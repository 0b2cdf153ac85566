import os
import shutil
import subprocess
import sys

import pytest
from running import command

from delaywell.files import PACKAGE

SCRIPT = """
import sys, delaywell as dw
print(dw.Model(drift="4*x - x**3", target=2).landscape.wells, "numba" in sys.modules)
"""
COMPILED, CACHED = "(-2.0, 2.0) True\n", "(-2.0, 2.0) False\n"


def run(cache, first="", cwd=None, **env):
    env = {"DELAYWELL_CACHE": str(cache)} | env
    return command(sys.executable, "-c", first + SCRIPT, env=env, cwd=cwd).stdout


@pytest.fixture(scope="module")
def raced(tmp_path_factory):
    cache = tmp_path_factory.mktemp("cache")
    env = os.environ | {"DELAYWELL_CACHE": str(cache)}
    jobs = [
        subprocess.Popen([sys.executable, "-c", SCRIPT], env=env, stdout=subprocess.PIPE, text=True)
        for _ in range(6)
    ]
    return cache, [job.communicate()[0] for job in jobs]


@pytest.fixture
def cache(raced, tmp_path):
    return shutil.copytree(raced[0], tmp_path / "cache")


def test_jobs_that_start_at_once_leave_one_sound_entry(raced, cache):
    assert set(raced[1]) <= {COMPILED, CACHED}
    assert len(list(cache.glob("*.o"))) == 1
    assert run(cache) == CACHED


def test_a_damaged_entry_is_compiled_again(cache):
    (entry,) = cache.glob("*.o")
    entry.write_bytes(entry.read_bytes()[:-100])
    assert [run(cache), run(cache)] == [COMPILED, CACHED]


def test_each_cpu_has_entries_of_its_own(cache):
    assert [run(cache, NUMBA_CPU_NAME="generic"), run(cache)] == [COMPILED, CACHED]


def test_each_version_of_a_compiler_has_entries_of_its_own(cache, tmp_path):
    (tmp_path / "sympy-0.1.dist-info").mkdir()
    (tmp_path / "sympy-0.1.dist-info/METADATA").write_text("Name: sympy\nVersion: 0.1\n")
    assert run(cache, first=f"import sys; sys.path.insert(0, {str(tmp_path)!r})") == COMPILED


def test_avx_is_left_out_if_numbas_config_file_says_so(tmp_path):
    (tmp_path / ".numba_config.yaml").write_text("enable_avx: 0")
    script = "from delaywell.native.loader import cpu; print(cpu()[1])"
    assert "+avx" not in command(sys.executable, "-c", script, cwd=tmp_path).stdout


@pytest.mark.long
def test_code_from_other_settings_is_kept_apart(tmp_path):
    cache = tmp_path / "cache"
    assert [run(cache, NUMBA_OPT="0"), run(cache, NUMBA_OPT="0")] == [COMPILED, CACHED]
    (tmp_path / ".numba_config.yaml").write_text("opt: 0")
    assert run(cache, cwd=tmp_path) == COMPILED
    assert run(cache, first="import numba; numba.config.OPT = type(numba.config.OPT)(0)")
    assert len(list(cache.glob("*.o"))) == 2
    assert [run(cache), run(cache, NUMBA_NUM_THREADS="1")] == [COMPILED, CACHED]


def test_a_disabled_compiler_is_named_when_it_is_needed(cache, tmp_path):
    assert run(cache, NUMBA_DISABLE_JIT="1") == CACHED
    env = {"DELAYWELL_CACHE": str(tmp_path / "empty"), "NUMBA_DISABLE_JIT": "1"}
    done = command(sys.executable, "-c", SCRIPT, env=env, check=False)
    assert done.stderr.splitlines()[-1].startswith("OSError: NUMBA_DISABLE_JIT is set")


def test_no_writable_folder_is_needed(tmp_path):
    """Permissions do not stop root, so the cache lies under a file, and the package is watched."""
    package = shutil.copytree(PACKAGE, tmp_path / "site" / "delaywell")
    before = sorted(package.rglob("*"))
    env = {"PYTHONPATH": str(package.parent), "PYTHONDONTWRITEBYTECODE": "1"}
    assert run(package / "errors.py" / "cache", **env) == COMPILED
    assert sorted(package.rglob("*")) == before
