// SPDX-License-Identifier: GPL-2.0

//! The module parameters that `parameters.c` declares.

use crate::model::Knob;
use kernel::prelude::*;

unsafe extern "C" {
    /// The loader writes these before the module's init, and they have no sysfs file.
    safe static clump_parameters: [*const c_char; Knob::ALL.len()];
}

/// Each parameter that was given.
pub(crate) fn given() -> impl Iterator<Item = (Knob, &'static CStr)> {
    let parameters = Knob::ALL.into_iter().zip(clump_parameters);
    parameters
        .filter(|(_, text)| !text.is_null())
        .map(|(knob, text)| {
            // SAFETY: `param_set_charp` left a string that lives until the module is freed.
            (knob, unsafe { CStr::from_char_ptr(text) })
        })
}
