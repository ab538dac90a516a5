"""Compiled kernels on disk: never stale, never another processor's, and never in the way."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import cascade_env
from cascade_env import simulate
from cascade_env._jit.linking import USES_PIPELINE

DRAW = """
import cascade_env, numpy
print(cascade_env.UniformNoise(0.5).sample(numpy.random.default_rng(0), (1,))[0])
"""


@pytest.fixture
def installed(tmp_path):
    """A copy of the package with nothing compiled."""
    source = Path(cascade_env.__file__).parent
    shutil.copytree(source, tmp_path / source.name, ignore=lambda *_: ["__pycache__"])
    return tmp_path


def run(folder, code=DRAW, **variables):
    kept = {name: value for name, value in os.environ.items() if "CACHE" not in name}
    done = subprocess.run(
        [sys.executable, "-c", code],
        cwd=folder,
        env=kept | {name: str(value) for name, value in variables.items()},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    return done


def compiles(*arguments, **variables):
    return "Compiling" in run(*arguments, **variables).stderr


def stored(folder):
    return sorted(folder.glob("**/cascade-*/*"))


@pytest.mark.long
def test_kernels_are_fresh_wherever_they_can_be_kept(installed):
    """Files stand in for folders that cannot be written, since root may write anywhere."""
    kernels = installed / "cascade_env" / "_kernels"
    (kernels / "__pycache__").touch()
    (blocked := installed / "blocked").touch()
    (temporary := installed / "temporary").mkdir()
    homes = blocked, blocked, installed
    assert [compiles(installed, HOME=h, TMPDIR=temporary) for h in homes] == [True, False, True]
    with (kernels / "rules" / "paper.py").open("a") as other_file:  # as an upgrade would
        other_file.write("\n")
    assert compiles(installed, HOME=installed)


@pytest.mark.long
def test_an_upgrade_during_a_run_leaves_no_old_rules_behind(installed):
    (installed / "mine").mkdir()
    (installed / "mine" / "search.py").write_text("""
from cascade_env._engine import kernel, rulebook

@kernel
def mixed(key):
    return rulebook.splitmix64(key, 0)
""")
    use = "import numpy, mine.search; print(mine.search.mixed(numpy.uint64(0)))"
    upgrade = """
import cascade_env, pathlib
rules = pathlib.Path("cascade_env/_kernels/noise.py")
rules.write_text(rules.read_text().replace("np.uint64(31)", "np.uint64(32) "))
"""
    old, new = run(installed, upgrade + use), run(installed, use)
    assert int(old.stdout) == 0xE220A8397B1DCDAF  # the first output of SplitMix64
    assert new.stdout != old.stdout


@pytest.mark.long
def test_each_processor_has_files_of_its_own_with_short_names(installed):
    run(installed)
    (own,) = stored(installed)
    assert len(str(own.relative_to(installed))) < 80
    own.unlink()  # as if the other processor had begun before this one was done
    run(installed, NUMBA_CPU_NAME="generic")
    (other,) = stored(installed)
    assert other != own
    other.write_bytes(other.read_bytes()[:-9])
    assert compiles(installed, NUMBA_CPU_NAME="generic")


@pytest.mark.skipif(os.name != "posix", reason="needs a limit on the size of files")
def test_a_full_disk_stops_no_run(installed, capsys):
    full = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))"
    done = run(installed, full + DRAW, PYTHONDONTWRITEBYTECODE=1)
    exec(DRAW)
    assert done.stdout == capsys.readouterr().out
    assert "cannot be stored" in done.stderr
    assert stored(installed) == []


@pytest.mark.long
@pytest.mark.parametrize("method", ["_rebuild", "_reduce"])
def test_a_numba_without_its_private_methods_compiles_each_time(installed, method, capsys):
    if method == "_rebuild":
        run(installed)
    changed = f"import numba.core.compiler as c; del c.CompileResult.{method}"
    done = run(installed, changed + DRAW)
    exec(DRAW)
    assert done.stdout == capsys.readouterr().out
    assert "Compiling" in done.stderr


@pytest.mark.long
@pytest.mark.parametrize("version", ["numba.version_info.short", "(9, 9)"])
def test_episodes_are_the_same_with_jit_disabled_and_on_an_untested_numba(
    problem, noise, tmp_path, version
):
    code = f"""
import numba, sys
numba.version_info = numba.version_info._replace(short={version})
import cascade_env
problem = cascade_env.Problem()
print(cascade_env.simulate(problem, [0.95] * 4, problem.sample_noise(9, seed=0)).tolist())
print(any(name.startswith("cascade_env") and "pipeline" in name for name in sys.modules))
"""
    done = run(tmp_path, code, NUMBA_CACHE_DIR=tmp_path, NUMBA_DISABLE_JIT=1)
    yields, has_pipeline = done.stdout.splitlines()
    assert yields == str(simulate(problem, [0.95] * 4, noise[:9]).tolist())
    assert version != "(9, 9)" or has_pipeline == "False"


EVERY_KIND_OF_KERNEL = """
import sys
from baselines import assess_risk, solve_optimal, solve_saa
from baselines._risk.screening import screen
from cascade_env import *

noisy = Problem(horizon=3, noise=TruncatedNormalNoise(0.2, 0.1))
timed = noisy.replace(relay=TimedRelay(), rebalancing=Ramping())
for problem in (noisy, timed, Problem(load_grid("case30", flow="ac"), "1-2", 3)):
    print(simulate(problem, [1, 0.9], problem.sample_noise(9, seed=0)).tolist())
print(solve_saa(noisy, noisy.sample_noise(9, seed=0)).value)
print(solve_optimal(Problem(horizon=3)).value)
screen.LEAST_WORK = 0
print(assess_risk("case39", progress=False).lost_mw.tolist())
try:
    Grid([0, 0], [1, 1], [1, -1], [9, 9], [1, 0], [0, 1]).flows()
except PowerFlowError as error:
    print(error)
print("numba.np.linalg" in sys.modules)
"""


@pytest.mark.long
@pytest.mark.skipif(not USES_PIPELINE, reason="numba's own pipeline needs its registries")
def test_stored_kernels_run_without_numbas_registries(tmp_path):
    fresh, later = (run(tmp_path, EVERY_KIND_OF_KERNEL, NUMBA_CACHE_DIR=tmp_path) for _ in range(2))
    assert "cannot be solved" in later.stdout
    assert later.stdout == fresh.stdout.replace("True", "False") != fresh.stdout
