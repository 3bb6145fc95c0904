// SPDX-License-Identifier: GPL-2.0

//! The prototypes of `vfs.c`, and of exported functions that the bindings lack.

use kernel::bindings::{
    atomic_t, cgroup, cred, dentry, file, file_operations, fs_struct, inode, mnt_idmap, path, qstr,
    task_struct, vfsmount,
};
use kernel::prelude::*;

// Some kernel structures have empty members, which the lint takes for a mistake.
#[allow(improper_ctypes)]
unsafe extern "C" {
    pub(super) fn clump_task_lock(task: *mut task_struct);
    pub(super) fn clump_task_unlock(task: *mut task_struct);
    pub(super) fn clump_put_task_struct(task: *mut task_struct);
    pub(super) fn clump_get_fs_root(fs: *mut fs_struct, root: *mut path);
    pub(super) fn clump_fs_root_dentry(fs: *mut fs_struct) -> *mut dentry;
    pub(super) fn clump_put_cred(cred: *const cred);
    pub(super) fn clump_override_creds(cred: *const cred) -> *const cred;
    pub(super) fn clump_revert_creds(cred: *const cred);
    pub(super) fn clump_allow_signal(signal: c_int);
    pub(super) fn clump_disallow_signal(signal: c_int);

    pub(super) fn clump_cgroup_path(cgroup: *mut cgroup, buffer: *mut c_char, len: usize) -> c_int;
    pub(super) fn clump_file_path(file: *const file) -> *const path;
    pub(super) fn clump_d_flags(dentry: *mut dentry) -> c_uint;
    pub(super) fn clump_d_unlinked(dentry: *const dentry) -> bool;
    pub(super) fn clump_dget(dentry: *mut dentry) -> *mut dentry;
    pub(super) fn clump_d_real_metadata(dentry: *mut dentry) -> *mut dentry;
    pub(super) fn clump_mnt_idmap(mount: *const vfsmount) -> *mut mnt_idmap;
    pub(super) fn clump_atomic_inc_not_zero(count: *mut atomic_t) -> bool;
    pub(super) fn try_lookup_noperm(name: *mut qstr, base: *mut dentry) -> *mut dentry;
    pub(super) fn lookup_one_unlocked(
        idmap: *mut mnt_idmap,
        name: *mut qstr,
        base: *mut dentry,
    ) -> *mut dentry;
    pub(super) fn follow_down_one(path: *mut path) -> c_int;

    pub(super) fn clump_i_fop(inode: *const inode) -> *const file_operations;
    pub(super) fn clump_file_user_path(file: *const file) -> *const path;
    pub(super) safe fn clump_anon_inode_getfile() -> *mut file;
    pub(super) fn clump_fscrypt_prepare_readdir(inode: *mut inode) -> c_int;
    pub(super) fn clump_fscrypt_has_encryption_key(inode: *const inode) -> bool;
    pub(super) fn clump_fsverity_file_open(inode: *mut inode, file: *mut file) -> c_int;
}
