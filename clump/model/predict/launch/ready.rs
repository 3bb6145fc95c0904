// SPDX-License-Identifier: GPL-2.0

//! The launches that have more to replay, and room to do it.

use crate::model::types::{LaunchId, Share, Shares};

#[derive(Default)]
pub(crate) struct Ready {
    launches: [(LaunchId, Share); 16],
    len: usize,
    turn: usize,
}

impl Ready {
    fn iter(&self) -> impl Iterator<Item = &(LaunchId, Share)> {
        self.launches.iter().take(self.len)
    }

    pub(crate) fn contains(&self, id: LaunchId) -> bool {
        self.iter().any(|(other, _)| *other == id)
    }

    pub(crate) fn shares(&self) -> impl Iterator<Item = Share> + '_ {
        self.iter().map(|(_, share)| *share)
    }

    /// Returns `false` if there is no room.
    pub(crate) fn add(&mut self, id: LaunchId, share: Share) -> bool {
        let at = self
            .iter()
            .position(|(other, _)| *other == id)
            .unwrap_or(self.len);
        let Some(place) = self.launches.get_mut(at) else {
            return false;
        };
        *place = (id, share);
        self.len = self.len.max(at.saturating_add(1));
        true
    }

    pub(crate) fn remove(&mut self, id: LaunchId) -> Option<()> {
        let at = self.iter().position(|(other, _)| *other == id)?;
        self.len = self.len.checked_sub(1)?;
        *self.launches.get_mut(at)? = *self.launches.get(self.len)?;
        Some(())
    }

    pub(crate) fn clear(&mut self) {
        self.len = 0;
    }

    /// Those of `shares`, in turn.
    pub(crate) fn next(&mut self, shares: Shares) -> Option<LaunchId> {
        let wanted = || {
            self.iter()
                .enumerate()
                .filter(|(_, (_, share))| shares.contains(*share))
        };
        let later = wanted().find(|(at, _)| *at > self.turn);
        let (at, &(id, _)) = later.or_else(|| wanted().next())?;
        self.turn = at;
        Some(id)
    }
}
