//! What it takes to build the module. These look where `packaging/dkms/build` does.

use std::env;

use super::{Finding, Kernel, Machine};

/// The tools that make Rust metadata, each as a program and its package.
const METADATA_TOOLS: [(&str, &str); 3] = [
    ("bindgen", "bindgen"),
    ("rustfmt", "rustfmt"),
    ("xz", "xz-utils"),
];
const BUILD_TOOLS: [(&str, &str); 1] = [("make", "make")];

fn has_metadata(machine: &Machine, kernel: &Kernel) -> bool {
    machine.has(format!(
        "/lib/modules/{}/build/rust/libkernel.rmeta",
        kernel.release
    ))
}

pub fn check_headers(machine: &Machine, kernel: &Kernel) -> Finding {
    let release = &kernel.release;
    let (headers, package) = (
        format!("/lib/modules/{release}/build"),
        format!("linux-headers-{release}"),
    );
    if !machine.has(format!("{headers}/.config")) {
        return Finding::failed(
            format!("there are none in {headers}"),
            format!("sudo apt install {package}"),
        );
    }
    if has_metadata(machine, kernel) {
        return Finding::ok(format!("{headers} has the Rust metadata"));
    }
    let Some((version, (major, minor))) = machine.package_version(&package).zip(kernel.series())
    else {
        return Finding::failed(
            format!("{headers} has no Rust metadata"),
            "run `make modules_prepare` in the kernel's source tree",
        );
    };
    let source = format!("linux-source-{major}.{minor}");
    let fix = format!("sudo apt install {source}={version}");
    match machine.package_version(&source) {
        Some(found) if found == version => Finding::ok(format!(
            "their Rust metadata can be made from {source} {version}"
        )),
        Some(found) => Finding::failed(
            format!("they are of {version}, but {source} is of {found}"),
            fix,
        ),
        None => Finding::failed(
            format!("they have no Rust metadata, and {source} is not installed"),
            fix,
        ),
    }
}

fn rustc_candidates(machine: &Machine) -> Vec<String> {
    let is_versioned = |name: &String| {
        let version = name.strip_prefix("rustc-");
        version.is_some_and(|version| version.starts_with(|letter: char| letter.is_ascii_digit()))
    };
    let versioned = machine.list("/usr/bin").into_iter().filter(is_versioned);
    (env::var("RUSTC").ok().into_iter())
        .chain(["/usr/bin/rustc".into()])
        .chain(versioned.map(|name| format!("/usr/bin/{name}")))
        .chain(["rustc".into()])
        .collect()
}

/// Rust metadata is only readable by the very compiler that wrote it.
pub fn check_compiler(machine: &Machine, kernel: &Kernel) -> Finding {
    let Some(wanted) = kernel.setting("RUSTC_VERSION_TEXT") else {
        return Finding::skipped("it is not known which rustc built this kernel");
    };
    let found = Vec::from_iter(rustc_candidates(machine).into_iter().filter_map(|program| {
        let answer = machine.ask(&program, &["--version"])?;
        answer.is_success.then_some((program, answer.out))
    }));
    let Some((program, _)) = found.iter().find(|(_, version)| version == wanted) else {
        let instead = found
            .first()
            .map_or("none is installed".into(), |(program, version)| {
                format!("{program} is '{version}'")
            });
        return Finding::failed(
            format!("the kernel was built by '{wanted}', but {instead}"),
            "install that very rustc. On Debian 13: sudo apt install rustc/trixie rust-src/trixie",
        );
    };
    let for_metadata = METADATA_TOOLS
        .iter()
        .filter(|_| !has_metadata(machine, kernel));
    let tools = BUILD_TOOLS.iter().chain(for_metadata);
    let (missing, packages): (Vec<&str>, Vec<&str>) = tools
        .copied()
        .filter(|(tool, _)| !machine.has_program(tool))
        .unzip();
    if missing.is_empty() {
        Finding::ok(format!("{program} is the one that built the kernel"))
    } else {
        Finding::failed(
            format!("the build also needs {}", missing.join(", ")),
            format!("sudo apt install {}", packages.join(" ")),
        )
    }
}
