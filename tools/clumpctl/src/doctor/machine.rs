//! The files and programs that the checks consult. Nothing here changes the machine.

use std::env;
use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

/// A user's `PATH` lacks the directories of `dkms` and `modinfo`.
const SYSTEM_PATH: [&str; 4] = ["/usr/sbin", "/usr/bin", "/sbin", "/bin"];

pub struct Machine {
    root: PathBuf,
}

/// What a program printed.
pub struct Answer {
    pub is_success: bool,
    pub out: String,
    err: String,
}

impl Answer {
    /// Its last word on what went wrong.
    pub fn complaint(&self) -> &str {
        self.err.lines().last().unwrap_or("it gave no reason")
    }
}

impl Machine {
    pub fn new(root: &Path) -> Self {
        Self { root: root.into() }
    }

    pub fn path(&self, path: impl AsRef<Path>) -> PathBuf {
        let path = path.as_ref();
        self.root.join(path.strip_prefix("/").unwrap_or(path))
    }

    pub fn has(&self, path: impl AsRef<Path>) -> bool {
        self.path(path).exists()
    }

    pub fn read(&self, path: impl AsRef<Path>) -> Option<String> {
        let bytes = fs::read(self.path(path)).ok()?;
        Some(String::from_utf8_lossy(&bytes).into())
    }

    /// The names in a directory, sorted.
    pub fn list(&self, directory: &str) -> Vec<String> {
        let entries = fs::read_dir(self.path(directory)).into_iter().flatten();
        let names = entries.filter_map(|entry| entry.ok()?.file_name().into_string().ok());
        let mut names = Vec::from_iter(names);
        names.sort();
        names
    }

    fn find(&self, program: &str) -> Option<PathBuf> {
        let own = env::var_os("PATH").unwrap_or_default();
        env::split_paths(&own)
            .filter(|directory| directory.is_absolute())
            .chain(SYSTEM_PATH.map(PathBuf::from))
            .map(|directory| self.path(directory.join(program)))
            .find(|path| path.is_file())
    }

    pub fn has_program(&self, program: &str) -> bool {
        self.find(program).is_some()
    }

    /// `None` if there is no such program.
    pub fn ask(&self, program: &str, arguments: &[&str]) -> Option<Answer> {
        let mut command = Command::new(self.find(program)?);
        let text = |bytes: &[u8]| String::from_utf8_lossy(bytes).trim().to_string();
        Some(match command.args(arguments).env("LC_ALL", "C").output() {
            Ok(output) => Answer {
                is_success: output.status.success(),
                out: text(&output.stdout),
                err: text(&output.stderr),
            },
            Err(error) => Answer {
                is_success: false,
                out: String::new(),
                err: error.to_string(),
            },
        })
    }

    /// The version of a Debian package that is installed.
    pub fn package_version(&self, package: &str) -> Option<String> {
        let format = "${db:Status-Status} ${Version}";
        let answer = self.ask("dpkg-query", &["-W", "-f", format, package])?;
        let (status, version) = answer.out.split_once(' ')?;
        (!matches!(status, "not-installed" | "config-files")).then(|| version.into())
    }
}
