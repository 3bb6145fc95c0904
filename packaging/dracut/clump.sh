#!/bin/sh
# dracut sources this once the root is mounted, before init reads anything from it.
# Options and blacklists come from the root, since a generic initramfs has no copy of them.
if modprobe --use-blacklist -C "$NEWROOT/etc/modprobe.d" -C "$NEWROOT/usr/lib/modprobe.d" clump; then
    rootmnt=$NEWROOT /usr/libexec/clump/load-early
fi
