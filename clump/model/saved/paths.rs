// SPDX-License-Identifier: GPL-2.0

//! The path records of a saved model, which has one for each file from version 3 on.

use super::bytes::Bytes;
use crate::model::names::{is_plain_path, View};
use crate::model::store::paths::Path;

/// What a saved model knows of a file besides its handle.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct SavedPath<'a> {
    /// That of its latest reader.
    pub view: View,
    /// Its path.
    pub path: Option<Path<'a>>,
}

impl<'a> Bytes<'a> {
    pub(super) fn path(&mut self) -> Option<SavedPath<'a>> {
        let (root, user) = (self.u32()?, self.u32()?);
        let [flags, len] = self.array()?;
        let Bytes(bytes) = self.records(len.into(), 1)?;
        let path = (len > 0).then_some(Path {
            bytes,
            is_secret: false,
            is_foreign: flags == 1,
        });
        let is_valid = path.map_or(flags == 0, |_| flags <= 1 && is_plain_path(bytes));
        let view = View { root, user };
        is_valid.then_some(SavedPath { view, path })
    }
}
