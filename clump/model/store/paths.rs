// SPDX-License-Identifier: GPL-2.0

//! Each file's path, who has read it last, and where a launch has found it instead.
//!
//! Both tables are indexed by file, and grow only on a host that tells of paths.

use super::heap::{Arena, Heap};
use super::place::FileId;
use super::table::Table;
use crate::model::names::View;
use crate::model::types::LaunchId;

/// A file's path.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Path<'a> {
    /// It is absolute, within some reader's root.
    pub bytes: &'a [u8],
    /// The filesystem encrypts it, so it is never saved.
    pub is_secret: bool,
    /// The file has since been read in another root, where it may have another path.
    pub is_foreign: bool,
}

const SECRET: u8 = 1;
const FOREIGN: u8 = 2;

struct Record<H: Heap> {
    /// The flags, and then the path. It is empty if there is none.
    bytes: H::Block<u8>,
    view: View,
}

impl<H: Heap> Default for Record<H> {
    fn default() -> Self {
        Self {
            bytes: Default::default(),
            view: View::default(),
        }
    }
}

#[derive(Clone, Copy, Default)]
struct Move {
    launch: LaunchId,
    to: FileId,
}

pub(crate) struct Paths<H: Heap> {
    records: Table<Record<H>, H>,
    moves: Table<Move, H>,
    /// What the paths themselves take.
    pub(crate) bytes: usize,
}

impl<H: Heap> Paths<H> {
    pub(crate) fn new() -> Self {
        Self {
            records: Table::default(),
            moves: Table::default(),
            bytes: 0,
        }
    }

    #[inline]
    pub(crate) fn get(&self, file: FileId) -> Option<Path<'_>> {
        let (flags, bytes) = self.records.get(file.0)?.bytes.split_first()?;
        Some(Path {
            bytes,
            is_secret: flags & SECRET != 0,
            is_foreign: flags & FOREIGN != 0,
        })
    }

    /// That of the file's latest reader.
    #[inline]
    pub(crate) fn view(&self, file: FileId) -> View {
        let record = self.records.get(file.0);
        record.map(|record| record.view).unwrap_or_default()
    }

    fn record(&mut self, arena: &mut Arena<H>, file: FileId) -> Option<&mut Record<H>> {
        self.records.fill_to(arena, file.0.checked_add(1)?)?;
        self.records.get_mut(file.0)
    }

    /// `None` if there is no memory.
    pub(crate) fn set_view(
        &mut self,
        arena: &mut Arena<H>,
        file: FileId,
        view: View,
    ) -> Option<()> {
        let record = self.record(arena, file)?;
        let is_elsewhere = core::mem::replace(&mut record.view, view).root != view.root;
        if let Some(flags) = record.bytes.first_mut().filter(|_| is_elsewhere) {
            *flags |= FOREIGN;
        }
        Some(())
    }

    /// `None` if there is no memory.
    pub(crate) fn set(&mut self, arena: &mut Arena<H>, file: FileId, path: Path<'_>) -> Option<()> {
        let len = path.bytes.len().checked_add(1)?;
        if self.record(arena, file)?.bytes.len() != len {
            self.free(arena, file);
            let before = arena.used();
            self.records.get_mut(file.0)?.bytes = arena.block(len)?;
            self.bytes = (self.bytes).saturating_add(arena.used().saturating_sub(before));
        }
        let (flags, bytes) = self.records.get_mut(file.0)?.bytes.split_first_mut()?;
        *flags =
            if path.is_secret { SECRET } else { 0 } | if path.is_foreign { FOREIGN } else { 0 };
        bytes.copy_from_slice(path.bytes);
        Some(())
    }

    /// Notes that the file's path holds in `view`.
    pub(crate) fn confirm(&mut self, file: FileId, view: View) -> Option<()> {
        let record = self.records.get_mut(file.0)?;
        *record.bytes.first_mut()? &= !FOREIGN;
        record.view = view;
        Some(())
    }

    fn free(&mut self, arena: &mut Arena<H>, file: FileId) {
        if let Some(record) = self.records.get_mut(file.0) {
            let before = arena.used();
            arena.free_block::<u8>(core::mem::take(&mut record.bytes));
            self.bytes = (self.bytes).saturating_sub(before.saturating_sub(arena.used()));
        }
    }

    /// Forgets all but the file's move.
    pub(super) fn forget(&mut self, arena: &mut Arena<H>, file: FileId) {
        self.free(arena, file);
        if let Some(record) = self.records.get_mut(file.0) {
            record.view = View::default();
        }
    }

    /// The file that `launch` has found at the path of `file`, or else `file`.
    #[inline]
    pub(crate) fn moved(&self, file: FileId, launch: LaunchId) -> FileId {
        let moved = self.moves.get(file.0).filter(|at| at.launch == launch);
        moved.map_or(file, |moved| moved.to)
    }

    pub(super) fn set_move(
        &mut self,
        arena: &mut Arena<H>,
        [from, to]: [FileId; 2],
        launch: LaunchId,
    ) -> Option<()> {
        self.moves.fill_to(arena, from.0.checked_add(1)?)?;
        *self.moves.get_mut(from.0)? = Move { launch, to };
        Some(())
    }

    /// Ends the file's move, and returns where that led.
    pub(super) fn take_move(&mut self, file: FileId) -> Option<FileId> {
        let Move { launch, to } = core::mem::take(self.moves.get_mut(file.0)?);
        (launch != LaunchId::NONE).then_some(to)
    }
}
