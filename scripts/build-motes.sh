#!/usr/bin/env bash
# Builds the mote crates for a Cortex-M0, which has no std, no atomics and no floating point.
set -euo pipefail
cd "$(dirname "${BASH_SOURCE[0]}")/.."

target=thumbv6m-none-eabi
build=("${CARGO:-cargo}" build --locked --release --target "$target" --target-dir target/motes -p rollcall-mote -p rollcall-rfm69)

if [[ -d $(rustc --print target-libdir --target "$target") ]] || rustup target add "$target"; then
    exec "${build[@]}"
fi

# Where rustup has no such target, core is compiled from conda-forge's source of this very compiler.
version=$(rustc --version | cut -d ' ' -f 2)
work=$PWD/target/motes-$version
libraries=$work/sysroot/lib/rustlib/$target/lib
if [[ ! -f $libraries/libcompiler_builtins.rlib ]]; then
    micromamba create --yes --quiet --no-deps --prefix "$work/source" -c conda-forge "rust-src=$version"
    mkdir -p "$libraries"
    compile() { RUSTC_BOOTSTRAP=1 rustc --target "$target" --crate-type rlib --out-dir "$libraries" --cap-lints allow "$@"; }
    compile --crate-name core --edition 2024 "$work/source/lib/rustlib/src/rust/library/core/src/lib.rs"
    # Every crate names this one, but only a linker needs its routines.
    echo '#![feature(compiler_builtins)] #![compiler_builtins] #![no_std]' |
        compile --crate-name compiler_builtins --sysroot "$work/sysroot" -
fi
CARGO_TARGET_THUMBV6M_NONE_EABI_RUSTFLAGS="--sysroot $work/sysroot" "${build[@]}"
