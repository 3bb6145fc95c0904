//! Each strategy on a chain where it differs from the other two.

use clump_model::{Policy, Settings, Strategy};

use crate::host::{paper, Host};

const START: u64 = 0;

/// From the start, 100 is the likeliest step, but its ways scatter. The likeliest path of two steps
/// is 200, 700. The likeliest second chunk is 400, which two unlikely paths share.
fn forked_chain() -> Host {
    let paths = [
        ([100, 500], 5),
        ([100, 400], 4),
        ([100, 600], 3),
        ([200, 700], 7),
        ([300, 400], 6),
    ];
    let mut host = Host::with(paper());
    for ([first, second], times) in paths {
        for _ in 0..times {
            host.run(&[START, first, second]);
        }
    }
    host
}

#[test]
fn greedy_follows_the_likeliest_step() {
    assert_eq!(
        forked_chain().predict(START, Strategy::Greedy, 2),
        [100, 500]
    );
}

#[test]
fn path_takes_the_likeliest_whole_path() {
    assert_eq!(forked_chain().predict(START, Strategy::Path, 2), [200, 700]);
}

#[test]
fn amortized_takes_the_likeliest_chunk_of_each_step() {
    assert_eq!(
        forked_chain().predict(START, Strategy::Amortized, 2),
        [100, 400]
    );
}

#[test]
fn the_knob_decides_what_is_fetched_first() {
    for (strategy, first) in [(Strategy::Greedy, 100), (Strategy::Path, 200)] {
        let mut host = forked_chain();
        let settings = Settings {
            policy: Policy::Adaptive,
            strategy,
            ..paper()
        };
        assert!(host.model.reconfigure(settings));
        host.run(&[START]);
        assert_eq!(host.fetched.first(), Some(&first), "{strategy:?}");
    }
}

#[test]
fn no_strategy_rounds_a_long_walk_down_to_nothing() {
    let mut host = Host::with(paper());
    let mut rng = fastrand::Rng::with_seed(1);
    host.run(&Vec::from_iter((0..5000).map(|_| rng.u64(..6))));
    for strategy in [Strategy::Greedy, Strategy::Path, Strategy::Amortized] {
        assert_eq!(host.predict(0, strategy, 4096).len(), 4096, "{strategy:?}");
    }
}
