// SPDX-License-Identifier: GPL-2.0

//! Taking another task's credentials and root. All of this may sleep.

use super::namei::root_id;
use super::vfs::{
    clump_get_fs_root, clump_override_creds, clump_put_cred, clump_put_task_struct,
    clump_revert_creds, clump_task_lock, clump_task_unlock,
};
use core::ptr::NonNull;
use kernel::bindings::{self, cred, path, task_struct};
use kernel::prelude::*;
use kernel::sync::rcu;

/// While it lives, the current task has the rights of a reader. They must be dropped in the reverse
/// of the order in which they were made.
///
/// # Invariants
///
/// `task` and `credentials` are counted references, and `before` are the current task's own.
pub(crate) struct AsReader {
    task: *mut task_struct,
    credentials: *const cred,
    before: *const cred,
    root: u32,
}

/// A mount, and a dentry in it.
///
/// # Invariants
///
/// Both are counted references.
pub(super) struct HeldPath(pub(super) path);

impl Drop for HeldPath {
    fn drop(&mut self) {
        // SAFETY: They are this one's references.
        unsafe { bindings::path_put(&self.0) };
    }
}

impl AsReader {
    /// `None` unless the task with this number still runs as `user`, in the root with this id.
    pub(crate) fn enter(number: u32, user: u32, root: u32) -> Option<Self> {
        let rcu = rcu::read_lock();
        // SAFETY: RCU keeps the pid, which may be null. The task comes with a reference.
        let task = unsafe {
            let pid = bindings::find_pid_ns(number as c_int, &raw mut bindings::init_pid_ns);
            NonNull::new(bindings::get_pid_task(pid, bindings::pid_type_PIDTYPE_PID))?.as_ptr()
        };
        drop(rcu);
        // SAFETY: The task is held. Its credentials come with a reference, which outlives their use.
        let (reader, is_same_user) = unsafe {
            let credentials = bindings::get_task_cred(task);
            let reader = Self {
                task,
                credentials,
                before: clump_override_creds(credentials),
                root,
            };
            let is_program = (*task).flags & bindings::PF_KTHREAD == 0;
            (reader, is_program && (*credentials).uid.val == user)
        };
        (is_same_user && reader.root().is_some()).then_some(reader)
    }

    /// `None` if the task has ended, or has another root by now.
    pub(super) fn root(&self) -> Option<HeldPath> {
        let mut root = path::default();
        // SAFETY: The task is held, and its lock keeps its `fs`.
        let held = unsafe {
            clump_task_lock(self.task);
            let fs = NonNull::new((*self.task).fs);
            fs.inspect(|fs| clump_get_fs_root(fs.as_ptr(), &mut root));
            clump_task_unlock(self.task);
            fs.map(|_| HeldPath(root))?
        };
        // SAFETY: `held` holds the dentry.
        (unsafe { root_id(held.0.dentry) } == self.root).then_some(held)
    }
}

impl Drop for AsReader {
    fn drop(&mut self) {
        // SAFETY: `before` are this task's own, and the references are this one's.
        unsafe {
            clump_revert_creds(self.before);
            clump_put_cred(self.credentials);
            clump_put_task_struct(self.task);
        }
    }
}
