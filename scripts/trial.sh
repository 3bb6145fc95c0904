# shellcheck shell=bash
# shellcheck disable=SC2016,SC2154 # the root's own shell expands these; test-packages sets the rest
# What the cases of test-packages share: acting as the user of a Debian root, and booting it.

# The host's disk may be so fast that reads would be watched only in samples. 0.1.0 ignores the parameter.
COMMAND_LINE="root=LABEL=root ro quiet console=ttyS0 TERM=dumb panic=-1 oops=panic panic_on_warn=1 no_timer_check"
COMMAND_LINE+=" clump.sampling=0 trial_examine"
binds=()

# user TITLE SHELL-COMMAND: what it printed is left in $output.
user() {
    step "$1" in_system "$tree" "${binds[@]}" sh -ec "$2"
    # shellcheck disable=SC2034 # for the cases
    output=$CACHE/logs/${1//[^a-zA-Z0-9.]/-}.log
}

holds() { in_system "$tree" "${binds[@]}" sh -ec "$1"; }

# initramfs_lists PATTERN [RELEASE]
initramfs_lists() {
    local files
    files=$(holds "\$(command -v lsinitramfs || echo lsinitrd) /boot/initrd.img-${2:-$release}") ||
        die "the initramfs cannot be read"
    grep -q "$1" <<<"$files"
}

# doctor_finds CHECK STATUS [PATTERN]
doctor_finds() {
    grep "\"check\":\"$1\",\"status\":\"$2\".*${3:-}" <<<"$(holds "clumpctl doctor --json --kernel $release")"
}

# check_installed [RELEASE]
check_installed() {
    local release=${1:-$release} subject findings
    check "DKMS has installed the module" holds "dkms status clump -k $release | grep -q ': installed'"
    check "the module is signed with DKMS's key" holds "modinfo -k $release -F signer clump | grep -q DKMS"
    check "the initramfs has the module" initramfs_lists '/clump\.ko'
    check "the initramfs loads models" initramfs_lists 'local-bottom/clump'
    check "the units are enabled" holds "systemctl is-enabled -q clump.service; systemctl is-enabled -q clump-save.timer"
    check "systemd accepts the units" holds '[ -z "$(systemd-analyze verify --man=no /usr/lib/systemd/system/clump* 2>&1)" ]'
    check "clumpctl runs and has a man page" holds "clumpctl --version; ls /usr/share/man/man1/clumpctl.1*"
    findings=$(holds "clumpctl doctor --kernel $release") || die "FAILED: the doctor finds a fault: $findings"
    for subject in kernel headers compiler dkms initramfs units; do
        check "the doctor passes the $subject" grep -E "^ok +$subject " <<<"$findings"
    done
}

check_removed() {
    check "no file is left" holds '! find / -xdev -path /root -prune -o -iname "*clump*" -print | grep .'
    check "nothing is left in the initramfs" not initramfs_lists clump
}

# The headers become a tree that has its Rust metadata, as a self-built kernel's are. That also saves
# minutes in each build.
use_prepared_tree() {
    binds=(--ro-bind "$kernel" "$kernel")
    user "using a prepared tree" "apt-get install -y --no-install-recommends libelf1t64 libdw1t64
        ln -sfn $kernel/build /usr/lib/modules/$release/build"
}

# Whatever the cases before have left, the packages are then installed and built.
need_packages() {
    ! holds 'dpkg -s clump-dkms' &>/dev/null || return 0
    use_prepared_tree
    user "installing the packages" "apt-get install -y --no-install-recommends /root/*.deb; apt-get clean"
}

purge_packages() {
    user "purging the packages" "apt-get purge -y clump-dkms clumpctl"
    forget_prepared_tree
    check_removed
}

# Its mount point has the project's name.
forget_prepared_tree() {
    binds=()
    as_root rm -rf "$tree$CACHE"
}

# boot_with RELEASE: the next boots of the packed disk use this kernel, and its initramfs as it is now.
boot_with() {
    local file
    for file in vmlinuz initrd.img; do
        as_root cat "$tree/boot/$file-$1" | cat >"$dir/$file"
    done
}

# The guest copies its whole disk before it boots, so the compilers and sources stay behind.
pack_without_toolchain() {
    local copy=$dir/bootable
    remove_tree "$copy"
    as_root cp -al "$tree" "$copy"
    remove_tree "$copy"/usr/{src/linux*,include,libexec/gcc,lib/{gcc,llvm-*,rustlib}} "$copy"/var/{cache/apt,lib/apt/lists} \
        "$copy"/usr/lib/*/lib{LLVM,clang,rustc_driver}* "$copy"/usr/lib/modules/*/kernel/{sound,drivers/{gpu,media,net}}
    as_root install -D -t "$copy/usr/local/sbin" "$PROJECT/scripts/trial-examine"
    as_root install -D -t "$copy/etc/systemd/system" -m 644 "$PROJECT/scripts/trial-examine.service"
    as_root ln -s ../trial-examine.service "$copy/etc/systemd/system/graphical.target.wants/"
    pack "$copy" "$dir" >&2
    remove_tree "$copy"
    boot_with "$release"
}

# Copies the models that the guest has saved into the root.
fetch_models() {
    remove_tree "$tree/var/lib/clump"
    as_root debugfs -R "rdump /var/lib/clump $tree/var/lib" "$dir/disk.img" 2>/dev/null
}

# boot_machine NAME QEMU-ARGUMENT...: boots the packed disk as an ordinary virtual machine, which
# keeps what it writes. What trial-examine has printed is left in $report.
boot_machine() {
    report=$dir/$1.report
    say "booting: $1"
    # On this clock a busy host trips none of systemd's timeouts.
    in_build_root --setenv TMPDIR "$dir" timeout --foreground 1800 qemu-system-x86_64 -nodefaults -no-reboot \
        -display none -nic none -m 1024 -accel tcg -icount shift=0 -cpu max,-erms,-fsrm,-la57,-svm \
        -machine q35,sata=off,smbus=off,i8042=off -drive "if=virtio,format=raw,cache=unsafe,file=$dir/disk.img" \
        -serial "file:$dir/$1.console" -serial "file:$report" "${@:2}" </dev/null ||
        die "the guest hung, or QEMU failed; see $dir/$1.console"
    check "the boot has ended well" reported '^system: running'
}

# boot_kernel NAME: the same, straight into the kernel that boot_with has chosen.
boot_kernel() { boot_machine "$1" -kernel "$dir/vmlinuz" -initrd "$dir/initrd.img" -append "$COMMAND_LINE"; }

reported() { grep -aE "$1" "$report"; }

# check_model_is_used EARLIER-REPORT: the last boot has started from the model of that one.
check_model_is_used() {
    local before after
    check "the initramfs has loaded the model" reported 'clump: loaded .*[.]clump'
    before=$(figure misses "$(<"$1")") after=$(figure misses "$(<"$report")")
    check "the misses have fallen by half, from $before to $after" test $((after > 0 && after * 2 < before)) = 1
}

check_model_is_saved() {
    fetch_models
    check "the shutdown has saved a sound model" holds 'clumpctl inspect /var/lib/clump/*.clump'
    remove_tree "$tree/var/lib/clump"
}
