# shellcheck shell=bash
# shellcheck disable=SC2154 # test-packages sets these
# The cases of test-packages that upgrade the kernel, or clump. Needs trial.sh.

# Version 0.1.0.
FIRST_RELEASE=3b2ca69
released=$CACHE/released-$FIRST_RELEASE

series_of() { cut -d . -f 1,2 <<<"${1%%+*}"; }

# kernel_packages RELEASE: those that docs/install.md asks for.
kernel_packages() {
    local version
    version=$(holds "apt-cache madison linux-image-$1" | awk '/backports/ { print $3; exit }')
    echo linux-{image,headers}-"$1=$version" "linux-source-$(series_of "$1")=$version"
}

# The root begins with the older series alone, and a model is learned there.
try_kernel_upgrade() {
    local series=${OLDER_KERNEL:-7.2} older
    older=$(holds "apt-cache pkgnames linux-image-$series." | sed -nE 's/^linux-image-([0-9.]+\+deb13-amd64)$/\1/p' | sort -V | tail -n 1)
    [[ -n $older && $older != "$release" ]] || die "the mirror has no older kernel of series $series: set OLDER_KERNEL"
    user "going back to Linux $older" "apt-get purge -y '?and(?installed,?name(${release/+/.}))'
        apt-get install -y --no-install-recommends $(kernel_packages "$older")"
    user "installing the packages" "apt-get install -y --no-install-recommends /root/*.deb"
    check_installed "$older"
    user "upgrading the kernel to $release" "apt-get install -y --no-install-recommends $(kernel_packages "$release"); apt-get clean"
    check_installed
    check "the older kernel keeps its module" initramfs_lists '/clump\.ko' "$older"

    pack_without_toolchain
    boot_with "$older"
    boot_kernel older
    boot_with "$release"
    boot_kernel newer
    check_model_is_used "$dir/older.report"

    user "removing the older kernel" "apt-get purge -y '?and(?installed,?name(${older/+/.}))' linux-source-$series"
    check "DKMS has forgotten it" not holds "dkms status clump | grep -F $older"
}

build_first_release() {
    rm -rf "$released"
    mkdir -p "$released"
    git -C "$PROJECT" archive $FIRST_RELEASE | tar -x -C "$released"
    "$released/scripts/deb"
}

saved_version_is() { holds 'clumpctl inspect --json' | grep "\"version\":$1,"; }

# The older kernel is this one under another name. It loses its headers, so it gets no new module.
try_release_upgrade() {
    local older=1.0-older before
    once "$released.done" "building the packages of the first release" build_first_release
    as_root mkdir -p "$tree/root/released"
    as_root cp "$released"/build/*.deb "$tree/root/released/"
    ! holds 'dpkg -s clump-dkms' &>/dev/null || purge_packages
    use_prepared_tree
    user "installing the first release" "apt-get install -y --no-install-recommends /root/released/*.deb"
    pack_without_toolchain
    boot_kernel released
    fetch_models
    check "it has saved a model of version 1" saved_version_is 1
    before=$(holds 'sha256sum /var/lib/clump/*.clump')

    user "adding an older kernel" "cp -a /usr/lib/modules/$release /usr/lib/modules/$older; rm -r /usr/lib/modules/$older/updates
        cp /boot/config-$release /boot/config-$older; cp /boot/vmlinuz-$release /boot/vmlinuz-$older
        dkms install clump/0.1.0 -k $older; update-initramfs -c -k $older; rm /usr/lib/modules/$older/build"
    check "an older kernel's initramfs has the module" initramfs_lists '/clump\.ko' $older
    user "upgrading" "apt-get install -y --no-install-recommends /root/*.deb"
    check "apt has upgraded both packages" grep '^2 upgraded' "$output"
    check_installed
    check "the old module is gone from DKMS" not holds "dkms status clump | grep 0.1.0"
    check "and from the older kernel's initramfs" not initramfs_lists '/clump\.ko' $older
    check "the model is as it was" holds "echo '$before' | sha256sum -c"
    holds "rm -r /boot/*-$older /usr/lib/modules/$older"

    # A disk that is packed again has other inodes, so the old one gets the new initramfs and clumpctl.
    boot_with "$release"
    printf '%s\n' "cd /usr/bin" "rm clumpctl" "write $tree/usr/bin/clumpctl clumpctl" |
        as_root debugfs -w "$dir/disk.img" &>/dev/null
    boot_kernel upgraded
    check_model_is_used "$dir/released.report"
    fetch_models
    check "it is now saved as version 4" saved_version_is 4
    purge_packages
}
