//! The admission rule: each measured cost holds prefetch back where it outweighs the wait saved.

use clump_model::{Costs, Shares, Trigger};

use crate::host::{scattered, Host};

const PROGRAM: Trigger = Trigger(0xc0ffee);

#[test]
fn nothing_is_fetched_where_that_takes_as_long_as_a_miss() {
    for (miss_ns, is_fetched) in [(9000, false), (50_000, true)] {
        let (mut host, pages) = (Host::default(), scattered(1, 500));
        host.model.set_costs(Costs {
            miss_ns,
            ..Costs::default()
        });
        host.launch(PROGRAM, &pages);
        let by_launch = host.launch(PROGRAM, &pages).fetched;
        let by_chain = host.run(&pages).fetched;
        assert_eq!((by_launch > 0, by_chain > 0), (is_fetched, is_fetched));
    }
}

#[test]
fn a_reader_that_does_not_wait_gets_nothing_and_leaves_others_theirs() {
    let (mut host, pages) = (Host::default(), scattered(1, 500));
    host.launch(PROGRAM, &pages);
    for (wait_ns, is_fetched) in [(Some(5000), false), (None, true), (Some(50_000), true)] {
        host.model.set_wait(wait_ns);
        assert_eq!(host.launch(PROGRAM, &pages).fetched > 0, is_fetched);
    }
}

#[test]
fn a_shallow_queue_gets_fewer_long_shots() {
    let wasted = |queue_depth| {
        let (mut host, mut rng) = (Host::default(), fastrand::Rng::with_seed(1));
        host.model.set_costs(Costs {
            queue_depth,
            ..Costs::default()
        });
        let runs = (0..200).map(|_| {
            let way = [2, 2, 2, 3, 4][rng.usize(..5)];
            host.run(&[scattered(1, 20), scattered(way, 20)].concat())
                .wasted()
        });
        runs.sum::<usize>()
    };
    let (shallow, deep) = (wasted(1), wasted(32));
    assert!(shallow < deep / 4 * 3, "{shallow} and {deep}");
}

#[test]
fn a_cached_list_gets_as_many_looks_as_a_miss_would_pay_for() {
    let looks = |miss_ns, pauses_ms: [u32; 2]| {
        let (mut host, pages) = (Host::default(), scattered(1, 2000));
        host.model.set_costs(Costs {
            miss_ns,
            ..Costs::default()
        });
        host.launch(PROGRAM, &pages);
        host.launch(PROGRAM, &pages);
        pauses_ms.map(|pause_ms| {
            host.request.now.0 += pause_ms;
            host.request.reader.task += 1;
            let Host { model, request, .. } = &mut host;
            model.opened(PROGRAM, &request.reader, request.now);
            let mut looks = 0;
            while let Some(fetch) = host.model.next_fetch(Shares::ALL) {
                host.fetch(&fetch);
                looks += 1;
            }
            looks
        })
    };
    let ([fast, again], [slow, _]) = (looks(500_000, [60_000; 2]), looks(4_000_000, [60_000; 2]));
    assert!(
        (50..=100).contains(&fast) && slow > 4 * fast,
        "{fast} and {slow}"
    );
    assert!((1..fast / 4).contains(&again), "{again}");
    let [at_once, _] = looks(500_000, [0; 2]);
    assert!((1..fast / 4).contains(&at_once), "{at_once}");
}
