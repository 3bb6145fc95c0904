// SPDX-License-Identifier: GPL-2.0

//! The module parameters that `parameters.c` declares.

use kernel::prelude::*;

pub(crate) const COUNT: usize = 12;

unsafe extern "C" {
    /// The loader writes these before the module's init, and they have no sysfs file.
    safe static clump_parameters: [*const c_char; COUNT];
}

/// Each parameter in order, if it was given.
pub(crate) fn given() -> [Option<&'static CStr>; COUNT] {
    // SAFETY: `param_set_charp` left a string that lives until the module is freed.
    clump_parameters.map(|text| (!text.is_null()).then(|| unsafe { CStr::from_char_ptr(text) }))
}
