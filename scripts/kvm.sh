# shellcheck shell=bash
# Makes small roots out of the build root's programs. Needs lib.sh.

# copy_programs TREE FILE...: with the libraries that they need, each at its own path.
copy_programs() {
    local tree=$1 files
    shift
    mapfile -t files < <(in_build_root ldd "$@" | grep -oP '\s\K/\S+(?= \()' | sort -u)
    in_build_root cp -L --parents -t "$tree" "$@" "${files[@]}"
}

# archive TREE: prints it as an initramfs.
archive() { in_build_root --chdir "$1" sh -c 'find . | sort | cpio --quiet -o -H newc -R 0:0'; }
