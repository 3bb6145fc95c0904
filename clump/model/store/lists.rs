// SPDX-License-Identifier: GPL-2.0

//! Lists of entries, packed into linked segments that are allocated and freed one by one.
//!
//! A list needs nothing of the chain but its table of files. A segment holds a file once for each
//! run of entries in it, and its first entry is coded from place 0.

use super::entry::{Entry, ENTRY_BYTES_MAX};
use super::files::Files;
use super::heap::{Arena, Heap};
use super::place::Place;
use super::table::{Table, NIL};

pub(crate) const SEGMENT_BYTES: usize = 1024;

struct Segment<H: Heap> {
    bytes: H::Block<u8>,
    previous: u32,
    /// It also links the free positions.
    next: u32,
    /// The bytes in use.
    len: u16,
    /// The sum of its entries' lengths.
    chunks: u16,
    /// How many holds it has on files.
    holds: u16,
    /// Where its last entry ends.
    end: Place,
}

impl<H: Heap> Default for Segment<H> {
    fn default() -> Self {
        Self {
            bytes: Default::default(),
            previous: NIL,
            next: NIL,
            len: 0,
            chunks: 0,
            holds: 0,
            end: Place(0),
        }
    }
}

impl<H: Heap> Segment<H> {
    fn entries(&self) -> impl Iterator<Item = Entry> + '_ {
        let mut bytes = self.bytes.get(..self.len.into()).unwrap_or_default();
        let mut before = Place(0);
        core::iter::from_fn(move || {
            Entry::decode(before, &mut bytes).inspect(|entry| before = entry.extent.end())
        })
    }
}

/// Whether `entry` begins a run of one file, and so holds that. `before` is where the entry before
/// it ends.
fn holds_file(entry: Entry, before: Option<Place>) -> bool {
    let last = before.map(|end| Place(end.0.wrapping_sub(1)));
    last.is_none_or(|last| last.file() != entry.extent.first.file())
}

#[derive(Clone, Copy)]
pub(crate) struct List {
    first: u32,
    last: u32,
    segments: u32,
    /// The sum of its entries' lengths.
    pub(crate) chunks: u32,
}

impl Default for List {
    fn default() -> Self {
        Self {
            first: NIL,
            last: NIL,
            segments: 0,
            chunks: 0,
        }
    }
}

impl List {
    pub(crate) fn is_empty(&self) -> bool {
        self.segments == 0
    }

    pub(crate) fn bytes(&self) -> usize {
        (self.segments as usize).saturating_mul(SEGMENT_BYTES)
    }

    pub(crate) fn ends_at(&self, cursor: &Cursor) -> bool {
        cursor.entry.is_some() && self.last == cursor.segment
    }
}

/// A place in a list, with the entry that lies there. The default is the end of any list.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct Cursor {
    pub(crate) entry: Option<Entry>,
    segment: u32,
    /// The entry's bytes.
    offset: u16,
    end: u16,
}

impl Cursor {
    pub(crate) fn begins_segment(&self) -> bool {
        self.offset == 0
    }

    pub(crate) fn is_at(&self, other: &Self) -> bool {
        let place = |cursor: &Self| cursor.entry.map(|_| (cursor.segment, cursor.offset));
        place(self) == place(other)
    }
}

pub(crate) struct Lists<H: Heap> {
    segments: Table<Segment<H>, H>,
    free: u32,
}

impl<H: Heap> Lists<H> {
    pub(crate) fn new() -> Self {
        Self {
            segments: Table::default(),
            free: NIL,
        }
    }

    pub(crate) fn start(&self, list: &List) -> Cursor {
        self.cursor(list.first, 0, Place(0)).unwrap_or_default()
    }

    #[inline]
    fn cursor(&self, at: u32, offset: u16, before: Place) -> Option<Cursor> {
        let segment = self.segments.get(at)?;
        let mut rest = segment.bytes.get(offset.into()..segment.len.into())?;
        Some(Cursor {
            entry: Some(Entry::decode(before, &mut rest)?),
            segment: at,
            offset,
            end: segment.len.wrapping_sub(rest.len() as u16),
        })
    }

    /// Moves `cursor` to the next entry. `None` if it is at the end.
    pub(crate) fn advance(&self, cursor: &mut Cursor) -> Option<()> {
        let segment = self.segments.get(cursor.segment)?;
        let (at, offset, before) = match cursor.entry?.extent.end() {
            end if cursor.end < segment.len => (cursor.segment, cursor.end, end),
            _ => (segment.next, 0, Place(0)),
        };
        *cursor = self.cursor(at, offset, before).unwrap_or_default();
        Some(())
    }

    pub(crate) fn entries(&self, mut cursor: Cursor) -> impl Iterator<Item = Entry> + '_ {
        core::iter::from_fn(move || {
            let entry = cursor.entry;
            self.advance(&mut cursor)?;
            entry
        })
    }

    /// `None` if there is no memory. The caller holds the entry's file.
    #[inline]
    pub(crate) fn push(
        &mut self,
        list: &mut List,
        entry: Entry,
        arena: &mut Arena<H>,
        files: &mut Files<H>,
    ) -> Option<()> {
        let has_room = |last: &Segment<H>| usize::from(last.len) <= SEGMENT_BYTES - ENTRY_BYTES_MAX;
        if !self.segments.get(list.last).is_some_and(has_room) {
            self.add_segment(list, arena)?;
        }
        let last = self.segments.get_mut(list.last)?;
        let bytes = entry.encode(last.end, last.bytes.get_mut(last.len.into()..)?)?;
        if holds_file(entry, (last.len > 0).then_some(last.end)) {
            files.hold(entry.extent.first.file());
            last.holds = last.holds.saturating_add(1);
        }
        last.len = last.len.saturating_add(bytes as u16);
        last.chunks = last.chunks.saturating_add(entry.extent.len.into());
        last.end = entry.extent.end();
        list.chunks = list.chunks.saturating_add(entry.extent.len.into());
        Some(())
    }

    #[cold]
    fn add_segment(&mut self, list: &mut List, arena: &mut Arena<H>) -> Option<()> {
        if self.free == NIL {
            self.free = self.segments.push_default(arena)?;
        }
        let segment = Segment {
            bytes: arena.block(SEGMENT_BYTES)?,
            ..Segment::default()
        };
        let at = self.free;
        self.free = core::mem::replace(self.segments.get_mut(at)?, segment).next;
        let added = List {
            first: at,
            last: at,
            segments: 1,
            chunks: 0,
        };
        *list = self.join(*list, added);
        Some(())
    }

    /// One list, and then another.
    pub(crate) fn join(&mut self, front: List, back: List) -> List {
        if let Some(last) = self.segments.get_mut(front.last) {
            last.next = back.first;
        }
        if let Some(first) = self.segments.get_mut(back.first) {
            first.previous = front.last;
        }
        List {
            first: if front.is_empty() { back } else { front }.first,
            last: if back.is_empty() { front } else { back }.last,
            segments: front.segments.saturating_add(back.segments),
            chunks: front.chunks.saturating_add(back.chunks),
        }
    }

    /// Frees the list's first segment. `None` if it is empty.
    pub(crate) fn free_first(
        &mut self,
        list: &mut List,
        arena: &mut Arena<H>,
        files: &mut Files<H>,
    ) -> Option<()> {
        self.free_segment(list.first, list, arena, files)
    }

    /// The same for its last.
    pub(crate) fn free_last(
        &mut self,
        list: &mut List,
        arena: &mut Arena<H>,
        files: &mut Files<H>,
    ) -> Option<()> {
        self.free_segment(list.last, list, arena, files)
    }

    fn free_segment(
        &mut self,
        at: u32,
        list: &mut List,
        arena: &mut Arena<H>,
        files: &mut Files<H>,
    ) -> Option<()> {
        let unused = Segment {
            next: self.free,
            ..Segment::default()
        };
        let segment = core::mem::replace(self.segments.get_mut(at)?, unused);
        self.free = at;
        let (previous, next) = (segment.previous, segment.next);
        let link = self.segments.get_mut(previous);
        *link.map_or(&mut list.first, |previous| &mut previous.next) = next;
        let link = self.segments.get_mut(next);
        *link.map_or(&mut list.last, |next| &mut next.previous) = previous;
        list.segments = list.segments.saturating_sub(1);
        list.chunks = list.chunks.saturating_sub(segment.chunks.into());

        let mut before = None;
        let holding = segment
            .entries()
            .filter(|entry| holds_file(*entry, before.replace(entry.extent.end())));
        for entry in holding.take(segment.holds.into()) {
            files.release(arena, entry.extent.first.file());
        }
        arena.free_block::<u8>(segment.bytes);
        Some(())
    }
}
