// SPDX-License-Identifier: GPL-2.0

//! Deciding of each replayed entry whether it stays in its list, and with what standing.

use super::table::Launches;
use crate::model::store::entry::{Entry, Standing};
use crate::model::store::heap::Heap;
use crate::model::store::slot::{Fate, Note, Slot};
use crate::model::store::Store;
use crate::model::tuning::{FAILURES_MAX, LEAD_PER_SLACK, REORDERING};
use crate::model::types::{Chunk, LaunchId, Millis};

/// What to make of an entry that has yet to be used.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Unused {
    Wait,
    /// The reader has gone past it.
    Passed,
    /// The launch ended before it. That counts only against what other arguments had needed.
    Unreached,
    /// Another launch is taking over, whose reader may yet come to it.
    Undecided,
}

/// What has become of an entry.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Verdict {
    Used,
    Wasted,
    /// Nothing is known.
    Unseen,
    /// An earlier entry for the same chunk has been kept.
    Duplicate,
}

impl Verdict {
    fn standing(self, before: Standing) -> Option<Standing> {
        match self {
            Self::Used => Some(before.promoted()),
            Self::Wasted => before.demoted(),
            Self::Unseen => Some(before),
            Self::Duplicate => None,
        }
    }
}

impl<H: Heap> Launches<H> {
    /// Settles entries up to the first that the reader may yet come to. Tasks overtake each other,
    /// so an entry is given up only when enough of those after it have been used.
    pub(super) fn settle(&mut self, store: &mut Store<H>, id: LaunchId) -> Option<()> {
        if self.is_in_order && self.get(id)?.used_unsettled == 0 {
            return None;
        }
        loop {
            let launch = self.get(id).filter(|launch| launch.unsettled > 0)?;
            let most = launch.window(store).div_ceil(LEAD_PER_SLACK.into());
            let overtaking = launch.reordering.saturating_add(REORDERING).min(most);
            let is_passed = (launch.used_unsettled > overtaking && !launch.disorder.is_set())
                || (launch.used_unsettled > 0 && launch.unsettled >= launch.window(store));
            self.settle_front(
                store,
                id,
                if is_passed {
                    Unused::Passed
                } else {
                    Unused::Wait
                },
            )?;
        }
    }

    /// Gives up the front entry if the chain has lost it. Its use would pass for a new read, so each
    /// of those does that once, which keeps the replay at its reader's pace.
    #[inline]
    pub(super) fn settle_lost_front(&mut self, store: &mut Store<H>, id: LaunchId) -> Option<()> {
        self.get(id).filter(|launch| launch.unsettled > 0)?;
        let front = store
            .chain
            .find_after(self.settled, store.front_entry(id)?.extent);
        front
            .is_none()
            .then(|| self.settle_front(store, id, Unused::Passed))?
    }

    /// Credits and settles the front entry, if that is the awaited `chunk`. Most uses come in
    /// order, and take this short way.
    #[inline]
    pub(super) fn use_front(
        &mut self,
        store: &mut Store<H>,
        id: LaunchId,
        chunk: Chunk,
    ) -> Option<()> {
        store.make_room();
        let slot = store.chain.get(chunk)?;
        let (note, extent) = (slot.note(), slot.extent());
        let is_front =
            |front: &Entry| front.extent == extent && note.launch == id && !note.is_listed;
        let standing = store.front_entry(id).filter(is_front)?.standing;
        let launch = self.get_mut(id).filter(|launch| launch.unsettled > 0)?;
        let mut editor = store.edit(id)?;
        editor.push(Entry {
            extent,
            standing: standing.promoted(),
        })?;
        editor.pop()?;
        editor.mark_paid();
        let pages = store.settings.window_pages(extent.len);
        launch.take_ahead(standing, pages);
        launch.count_used(standing, pages);
        (launch.unsettled, launch.drops_metadata) = (launch.unsettled.saturating_sub(1), false);
        self.settled = chunk;
        store.chain.get_mut(chunk)?.set_note(Note {
            fate: Fate::Used,
            is_listed: true,
            ..note
        });
        Some(())
    }

    /// `None` if the entry has to wait.
    fn judge(&self, id: LaunchId, slot: Option<&Slot>, unused: Unused) -> Option<Verdict> {
        let (launch, Some(slot)) = (self.get(id)?, slot) else {
            // The chain has lost it. If it is used, it is listed again and this is a duplicate.
            return (unused != Unused::Wait).then_some(Verdict::Unseen);
        };
        let note = slot.note();
        let is_own = note.launch == id;
        Some(match note.fate {
            _ if is_own && note.is_listed => Verdict::Duplicate,
            Fate::Used if is_own || self.runs_beside(note.launch, launch) => Verdict::Used,
            Fate::Awaited | Fate::Skipped if is_own => match unused {
                Unused::Wait => return None,
                Unused::Undecided if slot.unused_fetches <= 1 => Verdict::Unseen,
                _ => Verdict::Wasted,
            },
            Fate::Overdue if is_own => Verdict::Wasted,
            _ if slot.is_metadata() && launch.drops_metadata => Verdict::Wasted,
            _ => Verdict::Unseen,
        })
    }

    /// `None` if it has to wait, or there is none.
    fn settle_front(&mut self, store: &mut Store<H>, id: LaunchId, unused: Unused) -> Option<()> {
        store.make_room();
        let Entry { extent, standing } = store.front_entry(id)?;
        let chunk = store.chain.find_after(self.settled, extent);
        let slot = chunk.and_then(|chunk| store.chain.get(chunk));
        let verdict = self.judge(id, slot, unused)?;
        let (note, is_metadata) = slot
            .map(|slot| (slot.note(), slot.is_metadata()))
            .unwrap_or_default();
        // An extent that grew while it was recorded is listed twice, the second time whole.
        let whole = slot
            .filter(|_| extent.is_aligned || extent.len > 1)
            .map_or(extent, Slot::extent);
        // What was worth fetching, in a list that is being followed, may get a second chance if
        // there is room for that.
        let may_be_spared = (note.fate, verdict, unused)
            == (Fate::Awaited, Verdict::Wasted, Unused::Passed)
            && store.is_ample(self.get(id)?.owner.headroom);
        let kept = (verdict.standing(standing))
            .or_else(|| self.get(id)?.spared(standing).filter(|_| may_be_spared));
        let mut editor = store.edit(id)?;
        if let Some(standing) = kept {
            editor.push(Entry {
                extent: whole,
                standing,
            })?;
        }
        editor.pop()?;

        let is_anothers = note.launch != id
            && note.fate == Fate::Awaited
            && self.runs_beside(note.launch, self.get(id)?);
        let is_expected =
            note.launch == id && note.fate.is_expected() && verdict != Verdict::Duplicate;
        let (launch, pages) = (self.get_mut(id)?, store.settings.window_pages(whole.len));
        launch.unsettled = launch.unsettled.saturating_sub(1);
        launch.used_unsettled = launch
            .used_unsettled
            .saturating_sub((verdict == Verdict::Used).into());
        if is_metadata {
            launch.unsettled_metadata = launch.unsettled_metadata.saturating_sub(pages);
        } else if verdict != Verdict::Duplicate {
            launch.drops_metadata = kept.is_none();
        }
        if chunk.is_none() || verdict == Verdict::Duplicate {
            // The chain may have lost the note that it was awaited.
            launch.take_ahead(standing, pages);
        }
        if is_expected {
            launch.take_ahead(
                note.standing,
                if note.fate == Fate::Awaited { pages } else { 0 },
            );
            let is_wasted = unused == Unused::Passed
                || (unused, note.standing) == (Unused::Unreached, Standing::Borrowed);
            launch.count_wasted(note.standing, if is_wasted { pages as i32 } else { 0 });
        }
        if store.bursts.get(id)?.is_all_settled() {
            launch.clear_window();
        }

        self.settled = chunk.unwrap_or(self.settled);
        let slot = chunk.and_then(|chunk| store.chain.get_mut(chunk));
        if let Some(slot) = slot.filter(|_| !is_anothers && verdict != Verdict::Duplicate) {
            let fate = match verdict {
                Verdict::Wasted => Fate::Overdue,
                _ if note.launch == id => note.fate,
                _ => Fate::Unseen,
            };
            slot.set_note(Note {
                launch: id,
                fate,
                is_listed: kept.is_some(),
                ..note
            });
        }
        Some(())
    }

    /// Ends a launch, and leaves its list ready for the next.
    pub(super) fn conclude(
        &mut self,
        store: &mut Store<H>,
        id: LaunchId,
        now: Millis,
    ) -> Option<()> {
        self.ready.remove(id);
        // Most launches find their lists cached, and change nothing.
        if self
            .get(id)
            .is_some_and(|last| last.has_read() || last.absent > 0)
        {
            self.settle_rest(store, id, now);
        }
        store.make_room();
        store.edit(id)?.rewind();
        Some(())
    }

    fn settle_rest(&mut self, store: &mut Store<H>, id: LaunchId, now: Millis) -> Option<()> {
        let is_over = !self.get(id)?.is_live(now);
        let mut unreached = None;
        while !store.bursts.get(id)?.is_all_settled() {
            let launch = self.get(id)?;
            let unused = match (is_over, launch.used_unsettled) {
                (false, _) => Unused::Undecided,
                (true, 0) => Unused::Unreached,
                (true, _) => Unused::Passed,
            };
            if unused == Unused::Unreached {
                unreached.get_or_insert(launch.lead());
            }
            self.settle_front(store, id, unused)?;
        }

        let (launch, burst) = (self.get(id)?, store.bursts.get_mut(id)?);
        let unreached = unreached.unwrap_or(0);
        let stopped_short =
            unreached > 0 && (!burst.is_all_replayed() || unreached > launch.used());
        if stopped_short {
            burst.failures = burst.failures.saturating_add(1);
        } else if is_over && launch.used() > 0 {
            burst.failures = 0;
        }
        // What a borrowed list has beyond that belongs to the other arguments.
        if burst.failures >= FAILURES_MAX || (stopped_short && launch.borrows) {
            burst.failures = 0;
            store.edit(id)?.cut();
        }
        self.get_mut(id)?.drops_metadata = false;
        while store.bursts.get(id)?.is_in_mid_segment() {
            self.settle_front(store, id, Unused::Undecided)?;
        }
        Some(())
    }
}
