#!/usr/bin/env bash
# Packs the release binary, once built, and prints the package's path. Arguments go to cargo-deb.
set -euo pipefail
cd "$(dirname "${BASH_SOURCE[0]}")/.."

cargo=${CARGO:-cargo}
rollcall=${CARGO_TARGET_DIR:-target}/release/rollcall
generated=$rollcall-generated

# Each crate in the binary, with the notices that its licence wants passed on.
crate_licences() {
    local name version licence registry=${CARGO_HOME:-$HOME/.cargo}/registry/src
    "$cargo" tree --locked -p rollcall --edges normal,no-proc-macro --prefix none --no-dedupe \
        --format '{p} {l}' | grep -v '^rollcall' | sort -u |
        while read -r name version licence; do
            printf '\n==== %s %s: %s\n\n' "$name" "$version" "$licence"
            find "$registry" -maxdepth 3 -path "*/$name-${version#v}/*" -type f \
                \( -iname 'licen[cs]e*' -o -iname 'notice*' \) -print0 | sort -z | xargs -0r cat
        done
}

rm -rf "$generated"
"$rollcall" man-pages "$generated/man"
gzip -9n "$generated"/man/*
for shell in bash zsh fish; do
    "$rollcall" completions "$shell" >"$generated/$shell"
done
crate_licences | gzip -9n >"$generated/crate-licences.gz"

"$cargo" deb --locked --no-build --package rollcall "$@"
