//! Whether the module and its models come at boot, and the models are saved.

use std::fs::File;

use super::{Finding, Kernel, Machine};

const INSTALL: &str = "install the clumpctl package, or run `make install` in a clone";
const ENABLED_UNITS: [&str; 2] = ["clump.service", "clump-save.timer"];
/// The former start these.
const OTHER_UNITS: [&str; 3] = [
    "clump-module.service",
    "clump-load.service",
    "clump-save.service",
];

/// A maker of initramfs images.
struct Generator {
    program: &'static str,
    lister: &'static str,
    /// What clump installs for it.
    hook: &'static str,
    /// What that puts into an image to load the models.
    loader: &'static str,
    rebuild: fn(image: &str, release: &str) -> String,
}

/// Debian lets dracut's programs be installed beside initramfs-tools, which then makes the images.
const GENERATORS: [Generator; 2] = [
    Generator {
        program: "update-initramfs",
        lister: "lsinitramfs",
        hook: "/usr/share/initramfs-tools/hooks/clump",
        loader: "scripts/local-bottom/clump",
        rebuild: |_, release| format!("sudo update-initramfs -u -k {release}"),
    },
    Generator {
        program: "dracut",
        lister: "lsinitrd",
        hook: "/usr/lib/dracut/modules.d/50clump",
        loader: "clump/load-early",
        rebuild: |image, release| format!("sudo dracut --force {image} {release}"),
    },
];

/// Without the initramfs the units load the module, but too late to shorten the boot.
pub fn check_initramfs(machine: &Machine, kernel: &Kernel) -> Finding {
    let release = &kernel.release;
    let images = [
        format!("/boot/initrd.img-{release}"),
        format!("/boot/initramfs-{release}.img"),
    ];
    let Some(image) = images.iter().find(|image| machine.has(image)) else {
        return Finding::skipped("this kernel has none in /boot");
    };
    let Some(generator) = GENERATORS.iter().find(|it| machine.has_program(it.program)) else {
        return Finding::skipped("neither initramfs-tools nor dracut is installed");
    };
    if !machine.has(generator.hook) {
        return Finding::warning(format!("there is no {}", generator.hook), INSTALL);
    }
    if let Err(error) = File::open(machine.path(image)) {
        return Finding::skipped(format!("cannot read {image}: {error}; try as root"));
    }
    let Some(listing) = machine.ask(generator.lister, &[image]) else {
        return Finding::skipped(format!("there is no {} to list it", generator.lister));
    };
    let rebuild = (generator.rebuild)(image, release);
    if !listing.is_success {
        return Finding::warning(
            format!("cannot list {image}: {}", listing.complaint()),
            rebuild,
        );
    }
    let lacking = [
        ("/clump.ko", "the module"),
        (generator.loader, "the loader of models"),
    ]
    .into_iter()
    .find(|(name, _)| !listing.out.contains(name));
    match lacking {
        Some((_, part)) => Finding::warning(
            format!("{image} lacks {part}, so the boot is not shortened"),
            rebuild,
        ),
        None => Finding::ok(format!("{image} loads the module and the models")),
    }
}

pub fn check_units(machine: &Machine) -> Finding {
    if !machine.has_program("systemctl") {
        return Finding::warning(
            "there is no systemd, so nothing saves the models",
            "run `clumpctl load` at boot and `clumpctl save` at shutdown",
        );
    }
    // The names of the `units` for which systemctl answers `question` with one of `answers`.
    let those = |units: &[&str], question: &str, answers: &[&str]| {
        let fits = |unit: &&str| {
            let answer = machine.ask("systemctl", &[question, unit]);
            answer.is_some_and(|answer| answers.contains(&answer.out.as_str()))
        };
        let names = Vec::from_iter(units.iter().copied().filter(fits));
        (!names.is_empty()).then(|| names.join(" "))
    };
    let all = [&ENABLED_UNITS[..], &OTHER_UNITS].concat();
    // Before version 253, systemctl printed nothing for a unit that it lacks.
    if let Some(units) = those(&all, "is-enabled", &["not-found", ""]) {
        return Finding::failed(format!("not installed: {units}"), INSTALL);
    }
    if let Some(units) = those(&all, "is-enabled", &["masked", "masked-runtime"]) {
        return Finding::failed(
            format!("masked: {units}"),
            format!("sudo systemctl unmask {units}"),
        );
    }
    if let Some(units) = those(
        &ENABLED_UNITS,
        "is-enabled",
        &["disabled", "enabled-runtime"],
    ) {
        return Finding::failed(
            format!("not enabled: {units}"),
            format!("sudo systemctl enable --now {units}"),
        );
    }
    if let Some(units) = those(&all, "is-failed", &["failed"]) {
        return Finding::failed(
            format!("failed: {units}"),
            format!("`journalctl -b -u 'clump*'` says why; then sudo systemctl restart {units}"),
        );
    }
    // A module that is loaded by hand does not start the unit that saves at shutdown.
    let stopped = those(&ENABLED_UNITS, "is-active", &["inactive"]);
    match stopped.filter(|_| machine.has("/sys/module/clump")) {
        Some(units) => Finding::failed(
            format!("not started, so what is learned may not be saved: {units}"),
            format!("sudo systemctl start {units}"),
        ),
        None => Finding::ok("they are enabled, and none has failed"),
    }
}
