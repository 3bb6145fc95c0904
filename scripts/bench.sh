# shellcheck shell=bash
# What scripts/demo and scripts/bench share. Needs lib.sh, and RESULTS set to a folder.

export SET=${SET:-} DISK=${DISK:-} WORKLOAD=${WORKLOAD:-} CASE=${CASE:-} ARM=${ARM:-}
export PARAMETERS=${PARAMETERS:-} LEARN=${LEARN:-3}
[[ $LEARN =~ ^[1-9][0-9]*$ ]] || die "LEARN is the number of runs to learn from, 1 or more"
MODULE=${MODULE:-$PROJECT/build/clump.ko}
[[ -f $MODULE || -n $ARM && $ARM != *paper* && $ARM != *adaptive* ]] || die "there is no $MODULE: run make"
KERNEL_DIR=$("$PROJECT/scripts/kernel")

mkdir -p "$RESULTS"
RESULTS=$(realpath "$RESULTS")
OUT=$(mktemp -d "$CACHE/bench.XXXXXX")
trap 'rm -rf "$OUT"' EXIT
# A copy, so that a build in the meantime does not change the module between arms.
[[ ! -f $MODULE ]] || cp "$MODULE" "$OUT/clump.ko"

# on_host PYTHON-MODULE ARGUMENT...
on_host() {
    in_build_root --bind "$RESULTS" "$RESULTS" --setenv PYTHONPATH "$PROJECT/qemu-tests" \
        python3 -B -m "bench.$1" "${@:2}"
}

# in_guest VM-OPTION... -- PYTHON-MODULE ARGUMENT...: keeps results only from a guest that ends well.
in_guest() {
    local options=()
    while [[ $1 != -- ]]; do options+=("$1") && shift; done
    rm -rf "$OUT/results"
    mkdir "$OUT/results"
    "$PROJECT/scripts/vm" --out "$OUT" --timeout 0 "${options[@]}" \
        env PYTHONPATH=/clump/qemu-tests CLUMP_MODULE=/out/clump.ko LEARN="$LEARN" PARAMETERS="$PARAMETERS" \
        CASE="$CASE" VERBOSE="${VERBOSE:-}" python3 -m "bench.$2" "${@:3}"
    cp -r "$OUT/results/." "$RESULTS/"
}

use_recordings_of() { [[ ! -d $1.recordings ]] || cp -rT "$1.recordings" "$OUT/recordings"; }

# measure_on IMAGE-NAME [CELL-PATTERN]: one guest for all that is still to be measured on an image.
measure_on() {
    local image cells options
    image=$("$PROJECT/scripts/bench-image" "$1")
    cells=$(on_host plan cells "$1" "${KERNEL_DIR##*/} ${image##*/}" "$OUT/clump.ko" "$RESULTS" | sed -n "\,${2:-.},p")
    [[ -n $cells ]] || return 0
    use_recordings_of "$image"
    if [[ $DISK == virtio ]]; then
        # Past the host's page cache, so that the reads wait for a real disk.
        options=(--qemu -drive --qemu "file=$image,format=raw,if=virtio,snapshot=on,cache=none")
    else
        options=(--icount --disk "$image" --memory $(($(stat -c %s "$image") / 1048576 + 1024)))
    fi
    in_build_root cc -O2 -Wall -Wextra -Werror -static -s -pthread -o "$OUT/served_disk" \
        "$PROJECT/qemu-tests/bench/served_disk.c" -lm
    say "starting a guest on the $1 image"
    # shellcheck disable=SC2086 # a word for each cell
    in_guest "${options[@]}" -- measure $cells
}
