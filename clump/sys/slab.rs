// SPDX-License-Identifier: GPL-2.0

//! A slab cache of arrays that all have one length.

use super::helpers::{clump_kmem_cache_alloc, clump_kmem_cache_create};
use core::marker::PhantomData;
use core::ops::{Deref, DerefMut};
use core::ptr::NonNull;
use kernel::bindings;
use kernel::prelude::*;
use kernel::sync::{Arc, ArcBorrow};

/// # Invariants
///
/// `cache` is live and owned by this, and its objects have the layout of `len` values of `T`.
pub(crate) struct Cache<T> {
    cache: NonNull<bindings::kmem_cache>,
    len: usize,
    values: PhantomData<fn() -> T>,
}

// SAFETY: It holds no `T`, and any task may destroy a slab cache.
unsafe impl<T> Send for Cache<T> {}
// SAFETY: The slab allocator does its own locking.
unsafe impl<T> Sync for Cache<T> {}

impl<T: Copy + Default> Cache<T> {
    pub(crate) fn new(name: &CStr, len: usize) -> Result<Arc<Self>> {
        let size = c_uint::try_from(len.checked_mul(size_of::<T>()).ok_or(EINVAL)?)?;
        let align = c_uint::try_from(align_of::<T>())?;
        // SAFETY: `name` is a string, and it is copied.
        let cache = unsafe { clump_kmem_cache_create(name.as_char_ptr(), size, align) };
        let cache = NonNull::new(cache).ok_or(ENOMEM)?;
        Ok(Arc::new(
            Self {
                cache,
                len,
                values: PhantomData,
            },
            GFP_KERNEL,
        )?)
    }
}

impl<T> Drop for Cache<T> {
    fn drop(&mut self) {
        // SAFETY: This owns the cache. It has no objects, since each holds a reference to this.
        unsafe { bindings::kmem_cache_destroy(self.cache.as_ptr()) };
    }
}

/// # Invariants
///
/// `values` is an object of `cache` that this owns, and all its values are initialised.
pub(crate) struct Array<T> {
    values: NonNull<T>,
    cache: Arc<Cache<T>>,
}

// SAFETY: It owns its values as a box does.
unsafe impl<T: Send> Send for Array<T> {}
// SAFETY: A shared reference gives out only shared references to them.
unsafe impl<T: Sync> Sync for Array<T> {}

impl<T: Copy + Default> Array<T> {
    pub(crate) fn new(cache: ArcBorrow<'_, Cache<T>>, may_sleep: bool) -> Option<Self> {
        // SAFETY: The cache is live.
        let object = unsafe { clump_kmem_cache_alloc(cache.cache.as_ptr(), may_sleep) };
        let values = NonNull::new(object.cast::<T>())?;
        for at in 0..cache.len {
            // SAFETY: The new object has room for `len` values, and is aligned for them.
            unsafe { values.add(at).write(T::default()) };
        }
        Some(Self {
            values,
            cache: cache.into(),
        })
    }
}

impl<T> Deref for Array<T> {
    type Target = [T];

    #[inline]
    fn deref(&self) -> &[T] {
        // SAFETY: This owns `len` initialised values.
        unsafe { core::slice::from_raw_parts(self.values.as_ptr(), self.cache.len) }
    }
}

impl<T> DerefMut for Array<T> {
    #[inline]
    fn deref_mut(&mut self) -> &mut [T] {
        // SAFETY: This owns `len` initialised values, and is borrowed exclusively.
        unsafe { core::slice::from_raw_parts_mut(self.values.as_ptr(), self.cache.len) }
    }
}

impl<T> Drop for Array<T> {
    fn drop(&mut self) {
        // SAFETY: The object is from this cache, and nothing borrows it any more.
        unsafe {
            bindings::kmem_cache_free(self.cache.cache.as_ptr(), self.values.as_ptr().cast())
        };
    }
}
