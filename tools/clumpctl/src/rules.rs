//! `clumpctl apply`: exclusions and per-device knobs, from a TOML file to the module's `rules`.

use std::collections::BTreeMap;
use std::fs::{self, File, OpenOptions};
use std::io::{ErrorKind, Read, Write};
use std::path::{Path, PathBuf};

use anyhow::{anyhow, bail, ensure, Context, Result};
use clap::{Args, ValueHint};
use clump_model::{is_plain_path, DeviceKnob, Knob};
use serde::Deserialize;

use crate::sysfs::Module;
use crate::{output, printable, units};

const DEFAULT: &str = "/etc/clump.toml";
/// The module's limits, less room for the line that `exclude_self` adds.
const TEXT_BYTES_MAX: usize = 3800;
const EXCLUSIONS_MAX: usize = 127;
const DEVICE_BYTES_MAX: usize = 39;

#[derive(Args)]
pub struct Options {
    /// The configuration [default: /etc/clump.toml, if there is one]
    #[arg(value_name = "FILE", value_hint = ValueHint::FilePath)]
    config: Option<PathBuf>,

    /// Only check it, and print the rules that the module would get
    #[arg(long)]
    check: bool,
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct Config {
    exclude: Exclude,
    /// By name or UUID.
    device: BTreeMap<String, BTreeMap<String, toml::Value>>,
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct Exclude {
    units: Vec<String>,
    cgroups: Vec<PathBuf>,
    programs: Vec<PathBuf>,
    paths: Vec<PathBuf>,
}

/// A path as the module takes it.
fn plain(path: &Path) -> Result<String> {
    let plain = PathBuf::from_iter(path.components());
    let text = plain.to_str().context("it is not UTF-8")?;
    ensure!(
        text != "/",
        "that is everything; write 0 to `enabled` instead"
    );
    ensure!(
        is_plain_path(text.as_bytes()) && !text.contains('\n'),
        "it must be absolute, of at most 255 bytes, with no `..` and no newline"
    );
    Ok(text.into())
}

/// The module sees paths with their links resolved. The end of this one may be yet to be mounted.
fn resolved(path: &Path) -> Result<String> {
    plain(path)?;
    let mut existing = path.ancestors().filter_map(|above| {
        Some(
            fs::canonicalize(above)
                .ok()?
                .join(path.strip_prefix(above).ok()?),
        )
    });
    plain(&existing.next().unwrap_or_else(|| path.into()))
}

fn program(path: &Path) -> Result<String> {
    let (text, mut start) = (resolved(path)?, [0; 2]);
    let is_script = path.is_file()
        && (File::open(path).and_then(|mut file| file.read_exact(&mut start))).is_ok()
        && start == *b"#!";
    ensure!(
        !is_script,
        "a script's reads are its interpreter's and its children's; exclude its unit"
    );
    Ok(text)
}

fn cgroup(path: &Path) -> Result<String> {
    let within = path.strip_prefix("/sys/fs/cgroup").unwrap_or(path);
    plain(&Path::new("/").join(within))
}

/// As for `systemctl`, a name without a type is a service's.
fn unit(name: &str) -> Result<String> {
    let is_name = !name.is_empty() && !name.contains(['/', '\n', '\0', '*']);
    ensure!(is_name, "not the name of one unit");
    let types = [".service", ".scope", ".slice", ".socket", ".mount", ".swap"];
    ensure!(
        !name.ends_with(".timer"),
        "a timer reads nothing; exclude its service"
    );
    let has_type = types.iter().any(|kind| name.ends_with(kind));
    Ok(format!("{name}{}", if has_type { "" } else { ".service" }))
}

fn preset(device: &str, name: &str, value: &toml::Value) -> Result<String> {
    let device = device
        .trim_start_matches("/dev/")
        .trim_start_matches("UUID=");
    let is_word = device
        .bytes()
        .all(|byte| byte.is_ascii_graphic() && byte != b'/');
    ensure!(
        is_word && (1..=DEVICE_BYTES_MAX).contains(&device.len()),
        "name a device as `clumpctl status` does, or by its filesystem's UUID"
    );
    let knob = DeviceKnob::all()
        .find(|knob| knob.name() == name)
        .context("there is no such knob")?;
    ensure!(
        !matches!(knob, DeviceKnob::Model(Knob::ChunkSize | Knob::ClusterSize)),
        "a change would drop the model that was loaded at boot; make it a module parameter"
    );
    let value = match value {
        toml::Value::Boolean(is_on) => u8::from(*is_on).to_string(),
        toml::Value::Integer(number) => number.to_string(),
        toml::Value::String(word) => word.trim().into(),
        _ => bail!("it must be a number, a word, true or false"),
    };
    knob.parse(&value)?;
    Ok(format!("device {device} {name} {value}"))
}

impl Config {
    fn exclusions(&self) -> Result<Vec<String>> {
        type Check = fn(&Path) -> Result<String>;
        let Exclude {
            units,
            cgroups,
            programs,
            paths,
        } = &self.exclude;
        let mut lines = Vec::new();
        for name in units {
            let checked = unit(name).with_context(|| format!("exclude.units: {name:?}"))?;
            lines.push(format!("cgroup {checked}"));
        }
        let lists: [(_, _, Check); 3] = [
            ("cgroup", cgroups, cgroup),
            ("program", programs, program),
            ("path", paths, resolved),
        ];
        for (word, list, check) in lists {
            for path in list {
                let checked = check(path).with_context(|| format!("exclude.{word}s: {path:?}"))?;
                lines.push(format!("{word} {checked}"));
            }
        }
        ensure!(
            lines.len() <= EXCLUSIONS_MAX,
            "there are over {EXCLUSIONS_MAX} exclusions"
        );
        Ok(lines)
    }

    fn rules(&self) -> Result<Vec<String>> {
        let mut lines = self.exclusions()?;
        for (device, knobs) in &self.device {
            for (knob, value) in knobs {
                let line = preset(device, knob, value);
                lines.push(line.with_context(|| format!("device {device:?}: {knob:?}"))?);
            }
        }
        let bytes: usize = lines.iter().map(|line| line.len() + 1).sum();
        ensure!(
            bytes <= TEXT_BYTES_MAX,
            "its rules take {bytes} bytes, and {TEXT_BYTES_MAX} fit"
        );
        Ok(lines)
    }
}

fn read(given: Option<&Path>) -> Result<Vec<String>> {
    let text = match fs::read_to_string(given.unwrap_or(Path::new(DEFAULT))) {
        Err(error) if error.kind() == ErrorKind::NotFound && given.is_none() => String::new(),
        text => text?,
    };
    toml::from_str::<Config>(&text)?.rules()
}

/// The module takes all its rules in one write.
fn write(module: &Module, lines: &[String]) -> Result<()> {
    let path = module.rules_path();
    let sink = OpenOptions::new().write(true).truncate(true).open(&path);
    let written = sink.and_then(|mut sink| sink.write_all((lines.join("\n") + "\n").as_bytes()));
    written.map_err(|error| match error.kind() {
        ErrorKind::NotFound => anyhow!("the loaded module is too old to take rules"),
        _ => anyhow!("cannot write {}: {error}", path.display()),
    })
}

/// Adds this program to the exclusions, until the next `apply`. The caller has its turn.
pub fn exclude_self(module: &Module) -> Result<()> {
    let own = format!("program {}", plain(&std::env::current_exe()?)?);
    let path = module.rules_path();
    let text =
        fs::read_to_string(&path).with_context(|| format!("cannot read {}", path.display()))?;
    let mut lines = Vec::from_iter(
        text.split('\n')
            .filter(|it| !it.is_empty())
            .map(String::from),
    );
    if lines.contains(&own) {
        return Ok(());
    }
    lines.push(own);
    write(module, &lines)
}

pub fn run(sysfs: &Path, options: &Options) -> Result<()> {
    let given = options.config.as_deref();
    let place = printable::path(given.unwrap_or(Path::new(DEFAULT)));
    let lines = read(given).with_context(|| place.clone())?;
    if options.check {
        return Ok(lines
            .iter()
            .try_for_each(|line| output::line(printable::bytes(line.as_bytes())))?);
    }
    let module = Module::open(sysfs)?;
    let _turn = module.take_turn()?;
    write(&module, &lines)?;
    let rules = units::counted(lines.len() as u64, "rule");
    Ok(output::line(format!("{place}: applied: {rules}"))?)
}
