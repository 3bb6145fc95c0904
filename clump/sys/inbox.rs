// SPDX-License-Identifier: GPL-2.0

//! A list that any number of tasks add to without a lock, and that is emptied all at once. It works
//! as `<linux/llist.h>` does.

use core::marker::PhantomData;
use core::ptr::null_mut;
use kernel::prelude::*;
use kernel::sync::atomic::{Acquire, Atomic, Relaxed, Release};

struct Node<T> {
    next: *mut Node<T>,
    value: T,
}

/// # Invariants
///
/// `newest` is null or starts a chain of nodes from `KBox::into_raw`, which this owns.
pub(crate) struct Inbox<T> {
    newest: Atomic<*mut Node<T>>,
    _owns: PhantomData<T>,
}

// SAFETY: Moving the inbox moves its values, and `T` is `Send`.
unsafe impl<T: Send> Send for Inbox<T> {}
// SAFETY: A shared reference only moves values in and out, and `T` is `Send`.
unsafe impl<T: Send> Sync for Inbox<T> {}

impl<T> Inbox<T> {
    pub(crate) const fn new() -> Self {
        Self {
            newest: Atomic::new(null_mut()),
            _owns: PhantomData,
        }
    }

    /// It does not sleep, and returns `false` if there is no memory.
    #[inline]
    #[must_use]
    pub(crate) fn push(&self, value: T) -> bool {
        let Ok(place) = KBox::new_uninit(GFP_NOWAIT) else {
            return false;
        };
        let next = self.newest.load(Relaxed);
        let node = KBox::into_raw(place.write(Node { next, value }));
        let mut expected = next;
        // A node's address may have been reused meanwhile. That is harmless, since the newest node
        // is only linked to, and never read.
        while let Err(newer) = self.newest.cmpxchg(expected, node, Release) {
            expected = newer;
            // SAFETY: No other task can reach the node until the exchange has succeeded.
            unsafe { (*node).next = newer };
        }
        true
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.newest.load(Relaxed).is_null()
    }

    /// Takes all the values, oldest first.
    pub(crate) fn take(&self) -> Taken<T> {
        let (mut rest, mut oldest) = (self.newest.xchg(null_mut(), Acquire), null_mut());
        while !rest.is_null() {
            // SAFETY: The exchange has made the whole chain this task's, and has seen each push.
            let older = unsafe { core::mem::replace(&mut (*rest).next, oldest) };
            (oldest, rest) = (rest, older);
        }
        Taken(oldest)
    }
}

impl<T> Drop for Inbox<T> {
    fn drop(&mut self) {
        drop(self.take());
    }
}

/// # Invariants
///
/// The pointer is null or starts a chain of nodes from `KBox::into_raw`, which this owns.
pub(crate) struct Taken<T>(*mut Node<T>);

impl<T> Iterator for Taken<T> {
    type Item = T;

    #[inline]
    fn next(&mut self) -> Option<T> {
        if self.0.is_null() {
            return None;
        }
        // SAFETY: This owns the node, and forgets it below.
        let node = KBox::into_inner(unsafe { KBox::from_raw(self.0) });
        self.0 = node.next;
        Some(node.value)
    }
}

impl<T> Drop for Taken<T> {
    fn drop(&mut self) {
        self.for_each(drop);
    }
}
