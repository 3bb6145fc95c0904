//! The combinations to try, and running them in parallel.

use std::num::NonZeroUsize;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::thread;

use anyhow::Result;
use clump_model::Settings;
use serde::Serialize;

use crate::progress;
use crate::sim::{Machine, Outcome, Policy, Simulation, SizeFlags};
use crate::trace::Spool;

/// Each list is sorted, without repeats.
pub struct Grid {
    pub policies: Vec<Policy>,
    pub chunk_sizes: Vec<u32>,
    pub cluster_sizes: Vec<u32>,
    pub window_sizes: Vec<u32>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
pub struct Point {
    pub policy: Policy,
    pub chunk_size: u32,
    pub cluster_size: u32,
    pub window_size: u32,
}

#[derive(Clone, Copy, Debug, Serialize)]
pub struct Trial {
    #[serde(flatten)]
    pub point: Point,
    #[serde(flatten)]
    pub outcome: Outcome,
}

impl Grid {
    fn points(&self) -> Vec<Point> {
        let mut points = Vec::new();
        for &policy in &self.policies {
            for &chunk_size in &self.chunk_sizes {
                for &cluster_size in &self.cluster_sizes {
                    let point = |&window_size| Point {
                        policy,
                        chunk_size,
                        cluster_size,
                        window_size,
                    };
                    points.extend(self.window_sizes.iter().map(point));
                }
            }
        }
        points
    }

    /// One trial per point, sorted by point.
    pub fn run(
        &self,
        spool: &Spool,
        machine: Machine,
        base: Settings,
        jobs: NonZeroUsize,
    ) -> Result<Vec<Trial>> {
        let points = self.points();
        let bar = progress::steps(points.len(), "simulating");
        let next = AtomicUsize::new(0);
        let work = || {
            let mut trials = Vec::new();
            while let Some(&point) = points.get(next.fetch_add(1, Ordering::Relaxed)) {
                let outcome = simulate(spool, point.policy, machine, point.sizes().apply(base))?;
                trials.push(Trial { point, outcome });
                bar.inc(1);
            }
            Ok(trials)
        };
        let shares: Result<Vec<_>> = thread::scope(|scope| {
            let workers: Vec<_> = (0..jobs.get().min(points.len()))
                .map(|_| scope.spawn(work))
                .collect();
            workers
                .into_iter()
                .map(|worker| {
                    worker
                        .join()
                        .unwrap_or_else(|panic| std::panic::resume_unwind(panic))
                })
                .collect()
        });
        bar.finish_and_clear();
        let mut trials = shares?.concat();
        trials.sort_by_key(|trial| trial.point);
        Ok(trials)
    }
}

impl Point {
    fn sizes(&self) -> SizeFlags {
        SizeFlags {
            chunk_size: Some(self.chunk_size),
            cluster_size: Some(self.cluster_size),
            window_size: Some(self.window_size),
        }
    }
}

pub fn simulate(
    spool: &Spool,
    policy: Policy,
    machine: Machine,
    settings: Settings,
) -> Result<Outcome> {
    let mut simulation = Simulation::new(policy, machine, settings);
    spool.replay(|event| simulation.handle(event))?;
    Ok(simulation.outcome())
}
