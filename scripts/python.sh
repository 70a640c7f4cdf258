#!/usr/bin/env bash
# Builds the Python package into target/wheels, or tests or times it.
#
# Usage: python.sh wheel|test|bench
set -euo pipefail
cd "$(dirname "${BASH_SOURCE[0]}")/.."

task=${1:?Usage: $0 wheel|test|bench}
tools=$PWD/target/python-tools
install() { "$tools/bin/pip" install --quiet --disable-pip-version-check "$@"; }

[[ -x $tools/bin/pip ]] || python3 -m venv --clear "$tools"
if [[ $task == test ]]; then
    # maturin would compile every crate again, for other features. tests/install.py tries its wheel.
    ${CARGO:-cargo} build --workspace --locked --lib --example five_nodes
    install numpy pandas matplotlib pytest 'dask[distributed]'
    package=$PWD/target/tmp/python/rollcall
    mkdir -p "$package"
    cp -r python/rollcall/. "$package"
    cp target/debug/lib_native.so "$package/_native.so"
    export PYTHONPATH=${package%/*} ROLLCALL=${ROLLCALL:-$PWD/target/debug/rollcall}
    exec "$tools/bin/python" -B -m pytest -q -p no:cacheprovider python/tests
fi

install 'maturin>=1.9.4,<2'
rm -f target/wheels/rollcall-*.whl
(cd python && "$tools/bin/maturin" build --locked --out ../target/wheels)
[[ $task == bench ]] || exit 0
install numpy
install --force-reinstall --no-deps target/wheels/rollcall-*.whl
"$tools/bin/python" -I -B python/examples/processor_time.py target/release/rollcall
