//! `doctor`, on a directory that stands in for a machine. Its programs answer as Debian 13's do.

use std::fs;
use std::os::unix::fs::symlink;

use serde_json::Value;
use tempfile::TempDir;

use crate::{clumpctl, Finished};

const RELEASE: &str = "7.3.8+deb13-amd64";
const HEADERS: &str = "lib/modules/7.3.8+deb13-amd64/build";
const CONFIG: &str = "lib/modules/7.3.8+deb13-amd64/build/.config";
const SETTINGS: &str = "CONFIG_RUST=y\nCONFIG_64BIT=y\nCONFIG_MEMCG=y\nCONFIG_BLK_CGROUP=y\n\
    CONFIG_TRACEPOINTS=y\nCONFIG_EXPORTFS=y\nCONFIG_KPROBES=y\n# CONFIG_PREEMPT_RT is not set\n\
    CONFIG_RUSTC_VERSION_TEXT=\"rustc 1.85.1 (4eb161250)\"\n";
const SECURE_BOOT: &str =
    "sys/firmware/efi/efivars/SecureBoot-8be4df61-93ca-11d2-aa0d-00e098032b8c";

struct Machine(TempDir);

impl Machine {
    fn healthy() -> Self {
        Self(TempDir::new().unwrap())
            .file("proc/sys/kernel/osrelease", &format!("{RELEASE}\n"))
            .file(CONFIG, SETTINGS)
            .file("sys/kernel/clump/devices/vda", "")
            .file("sys/module/clump/refcnt", "")
            .file(&format!("boot/initrd.img-{RELEASE}"), "")
            .file("usr/share/initramfs-tools/hooks/clump", "")
            .program("rustc", "echo 'rustc 1.85.1 (4eb161250)'")
            .program("dpkg-query", "printf 'installed 7.3.8-1'")
            .program(
                "dkms",
                &format!("echo 'clump/0.2.0, {RELEASE}, x86_64: installed'"),
            )
            .program("modinfo", "echo something")
            .program(
                "lsinitramfs",
                "echo updates/clump.ko; echo scripts/local-bottom/clump",
            )
            .systemctl("")
            .programs(&["make", "bindgen", "rustfmt", "xz", "update-initramfs"])
    }

    fn unloaded() -> Self {
        Self::healthy().without("sys")
    }

    fn unbuilt() -> Self {
        Self::unloaded()
            // Only the index is left of the module.
            .program("modinfo", r#"[ "$3" = -n ]"#)
            .program("dkms", "echo 'clump/0.2.0: added'")
    }

    fn file(self, path: &str, content: &str) -> Self {
        let path = self.0.path().join(path);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, content).unwrap();
        self
    }

    /// A link to a script that is never written here. One that another thread's child still has
    /// open for writing could not be run.
    fn program(self, name: &str, script: &str) -> Self {
        let machine = self.file(&format!("usr/bin/{name}.sh"), script);
        let runner = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/cli/fake-program");
        symlink(runner, machine.0.path().join("usr/bin").join(name)).ok();
        machine
    }

    fn programs(self, names: &[&str]) -> Self {
        names
            .iter()
            .fold(self, |machine, name| machine.program(name, ""))
    }

    /// `exceptions` are cases for the question and the unit, such as `is-failed:*) echo failed;;`.
    fn systemctl(self, exceptions: &str) -> Self {
        let usual = "is-enabled:clump-*.service) echo static;; is-enabled:*) echo enabled;; *) echo active;;";
        self.program(
            "systemctl",
            &format!("case $1:$2 in {exceptions} {usual} esac"),
        )
    }

    fn without(self, path: &str) -> Self {
        let path = self.0.path().join(path);
        fs::remove_file(&path)
            .or_else(|_| fs::remove_dir_all(&path))
            .unwrap();
        self
    }

    fn doctor(&self, arguments: &[&str]) -> Finished {
        clumpctl(
            &[
                &["doctor", "--root", self.0.path().to_str().unwrap()],
                arguments,
            ]
            .concat(),
        )
    }

    /// `words` are sought in the detail and the fix.
    #[track_caller]
    fn assert_finds(&self, check: &str, status: &str, words: &[&str]) {
        let finished = self.doctor(&["--json"]);
        let lines = finished
            .out
            .lines()
            .map(|line| serde_json::from_str::<Value>(line).unwrap());
        let findings = Vec::from_iter(lines);
        let finding = findings.iter().find(|it| it["check"] == check).unwrap();
        assert_eq!(finding["status"], status, "{finding}");
        assert!(
            words.iter().all(|word| finding.to_string().contains(word)),
            "{finding}"
        );
        assert_eq!(
            finding["fix"].is_string(),
            matches!(status, "warning" | "failed")
        );
        let has_failure = findings.iter().any(|it| it["status"] == "failed");
        assert_eq!(finished.code, i32::from(has_failure));
    }
}

#[test]
fn a_healthy_machine_passes_every_check() {
    let findings = Machine::healthy().doctor(&["--json"]).json();
    assert_eq!(findings.len(), 8);
    assert!(
        findings.iter().all(|it| it["status"] == "ok"),
        "{findings:?}"
    );
}

#[test]
fn a_failure_is_printed_with_its_fix() {
    let finished = Machine::unbuilt().doctor(&[]);
    finished.assert_fails(1, "1 check failed");
    assert!(finished.out.contains("FAILED   dkms"));
    assert!(finished
        .out
        .contains(&format!("fix: sudo dkms autoinstall -k {RELEASE}\n")));
}

#[test]
fn a_kernel_that_does_not_fit_says_why_and_spares_the_other_advice() {
    let with = |settings: String| Machine::unbuilt().file(CONFIG, &settings);
    let without_rust = with(SETTINGS.replace("CONFIG_RUST=y", "CONFIG_RUST_IS_AVAILABLE=y"));
    without_rust.assert_finds(
        "kernel",
        "failed",
        &["lacks CONFIG_RUST", "trixie-backports"],
    );
    without_rust.assert_finds("dkms", "skipped", &[]);
    with(format!("{SETTINGS}CONFIG_PREEMPT_RT=y")).assert_finds(
        "kernel",
        "failed",
        &["has CONFIG_PREEMPT_RT"],
    );
    with(SETTINGS.replace("CONFIG_KPROBES=y", "")).assert_finds("kernel", "warning", &["launches"]);
    let running = |release| Machine::unbuilt().file("proc/sys/kernel/osrelease", release);
    running("6.12.57+deb13-amd64").assert_finds("kernel", "failed", &["older than 7.2"]);
    running("7.10.1")
        .file("boot/config-7.10.1", SETTINGS)
        .assert_finds("kernel", "ok", &[]);
    running("7.10.1").assert_finds("kernel", "skipped", &["/boot/config-7.10.1"]);
}

#[test]
fn headers_need_their_metadata_or_their_own_source() {
    let source = |answer: &str| {
        let script =
            format!("case $4 in linux-source-7.3) {answer};; *) echo installed 7.3.8-1;; esac");
        Machine::unbuilt().program("dpkg-query", &script)
    };
    let fix = "apt install linux-source-7.3=7.3.8-1";
    source("exit 1").assert_finds("headers", "failed", &[fix]);
    source("echo config-files 7.3.8-1").assert_finds("headers", "failed", &[fix]);
    source("echo installed 7.3.9-1").assert_finds("headers", "failed", &["7.3.9-1", fix]);
    let metadata = format!("{HEADERS}/rust/libkernel.rmeta");
    source("exit 1")
        .file(&metadata, "")
        .assert_finds("headers", "ok", &[]);
    Machine::unbuilt()
        .without("usr/bin/dpkg-query")
        .assert_finds("headers", "failed", &["modules_prepare"]);
    Machine::unbuilt().without(HEADERS).assert_finds(
        "headers",
        "failed",
        &["apt install linux-headers-7.3.8"],
    );
}

#[test]
fn the_compiler_must_be_the_kernels_own() {
    let newer = |machine: Machine| machine.program("rustc", "echo rustc 1.90.0");
    newer(Machine::unbuilt()).assert_finds(
        "compiler",
        "failed",
        &["1.85.1", "1.90.0", "rustc/trixie"],
    );
    newer(Machine::healthy()).assert_finds("compiler", "warning", &["1.90.0"]);
    newer(Machine::unbuilt())
        .program("rustc-1.85", "echo 'rustc 1.85.1 (4eb161250)'")
        .assert_finds("compiler", "ok", &["/usr/bin/rustc-1.85"]);
    Machine::unbuilt().without("usr/bin/xz").assert_finds(
        "compiler",
        "failed",
        &["apt install xz-utils"],
    );
}

#[test]
fn dkms_must_have_installed_the_module_for_this_kernel() {
    let status = |text: &str| Machine::unbuilt().program("dkms", &format!("echo '{text}'"));
    Machine::unbuilt()
        .without("usr/bin/dkms")
        .assert_finds("dkms", "failed", &["clump-dkms"]);
    status("").assert_finds("dkms", "failed", &["source", "clump-dkms"]);
    status("clump/0.2.0, 7.2.12+deb13-amd64, x86_64: installed").assert_finds(
        "dkms",
        "failed",
        &["autoinstall"],
    );
    status(&format!("clump/0.2.0, {RELEASE}, x86_64: built")).assert_finds(
        "dkms",
        "failed",
        &["autoinstall"],
    );
    status(&format!("clump/0.2.0, {RELEASE}, x86_64: installed")).assert_finds(
        "dkms",
        "failed",
        &["--force"],
    );
}

#[test]
fn secure_boot_needs_an_enrolled_key() {
    let secured = || Machine::unloaded().file(SECURE_BOOT, "\x06\0\0\0\x01");
    let key = |state: &str| secured().program("mokutil", &format!("echo \"$2 is {state}\""));
    key("not enrolled").assert_finds(
        "secure-boot",
        "failed",
        &["mokutil --import /var/lib/dkms/mok.pub"],
    );
    key("not enrolled")
        .file(
            "etc/dkms/framework.conf",
            "# mok_certificate=/a\nmok_certificate=\"/root/own.der\"\n",
        )
        .assert_finds("secure-boot", "failed", &["--import /root/own.der;"]);
    key("already in the enrollment request").assert_finds("secure-boot", "failed", &["waits"]);
    key("already enrolled").assert_finds("secure-boot", "ok", &["enrolled"]);
    secured().assert_finds("secure-boot", "warning", &["apt install mokutil"]);
    secured()
        .program("modinfo", "")
        .assert_finds("secure-boot", "failed", &["not signed"]);
    secured()
        .file(SECURE_BOOT, "\x06\0\0\0\0")
        .assert_finds("secure-boot", "ok", &["off"]);
}

#[test]
fn a_module_that_is_not_loaded_names_its_blacklist() {
    let booted_with = |words| Machine::unloaded().file("proc/cmdline", words);
    booted_with("ro modprobe.blacklist=clumpy").assert_finds(
        "module",
        "failed",
        &["systemctl restart"],
    );
    booted_with("ro modprobe.blacklist=a,clump\n").assert_finds("module", "failed", &["=a,clump"]);
    Machine::unloaded()
        .file("etc/modprobe.d/off.conf", "blacklist  clump\n")
        .assert_finds("module", "failed", &["/etc/modprobe.d/off.conf"]);
}

#[test]
fn an_initramfs_without_clump_is_rebuilt_by_its_own_generator() {
    let listing = |script| Machine::healthy().program("lsinitramfs", script);
    listing("echo init").assert_finds(
        "initramfs",
        "warning",
        &["the module", "update-initramfs -u -k 7.3.8"],
    );
    listing("echo updates/clump.ko").assert_finds("initramfs", "warning", &["the loader"]);
    listing("echo cut short >&2; exit 1").assert_finds("initramfs", "warning", &["cut short"]);
    Machine::healthy()
        .without("boot")
        .assert_finds("initramfs", "skipped", &[]);

    let dracut = Machine::healthy()
        .without("usr/bin/update-initramfs")
        .programs(&["dracut", "lsinitrd"]);
    dracut.assert_finds("initramfs", "warning", &["clumpctl package"]);
    let dracut = dracut.file("usr/lib/dracut/modules.d/50clump/module-setup.sh", "");
    dracut.assert_finds(
        "initramfs",
        "warning",
        &["dracut --force /boot/initrd.img-7.3.8"],
    );
    dracut
        .program(
            "lsinitrd",
            "echo updates/clump.ko; echo usr/libexec/clump/load-early",
        )
        .assert_finds("initramfs", "ok", &[]);
}

#[test]
fn each_fault_of_a_unit_has_its_own_fix() {
    for (exception, fix) in [
        ("is-enabled:*) echo not-found;;", "clumpctl package"),
        (
            "is-enabled:clump-load.service) echo masked;;",
            "unmask clump-load.service\"",
        ),
        (
            "is-enabled:*.timer) echo disabled;;",
            "enable --now clump-save.timer\"",
        ),
        (
            "is-failed:clump-save.service) echo failed;;",
            "restart clump-save.service\"",
        ),
        (
            "is-active:clump.service) echo inactive;;",
            "start clump.service\"",
        ),
    ] {
        Machine::healthy()
            .systemctl(exception)
            .assert_finds("units", "failed", &[fix]);
    }
    Machine::healthy()
        .without("usr/bin/systemctl")
        .assert_finds("units", "warning", &["clumpctl save"]);
}

#[test]
fn another_kernel_can_be_checked_before_it_runs() {
    let machine = Machine::unloaded().file("proc/sys/kernel/osrelease", "6.12.57");
    let findings = machine.doctor(&["--json", "--kernel", RELEASE]).json();
    let skipped = findings.iter().filter(|it| it["status"] == "skipped");
    assert!(skipped.map(|it| &it["check"]).eq(["secure-boot", "module"]));
    machine
        .doctor(&["--kernel", "7.4"])
        .assert_fails(1, "no kernel 7.4 is installed; /lib/modules has [7.3.8");
}
