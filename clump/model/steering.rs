// SPDX-License-Identifier: GPL-2.0

//! The part of the model's interface that lets an operator see its bursts, and keep or drop one.

use super::engine::Model;
use super::names::{TriggerName, PATH_BYTES_MAX};
use super::store::bursts::Burst;
use super::store::heap::Heap;
use super::store::history::Totals;
use super::types::{Group, Millis, Trigger};

/// A burst, as an operator sees it.
#[derive(Clone, Copy, Debug)]
pub struct Learned<'a> {
    /// What sets it off.
    pub trigger: Trigger,
    /// The name of that.
    pub name: TriggerName,
    /// Its path; empty if that is not known.
    pub path: &'a [u8],
    /// The length of its list.
    pub chunks: u32,
    /// Its launches that have needed the disk.
    pub runs: u32,
    /// The time since the last of them.
    pub idle_ms: u64,
    /// See [`Model::pin`].
    pub is_pinned: bool,
    /// What it has saved.
    pub totals: Totals,
}

/// Why a burst was left as it is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SteeringError {
    /// The trigger has none.
    Unknown,
    /// Pinned bursts would fill over half of the cap, or of the table.
    TooMuchPinned,
}

impl<H: Heap> Model<H> {
    /// Its bursts.
    pub fn learned(&mut self, now: Millis) -> impl Iterator<Item = Learned<'_>> {
        self.state.store.clock.advance(now);
        let store = &self.state.store;
        store.bursts.iter().map(|burst| {
            let history = store.bursts.history(burst.id);
            Learned {
                trigger: burst.trigger,
                name: burst.name,
                path: history.map_or(&[], |history| &history.path),
                chunks: burst.chunks(),
                runs: history.map_or(0, |history| history.runs),
                idle_ms: store.clock.ms().saturating_sub(burst.used_at),
                is_pinned: burst.is_pinned,
                totals: history.map(|history| history.totals).unwrap_or_default(),
            }
        })
    }

    /// What each open account has saved. A group has one for each of its users.
    pub fn savings_by_group(&self) -> impl Iterator<Item = (Group, Totals)> + '_ {
        let accounts = self.state.accounts.iter();
        accounts.map(|(holder, account)| (holder.group, account.totals))
    }

    /// Gives each burst that lacks its trigger's path the one that `spell` writes for its name.
    /// That returns the length. A path that does not fit the name is ignored.
    pub fn spell_triggers(
        &mut self,
        spell: impl Fn(TriggerName, &mut [u8; PATH_BYTES_MAX]) -> Option<usize>,
    ) {
        let (store, mut buffer) = (&mut self.state.store, [0; PATH_BYTES_MAX]);
        for at in 0..store.bursts.positions() {
            let Some((id, name)) = store.bursts.unspelled(at) else {
                continue;
            };
            if let Some(path) = spell(name, &mut buffer).and_then(|len| buffer.get(..len)) {
                store.spell(id, path);
            }
        }
    }

    /// Drops the burst of `trigger`, pinned or not. The chain keeps its rows.
    pub fn forget(&mut self, trigger: Trigger) -> Result<(), SteeringError> {
        let id = self.burst_of(trigger)?.id;
        let store = &mut self.state.store;
        store.edit(id).ok_or(SteeringError::Unknown)?.clear();
        store.bursts.forget_history(&mut store.arena, id);
        Ok(())
    }

    /// Makes the burst of `trigger` the last thing to be given up for room, or no longer so.
    pub fn pin(&mut self, trigger: Trigger, is_pinned: bool) -> Result<(), SteeringError> {
        let (id, store) = (self.burst_of(trigger)?.id, &mut self.state.store);
        let pinned = || (store.bursts.iter()).filter(|burst| burst.is_pinned || burst.id == id);
        let bytes = pinned().map(Burst::bytes).fold(0, usize::saturating_add);
        let is_too_much = bytes > store.arena.limit / 2
            || pinned().count() > store.bursts.capacity(&store.arena) / 2;
        if is_pinned && is_too_much {
            return Err(SteeringError::TooMuchPinned);
        }
        let burst = store.bursts.get_mut(id).ok_or(SteeringError::Unknown)?;
        burst.is_pinned = is_pinned;
        burst.has_paid |= is_pinned;
        burst.is_borrowed &= !is_pinned;
        Ok(())
    }

    fn burst_of(&self, trigger: Trigger) -> Result<&Burst, SteeringError> {
        let burst = self.state.store.bursts.find(trigger);
        (burst.filter(|burst| !burst.is_empty())).ok_or(SteeringError::Unknown)
    }
}
