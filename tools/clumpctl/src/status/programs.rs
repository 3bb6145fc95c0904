//! `clumpctl top --programs`: what prefetch has done for each program since the last refresh.

use std::collections::{BTreeMap, HashMap};

use anyhow::Result;
use serde::Serialize;

use crate::launches::{table, Launch};
use crate::savings::Totals;
use crate::sysfs::Module;
use crate::units;

pub const HEADER: [&str; 7] = [
    "PROGRAM", "SAVED/s", "FETCH/s", "USED/s", "RUNS", "SAVED", "WASTED",
];

/// The launches of all devices.
pub fn read(module: &Module) -> Result<Vec<Launch>> {
    let mut launches = Vec::new();
    for device in module.devices()? {
        launches.extend(table::read(module, &device)?);
    }
    Ok(launches)
}

/// One program, under all its arguments and on all devices.
#[derive(Serialize)]
pub struct Activity {
    program: String,
    seconds: f64,
    /// In that interval.
    #[serde(flatten)]
    recent: Totals,
    prefetched_bytes: u64,
    used_bytes: u64,
    runs: u64,
    total: Totals,
}

/// The busiest first.
pub fn activities(now: &[Launch], before: &[Launch], seconds: f64) -> Vec<Activity> {
    // A list may pass to other arguments, and so change its id, but it stays its program's.
    let earlier: HashMap<_, _> = (by_program(before).into_iter())
        .map(|(program, launches)| (program, total(&launches)))
        .collect();
    let mut activities = Vec::from_iter(by_program(now).into_iter().map(|(program, launches)| {
        let total = total(&launches);
        let before = earlier.get(&program).copied().unwrap_or_default();
        // Its figures also fall when one of its lists is dropped.
        let has_fallen = total.real.gained_us < before.real.gained_us
            || total.real.lost_us < before.real.lost_us;
        let recent = total.since(if has_fallen { total } else { before });
        Activity {
            program,
            seconds,
            recent,
            prefetched_bytes: recent.real.fetched_bytes,
            used_bytes: recent.real.used_bytes,
            runs: runs(&launches),
            total,
        }
    }));
    activities.sort_by_key(|activity| (activity.recent.rank(), activity.total.rank()));
    activities
}

fn by_program(launches: &[Launch]) -> BTreeMap<String, Vec<&Launch>> {
    let mut programs = BTreeMap::<_, Vec<_>>::new();
    for launch in launches {
        programs.entry(launch.title()).or_default().push(launch);
    }
    programs
}

fn total(launches: &[&Launch]) -> Totals {
    launches.iter().map(|launch| launch.totals).sum()
}

/// One run has a list on each device that it reads.
fn runs(launches: &[&Launch]) -> u64 {
    let mut by_id = HashMap::new();
    for launch in launches {
        let most = by_id.entry(launch.trigger.0).or_insert(0);
        *most = u64::from(launch.runs).max(*most);
    }
    by_id.into_values().sum()
}

impl Activity {
    pub fn row(&self) -> Vec<String> {
        let rate = |bytes: u64| units::bytes((bytes as f64 / self.seconds) as u64);
        vec![
            self.program.clone(),
            (self.recent).cell(|it| crate::savings::time(it.saved_seconds() / self.seconds)),
            self.recent.cell(|it| rate(it.fetched_bytes)),
            self.recent.cell(|it| rate(it.used_bytes)),
            units::count(self.runs),
            self.total.saved_cell(),
            self.total.wasted_cell(),
        ]
    }
}
