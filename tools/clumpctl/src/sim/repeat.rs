//! Replaying a trace several times, as if its programs were started again on a cold cache.

use std::time::Duration;

use anyhow::{ensure, Result};
use clap::{value_parser, Args};

use crate::trace::{self, Event, Opening, Request, Spool, Summary, TraceOptions};
use crate::units;

/// Linux's `PID_MAX_LIMIT`. Each replay's tasks are numbered this far above the previous one's.
const TASK_IDS: u32 = 1 << 22;
const MAX_PAUSE: Duration = Duration::from_secs(365 * 24 * 3600);

#[derive(Args)]
pub struct RepeatFlags {
    /// Replay the trace this many times, each with new tasks and from a cold cache
    #[arg(long, value_name = "N", value_parser = value_parser!(u32).range(1..=1000))]
    repeat: Option<u32>,

    /// The idle time between replays; a launch ends after two quiet seconds
    #[arg(long, value_name = "TIME", default_value = "10s", requires = "repeat")]
    #[arg(value_parser = parse_pause)]
    pause: Duration,
}

fn parse_pause(text: &str) -> Result<Duration> {
    let pause = units::parse_time(text)?;
    ensure!(pause <= MAX_PAUSE, "the pause must be at most a year");
    Ok(pause)
}

impl RepeatFlags {
    pub fn is_given(&self) -> bool {
        self.repeat.is_some()
    }

    /// Calls `each` for the events of every replay, and for those that separate the replays.
    pub fn replay(&self, trace: &TraceOptions, mut each: impl FnMut(&Event)) -> Result<Summary> {
        let Some(replays @ 2..) = self.repeat else {
            return trace::read(trace, |event| {
                each(event);
                Ok(())
            });
        };
        let spool = Spool::fill(trace)?;
        spool.replay(&mut each)?;
        for replay in 1..replays {
            each(&Event::Pause(self.pause));
            each(&Event::DropCaches);
            spool.replay(|event| each(&with_new_tasks(event, replay * TASK_IDS)))?;
        }
        Ok(spool.summary)
    }
}

/// A task that kept its ID would go on from where it ended, with the cause that it had then.
fn with_new_tasks(event: &Event, offset: u32) -> Event {
    let new_ancestor = |task: u32| {
        if task == 0 {
            0
        } else {
            task.wrapping_add(offset)
        }
    };
    match *event {
        Event::Read(request) => Event::Read(Request {
            task: request.task.wrapping_add(offset),
            ancestors: request.ancestors.map(new_ancestor),
            ..request
        }),
        Event::Open(opening) => Event::Open(Opening {
            task: opening.task.wrapping_add(offset),
            ancestors: opening.ancestors.map(new_ancestor),
            ..opening
        }),
        Event::Pause(_) | Event::DropCaches => *event,
    }
}
