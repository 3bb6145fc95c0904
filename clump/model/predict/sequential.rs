// SPDX-License-Identifier: GPL-2.0

//! The sequential predictor: reads on in a file where the chain has no rows.
//!
//! It is off until `admit::guesses` has seen that it would have paid, which it does not wherever
//! Linux's own readahead does the job.

use super::waiting::{Plan, Waiting};
use crate::model::admit::guesses::next_class;
use crate::model::admit::Offer;
use crate::model::learn::{State, Summary, Visit};
use crate::model::names::Handle;
use crate::model::store::heap::Heap;
use crate::model::store::place::{Extent, Place, EXTENT_MAX};
use crate::model::store::Store;
use crate::model::tuning::{FETCH_PAGES_MAX, FIRST_PAGES};
use crate::model::types::{Fetch, Owner, Page, Source};

/// Pages of a file that have been admitted.
#[derive(Clone, Copy)]
pub(crate) struct Guess {
    file: Handle,
    first: u64,
    end: u64,
}

pub(crate) type Sequential<H> = Waiting<Guess, H>;

/// How many chunks after the request are admitted. Each step is as long as the request.
fn reach<H: Heap>(state: &State<H>, visit: &Visit<'_>, summary: Summary) -> Option<u32> {
    let (mut class, store) = (visit.guess_class?, &state.store);
    let accuracy = &state.accounts.get(visit.owner.id)?.accuracy;
    let chunks = summary
        .last
        .0
        .saturating_sub(summary.first.0)
        .saturating_add(1);
    let step = chunks.min(EXTENT_MAX.into()) as u32;
    // The reader may stop anywhere, so each chunk that it has used allows only one more ahead.
    let most = (FIRST_PAGES / 2)
        .saturating_add(visit.stream.run.into())
        .min(store.settings.depth);
    let mut offer = Offer {
        pages_per_miss: step,
        ..Offer::default()
    };
    let mut reach = 0;
    while reach < most {
        offer.risk = offer
            .risk
            .saturating_add(accuracy.guess_risk(class)?.into());
        offer.lead = reach.wrapping_shl(store.settings.chunk_shift());
        if let Some(refusal) = state.refusal(visit.owner, offer) {
            let extent = Extent {
                first: summary.last.plus(u64::from(reach).saturating_add(1))?,
                len: step as u8,
                is_aligned: false,
            };
            if reach > 0 {
                store.trace_refusal(extent, visit.owner, Source::Sequential, refusal);
            }
            break;
        }
        (reach, class) = (reach.saturating_add(step), next_class(class));
    }
    (reach > 0).then_some(reach.min(most))
}

fn guess<H: Heap>(state: &mut State<H>, visit: &Visit<'_>, summary: Summary) -> Option<Guess> {
    let row = |at| state.store.chain.get(at)?.row.first();
    if visit.guess_class.is_none() || visit.stream.previous.and_then(row).is_some() {
        return None;
    }
    let reach = reach(state, visit, summary)?;
    let next = summary.last.plus(1)?;
    let wanted = next..next.plus(reach.into())?;
    let new = state
        .accounts
        .get_mut(visit.owner.id)?
        .guesses
        .plan(wanted)?;
    let page = |place: Place| {
        place
            .index()
            .wrapping_shl(state.store.settings.chunk_shift())
    };
    let (first, end) = (page(new.start), page(new.end));
    let end = end.min(visit.request.file_pages.unwrap_or(u64::MAX));
    let file = visit.request.file;
    (first < end).then_some(Guess { file, first, end })
}

impl Plan for Guess {
    #[inline]
    fn after<H: Heap>(state: &mut State<H>, visit: &Visit<'_>, summary: Summary) -> Option<Self> {
        guess(state, visit, summary)
    }

    fn split<H: Heap>(self, _: &Store<H>, owner: Owner) -> (Option<Fetch>, Option<Self>) {
        let pages = self.end.saturating_sub(self.first).min(FETCH_PAGES_MAX);
        let fetch = Fetch::new(
            self.file,
            Page(self.first),
            pages as u32,
            owner,
            Source::Sequential,
        );
        let first = self.first.saturating_add(pages);
        (
            Some(fetch),
            (first < self.end).then_some(Self { first, ..self }),
        )
    }
}
