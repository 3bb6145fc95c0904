// SPDX-License-Identifier: GPL-2.0

//! Safe wrappers over the kernel's C interfaces. All of the module's `unsafe` is here.

pub(crate) mod block_device;
pub(crate) mod buffer;
pub(crate) mod charge;
pub(crate) mod dentry;
pub(crate) mod file;
pub(crate) mod filesystem_kind;
mod helpers;
pub(crate) mod inbox;
pub(crate) mod interrupt;
pub(crate) mod mapping;
pub(crate) mod memory;
pub(crate) mod namei;
pub(crate) mod numa;
pub(crate) mod observer;
pub(crate) mod parameters;
pub(crate) mod percpu;
pub(crate) mod power;
pub(crate) mod probes;
mod quiet_file;
pub(crate) mod readahead;
pub(crate) mod reader;
pub(crate) mod shrinker;
pub(crate) mod slab;
pub(crate) mod stall;
pub(crate) mod superblock;
pub(crate) mod sysfs;
pub(crate) mod task;
pub(crate) mod trace;
mod vfs;
pub(crate) mod volume;
pub(crate) mod walk;
pub(crate) mod workqueue;

#[cfg(CONFIG_PREEMPT_RT)]
compile_error!("clump takes spinlocks in probes, and under PREEMPT_RT those sleep");
#[cfg(not(all(CONFIG_MEMCG, CONFIG_BLK_CGROUP, CONFIG_TRACEPOINTS, CONFIG_EXPORTFS)))]
compile_error!(
    "clump needs CONFIG_MEMCG, CONFIG_BLK_CGROUP, CONFIG_TRACEPOINTS and CONFIG_EXPORTFS"
);

// Limits that count pages, such as the size of a fetch, would be too coarse with larger ones.
const _: () = assert!(
    matches!(kernel::page::PAGE_SIZE, 4096 | 16384) && usize::BITS == 64,
    "clump needs a 64-bit kernel with pages of 4 or 16 KiB"
);
