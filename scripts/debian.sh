# shellcheck shell=bash
# Makes Debian trixie roots with the host's own mirror and apt settings. Needs lib.sh.

DEBIAN_KEYRING=/usr/share/keyrings/debian-archive-keyring.gpg

install_host_packages() {
    local package missing=()
    [[ $(uname -m) == x86_64 ]] || die "the build root and the guests are amd64, and this machine is $(uname -m): use make KDIR=..."
    command -v apt-get >/dev/null || die "set-up needs apt (Debian or Ubuntu); elsewhere use make KDIR=..."
    for package in mmdebstrap bubblewrap debian-archive-keyring ca-certificates; do
        [[ $(dpkg-query -W -f '${db:Status-Status}' "$package" 2>/dev/null) == installed ]] || missing+=("$package")
    done
    ((EUID == 0)) || as_root true # asks for the password before the output goes to a log
    ((${#missing[@]})) || return 0
    # An unrelated source that is down must not stop the set-up; the install reports what matters.
    step "installing ${missing[*]}" as_root sh -c \
        "apt-get update; DEBIAN_FRONTEND=noninteractive apt-get install -y --no-install-recommends ${missing[*]}"
}

# Prints nothing on a host without a Debian mirror; mmdebstrap then chooses one.
host_mirror() {
    if [[ -n ${CLUMP_MIRROR:-} ]]; then
        echo "$CLUMP_MIRROR"
    else
        # shellcheck disable=SC2016 # apt expands this
        apt-get indextargets --format '$(REPO_URI)' 'Label: Debian' | sed -n 1p
    fi
}

# bootstrap TARGET PACKAGE,PACKAGE... [MMDEBSTRAP-OPTION...]
bootstrap() {
    local target=$1 packages=$2 mirror setting options=()
    shift 2
    while read -r setting; do
        options+=("--aptopt=$setting")
    done < <(apt-config dump | grep -E '^Acquire::(Check-Valid-Until|Check-Date|https?::Proxy) ' || true)
    mirror=$(host_mirror)
    as_root rm -rf --one-file-system "$target"
    # shellcheck disable=SC2016 # dpkg reads these patterns
    as_root mmdebstrap --mode=root --variant=apt --verbose --keyring="$DEBIAN_KEYRING" \
        --include="$packages" --aptopt='Acquire::Retries "3"' --dpkgopt=force-unsafe-io \
        --dpkgopt='path-exclude=/usr/share/doc/*' --dpkgopt='path-exclude=/usr/share/locale/*' \
        "${options[@]}" "$@" trixie "$target" ${mirror:+"$mirror"} || {
        echo "If the cause is a missing key, update the debian-archive-keyring package to 2023.3 or later."
        return 1
    }
}

# root_image IMAGE FREE-MIB PACKAGE,PACKAGE... [MMDEBSTRAP-OPTION...]: a Debian root on ext4.
root_image() {
    bootstrap "$1.tree" "${@:3}"
    pack_root "$1" "$2"
}

# pack_root IMAGE FREE-MIB: turns the directory IMAGE.tree into IMAGE.
pack_root() {
    local image=$1 free=$2 used
    used=$(as_root du -sm "$image.tree" | cut -f 1)
    rm -f "$image"
    touch "$image"
    as_root mke2fs -q -t ext4 -b 4096 -E lazy_itable_init=0,lazy_journal_init=0 \
        -d "$image.tree" "$image" "$((used * 11 / 10 + free))M"
    as_root rm -rf --one-file-system "$image.tree"
}
