// SPDX-License-Identifier: GPL-2.0

//! The prototypes of `helpers.c`. Each has the contract of what it wraps.

use kernel::bindings::{
    address_space, bin_attribute, cgroup, cgroup_subsys_state, dentry, file, file_ra_state,
    fmode_t, folio, gfp_t, inode, kmem_cache, kobj_attribute, kobject, lru_list, mem_cgroup, mutex,
    readahead_control, shrinker_info, super_block, task_struct, workqueue_struct,
};
use kernel::prelude::*;

type Show = unsafe extern "C" fn(*mut kobject, *mut kobj_attribute, *mut c_char) -> isize;
type Store = unsafe extern "C" fn(*mut kobject, *mut kobj_attribute, *const c_char, usize) -> isize;

// Some kernel structures have empty members, which the lint takes for a mistake.
#[allow(improper_ctypes)]
unsafe extern "C" {
    pub(super) safe fn clump_in_task() -> bool;
    pub(super) safe fn clump_current() -> *mut task_struct;
    pub(super) safe fn clump_current_uid() -> u32;
    pub(super) fn clump_real_parent(task: *mut task_struct) -> *mut task_struct;
    pub(super) safe fn clump_fatal_signal_pending() -> bool;
    pub(super) safe fn clump_single_task_running() -> bool;
    pub(super) safe fn clump_milliseconds() -> u32;
    pub(super) safe fn clump_lowest_best_effort() -> c_int;

    pub(super) fn clump_current_cgroup_id() -> u64;
    pub(super) fn clump_current_memcg() -> *mut mem_cgroup;
    pub(super) fn clump_parent_mem_cgroup(memcg: *mut mem_cgroup) -> *mut mem_cgroup;
    pub(super) fn clump_memcg_usage(memcg: *mut mem_cgroup) -> usize;
    pub(super) fn clump_memcg_max(memcg: *mut mem_cgroup) -> usize;
    pub(super) fn clump_memcg_high(memcg: *mut mem_cgroup) -> usize;
    pub(super) fn clump_memcg_shrinker_info(memcg: *mut mem_cgroup) -> *mut shrinker_info;
    pub(super) fn clump_memcg_list_pages(
        memcg: *mut mem_cgroup,
        zone: c_int,
        list: lru_list,
    ) -> usize;
    pub(super) fn clump_memcg_generation_pages(
        memcg: *mut mem_cgroup,
        zone: c_int,
        generation: c_int,
    ) -> isize;
    pub(super) fn clump_get_memory_css(cgroup: *mut cgroup) -> *mut cgroup_subsys_state;
    pub(super) fn clump_set_active_memcg(memcg: *mut mem_cgroup) -> *mut mem_cgroup;
    pub(super) fn clump_mem_cgroup_from_css(css: *mut cgroup_subsys_state) -> *mut mem_cgroup;
    pub(super) fn clump_css_put(css: *mut cgroup_subsys_state);
    pub(super) fn clump_cgroup_put(cgroup: *mut cgroup);

    pub(super) safe static clump_shrinker_per_cgroup: c_uint;
    pub(super) safe fn clump_gfp_may_oom_kill(gfp: gfp_t) -> bool;
    pub(super) fn clump_set_bit(bit: usize, map: *mut usize);
    pub(super) safe fn clump_totalram_pages() -> usize;
    pub(super) fn clump_kmem_cache_create(
        name: *const c_char,
        size: c_uint,
        align: c_uint,
    ) -> *mut kmem_cache;
    pub(super) fn clump_kmem_cache_alloc(cache: *mut kmem_cache, may_sleep: bool) -> *mut c_void;
    pub(super) safe fn clump_alloc_percpu(count: usize) -> *mut u64;
    pub(super) fn clump_this_cpu_add(counter: *mut u64, amount: u64);
    pub(super) fn clump_per_cpu_read(counter: *mut u64, cpu: c_uint) -> u64;
    pub(super) safe fn clump_memalloc_nofs_save() -> c_uint;
    pub(super) fn clump_memalloc_nofs_restore(flags: c_uint);

    pub(super) fn clump_i_size_read(inode: *const inode) -> i64;
    pub(super) fn clump_i_nlink(inode: *const inode) -> c_uint;
    pub(super) fn clump_encode_fh(inode: *mut inode, words: *mut u32, len: *mut c_int) -> c_int;
    pub(super) fn clump_fh_to_dentry(
        sb: *mut super_block,
        words: *mut u32,
        len: c_int,
        kind: c_int,
    ) -> *mut dentry;
    pub(super) safe fn clump_file_of_ra(ra: *mut file_ra_state) -> *mut file;
    pub(super) safe static clump_fmode_random: fmode_t;
    pub(super) safe static clump_fmode_read: fmode_t;
    pub(super) safe static clump_open_to_execute: c_uint;
    pub(super) fn clump_mutex_lock(mutex: *mut mutex);

    pub(super) fn clump_filemap_get_folio(mapping: *mut address_space, index: usize) -> *mut folio;
    pub(super) fn clump_has_entry(mapping: *mut address_space, index: usize) -> bool;
    pub(super) fn clump_holds_folio(mapping: *mut address_space, index: usize) -> bool;
    pub(super) fn clump_readahead_gfp_mask(mapping: *mut address_space, may_reclaim: bool)
        -> gfp_t;
    pub(super) fn clump_mapping_min_folio_order(mapping: *mut address_space) -> c_uint;
    pub(super) fn clump_mapping_max_folio_order(mapping: *mut address_space) -> c_uint;
    pub(super) fn clump_filemap_alloc_folio(gfp: gfp_t, order: c_uint) -> *mut folio;
    pub(super) fn clump_readahead_folio(control: *mut readahead_control) -> *mut folio;
    pub(super) fn clump_psi_memstall_leave(flags: *mut usize);
    pub(super) fn clump_folio_mapping(folio: *mut folio) -> *mut address_space;
    pub(super) fn clump_folio_index(folio: *mut folio) -> usize;
    pub(super) fn clump_folio_nr_pages(folio: *mut folio) -> usize;
    pub(super) fn clump_folio_test_uptodate(folio: *mut folio) -> bool;
    pub(super) fn clump_folio_test_locked(folio: *mut folio) -> bool;
    pub(super) fn clump_folio_wait_locked(folio: *mut folio);
    pub(super) fn clump_folio_get(folio: *mut folio);
    pub(super) fn clump_folio_put(folio: *mut folio);

    pub(super) safe fn clump_tracepoint_synchronize_unregister();
    pub(super) fn clump_kprobe_alloc(
        symbol: *const c_char,
        handler: unsafe extern "C" fn(*mut c_void, *mut c_void),
        data: *mut c_void,
    ) -> *mut c_void;
    pub(super) fn clump_register_kprobe(probe: *mut c_void) -> c_int;
    pub(super) fn clump_unregister_kprobe(probe: *mut c_void);
    pub(super) fn clump_alloc_workqueue(name: *const c_char) -> *mut workqueue_struct;

    pub(super) fn clump_text_attribute_init(text: *mut kobj_attribute, show: Show, store: Store);
    pub(super) fn clump_sysfs_bin_attr_init(binary: *mut bin_attribute);
}
