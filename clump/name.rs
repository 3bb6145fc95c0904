// SPDX-License-Identifier: GPL-2.0

//! Short strings and paths that need no allocation.

use core::fmt::{self, Write};
use core::ops::Range;
use kernel::prelude::CStr;

/// Text that is cut to `N - 1` bytes, with zeros after it.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct Text<const N: usize>([u8; N]);

/// The name of a device, a filesystem type or a sysfs file.
pub(crate) type Name = Text<40>;

impl<const N: usize> Text<N> {
    pub(crate) const BYTES: usize = N;

    /// Takes `bytes` up to their first zero.
    pub(crate) fn from_bytes(bytes: &[u8]) -> Self {
        let mut text = Self([0; N]);
        text.append(bytes);
        text
    }

    pub(crate) fn from_arguments(arguments: fmt::Arguments<'_>) -> Self {
        let mut text = Self([0; N]);
        // Writing to it cannot fail.
        let _ = text.write_fmt(arguments);
        text
    }

    fn append(&mut self, bytes: &[u8]) {
        let free = self
            .0
            .iter_mut()
            .take(N.saturating_sub(1))
            .skip_while(|byte| **byte != 0);
        for (to, from) in free.zip(bytes.iter().take_while(|byte| **byte != 0)) {
            *to = *from;
        }
    }

    pub(crate) fn as_c_str(&self) -> &CStr {
        CStr::from_bytes_until_nul(&self.0).unwrap_or_default()
    }

    pub(crate) fn as_str(&self) -> &str {
        self.as_c_str().to_str().unwrap_or_default()
    }
}

/// A path of up to 255 bytes.
pub(crate) struct PathText {
    /// With room for the zero that the kernel ends it with.
    pub(crate) buffer: [u8; 256],
    pub(crate) within: Range<usize>,
}

impl PathText {
    #[inline]
    pub(crate) fn new() -> Self {
        Self {
            buffer: [0; 256],
            within: 0..0,
        }
    }

    /// `None` if it is too long.
    pub(crate) fn set(&mut self, path: &[u8]) -> Option<()> {
        self.buffer.get_mut(..path.len())?.copy_from_slice(path);
        self.within = 0..path.len();
        Some(())
    }

    #[inline]
    pub(crate) fn as_bytes(&self) -> &[u8] {
        self.buffer.get(self.within.clone()).unwrap_or_default()
    }
}

impl<const N: usize> Write for Text<N> {
    fn write_str(&mut self, text: &str) -> fmt::Result {
        self.append(text.as_bytes());
        Ok(())
    }
}
