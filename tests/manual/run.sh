#!/bin/bash
# The tutorial as written, outside the checkout: installed from a wheel. Then an install from a git URL, the
# notebook, and the examples of the other pages.
set -euo pipefail
root=$(cd "$(dirname "$0")/../.." && pwd)
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
cd "$scratch"
"${1:-python3}" -m venv environment
source environment/bin/activate

tutorial() {
    mkdir "$1"
    (
        cd "$1"
        # Each YAML block goes to the file that its first line names, and the shell blocks to one script.
        awk '/^```/ { kind = substr($0, 4); name = ""; next }
             kind == "yaml" { if (!name) name = $2; print > name }
             kind == "sh" { print > "commands.sh" }' "$root/docs/tutorial.md"
        setsid --wait timeout 900 bash -e commands.sh >printed
        test -s spin-analysis/cumulants_vs_time.pdf
        test -s engine-analysis/strokes.png
        tail -n 1 printed | grep ^engine,
    )
}

git clone -q "$root" clone
# Another Python may build the wheel, and nothing is compiled when it is installed.
"${2:-python3}" -m venv builder
touch builder/installed
make -s -C clone wheel VENV="$scratch/builder"
CC=false CXX=false pip install -q --only-binary :all: "$(echo clone/dist/*-abi3-*.whl)[mpich]" ipykernel nbclient
python -c "import hpcheat.engines.backends.kernel"
setsid --wait timeout 900 mpiexec -n 2 hpcheat run "$root/inputs/demo.yaml" -o demo.h5 2>demo.log
grep -q ^Complete demo.log
tutorial from-a-wheel
pip uninstall -q -y hpcheat
pip install -q "git+file://$scratch/clone"
hpcheat check "$root/inputs/demo.yaml" >/dev/null

cp "$root/docs/notebook.ipynb" .
jupyter execute --inplace notebook.ipynb
test "$(grep -c '"image/png"' notebook.ipynb)" = 3
grep -q "<th>bath.beta</th>" notebook.ipynb
grep -q "4 of 4 tasks" notebook.ipynb
setsid --wait timeout 900 python "$root/tests/manual/pages.py" "$root"
echo "The tutorial and the notebook ran."
