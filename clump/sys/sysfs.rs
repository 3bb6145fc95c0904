// SPDX-License-Identifier: GPL-2.0

//! Directories and files in sysfs.

use super::helpers::{clump_sysfs_bin_attr_init, clump_text_attribute_init};
use crate::name::Name;
use core::fmt::Write;
use core::ptr::NonNull;
use kernel::bindings::{self, bin_attribute, kobj_attribute, kobject};
use kernel::error::to_result;
use kernel::page::PAGE_SIZE;
use kernel::prelude::*;
use kernel::str::Formatter;
use kernel::types::Opaque;

/// Tells apart those who have a binary file open at one time.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct Opener(usize);

/// What is behind a file. A text file uses the first two methods, and a binary one the others.
pub(crate) trait Content: Send + Sync {
    fn show(&self, out: &mut dyn Write) -> Result;
    fn store(&self, text: &str) -> Result;
    fn read(&self, opener: Opener, offset: usize, out: &mut [u8]) -> Result<usize>;
    fn write(&self, opener: Opener, offset: usize, bytes: &[u8]) -> Result;
}

/// One of the two attributes is in use. sysfs passes it back, and the file is found from it.
struct File<C> {
    text: Opaque<kobj_attribute>,
    binary: Opaque<bin_attribute>,
    name: Name,
    content: C,
}

/// # Invariants
///
/// `kobject` is a counted reference that this owns. `files` holds every file that is in it.
pub(crate) struct Directory<C: Content> {
    kobject: NonNull<kobject>,
    files: KVec<Pin<KBox<File<C>>>>,
}

// SAFETY: Any task may remove a directory, and `C` is `Send`.
unsafe impl<C: Content> Send for Directory<C> {}
// SAFETY: A shared reference only allows making subdirectories, which sysfs serialises.
unsafe impl<C: Content> Sync for Directory<C> {}

impl<C: Content> Directory<C> {
    /// Makes a directory in `/sys/kernel`.
    pub(crate) fn new(name: &str) -> Result<Self> {
        // SAFETY: `kernel_kobj` is set at boot and never goes.
        unsafe { Self::create(name, bindings::kernel_kobj) }
    }

    /// It should be dropped before `self`.
    pub(crate) fn subdirectory(&self, name: &str) -> Result<Self> {
        // SAFETY: This holds a reference to the parent.
        unsafe { Self::create(name, self.kobject.as_ptr()) }
    }

    /// # Safety
    ///
    /// `parent` is live.
    unsafe fn create(name: &str, parent: *mut kobject) -> Result<Self> {
        if name.is_empty() {
            return Err(EINVAL);
        }
        let name = Name::from_bytes(name.as_bytes());
        // SAFETY: The name is a string, and is copied. The child takes a reference to `parent`.
        let kobject =
            unsafe { bindings::kobject_create_and_add(name.as_c_str().as_char_ptr(), parent) };
        Ok(Self {
            kobject: NonNull::new(kobject).ok_or(ENOMEM)?,
            files: KVec::new(),
        })
    }

    fn keep(&mut self, name: &str, content: C) -> Result<&File<C>> {
        let name = Name::from_bytes(name.as_bytes());
        let file = File {
            text: Opaque::zeroed(),
            binary: Opaque::zeroed(),
            name,
            content,
        };
        self.files.push(KBox::pin(file, GFP_KERNEL)?, GFP_KERNEL)?;
        Ok(self.files.last().ok_or(ENOMEM)?)
    }

    pub(crate) fn add_text(&mut self, name: &str, mode: u16, content: C) -> Result {
        let kobject = self.kobject.as_ptr();
        let file = self.keep(name, content)?;
        let text = file.text.get();
        // SAFETY: Nothing else knows the attribute yet. It and its name are pinned, and outlive
        // the directory.
        to_result(unsafe {
            (*text).attr.name = file.name.as_c_str().as_char_ptr();
            (*text).attr.mode = mode;
            clump_text_attribute_init(text, Self::show, Self::store);
            bindings::sysfs_create_file_ns(kobject, &raw const (*text).attr, core::ptr::null())
        })
    }

    pub(crate) fn add_binary(&mut self, name: &str, mode: u16, content: C) -> Result {
        let kobject = self.kobject.as_ptr();
        let file = self.keep(name, content)?;
        let binary = file.binary.get();
        // SAFETY: As in `add_text`.
        to_result(unsafe {
            (*binary).attr.name = file.name.as_c_str().as_char_ptr();
            (*binary).attr.mode = mode;
            (*binary).read = Some(Self::read);
            (*binary).write = Some(Self::write);
            clump_sysfs_bin_attr_init(binary);
            bindings::sysfs_create_bin_file(kobject, binary)
        })
    }

    /// # Safety
    ///
    /// `attribute` is at `offset` in a file that sysfs is calling, and so keeps from being removed.
    unsafe fn content<'a, A>(attribute: *const A, offset: usize) -> &'a C {
        // SAFETY: By this function's contract.
        unsafe { &(*attribute.byte_sub(offset).cast::<File<C>>()).content }
    }

    /// # Safety
    ///
    /// Only for sysfs to call, on a `File`'s `text`.
    unsafe extern "C" fn show(
        _: *mut kobject,
        text: *mut kobj_attribute,
        page: *mut c_char,
    ) -> isize {
        // SAFETY: The attribute is a `File`'s. sysfs lends a zeroed page.
        let (content, page) = unsafe {
            (
                Self::content(text, core::mem::offset_of!(File<C>, text)),
                core::slice::from_raw_parts_mut(page, PAGE_SIZE - 1),
            )
        };
        let mut out = Formatter::new(page);
        length_or_error(content.show(&mut out).map(|()| out.bytes_written()))
    }

    /// # Safety
    ///
    /// Only for sysfs to call, on a `File`'s `text`.
    unsafe extern "C" fn store(
        _: *mut kobject,
        text: *mut kobj_attribute,
        bytes: *const c_char,
        len: usize,
    ) -> isize {
        // SAFETY: The attribute is a `File`'s. sysfs lends `len` bytes.
        let (content, bytes) = unsafe {
            (
                Self::content(text, core::mem::offset_of!(File<C>, text)),
                core::slice::from_raw_parts(bytes, len),
            )
        };
        let text = core::str::from_utf8(bytes).map_err(|_| EINVAL);
        length_or_error(text.and_then(|text| content.store(text)).map(|()| len))
    }

    /// # Safety
    ///
    /// Only for sysfs to call, on a `File`'s `binary`.
    unsafe extern "C" fn read(
        file: *mut bindings::file,
        _: *mut kobject,
        binary: *const bin_attribute,
        out: *mut c_char,
        offset: i64,
        len: usize,
    ) -> isize {
        // SAFETY: The attribute is a `File`'s. sysfs lends `len` bytes,
        // which are initialised here.
        let (content, out) = unsafe {
            out.write_bytes(0, len);
            (
                Self::content(binary, core::mem::offset_of!(File<C>, binary)),
                core::slice::from_raw_parts_mut(out, len),
            )
        };
        length_or_error(content.read(Opener(file.addr()), offset as usize, out))
    }

    /// # Safety
    ///
    /// Only for sysfs to call, on a `File`'s `binary`.
    unsafe extern "C" fn write(
        file: *mut bindings::file,
        _: *mut kobject,
        binary: *const bin_attribute,
        bytes: *mut c_char,
        offset: i64,
        len: usize,
    ) -> isize {
        // SAFETY: The attribute is a `File`'s. sysfs lends `len` bytes.
        let (content, bytes) = unsafe {
            (
                Self::content(binary, core::mem::offset_of!(File<C>, binary)),
                core::slice::from_raw_parts(bytes, len),
            )
        };
        length_or_error(
            content
                .write(Opener(file.addr()), offset as usize, bytes)
                .map(|()| len),
        )
    }
}

fn length_or_error(result: Result<usize>) -> isize {
    result.map_or_else(|error| error.to_errno() as isize, |len| len as isize)
}

impl<C: Content> Drop for Directory<C> {
    fn drop(&mut self) {
        // SAFETY: This owns the reference. `kobject_del` removes the files and waits for their
        // callbacks, and only then are they freed.
        unsafe {
            bindings::kobject_del(self.kobject.as_ptr());
            bindings::kobject_put(self.kobject.as_ptr());
        }
    }
}
