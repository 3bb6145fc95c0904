//! `clumpctl doctor`: whether clump can be built, loaded and started at boot here, and each fix.

mod boot;
mod kernel;
mod machine;
mod module;
mod toolchain;

use std::path::{Path, PathBuf};

use anyhow::{ensure, Result};
use clap::Args;
use serde::Serialize;

use self::kernel::Kernel;
use self::machine::Machine;
use crate::{output, units};

#[derive(Args)]
pub struct Options {
    /// Check another installed kernel than the running one, as before a reboot into it
    #[arg(long, value_name = "RELEASE")]
    kernel: Option<String>,

    /// Print one JSON object per line and check
    #[arg(long)]
    json: bool,

    /// The directory that holds the files and programs to consult
    #[arg(long, hide = true, value_name = "DIR", default_value = "/")]
    root: PathBuf,
}

#[derive(Clone, Copy, PartialEq, Serialize)]
#[serde(rename_all = "lowercase")]
enum Status {
    Ok,
    /// clump works, but less well or only until the next build.
    Warning,
    Failed,
    /// It does not apply, or could not be checked.
    Skipped,
}

#[derive(Serialize)]
struct Finding {
    status: Status,
    detail: String,
    fix: Option<String>,
}

impl Finding {
    fn ok(detail: impl Into<String>) -> Self {
        Self {
            status: Status::Ok,
            detail: detail.into(),
            fix: None,
        }
    }

    fn skipped(reason: impl Into<String>) -> Self {
        Self {
            status: Status::Skipped,
            ..Self::ok(reason)
        }
    }

    fn failed(detail: impl Into<String>, fix: impl Into<String>) -> Self {
        Self {
            status: Status::Failed,
            detail: detail.into(),
            fix: Some(fix.into()),
        }
    }

    fn warning(detail: impl Into<String>, fix: impl Into<String>) -> Self {
        Self::failed(detail, fix).at_most_a_warning()
    }

    fn at_most_a_warning(mut self) -> Self {
        if self.status == Status::Failed {
            self.status = Status::Warning;
        }
        self
    }
}

#[derive(Serialize)]
struct Check {
    check: &'static str,
    #[serde(flatten)]
    finding: Finding,
}

impl Check {
    fn describe(&self) -> String {
        let status = match self.finding.status {
            Status::Ok => "ok",
            Status::Warning => "warning",
            Status::Failed => "FAILED",
            Status::Skipped => "skipped",
        };
        let line = format!("{status:<8} {:<12} {}", self.check, self.finding.detail);
        match &self.finding.fix {
            Some(fix) => format!("{line}\n{:<21} fix: {fix}", ""),
            None => line,
        }
    }
}

/// In the order in which their faults should be fixed.
fn examine(machine: &Machine, kernel: &Kernel, sysfs: &Path) -> Vec<Check> {
    let verdict = kernel.check();
    let is_fit = verdict.status != Status::Failed;
    let is_built = module::is_installed(machine, kernel);
    let is_loaded = kernel.is_running && machine.has(sysfs.join("devices"));

    let if_fit = |check: &dyn Fn() -> Finding| match is_fit {
        true => check(),
        false => Finding::skipped("this kernel cannot take the module"),
    };
    // What only a build needs is not missed until the next one.
    let for_building = |check: fn(&Machine, &Kernel) -> Finding| {
        if_fit(&|| match is_built {
            true => check(machine, kernel).at_most_a_warning(),
            false => check(machine, kernel),
        })
    };
    let if_built = |check: &dyn Fn() -> Finding| match is_built {
        true => check(),
        false => Finding::skipped("no module is installed for this kernel"),
    };
    let loading = |check: fn(&Machine, bool) -> Finding| match (kernel.is_running, is_loaded) {
        (false, _) => Finding::skipped("this kernel is not running"),
        (true, true) => check(machine, true),
        (true, false) => if_built(&|| check(machine, false)),
    };
    [
        ("kernel", verdict),
        ("headers", for_building(toolchain::check_headers)),
        ("compiler", for_building(toolchain::check_compiler)),
        ("dkms", for_building(module::check_dkms)),
        ("secure-boot", loading(module::check_secure_boot)),
        ("module", loading(module::check_loaded)),
        (
            "initramfs",
            if_built(&|| boot::check_initramfs(machine, kernel)),
        ),
        ("units", boot::check_units(machine)),
    ]
    .map(|(check, finding)| Check { check, finding })
    .into()
}

pub fn run(sysfs: &Path, options: &Options) -> Result<()> {
    let machine = Machine::new(&options.root);
    let kernel = Kernel::find(&machine, options.kernel.as_deref())?;
    let checks = examine(&machine, &kernel, sysfs);
    for check in &checks {
        match options.json {
            true => output::json(check)?,
            false => output::line(check.describe())?,
        }
    }
    let has_failed = |check: &&Check| check.finding.status == Status::Failed;
    let failures = checks.iter().filter(has_failed).count() as u64;
    ensure!(
        failures == 0,
        "{} failed",
        units::counted(failures, "check")
    );
    Ok(())
}
