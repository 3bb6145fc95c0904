// SPDX-License-Identifier: GPL-2.0

//! The prototypes of `helpers.c`. Each has the contract of what it wraps.

use kernel::bindings::{
    address_space, bin_attribute, bio, buffer_head, cgroup, cgroup_subsys_state, dentry, file,
    file_ra_state, fmode_t, folio, gendisk, gfp_t, inode, kmem_cache, kobj_attribute, kobject,
    lru_list, mem_cgroup, mutex, notifier_block, readahead_control, shrinker_info, super_block,
    task_struct, work_struct, workqueue_struct,
};
use kernel::prelude::*;

type Show = unsafe extern "C" fn(*mut kobject, *mut kobj_attribute, *mut c_char) -> isize;
type Store = unsafe extern "C" fn(*mut kobject, *mut kobj_attribute, *const c_char, usize) -> isize;

// Some kernel structures have empty members, which the lint takes for a mistake.
#[allow(improper_ctypes)]
unsafe extern "C" {
    pub(super) safe fn clump_in_task() -> bool;
    pub(super) safe fn clump_current() -> *mut task_struct;
    pub(super) safe fn clump_current_real_uid() -> u32;
    pub(super) fn clump_real_parent(task: *mut task_struct) -> *mut task_struct;
    pub(super) safe fn clump_fatal_signal_pending() -> bool;
    pub(super) safe fn clump_single_task_running() -> bool;
    pub(super) safe fn clump_smp_mb();
    pub(super) safe fn clump_milliseconds() -> u64;
    pub(super) safe fn clump_num_online_cpus() -> c_uint;
    pub(super) safe fn clump_usleep_range_idle(min: usize, max: usize);
    pub(super) safe fn clump_current_nice() -> c_int;
    pub(super) safe fn clump_current_ioprio_class() -> c_int;
    pub(super) safe fn clump_lowest_best_effort() -> c_int;

    pub(super) fn clump_cgroup_id(cgroup: *mut cgroup) -> u64;
    pub(super) fn clump_task_dfl_cgroup(task: *mut task_struct) -> *mut cgroup;
    pub(super) fn clump_current_memcg() -> *mut mem_cgroup;
    pub(super) fn clump_parent_mem_cgroup(memcg: *mut mem_cgroup) -> *mut mem_cgroup;
    pub(super) fn clump_memcg_usage(memcg: *mut mem_cgroup) -> usize;
    pub(super) fn clump_memcg_max(memcg: *mut mem_cgroup) -> usize;
    pub(super) fn clump_memcg_high(memcg: *mut mem_cgroup) -> usize;
    pub(super) fn clump_memcg_min(memcg: *mut mem_cgroup) -> usize;
    pub(super) fn clump_schedule_work(work: *mut work_struct);
    pub(super) fn clump_memcg_shrinker_info(memcg: *mut mem_cgroup) -> *mut shrinker_info;
    pub(super) fn clump_memcg_list_pages(
        memcg: *mut mem_cgroup,
        node: c_int,
        zone: c_int,
        list: lru_list,
    ) -> usize;
    pub(super) fn clump_memcg_generation_pages(
        memcg: *mut mem_cgroup,
        node: c_int,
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
    pub(super) safe fn clump_is_slab_object(address: *const c_void) -> bool;
    pub(super) fn clump_kmem_cache_create(
        name: *const c_char,
        size: c_uint,
        align: c_uint,
    ) -> *mut kmem_cache;
    pub(super) fn clump_kmem_cache_alloc(cache: *mut kmem_cache, may_sleep: bool) -> *mut c_void;
    pub(super) safe fn clump_alloc_percpu(count: usize) -> *mut u64;
    pub(super) fn clump_this_cpu_add(counter: *mut u64, amount: u64);
    #[cfg(CONFIG_PSI)]
    pub(super) fn clump_raw_cpu_ptr(pointer: *mut c_void) -> *mut c_void;
    pub(super) fn clump_per_cpu_read(counter: *mut u64, cpu: c_uint) -> u64;
    pub(super) safe fn clump_memalloc_nofs_save() -> c_uint;
    pub(super) fn clump_memalloc_nofs_restore(flags: c_uint);

    pub(super) safe static clump_mpol_bind: c_int;
    pub(super) safe static clump_mpol_interleave: c_int;
    pub(super) safe static clump_mpol_weighted_interleave: c_int;
    pub(super) safe fn clump_nr_node_ids() -> c_uint;
    pub(super) safe fn clump_numa_mem_id() -> c_int;
    pub(super) fn clump_node_has_memory(node: c_int) -> bool;
    pub(super) safe fn clump_current_mems_allowed() -> u64;
    pub(super) safe fn clump_current_mempolicy(nodes: &mut u64) -> c_int;
    pub(super) fn clump_folio_alloc(
        gfp: gfp_t,
        order: c_uint,
        node: c_int,
        nodes: u64,
    ) -> *mut folio;

    pub(super) fn clump_has_partitions(disk: *mut gendisk) -> bool;
    pub(super) fn clump_has_lower_devices(disk: *mut gendisk) -> bool;
    pub(super) fn clump_bio_writes(bio: *mut bio) -> bool;
    pub(super) fn clump_bio_first_mapping(bio: *mut bio) -> *const c_void;
    pub(super) fn clump_bio_blkcg_css(bio: *mut bio) -> *mut cgroup_subsys_state;
    pub(super) fn clump_sb_getblk(sb: *mut super_block, block: u64) -> *mut buffer_head;
    pub(super) fn clump_bh_readahead(head: *mut buffer_head);
    pub(super) fn clump_wait_on_buffer(head: *mut buffer_head);
    pub(super) fn clump_buffer_uptodate(head: *mut buffer_head) -> bool;
    pub(super) fn clump_buffer_dirty(head: *mut buffer_head) -> bool;
    pub(super) fn clump_buffer_jbd(head: *mut buffer_head) -> bool;
    pub(super) fn clump_buffer_write_io_error(head: *mut buffer_head) -> bool;
    pub(super) fn clump_bh_data(head: *mut buffer_head) -> *const u8;
    pub(super) fn clump_brelse(head: *mut buffer_head);

    pub(super) safe static clump_sb_born: usize;
    pub(super) safe static clump_sb_dying: usize;
    pub(super) fn clump_sb_rdonly(sb: *const super_block) -> bool;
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
    pub(super) fn clump_first_vma_is_huge(mapping: *mut address_space) -> c_int;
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
    pub(super) fn clump_memcpy_from_folio(
        to: *mut u8,
        folio: *mut folio,
        offset: usize,
        len: usize,
    );
    pub(super) fn clump_folio_wait_locked_killable(folio: *mut folio);
    pub(super) fn clump_folio_get(folio: *mut folio);
    pub(super) fn clump_folio_put(folio: *mut folio);

    pub(super) safe fn clump_tracepoint_synchronize_unregister();
    pub(super) fn clump_kprobe_alloc(
        symbol: *const c_char,
        handler: unsafe extern "C" fn(*mut c_void, *mut c_void, *mut c_void),
        data: *mut c_void,
    ) -> *mut c_void;
    pub(super) fn clump_register_kprobe(probe: *mut c_void) -> c_int;
    pub(super) fn clump_unregister_kprobe(probe: *mut c_void);
    pub(super) fn clump_alloc_workqueue(
        name: *const c_char,
        high_priority: bool,
    ) -> *mut workqueue_struct;
    pub(super) fn clump_register_pm_notifier(block: *mut notifier_block) -> c_int;
    pub(super) fn clump_unregister_pm_notifier(block: *mut notifier_block);

    pub(super) fn clump_text_attribute_init(text: *mut kobj_attribute, show: Show, store: Store);
    pub(super) fn clump_sysfs_bin_attr_init(binary: *mut bin_attribute);
}
