# shellcheck shell=bash
# shellcheck disable=SC2016,SC2154 # the root's own shell expands these; test-packages sets the rest
# The cases of test-packages that boot in another way: by dracut, or under Secure Boot. Needs trial.sh.

try_dracut() {
    need_packages
    # Unpacking every driver would take most of an emulated boot.
    holds 'mkdir -p /etc/dracut.conf.d; printf "%s\n" "drivers=\"ext4 virtio_blk\"" "compress=\"zstd -1\"" >/etc/dracut.conf.d/rig.conf'
    user "changing to dracut" "apt-get install -y --no-install-recommends dracut"
    check "initramfs-tools is gone" not holds 'command -v update-initramfs'
    check "dracut's initramfs has the module" initramfs_lists '/clump\.ko'
    check "the doctor passes it" doctor_finds initramfs ok
    pack_without_toolchain
    boot_kernel first
    boot_kernel second
    check_model_is_used "$dir/first.report"
    check "the doctor finds no failure" reported '^doctor: 0'

    user "leaving clump out" "dracut --force --omit clump /boot/initrd.img-$release $release"
    check "the doctor names the fix" doctor_finds initramfs warning 'dracut --force'
    user "having DKMS install the module again" "mkdir -p /var/lib/clump; touch /var/lib/clump/embedded.clump
        echo CLUMP_EMBED_MODELS=y >/etc/dracut.conf.d/embed.conf; dkms install --force clump/\$(ls /var/lib/dkms/clump | grep '^[0-9]') -k $release
        rm -r /etc/dracut.conf.d/embed.conf /var/lib/clump"
    check "the initramfs has the module again" initramfs_lists '/clump\.ko'
    check "it holds the models on request" initramfs_lists embedded.clump
    check "and is for root alone" test "$(stat -c %a "$tree/boot/initrd.img-$release")" = 600
    purge_packages
    user "changing back to initramfs-tools" "apt-get install -y --no-install-recommends initramfs-tools dracut-; apt-get purge -y dracut dracut-core
        update-initramfs -c -k $release"
}

# Debian's own chain: the firmware trusts Microsoft's key, which has signed shim, which trusts GRUB and the kernel.
make_efi_partition() {
    local efi=$dir/efi
    rm -rf "$efi"
    mkdir -p "$efi"/EFI/{BOOT,debian}
    cp "$tree/usr/lib/shim/shimx64.efi.signed" "$efi/EFI/BOOT/BOOTX64.EFI"
    cp "$tree/usr/lib/grub/x86_64-efi-signed/grubx64.efi.signed" "$efi/EFI/BOOT/grubx64.efi"
    cp "$dir"/{vmlinuz,initrd.img} "$efi/"
    printf '%s\n' "linux /vmlinuz $COMMAND_LINE" "initrd /initrd.img" boot >"$efi/EFI/debian/grub.cfg"
}

boot_securely() {
    boot_machine "$1" -machine smm=on -global driver=cfi.pflash01,property=secure,value=on \
        -drive "if=pflash,format=raw,readonly=on,file=$tree/usr/share/OVMF/OVMF_CODE_4M.secboot.fd" \
        -drive "if=pflash,format=raw,file=$tree/var/tmp/variables.fd" \
        -drive "if=none,id=efi,format=raw,readonly=on,file=fat:$dir/efi" -device virtio-blk-pci,drive=efi,bootindex=0,addr=10
    check "the kernel is locked down" reported '\[integrity\]'
}

try_secure_boot() {
    need_packages
    user "installing the firmware and the boot loaders" "apt-get install -y --no-install-recommends ovmf mokutil python3-virt-firmware
        cd /tmp; apt-get download shim-signed grub-efi-amd64-signed
        for package in *.deb; do dpkg-deb -x \$package /; rm \$package; done
        install -m 666 /usr/share/OVMF/OVMF_VARS_4M.ms.fd /var/tmp/variables.fd"
    pack_without_toolchain
    make_efi_partition

    boot_securely unenrolled
    check "the module is refused" reported 'Key was rejected by service'
    check "the doctor names the fix" reported 'fix: sudo mokutil --import /var/lib/dkms/mok.pub'
    # This writes what MokManager would, once it has been given the password at the console.
    user "enrolling the key" "virt-fw-vars --inplace /var/tmp/variables.fd --add-mok 605dab50-e046-4300-abb6-3dd810dd8b23 /var/lib/dkms/mok.pub"
    boot_securely enrolled
    check "the module is loaded" reported '^ok +secure-boot +it is on, and the kernel has accepted'
    check "the doctor finds no failure" reported '^doctor: 0'
    check "it can place all its probes" not reported 'cannot probe'
    check_model_is_saved
}
