#!/bin/bash
# Puts the module into dracut's initramfs, if this kernel has it, and on request the saved models.
# shellcheck disable=SC2154 # dracut sets kernel, moddir, outfile and dracutsysrootdir

# This also fails for a module that is damaged.
check() { modinfo -b "${dracutsysrootdir:-/}" -k "$kernel" -F depends clump &>/dev/null; }

installkernel() { hostonly='' instmods clump; }

install() {
    local model
    inst_multiple cat mkdir modprobe
    # The loader that initramfs-tools runs fits any initramfs.
    inst_script /usr/share/initramfs-tools/scripts/local-bottom/clump /usr/libexec/clump/load-early
    inst_hook pre-pivot 50 "$moddir/clump.sh"
    [[ ${CLUMP_EMBED_MODELS:-} == y ]] || return 0
    # A model tells which files were read. dracut keeps the mode of an image that it replaces.
    [[ ! -f $outfile ]] || chmod 600 "$outfile" || return
    for model in "$dracutsysrootdir"/var/lib/clump/*.clump; do
        [[ ! -f $model ]] || inst_simple "${model#"$dracutsysrootdir"}"
    done
}
