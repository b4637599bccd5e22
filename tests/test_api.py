import re
import subprocess
import sys

import pytest
from support import OHMIC, ROOT, SPIN_BOSON, STUDY, assert_same_tables, simulate

import hpcheat


def test_a_serial_run_needs_no_mpi(tmp_path):
    program = f"import sys, hpcheat; hpcheat.run({SPIN_BOSON!r}, 'a.h5').table('cumulants')"
    program += "; sys.exit(getattr(sys.modules.get('mpi4py.MPI'), 'Is_initialized', bool)())"
    subprocess.run([sys.executable, "-c", program], cwd=tmp_path, check=True)


def test_run_and_simulate_agree(tmp_path):
    assert_same_tables(
        hpcheat.run(SPIN_BOSON, tmp_path / "a.h5", overrides=["bath.alpha=0.2"]), simulate(bath=OHMIC | {"alpha": 0.2})
    )


def test_an_unconverged_result_warns():
    with pytest.warns(hpcheat.ResultWarning, match="raise numerics.max_bond"):
        hpcheat.simulate(**SPIN_BOSON, numerics={"max_bond": 6})


def test_check_prints_the_plan_and_the_doubts(cli, tmp_path):
    status, plan, warnings = cli("check", STUDY, "--set", "numerics={dt: 1, memory_time: 0.5}")
    assert (
        status == 0
        and "2 points" in plan
        and re.search(r"tasks +4", plan)
        and "kB" in plan
        and not list(tmp_path.iterdir())
    )
    assert "cannot resolve the bath" in warnings and "too short for u = 1" in warnings


@pytest.mark.parametrize(
    "page",
    ["README.md", "docs/input.md", "docs/machines.md", "docs/spectra.md", "docs/fluctuations.md", "docs/optimising.md"],
)
def test_the_inputs_in_the_docs_are_valid(cli, tmp_path, page):
    for block in re.findall(r"```yaml\n(.*?)```", (ROOT / page).read_text(), re.DOTALL):
        (tmp_path / "a.yaml").write_text(block)
        assert cli("check", "a.yaml")[::2] == (0, "")


@pytest.mark.filterwarnings("ignore::hpcheat.ResultWarning")
def test_the_examples_in_the_docs_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for page in ("README.md", "docs/python.md"):
        blocks, names = re.findall(r"```python\n(.*?)```", (ROOT / page).read_text(), re.DOTALL), {}
        exec("\n".join(blocks), names)
        assert names["results"].complete
