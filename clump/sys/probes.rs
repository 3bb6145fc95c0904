// SPDX-License-Identifier: GPL-2.0

//! The tracepoints and kprobes through which the module sees reads, openings and the block layer.

use super::block_device::BlockDeviceId;
use super::helpers::{
    clump_bio_blkcg_css, clump_bio_first_mapping, clump_bio_writes, clump_cgroup_id,
    clump_file_of_ra, clump_fmode_random, clump_folio_index, clump_folio_mapping,
    clump_folio_nr_pages, clump_in_task, clump_kprobe_alloc, clump_register_kprobe,
    clump_tracepoint_synchronize_unregister, clump_unregister_kprobe,
};
use super::mapping::Mapping;
use super::namei::{Lookup, Opening};
use super::observer::Observer;
use core::mem::MaybeUninit;
use core::ptr::{null_mut, NonNull};
use kernel::bindings::{
    self, address_space, bio, cgroup, file, file_ra_state, folio, inode, linux_binprm, pid_t,
    task_struct, tracepoint,
};
use kernel::error::to_result;
use kernel::prelude::*;

/// # Invariants
///
/// Each of `attached` and `kprobes` is registered with `observer` as its data.
pub(crate) struct Probes<T: Observer> {
    observer: KBox<T>,
    attached: KVec<(*mut tracepoint, *mut c_void)>,
    kprobes: KVec<NonNull<c_void>>,
}

// SAFETY: Any task may unregister probes, and `T` is `Send`.
unsafe impl<T: Observer> Send for Probes<T> {}
// SAFETY: A shared reference gives access to nothing but the observer's address.
unsafe impl<T: Observer> Sync for Probes<T> {}

impl<T: Observer> Probes<T> {
    pub(crate) fn attach(observer: T) -> Result<Self> {
        let wanted = [
            (c"mm_filemap_add_to_page_cache", Self::on_add as *mut c_void),
            (c"mm_filemap_get_pages", Self::on_get_pages as *mut c_void),
            (c"mm_filemap_map_pages", Self::on_map_pages as *mut c_void),
            (c"mm_filemap_fault", Self::on_fault as *mut c_void),
            (c"page_cache_sync_ra", Self::on_sync_ra as *mut c_void),
            (c"sched_process_exec", Self::on_exec as *mut c_void),
            (c"sched_process_exit", Self::on_exit as *mut c_void),
            (c"block_bio_queue", Self::on_bio_queue as *mut c_void),
            (c"cgroup_rmdir", Self::on_rmdir as *mut c_void),
        ];
        let mut probes = Self {
            observer: KBox::new(observer, GFP_KERNEL)?,
            attached: KVec::with_capacity(wanted.len(), GFP_KERNEL)?,
            kprobes: KVec::new(),
        };
        for (name, probe) in wanted {
            let Some(point) = find_tracepoint(name) else {
                pr_err!("this kernel has no tracepoint {name:?}\n");
                return Err(ENOENT);
            };
            // SAFETY: The tracepoint is built in, the probe has its prototype, and the data
            // outlives the registration.
            to_result(unsafe { bindings::tracepoint_probe_register(point, probe, probes.data()) })?;
            probes.attached.push_within_capacity((point, probe))?;
        }
        Ok(probes)
    }

    /// Also watches openings, for which there is no tracepoint.
    pub(crate) fn attach_to_open(&mut self) -> Result {
        // SAFETY: The function's first argument is the file.
        unsafe { self.attach_kprobe(c"security_file_open", Self::on_open) }
    }

    /// Also watches lookups that the dentry cache cannot answer.
    pub(crate) fn attach_to_lookup(&mut self) -> Result {
        // SAFETY: The function's arguments are the directory and the name.
        unsafe { self.attach_kprobe(c"d_alloc_parallel", Self::on_lookup) }
    }

    /// Also watches `io.max`, for which there is none either.
    pub(crate) fn attach_to_throttle(&mut self) -> Result {
        // SAFETY: The function's first argument is the bio. A copy with other arguments, which a
        // compiler may make, has another name.
        unsafe { self.attach_kprobe(c"throtl_add_bio_tg", Self::on_throttle) }
    }

    /// # Safety
    ///
    /// `handler` may be called with the observer and the first two arguments of `function`.
    unsafe fn attach_kprobe(
        &mut self,
        function: &'static CStr,
        handler: unsafe extern "C" fn(*mut c_void, *mut c_void, *mut c_void),
    ) -> Result {
        self.kprobes.reserve(1, GFP_KERNEL)?;
        // SAFETY: The name is static, and the handler fits by this function's contract.
        let kprobe = unsafe { clump_kprobe_alloc(function.as_char_ptr(), handler, self.data()) };
        let kprobe = NonNull::new(kprobe).ok_or(ENOMEM)?;
        // SAFETY: The kprobe is new, and it and its data outlive the registration.
        to_result(unsafe { clump_register_kprobe(kprobe.as_ptr()) })
            // SAFETY: It is from `kzalloc`, and was not registered.
            .inspect_err(|_| unsafe { bindings::kfree(kprobe.as_ptr()) })?;
        Ok(self.kprobes.push_within_capacity(kprobe)?)
    }

    fn data(&self) -> *mut c_void {
        core::ptr::from_ref::<T>(&self.observer).cast_mut().cast()
    }

    /// # Safety
    ///
    /// Only for `mm_filemap_get_pages` to call.
    unsafe extern "C" fn on_get_pages(
        data: *const T,
        mapping: *mut address_space,
        first: usize,
        last: usize,
    ) {
        // SAFETY: The probe is registered, so `data` is live. The reader holds the file.
        let (observer, mapping) = unsafe { (&*data, Mapping::from_raw(mapping)) };
        observer.read(mapping, first as u64..last.wrapping_add(1) as u64);
    }

    /// # Safety
    ///
    /// Only for `mm_filemap_map_pages` to call.
    unsafe extern "C" fn on_map_pages(
        data: *const T,
        mapping: *mut address_space,
        first: usize,
        last: usize,
    ) {
        // SAFETY: The probe is registered, so `data` is live. The locked VMA holds the file.
        let (observer, mapping) = unsafe { (&*data, Mapping::from_raw(mapping)) };
        observer.mapped(mapping, first as u64..last.wrapping_add(1) as u64);
    }

    /// # Safety
    ///
    /// Only for `mm_filemap_fault` to call.
    unsafe extern "C" fn on_fault(data: *const T, mapping: *mut address_space, page: usize) {
        // SAFETY: The probe is registered, so `data` is live. The locked VMA holds the file.
        let (observer, mapping) = unsafe { (&*data, Mapping::from_raw(mapping)) };
        observer.faulted(mapping, page as u64);
    }

    /// # Safety
    ///
    /// Only for `page_cache_sync_ra` to call.
    unsafe extern "C" fn on_sync_ra(
        data: *const T,
        host: *mut inode,
        first: usize,
        state: *mut file_ra_state,
        pages: usize,
    ) {
        // SAFETY: The probe is registered, so `data` is live. The caller is using the inode.
        let (observer, mapping) = unsafe { (&*data, Mapping::from_raw((*host).i_mapping)) };
        let pages = first as u64..first.saturating_add(pages) as u64;
        if observer.dismisses_miss(mapping, pages.clone()) {
            return;
        }
        // Filesystems also read ahead for their own ends, with a state that is in no file or in
        // another one. So the file is only a guess until its mapping is seen to match.
        let file = clump_file_of_ra(state).cast::<u8>();
        let field = |offset| file.wrapping_add(offset).cast_const();
        let own = peek(field(core::mem::offset_of!(file, f_mapping)));
        if own == Some(mapping.id()) {
            let mode = peek(field(core::mem::offset_of!(file, f_mode))).unwrap_or(0) as u32;
            observer.read_missed(mapping, pages, mode & clump_fmode_random != 0);
        }
    }

    /// # Safety
    ///
    /// Only for `mm_filemap_add_to_page_cache` to call.
    unsafe extern "C" fn on_add(data: *const T, folio: *mut folio) {
        // SAFETY: The probe is registered, so `data` is live. The caller has just put the folio
        // in its mapping and holds it locked, which keeps the host from being evicted.
        let (observer, mapping, first, pages) = unsafe {
            let mapping = clump_folio_mapping(folio);
            if mapping.is_null() || (*mapping).host.is_null() {
                return;
            }
            (
                &*data,
                Mapping::from_raw(mapping),
                clump_folio_index(folio),
                clump_folio_nr_pages(folio),
            )
        };
        observer.added(mapping, first as u64..first.saturating_add(pages) as u64);
    }

    /// # Safety
    ///
    /// Only for `sched_process_exec` to call.
    unsafe extern "C" fn on_exec(
        data: *const T,
        _: *mut task_struct,
        _: pid_t,
        _: *mut linux_binprm,
    ) {
        // SAFETY: The probe is registered, so `data` is live.
        unsafe { &*data }.started();
    }

    /// # Safety
    ///
    /// Only for `sched_process_exit` to call.
    unsafe extern "C" fn on_exit(data: *const T, _: *mut task_struct, _is_last: bool) {
        // SAFETY: The probe is registered, so `data` is live.
        unsafe { &*data }.exited();
    }

    /// # Safety
    ///
    /// Only for `block_bio_queue` to call.
    unsafe extern "C" fn on_bio_queue(data: *const T, bio: *mut bio) {
        // SAFETY: The probe is registered, so `data` is live. The bio has yet to be submitted, and
        // its device is open. The mapping of its first page is only compared.
        let (observer, disk) = unsafe {
            if !clump_bio_writes(bio) {
                return;
            }
            let whole = (*(*(*bio).bi_bdev).bd_disk).part0;
            if clump_bio_first_mapping(bio) == (*whole).bd_mapping.cast_const().cast() {
                return;
            }
            (&*data, BlockDeviceId::of(whole))
        };
        observer.cache_bypassed(disk);
    }

    /// # Safety
    ///
    /// Only for `cgroup_rmdir` to call.
    unsafe extern "C" fn on_rmdir(data: *const T, removed: *mut cgroup, _path: *const c_char) {
        // SAFETY: The probe is registered, so `data` is live. The caller holds the cgroup, which
        // holds its root.
        let (observer, hierarchy, cgroup_id) = unsafe {
            (
                &*data,
                (*(*removed).root).hierarchy_id,
                clump_cgroup_id(removed),
            )
        };
        if hierarchy == 0 {
            observer.cgroup_removed(cgroup_id);
        }
    }

    /// # Safety
    ///
    /// Only for the kprobe on `throtl_add_bio_tg` to call.
    unsafe extern "C" fn on_throttle(data: *mut c_void, bio: *mut c_void, _: *mut c_void) {
        let bio = bio.cast::<bio>();
        // SAFETY: The kprobe is registered, so `data` is a live `T`. The caller owns the bio,
        // which holds its cgroup.
        let (observer, cgroup_id) = unsafe {
            let io = clump_bio_blkcg_css(bio);
            if io.is_null() || clump_bio_writes(bio) {
                return;
            }
            (&*data.cast::<T>(), clump_cgroup_id((*io).cgroup))
        };
        observer.read_throttled(cgroup_id);
    }

    /// # Safety
    ///
    /// Only for the kprobe on `security_file_open` to call.
    unsafe extern "C" fn on_open(data: *mut c_void, file: *mut c_void, _: *mut c_void) {
        // A kprobe that ftrace cannot serve is a breakpoint, and runs like an NMI.
        if !clump_in_task() {
            return;
        }
        // SAFETY: The kprobe is registered, so `data` is a live `T`. `do_dentry_open` has set the
        // file's inode and mapping, and holds its path.
        let (observer, opening) = unsafe { (&*data.cast::<T>(), Opening::of(file.cast())) };
        if let Some(opening) = opening {
            observer.opened(opening);
        }
    }

    /// # Safety
    ///
    /// Only for the kprobe on `d_alloc_parallel` to call.
    unsafe extern "C" fn on_lookup(data: *mut c_void, directory: *mut c_void, name: *mut c_void) {
        if !clump_in_task() {
            return;
        }
        // SAFETY: The kprobe is registered, so `data` is a live `T`. These are the call's arguments.
        let (observer, lookup) = unsafe {
            (
                &*data.cast::<T>(),
                Lookup::of(directory.cast(), name.cast()),
            )
        };
        if let Some(lookup) = lookup {
            observer.looked_up(lookup);
        }
    }
}

impl<T: Observer> Drop for Probes<T> {
    fn drop(&mut self) {
        for kprobe in self.kprobes.iter() {
            // SAFETY: It is registered, and unregistering waits for handlers that are running.
            unsafe {
                clump_unregister_kprobe(kprobe.as_ptr());
                bindings::kfree(kprobe.as_ptr());
            }
        }
        for &(point, probe) in self.attached.iter() {
            // SAFETY: It was registered with these very arguments.
            unsafe { bindings::tracepoint_probe_unregister(point, probe, self.data()) };
        }
        clump_tracepoint_synchronize_unregister();
    }
}

/// The word at an address that may not be valid.
fn peek(address: *const u8) -> Option<u64> {
    let mut word = MaybeUninit::<u64>::zeroed();
    // SAFETY: The copy handles a bad source, and the destination has this size. Any bytes make a `u64`.
    unsafe {
        let failed = bindings::copy_from_kernel_nofault(
            word.as_mut_ptr().cast(),
            address.cast(),
            size_of::<u64>(),
        );
        (failed == 0).then(|| word.assume_init())
    }
}

fn find_tracepoint(name: &CStr) -> Option<*mut tracepoint> {
    type Search<'a> = (&'a CStr, *mut tracepoint);

    /// # Safety
    ///
    /// `point` is a tracepoint, and `search` a `Search`.
    unsafe extern "C" fn visit(point: *mut tracepoint, search: *mut c_void) {
        // SAFETY: `search` is the caller's, below. A built-in tracepoint's name is a static string.
        let ((wanted, found), name) = unsafe {
            (
                &mut *search.cast::<Search<'_>>(),
                CStr::from_char_ptr((*point).name),
            )
        };
        if name == *wanted {
            *found = point;
        }
    }

    let mut search: Search<'_> = (name, null_mut());
    // SAFETY: `visit` is only called before this returns, with `search`.
    unsafe { bindings::for_each_kernel_tracepoint(Some(visit), (&raw mut search).cast()) };
    let (_, found) = search;
    (!found.is_null()).then_some(found)
}
