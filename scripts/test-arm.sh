#!/usr/bin/env bash
# Builds for arm64. Under qemu-user it counts the correlator's instructions, and runs one detection and
# the dsp tests.
#
# Usage: test-arm.sh [FILTER...]    as for the tests' binaries
set -euo pipefail
cd "$(dirname "${BASH_SOURCE[0]}")/.."

target=aarch64-unknown-linux-gnu
work=$PWD/target/arm
conda=$work/toolchain

if [[ -x $conda/bin/cargo ]] || ! rustup target add "$target"; then
    [[ -x $conda/bin/cargo ]] ||
        micromamba create --yes --prefix "$conda" -c conda-forge rust=1.94.0 "rust-std-$target=1.94.0"
    export PATH=$conda/bin:$PATH CARGO_TARGET_X86_64_UNKNOWN_LINUX_GNU_LINKER=/usr/bin/cc
fi
# The core of a Raspberry Pi 4.
emulate=(qemu-aarch64 -cpu cortex-a72 -L /usr/aarch64-linux-gnu)
export CARGO_TARGET_DIR=$work CARGO_PROFILE_DEV_DEBUG=false CARGO_INCREMENTAL=0
export CARGO_TARGET_AARCH64_UNKNOWN_LINUX_GNU_LINKER=aarch64-linux-gnu-gcc
export CARGO_TARGET_AARCH64_UNKNOWN_LINUX_GNU_RUNNER=${emulate[*]}

bench=$(cargo bench --locked --target "$target" -p rollcall-dsp --bench kernels --no-run \
    --message-format json-render-diagnostics | sed -n 's/.*"executable":"\([^"]*\)".*/\1/p')
# With one instruction in each block, and no block chained to the next, the log has a line for each.
one_by_one=-singlestep
[[ $(qemu-aarch64 -h) != *-one-insn-per-tb* ]] || one_by_one=-one-insn-per-tb
instructions() { "${emulate[@]}" "$one_by_one" -d exec,nochain "$bench" --repeat "$@" 2>&1 | grep -c '^Trace'; }
for set in portable NEON; do
    once=$(instructions "$set" 1)
    twice=$(instructions "$set" 2)
    echo "$set: $((twice - once)) instructions a correlation"
done

cargo build --locked --target "$target" -p rollcall --no-default-features

target/release/rollcall synth network "$work/air" --for 300ms --force
target/release/rollcall detect "$work/air.sigmf-meta" --json >"$work/here.json"
"${emulate[@]}" "$work/$target/debug/rollcall" detect "$work/air.sigmf-meta" --json >"$work/arm.json"
python3 -B scripts/same_detections.py "$work/here.json" "$work/arm.json"

cargo test --locked --target "$target" -p rollcall-dsp --tests -- "$@"
