//! Whether the module is built, accepted and loaded.

use std::fs;

use super::{Finding, Kernel, Machine};

const SECURE_BOOT: &str =
    "/sys/firmware/efi/efivars/SecureBoot-8be4df61-93ca-11d2-aa0d-00e098032b8c";
const DKMS_CERTIFICATE: &str = "/var/lib/dkms/mok.pub";

fn modinfo(machine: &Machine, arguments: &[&str]) -> Option<String> {
    let answer = machine.ask("modinfo", &[arguments, &["clump"]].concat())?;
    answer.is_success.then_some(answer.out)
}

/// `modinfo -n` would answer from an index that may outlive the file.
pub fn is_installed(machine: &Machine, kernel: &Kernel) -> bool {
    modinfo(machine, &["-k", &kernel.release, "-F", "vermagic"]).is_some()
}

pub fn check_dkms(machine: &Machine, kernel: &Kernel) -> Finding {
    const INSTALL: &str = "install the clump-dkms package, or run `make install` in a clone";
    let release = &kernel.release;
    let Some(answer) = machine.ask("dkms", &["status", "clump"]) else {
        return Finding::failed(
            "DKMS is not installed, so nothing builds the module",
            INSTALL,
        );
    };
    if !answer.is_success {
        let detail = format!("`dkms status` fails: {}", answer.complaint());
        return Finding::failed(detail, INSTALL);
    }
    // `clump/VERSION: STATE`, or `clump/VERSION, RELEASE, ARCHITECTURE: STATE`.
    let entries = Vec::from_iter(answer.out.lines().filter_map(|line| {
        let (subject, state) = line.strip_prefix("clump/")?.split_once(": ")?;
        let mut words = subject.split(", ");
        Some((words.next()?, words.next(), state))
    }));
    let installed = entries.iter().find(|(_, built_for, state)| {
        *built_for == Some(release) && state.starts_with("installed")
    });
    match (installed, entries.last()) {
        (_, None) => Finding::failed("DKMS does not have the module's source", INSTALL),
        (Some((version, ..)), _) if is_installed(machine, kernel) => {
            Finding::ok(format!("clump {version} is installed for this kernel"))
        }
        (Some((version, ..)), _) => Finding::failed(
            format!("DKMS has installed clump {version}, but modinfo cannot find it"),
            format!("sudo dkms install --force clump/{version} -k {release}"),
        ),
        (None, Some((version, ..))) => Finding::failed(
            format!("clump {version} is not installed for this kernel"),
            format!("sudo dkms autoinstall -k {release}"),
        ),
    }
}

/// The path of the key that DKMS signs with. The last setting wins, as in its shell.
fn certificate(machine: &Machine) -> String {
    let parts = machine.list("/etc/dkms/framework.conf.d").into_iter();
    let parts = parts
        .filter(|name| name.ends_with(".conf"))
        .map(|name| format!(".d/{name}"));
    let files = [String::new()].into_iter().chain(parts);
    let texts = Vec::from_iter(
        files.filter_map(|part| machine.read(format!("/etc/dkms/framework.conf{part}"))),
    );
    let lines = texts.iter().flat_map(|text| text.lines());
    let chosen = lines
        .rev()
        .find_map(|line| line.trim().strip_prefix("mok_certificate="));
    chosen
        .unwrap_or(DKMS_CERTIFICATE)
        .trim_matches(['"', '\''])
        .into()
}

pub fn check_secure_boot(machine: &Machine, is_loaded: bool) -> Finding {
    // Four bytes of attributes come before the value.
    let is_on = fs::read(machine.path(SECURE_BOOT)).is_ok_and(|bytes| bytes.get(4) == Some(&1));
    if !is_on {
        return Finding::ok("it is off, so the module needs no trusted key");
    }
    if is_loaded {
        return Finding::ok("it is on, and the kernel has accepted the module");
    }
    if modinfo(machine, &["-F", "signer"]).is_none_or(|signer| signer.is_empty()) {
        return Finding::failed(
            "it is on, and the module is not signed",
            "sudo apt install openssl && sudo apt reinstall clump-dkms",
        );
    }
    let key = certificate(machine);
    let confirm = "reboot, choose \"Enroll MOK\" and give the password";
    let enrol = format!("sudo mokutil --import {key}; then {confirm}");
    // Its exit status differs between versions.
    match machine.ask("mokutil", &["--test-key", &key]) {
        Some(answer) if answer.out.contains("enrollment request") => {
            Finding::failed(format!("it is on, and {key} waits to be enrolled"), confirm)
        }
        Some(answer) if answer.out.contains("is already") => {
            Finding::ok(format!("it is on, and {key} is enrolled"))
        }
        Some(answer) if answer.out.contains("not enrolled") => {
            Finding::failed(format!("it is on, and {key} is not enrolled"), enrol)
        }
        Some(answer) => Finding::skipped(format!(
            "it is on, but mokutil fails: {}",
            answer.complaint()
        )),
        None => Finding::warning(
            format!(
                "it is on, so {key} must be enrolled, and there is no mokutil to tell if it is"
            ),
            format!("sudo apt install mokutil && {enrol}"),
        ),
    }
}

/// What keeps the module from being loaded at boot, and how to undo that.
fn blacklisting(machine: &Machine) -> Option<Finding> {
    let command_line = machine.read("/proc/cmdline").unwrap_or_default();
    let parameter = command_line.split_whitespace().find(|word| {
        word.split_once('=').is_some_and(|(name, modules)| {
            matches!(
                name,
                "modprobe.blacklist" | "module_blacklist" | "rd.driver.blacklist"
            ) && modules.split(',').any(|module| module == "clump")
        })
    });
    if let Some(parameter) = parameter {
        return Some(Finding::failed(
            format!("it is not loaded, since the kernel's command line has {parameter}"),
            "take clump out of that parameter, and reboot",
        ));
    }
    let is_entry = |line: &str| line.split_whitespace().eq(["blacklist", "clump"]);
    let file = (machine.list("/etc/modprobe.d").into_iter())
        .filter(|name| name.ends_with(".conf"))
        .map(|name| format!("/etc/modprobe.d/{name}"))
        .find(|file| {
            machine
                .read(file)
                .is_some_and(|text| text.lines().any(is_entry))
        })?;
    Some(Finding::failed(
        format!("it is not loaded, since {file} blacklists it"),
        "remove that line, rebuild the initramfs, and reboot",
    ))
}

pub fn check_loaded(machine: &Machine, is_loaded: bool) -> Finding {
    if is_loaded {
        return Finding::ok("it is loaded");
    }
    blacklisting(machine).unwrap_or_else(|| {
        Finding::failed(
            "it is installed, but not loaded",
            "sudo systemctl restart clump-load clump; if it stays so, `journalctl -b -g clump` says why",
        )
    })
}
