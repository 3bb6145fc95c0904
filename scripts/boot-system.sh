# shellcheck shell=bash
# Works on a bootable Debian system, kept as a directory tree: enters, packs and boots it. Needs lib.sh.

shopt -s inherit_errexit
DEFAULT_DISK="rig_latency_ns=500000 rig_queue_depth=32 rig_mbps=0"

# in_system TREE [BWRAP-OPTION...] COMMAND...: as root, with nothing of the checkout in sight.
in_system() {
    local tree=$1
    shift
    as_root bwrap --bind "$tree" / --dev /dev --proc /proc --tmpfs /run --unshare-pid --die-with-parent \
        --ro-bind-try /etc/resolv.conf /etc/resolv.conf --ro-bind-try /etc/hosts /etc/hosts --chdir / \
        --clearenv --setenv PATH /usr/sbin:/usr/bin --setenv LC_ALL C.UTF-8 \
        --setenv DEBIAN_FRONTEND noninteractive "$@"
}

remove_tree() { as_root rm -rf --one-file-system "$@"; }

# pack TREE DIR: leaves disk.img, vmlinuz and initrd.img in DIR.
pack() {
    local tree=$1 dir=$2 used file
    used=$(as_root du -sm "$tree" | cut -f 1)
    mkdir -p "$dir"
    rm -f "$dir/disk.img"
    touch "$dir/disk.img"
    as_root mke2fs -q -t ext4 -b 4096 -L root -E lazy_itable_init=0,lazy_journal_init=0 \
        -d "$tree" "$dir/disk.img" "$(((used * 11 / 10 + 128) / 4 * 4))M"
    for file in vmlinuz initrd.img; do
        as_root cat "$tree/boot/$file"-* | cat >"$dir/$file"
    done
}

# boot DIR LOG [KERNEL-PARAMETER...]: boots what pack left, and prints the figures as JSON members.
# The disk forgets the boot unless rig_keep is among the parameters. The last of a parameter wins.
boot() {
    local dir=$1 log=$2 snapshot=on parameters
    shift 2
    [[ " $* " != *" rig_keep "* ]] || snapshot=off
    # TERM=dumb, or systemd waits for the console to answer its questions.
    parameters="root=/dev/nullb0 ro quiet console=ttyS0 TERM=dumb panic=-1 oops=panic panic_on_warn=1 no_timer_check"
    # Or the boot would count as finished with a random share of the drivers still to load.
    parameters+=" systemd.wants=systemd-udev-settle.service"
    parameters+=" modprobe.blacklist=virtio_blk rig_report $DEFAULT_DISK $*"
    rm -f "$log".{figures,journal}
    in_build_root --bind "$dir" "$dir" --bind "${log%/*}" "${log%/*}" --setenv TMPDIR "$dir" \
        timeout --foreground 1200 qemu-system-x86_64 -nodefaults -no-reboot -display none -nic none \
        -accel tcg -icount shift=0,sleep=off -machine q35,sata=off,smbus=off,i8042=off -cpu max,-erms,-fsrm,-la57,-svm \
        -rtc clock=vm \
        -m $(($(stat -c %s "$dir/disk.img") / 1048576 + 1024)) \
        -kernel "$dir/vmlinuz" -initrd "$dir/initrd.img" -append "$parameters" \
        -drive "file=$dir/disk.img,format=raw,if=virtio,cache=unsafe,snapshot=$snapshot" \
        -serial "file:$log.console" -serial "file:$log.figures" -serial "file:$log.journal" </dev/null ||
        die "the guest hung, or QEMU failed; see $log.console"
    grep -aq 'reboot: Power down' "$log.console" || die "the guest crashed; see $log.console"
    [[ $snapshot == on ]] || grep -q 'rig: disk kept' "$log.journal" || die "the disk was not kept; see $log.console"
    grep -q '"state": "running"' "$log.figures" || die "the boot did not end well; see $log.journal"
    tr -d '\r' <"$log.figures"
}

# figure NAME FIGURES: one number out of what boot printed; 0 if it is absent.
figure() { grep -oP "\"$1\": \K-?[0-9.]+" <<<"$2" || echo 0; }

# median FIGURES...: those of the middle boot, with the times of all.
median() {
    local figures times=()
    for figures; do times+=("$(figure ms "$figures")"); done
    for figures; do echo "$(figure ms "$figures") $figures"; done | sort -n |
        sed -n "$((($# + 1) / 2))s/^[0-9]* \(.*\)/\1, \"all_ms\": [$(IFS=, && echo "${times[*]}")]/p"
}

# baseline DIR REPEATS [KERNEL-PARAMETER...]: the median of boots that are made once and remembered.
baseline() {
    local dir=$1 repeats=$2 key repeat result samples=()
    shift 2
    key=$(fingerprint "$(stat -c %y "$dir/disk.img")" "$(declare -f boot)" \
        "$(tr ' ' '\n' <<<"$DEFAULT_DISK $*" | tac | sort -u -s -t = -k 1,1)")
    for ((repeat = 1; repeat <= repeats; repeat++)); do
        result=$dir/baseline-$key-$repeat
        once "$result.done" "booting without clump ($repeat) $*" boot "$dir" "$result" "$@"
        samples+=("$(tr -d '\r' <"$result.figures")")
    done
    median "${samples[@]}"
}

# wait_removed TIME STOCK NO-LATENCY OURS: a percentage. TIME names a figure in what boot printed.
wait_removed() {
    awk -v stock="$(figure "$1" "$2")" -v instant="$(figure "$1" "$3")" -v ours="$(figure "$1" "$4")" \
        'BEGIN { printf "%.1f\n", (stock == ours ? 0 : 100 * (stock - ours) / (stock - instant)) }'
}

# copy_with_clump TREE COPY: adds what make built, as the packages would but without compiling.
copy_with_clump() {
    local copy=$2 module=${MODULE:-$PROJECT/build/clump.ko} modules stripped
    [[ -e $module && -e $PROJECT/build/clumpctl ]] || die "run make first"
    remove_tree "$copy"
    mkdir -p "${copy%/*}"
    as_root cp -a "$1" "$copy"
    as_root env DESTDIR="$copy" CLUMPCTL="$PROJECT/build/clumpctl" CLUMP_CACHE="$CACHE" "$PROJECT/scripts/install" install
    modules=$(echo "$copy"/usr/lib/modules/*)
    stripped=$(mktemp -p "$CACHE")
    cp "$module" "$stripped"
    in_build_root strip -g "$stripped"
    in_build_root xz --check=crc32 --lzma2=dict=1MiB "$stripped"
    as_root install -D -m 644 "$stripped.xz" "$modules/updates/dkms/clump.ko.xz"
    rm "$stripped.xz"
    # clump-dkms depends on it.
    as_root install "$BUILD_ROOT/usr/bin/xz" "$copy/usr/bin/"
    in_system "$copy" sh -ec "depmod ${modules##*/}; update-initramfs -u; systemctl enable clump.service clump-save.timer"
}

# check CLAIM COMMAND...
check() {
    "${@:2}" >&2 || die "FAILED: $1"
    say "ok: $1"
}

not() { ! "$@"; }
