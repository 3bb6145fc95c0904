//! Accounts follow cgroups: each has its own accuracy, part of the model and fetches.

use std::collections::HashSet;

use clump_model::{Group, Settings, Share, Shares, Trigger};
use fastrand::Rng;

use crate::host::{scattered, Host};

fn small_model() -> Host {
    Host::with(Settings {
        max_model_kb: 512,
        ..Settings::default()
    })
}

#[test]
fn a_cgroups_noise_does_not_throttle_another_of_the_same_user() {
    let (mut host, pages) = (Host::default(), scattered(1, 2000));
    host.run(&pages);
    host.group = Group(2);
    let mut noise = scattered(2, 3000);
    for seed in 0..5 {
        Rng::with_seed(seed).shuffle(&mut noise);
        host.run(&noise);
    }
    host.group = Group::default();
    let tally = host.run(&pages);
    assert_eq!((tally.misses, tally.lead), (1, 512));
}

#[test]
fn a_cgroup_cannot_push_out_what_another_has_taught_even_once_that_is_gone() {
    for is_gone in [false, true] {
        let (mut host, pages) = (small_model(), scattered(1, 1000));
        host.group = Group(1);
        host.run(&pages);
        if is_gone {
            host.model.close_accounts_of(Group(1));
        }
        host.group = Group(2);
        host.run(&scattered(2, 100_000));
        host.group = Group(3);
        // The last, partly filled cluster of a closed account passes to the next.
        let allowed = if is_gone { 64 } else { 1 };
        assert!(host.run(&pages).misses <= allowed, "{:?}", host.tally);
    }
}

#[test]
fn five_hundred_cgroups_each_get_their_own_fetches() {
    let mut host = Host::default();
    let pages = scattered(1, 5000);
    let programs = Vec::from_iter(pages.chunks(10));
    for is_repeat in [false, true] {
        for (group, pages) in (1..).zip(&programs) {
            (host.group, host.request.reader.account) = (Group(group), group);
            host.start_cold();
            let count = if is_repeat { 1 } else { pages.len() };
            pages[..count]
                .iter()
                .for_each(|page| host.observe(*page, 1));
        }
    }
    assert_eq!(
        (host.model.accounts(), host.model.usage().dropped),
        (500, 0)
    );

    let mut served = HashSet::new();
    for account in Vec::from_iter(host.model.accounts_with_work()) {
        let fetch = host.model.next_fetch_for(account).unwrap();
        assert_eq!(fetch.first.0, programs[fetch.account as usize - 1][1]);
        assert!(fetch.account_id == account && fetch.share.index() < Share::COUNT);
        served.insert(fetch.account);
    }
    assert_eq!(served.len(), 500);
}

#[test]
fn a_hundred_launches_can_wait_for_the_disk_at_once() {
    let mut host = Host::default();
    for seed in 1..=100 {
        host.group = Group(seed);
        host.launch(Trigger(seed), &scattered(seed, 20));
    }
    for seed in 1..=100 {
        host.start_cold();
        let Host { model, request, .. } = &mut host;
        assert!(model.opened_in(Group(seed), Trigger(seed), &request.reader, request.now));
    }
    assert_eq!(host.model.accounts_with_work().count(), 100);
}

#[test]
fn closing_a_cgroup_frees_its_accounts_and_drops_only_its_fetches() {
    let (mut host, pages) = (Host::default(), scattered(1, 100));
    host.run(&pages);
    for (group, user) in [(1, 0), (1, 1000), (2, 0)] {
        (host.group, host.request.reader.user) = (Group(group), user);
        host.start_cold();
        host.observe(pages[0], 1);
    }
    let before = host.model.usage().model_bytes;
    host.model.close_accounts_of(Group(1));
    assert_eq!(host.model.accounts(), 2);
    assert_eq!(host.model.accounts_with_work().count(), 1);
    assert!(host.model.usage().model_bytes < before);
}

#[test]
fn cgroups_that_come_and_go_leave_no_empty_clusters() {
    let mut host = Host::default();
    for group in 1..=6400 {
        host.group = Group(group);
        host.run(&[group * 100]);
        host.model.close_accounts_of(Group(group));
    }
    assert_eq!(
        (host.model.accounts(), host.model.usage().clusters),
        (0, 100)
    );
}

#[test]
fn too_many_accounts_cost_the_idlest_its_own() {
    let (mut host, pages) = (small_model(), scattered(1, 100));
    host.run(&pages);
    for group in 1..1000 {
        host.group = Group(group);
        host.run(&[group * 100]);
        host.group = Group::default();
        assert_eq!(host.run(&pages).misses, 1);
    }
    assert_eq!(host.model.accounts(), 32);
}

#[test]
fn nothing_is_fetched_for_a_cgroup_that_is_gone() {
    let (mut host, pages) = (Host::default(), scattered(1, 10_000));
    (host.group, host.request.reader.account) = (Group(1), 1);
    for _ in 0..2 {
        host.launch(Trigger(7), &pages);
    }
    host.launch(Trigger(7), &[]);
    host.model.close_accounts_of(Group(1));
    (host.group, host.request.reader.account) = (Group(2), 2);
    (host.request.reader.task, host.request.reader.cause) = (1000, None);
    for page in &pages[..4000] {
        host.observe(*page, 1);
        while let Some(fetch) = host.model.next_fetch(Shares::ALL) {
            assert_eq!(fetch.account, 2);
            host.fetch(&fetch);
        }
    }
}
