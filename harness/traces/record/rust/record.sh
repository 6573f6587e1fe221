#!/bin/sh
# Records the two Rust traces again, on the emulated Cortex-M4. Needs the target
# thumbv7em-none-eabi and qemu-system-arm.
set -eu

here=$(cd "$(dirname "$0")" && pwd)
root=$(cd "$here/../../../.." && pwd)
steadyheap=${STEADYHEAP:-steadyheap}
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cd "$work"

cargo build --locked --release --target thumbv7em-none-eabi \
    --manifest-path "$here/Cargo.toml" --target-dir "$root/target/recordings"

# run NAME: prints the trace of that program.
run() {
    qemu-system-arm -machine mps2-an386 -display none -monitor none -serial none \
        -semihosting-config enable=on,target=native \
        -kernel "$root/target/recordings/thumbv7em-none-eabi/release/$1"
    "$steadyheap" convert calls.rec
}

# record CRATE JOB
record() {
    version=$(sed -n "s/^$1 = { version = \"=\([^\"]*\)\".*/\1/p" "$here/Cargo.toml")
    run "$1" >first
    run "$1" | cmp - first
    compiler=$(rustc --version | cut -d ' ' -f 1,2)
    echo "# $1 $version: $2; Cortex-M4 ($compiler, opt-level s)" |
        cat - first >"$here/../../$1.trace"
}

record prost 'decode, keep and batch the reports of 16 sensor nodes'
record tiny-skia 'draw 12 frames of a dial and a chart, in strips'
