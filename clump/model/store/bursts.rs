// SPDX-License-Identifier: GPL-2.0

//! ClusterFetch's store: for each trigger, the extents of its burst in the order of need.
//!
//! A launch rewrites its list as it goes. Entries are replayed from `ahead`, and move from there to
//! `behind` once it is known whether they were needed. What the list lacked is added to `behind`.
//!
//! ```text
//!  behind          ahead
//! [ settled, new ][ replayed | to be replayed ]
//!                 ^ front    ^ replay
//! ```

use super::entry::Entry;
use super::files::Files;
use super::heap::{Arena, Heap};
use super::history::History;
use super::index::{mix, Index, Linked};
use super::lists::{Cursor, List, Lists};
use super::table::Table;
use crate::model::names::TriggerName;
use crate::model::tuning::CAP_PER_SHARE;
use crate::model::types::{LaunchId, Trigger};

#[derive(Default)]
pub(crate) struct Burst {
    pub(crate) trigger: Trigger,
    pub(crate) name: TriggerName,
    /// Its latest launch.
    pub(crate) id: LaunchId,
    /// The launches in a row that stopped short of its end.
    pub(crate) failures: u8,
    /// A launch has used what it fetched, so it is no longer on probation.
    pub(crate) has_paid: bool,
    /// It is a copy from other arguments of the same program, which the next new ones may take over.
    pub(crate) is_borrowed: bool,
    /// An operator wants it kept, so it is the last to go.
    pub(crate) is_pinned: bool,
    /// When a launch last read for it, on the store's clock.
    pub(crate) used_at: u64,
    /// The same before its latest launch began. It is 0 if that was its first, and once it has been
    /// held against other lists.
    pub(crate) used_before: u64,
    /// How often since `used_at` another list has come round twice, and was short of room.
    pub(crate) overtaken: u16,
    link: u32,
    behind: List,
    ahead: List,
    front: Cursor,
    replay: Cursor,
    /// The newest entry of `behind`, whose extent may still grow. It holds its file.
    newest: Option<Entry>,
}

impl Burst {
    pub(crate) fn is_empty(&self) -> bool {
        self.behind.is_empty() && self.ahead.is_empty() && self.newest.is_none()
    }

    pub(crate) fn bytes(&self) -> usize {
        self.behind.bytes().saturating_add(self.ahead.bytes())
    }

    pub(crate) fn chunks(&self) -> u32 {
        self.behind.chunks.saturating_add(self.ahead.chunks)
    }

    pub(crate) fn is_all_replayed(&self) -> bool {
        self.replay.entry.is_none()
    }

    pub(crate) fn is_all_settled(&self) -> bool {
        self.front.is_at(&self.replay)
    }

    #[inline]
    pub(crate) fn note_use(&mut self, now: u64) {
        (self.used_at, self.overtaken) = (now, 0);
    }

    /// Whether a part of the first segment of `ahead` has moved to `behind`.
    pub(crate) fn is_in_mid_segment(&self) -> bool {
        !self.front.begins_segment()
    }
}

impl Linked for Burst {
    fn hash(&self) -> u32 {
        mix(self.trigger.0)
    }

    fn link(&self) -> u32 {
        self.link
    }

    fn set_link(&mut self, next: u32) {
        self.link = next;
    }
}

pub(crate) struct Bursts<H: Heap> {
    table: Table<Burst, H>,
    index: Index<H>,
    lists: Lists<H>,
    /// By position. It grows only on a host that measures savings.
    histories: Table<History<H>, H>,
    /// Counts the times that a burst got its first entry, or its name.
    pub(crate) edition: u32,
}

impl<H: Heap> Bursts<H> {
    pub(crate) fn new() -> Self {
        Self {
            table: Table::default(),
            index: Index::default(),
            lists: Lists::new(),
            histories: Table::default(),
            edition: 0,
        }
    }

    /// The bursts that have entries.
    pub(crate) fn iter(&self) -> impl Iterator<Item = &Burst> {
        let bursts = self.table.iter().map(|(_, burst)| burst);
        bursts.filter(|burst| !burst.is_empty())
    }

    /// Ages the bursts that have been idle for a whole round of `id`'s, if that has paid. It does so
    /// once a launch.
    pub(crate) fn overtake(&mut self, id: LaunchId) -> Option<()> {
        let before =
            core::mem::take(&mut self.get_mut(id).filter(|burst| burst.has_paid)?.used_before);
        for at in (0..self.table.len()).take_while(|_| before > 0) {
            let other = self.table.get_mut(at)?;
            other.overtaken = (other.overtaken).saturating_add((other.used_at < before).into());
        }
        Some(())
    }

    pub(crate) fn bytes(&self) -> usize {
        let lists = self.iter().map(Burst::bytes);
        lists.fold(self.table.bytes(), usize::saturating_add)
    }

    pub(crate) fn entries<'a>(&'a self, burst: &Burst) -> impl Iterator<Item = Entry> + 'a {
        let behind = self.lists.entries(self.lists.start(&burst.behind));
        (behind.chain(burst.newest)).chain(self.lists.entries(burst.front))
    }

    /// The burst whose latest launch is `id`.
    #[inline]
    pub(crate) fn get(&self, id: LaunchId) -> Option<&Burst> {
        self.table.get(id.position()).filter(|burst| burst.id == id)
    }

    #[inline]
    pub(crate) fn get_mut(&mut self, id: LaunchId) -> Option<&mut Burst> {
        let burst = self.table.get_mut(id.position());
        burst.filter(|burst| burst.id == id)
    }

    pub(crate) fn find(&self, trigger: Trigger) -> Option<&Burst> {
        let matches = |burst: &Burst| burst.trigger == trigger;
        let at = self.index.find(&self.table, mix(trigger.0), matches)?;
        self.table.get(at)
    }

    /// Gives `trigger` an empty burst. `None` if the table is full, or there is no memory.
    pub(crate) fn add(&mut self, arena: &mut Arena<H>, trigger: Trigger) -> Option<LaunchId> {
        let unused = self.table.iter().find(|(_, burst)| burst.is_empty());
        let at = match unused {
            Some((at, _)) => at,
            None if self.is_full(arena) => return None,
            None => self.table.push_default(arena)?,
        };
        self.unindex(trigger);
        self.index.remove(&mut self.table, at);
        let burst = self.table.get_mut(at)?;
        let id = LaunchId(burst.id.0 | at).next();
        *burst = Burst {
            trigger,
            id,
            ..Burst::default()
        };
        self.forget_history(arena, id);
        self.index.insert(arena, &mut self.table, at)?;
        Some(id)
    }

    fn unindex(&mut self, trigger: Trigger) -> Option<()> {
        let at = self.find(trigger)?.id.position();
        self.index.remove(&mut self.table, at)
    }

    /// Whether a burst must go before another is added.
    pub(crate) fn is_full(&self, arena: &Arena<H>) -> bool {
        self.iter().count() >= self.capacity(arena)
    }

    pub(crate) fn capacity(&self, arena: &Arena<H>) -> usize {
        let fitting = (arena.limit / CAP_PER_SHARE).div_ceil(size_of::<Burst>());
        fitting.min(LaunchId::POSITIONS as usize)
    }

    #[inline]
    pub(crate) fn history(&self, id: LaunchId) -> Option<&History<H>> {
        self.histories.get(self.get(id)?.id.position())
    }

    /// `None` if there is no such burst, or no memory.
    #[inline]
    pub(crate) fn history_mut(
        &mut self,
        arena: &mut Arena<H>,
        id: LaunchId,
    ) -> Option<&mut History<H>> {
        let at = self.get(id)?.id.position();
        self.histories.fill_to(arena, at.saturating_add(1))?;
        self.histories.get_mut(at)
    }

    /// Also takes its pin.
    pub(crate) fn forget_history(&mut self, arena: &mut Arena<H>, id: LaunchId) -> Option<()> {
        self.get_mut(id)?.is_pinned = false;
        let old = core::mem::take(self.histories.get_mut(id.position())?);
        arena.free_block::<u8>(old.path);
        Some(())
    }

    pub(crate) fn positions(&self) -> u32 {
        self.table.len()
    }

    /// The burst at a position, if it has a name but not the path for that.
    pub(crate) fn unspelled(&self, at: u32) -> Option<(LaunchId, TriggerName)> {
        let burst = self.table.get(at).filter(|burst| !burst.is_empty())?;
        let lacks_path = (self.histories.get(at)).is_none_or(|history| history.path.is_empty());
        (lacks_path && burst.name != TriggerName::NONE).then_some((burst.id, burst.name))
    }

    /// Gives a burst another trigger, whose own is empty if it has one.
    pub(crate) fn rename(&mut self, arena: &mut Arena<H>, id: LaunchId, to: Trigger) -> Option<()> {
        self.get(id)?;
        self.unindex(to);
        self.index.remove(&mut self.table, id.position());
        self.get_mut(id)?.trigger = to;
        self.index.insert(arena, &mut self.table, id.position())
    }

    /// A burst keeps its first name: a later one may be its trigger's path from outside its root.
    pub(crate) fn set_name(&mut self, id: LaunchId, name: TriggerName) -> Option<()> {
        let is_unnamed = |burst: &&mut Burst| burst.name == TriggerName::NONE;
        let name = Some(name).filter(|name| *name != TriggerName::NONE)?;
        self.get_mut(id).filter(is_unnamed)?.name = name;
        self.edition = self.edition.wrapping_add(1);
        Some(())
    }

    pub(crate) fn name_all(&mut self, name_of: impl Fn(Trigger) -> Option<TriggerName>) {
        for at in 0..self.table.len() {
            let burst = self.table.get_mut(at);
            if let Some(burst) = burst.filter(|burst| burst.name == TriggerName::NONE) {
                burst.name = name_of(burst.trigger).unwrap_or_default();
            }
        }
    }

    /// The entry that is next to be replayed.
    #[inline]
    pub(crate) fn peek(&self, id: LaunchId) -> Option<Entry> {
        self.get(id)?.replay.entry
    }

    /// Moves the replay past that entry.
    #[inline]
    pub(crate) fn pass(&mut self, id: LaunchId) -> Option<()> {
        let burst = self.table.get_mut(id.position());
        self.lists
            .advance(&mut burst.filter(|burst| burst.id == id)?.replay)
    }

    /// The entry that is next to be settled.
    #[inline]
    pub(crate) fn front(&self, id: LaunchId) -> Option<Entry> {
        self.get(id)?.front.entry
    }

    /// The burst of `id`, to be changed.
    #[inline]
    pub(crate) fn edit<'a>(
        &'a mut self,
        id: LaunchId,
        arena: &'a mut Arena<H>,
        files: &'a mut Files<H>,
    ) -> Option<Editor<'a, H>> {
        let burst = self.table.get_mut(id.position());
        Some(Editor {
            burst: burst.filter(|burst| burst.id == id)?,
            lists: &mut self.lists,
            edition: &mut self.edition,
            arena,
            files,
        })
    }
}

/// A burst, with all that it takes to change its list.
pub(crate) struct Editor<'a, H: Heap> {
    burst: &'a mut Burst,
    lists: &'a mut Lists<H>,
    edition: &'a mut u32,
    arena: &'a mut Arena<H>,
    files: &'a mut Files<H>,
}

impl<H: Heap> Editor<'_, H> {
    /// Adds `entry` to `behind`. `None` if there is no memory. The caller holds its file.
    #[inline]
    pub(crate) fn push(&mut self, entry: Entry) -> Option<()> {
        if self.burst.is_empty() {
            *self.edition = self.edition.wrapping_add(1);
        }
        let file = entry.extent.first.file();
        if let Some(newest) = self.burst.newest {
            (self.lists).push(&mut self.burst.behind, newest, self.arena, self.files)?;
        }
        let before = self
            .burst
            .newest
            .replace(entry)
            .map(|newest| newest.extent.first.file());
        if before != Some(file) {
            self.files.hold(file);
            before.and_then(|before| self.files.release(self.arena, before));
        }
        Some(())
    }

    /// The same for an extent that is listed and has grown since.
    #[inline]
    pub(crate) fn widen(&mut self, entry: Entry) -> Option<()> {
        let (wider, within) = (entry.extent, entry.extent.first.0..entry.extent.end().0);
        let is_same = |newest: &&mut Entry| {
            newest.extent.is_aligned == wider.is_aligned && within.contains(&newest.extent.first.0)
        };
        match self.burst.newest.as_mut().filter(is_same) {
            Some(newest) => newest.extent = wider,
            None => self.push(entry)?,
        }
        Some(())
    }

    fn flush(&mut self) -> Option<()> {
        if let Some(newest) = self.burst.newest {
            (self.lists).push(&mut self.burst.behind, newest, self.arena, self.files)?;
            self.drop_newest();
        }
        Some(())
    }

    fn drop_newest(&mut self) -> Option<()> {
        let newest = self.burst.newest.take()?;
        self.files.release(self.arena, newest.extent.first.file())
    }

    #[inline]
    pub(crate) fn mark_paid(&mut self) {
        self.burst.has_paid = true;
    }

    /// Takes the front entry out of `ahead`.
    #[inline]
    pub(crate) fn pop(&mut self) -> Option<()> {
        let was_all_settled = self.burst.is_all_settled();
        self.lists.advance(&mut self.burst.front)?;
        if was_all_settled {
            self.burst.replay = self.burst.front;
        }
        if self.burst.front.begins_segment() {
            (self.lists).free_first(&mut self.burst.ahead, self.arena, self.files)?;
        }
        Some(())
    }

    /// Frees the last segment of `ahead`. `None` if that is empty.
    fn trim_ahead(&mut self) -> Option<()> {
        let Burst {
            ahead,
            front,
            replay,
            ..
        } = self.burst;
        for cursor in [front, replay] {
            if ahead.ends_at(cursor) {
                *cursor = Cursor::default();
            }
        }
        self.lists.free_last(ahead, self.arena, self.files)
    }

    /// Frees a segment, from as late in the list as spares what is being replayed.
    pub(crate) fn trim(&mut self) {
        let Burst { ahead, behind, .. } = *self.burst;
        let is_in_use = ahead.ends_at(&self.burst.replay) || self.burst.is_all_replayed();
        if (is_in_use && !behind.is_empty()) || self.trim_ahead().is_none() {
            self.drop_newest();
            (self.lists).free_last(&mut self.burst.behind, self.arena, self.files);
        }
    }

    /// Forgets all that is in `ahead`.
    pub(crate) fn cut(&mut self) {
        while self.trim_ahead().is_some() {}
    }

    /// Makes the list whole again, for its next launch. Entries that have left a segment of `ahead`
    /// that is still there are then listed twice.
    pub(crate) fn rewind(&mut self) {
        if self.flush().is_none() {
            self.drop_newest();
        }
        let burst = &mut *self.burst;
        burst.ahead = (self.lists).join(core::mem::take(&mut burst.behind), burst.ahead);
        burst.front = self.lists.start(&burst.ahead);
        burst.replay = burst.front;
    }

    pub(crate) fn clear(&mut self) {
        self.drop_newest();
        self.rewind();
        self.cut();
    }
}

impl<H: Heap> Bursts<H> {
    /// Adds those entries of `from` to `to` that `change` keeps, while there is memory.
    pub(crate) fn copy(
        &mut self,
        [from, to]: [LaunchId; 2],
        arena: &mut Arena<H>,
        files: &mut Files<H>,
        change: impl Fn(&Files<H>, Entry) -> Option<Entry>,
    ) -> Option<()> {
        self.edit(from, arena, files)?.flush()?;
        if let Some(rates) = self.history(from).map(|history| history.rates) {
            (self.history_mut(arena, to).into_iter()).for_each(|history| history.rates = rates);
        }
        let source = self.get(from)?;
        for mut cursor in [self.lists.start(&source.behind), source.front] {
            while let Some(entry) = cursor.entry {
                if let Some(entry) = change(files, entry) {
                    self.edit(to, arena, files)?.push(entry)?;
                }
                self.lists.advance(&mut cursor)?;
            }
        }
        Some(())
    }
}
