# shellcheck shell=bash
# What every host script shares: paths, messages, resumable steps and the way into the build root.

set -euo pipefail

PROJECT=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
CACHE=${CLUMP_CACHE:-${XDG_CACHE_HOME:-$HOME/.cache}/clump}
mkdir -p "$CACHE/logs"

say() { printf 'clump: %s\n' "$*" >&2; }

die() {
    say "$*"
    exit 1
}

# FLAVOUR is the end of a Debian kernel's name. Any but amd64 is cross-compiled, and emulated.
# shellcheck disable=SC2034 # for the scripts that source this
case ${FLAVOUR:=amd64} in
amd64) ARCHITECTURE=amd64 CPU=x86_64 CROSS='' BUILT=build ;;
arm64 | arm64-16k) ARCHITECTURE=arm64 CPU=aarch64 CROSS=-arm64 BUILT=build/$FLAVOUR ;;
*) die "there is no FLAVOUR '$FLAVOUR': choose amd64, arm64 or arm64-16k" ;;
esac
BUILD_ROOT=$CACHE/build-root$CROSS

as_root() {
    if ((EUID == 0)); then
        "$@"
    else
        command -v sudo >/dev/null || die "'$1' needs root: install sudo, or run this as root"
        sudo "$@"
    fi
}

# fingerprint WORD...: a short cache key that changes when any word does.
fingerprint() { printf '%s\n' "$@" | sha256sum | cut -c 1-10; }

# step TITLE COMMAND...: runs COMMAND into a log, and shows that it is still alive.
step() {
    local title=$1 log started=$SECONDS shown=0 job
    shift
    log=$CACHE/logs/${title//[^a-zA-Z0-9.]/-}.log
    say "$title"
    "$@" >"$log" 2>&1 &
    job=$!
    while kill -0 "$job" 2>/dev/null; do
        sleep 0.2
        if ((SECONDS - started >= shown + 15)); then
            shown=$((SECONDS - started))
            printf '  %4d s  %s\n' "$shown" "$(tail -n 1 "$log" | cut -c 1-70)" >&2
        fi
    done
    wait "$job" && return
    tail -n 25 "$log" >&2
    die "failed: $title. The whole log is $log; running the command again resumes here"
}

# once STAMP TITLE COMMAND...: a step that is skipped when an earlier run finished it.
once() {
    local stamp=$1
    shift
    [[ -e $stamp ]] && return
    mkdir -p "$(dirname "$stamp")"
    {
        flock 9
        if [[ ! -e $stamp ]]; then
            step "$@"
            touch "$stamp"
        fi
    } 9>"$stamp.lock"
}

# in_build_root [BWRAP-OPTION...] COMMAND...: the checkout and the cache keep their paths inside.
in_build_root() {
    "${BWRAP[@]}" --bind "$BUILD_ROOT" / --dev /dev --proc /proc --bind /tmp /tmp --die-with-parent \
        --ro-bind-try /etc/resolv.conf /etc/resolv.conf --ro-bind-try /etc/hosts /etc/hosts \
        --dev-bind-try /dev/kvm /dev/kvm --bind "$CACHE" "$CACHE" --bind "$PROJECT" "$PROJECT" \
        --setenv PATH /usr/sbin:/usr/bin --setenv LC_ALL C.UTF-8 "$@"
}

# Ubuntu forbids unprivileged user namespaces, which bubblewrap otherwise uses.
BWRAP=(bwrap)
if ((EUID != 0)) && command -v bwrap >/dev/null && ! bwrap --bind / / true 2>/dev/null; then
    BWRAP=(sudo --preserve-env bwrap)
fi
