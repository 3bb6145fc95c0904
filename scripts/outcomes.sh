# shellcheck shell=bash
# Runs pytest in guests and adds up the outcomes. Needs lib.sh.

mkdir -p "$PROJECT/build"
out=$(mktemp -d "$PROJECT/build/test.XXXXXX")

# blame FILE WHAT: a run that went wrong counts as a failure even if no test reported one.
blame() { grep -qs '^failed' "$1" || echo "failed $2" >>"$1"; }

# guest_tests NAME VM-OPTION... -- PYTEST-ARGUMENT...
guest_tests() {
    local name=$1 options=() status=0 clock=CLUMP_REAL_CLOCK=1
    shift
    while [[ $1 != -- ]]; do options+=("$1") && shift; done
    shift
    [[ " ${options[*]} " != *" --icount "* ]] || clock=
    # Without a path, pytest would not find conftest.py in time to know its options.
    [[ " $*" == *" qemu-tests"* ]] || set -- "$@" qemu-tests
    "$PROJECT/scripts/vm" --out "$out/$name" --timeout "${GUEST_SECONDS:-7200}" "${options[@]}" \
        env PYTEST_DISABLE_PLUGIN_AUTOLOAD=1 ${clock:+"$clock"} ${GUEST_MODULE:+CLUMP_MODULE="$GUEST_MODULE"} \
        python3 -m pytest -c qemu-tests/pytest.ini -v --no-header --color=no \
        --outcomes=/out/outcomes "$@" || status=$?
    cat "$out/$name/outcomes" >"$out/$name.outcomes" 2>/dev/null || true
    # With 5, pytest says that none of the chosen tests is for this kind of guest.
    ((status == 0 || status == 5)) || blame "$out/$name.outcomes" "the $name guest"
}

print_totals() {
    local passed failed skipped
    read -r passed failed skipped < <(cat "$out"/*.outcomes |
        awk '{ n[$1]++ } END { print n["passed"] + 0, n["failed"] + 0, n["skipped"] + 0 }')
    if ((passed + failed + skipped == 0)); then
        say "no test was chosen"
        failed=1
    fi
    if ((failed)); then
        grep -h '^failed ' "$out"/*.outcomes >&2 || true
        say "the kernel logs are in $out"
    else
        rm -r "$out"
    fi
    echo "$passed passed, $failed failed$( ((skipped == 0)) || echo ", $skipped skipped")"
    ((failed == 0))
}
