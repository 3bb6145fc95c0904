//! The command-line flags that say how to read a trace.

use std::path::PathBuf;

use clap::{Args, ValueEnum, ValueHint};

use super::parser::Format;
use super::requests::{PAGE_BYTES, SECTOR_BYTES};

/// The advice for a file without a header whose format is in doubt.
pub const NAME_THE_COLUMNS: &str =
    "name its columns by number with --offset-column and --size-column";

const CSV: &str = "Other columns, by name or by number from 1";

#[derive(Args, Clone, Default)]
pub struct TraceOptions {
    /// The trace: plain, gzip or zstd; `-` is standard input
    #[arg(value_name = "TRACE", value_hint = ValueHint::FilePath)]
    pub path: PathBuf,

    /// The trace's format [default: detected from the content]
    #[arg(long, value_enum, ignore_case = true, hide_short_help = true)]
    pub format: Option<Format>,

    /// What an ARC trace counts [default: sectors]
    #[arg(long, value_enum, value_name = "UNIT", hide_short_help = true)]
    #[arg(conflicts_with = "offset_column")]
    pub arc_unit: Option<Unit>,

    /// The column that holds a request's position
    #[arg(long, value_name = "COLUMN", requires = "size_column", help_heading = CSV)]
    pub offset_column: Option<String>,

    /// The column that holds a request's length
    #[arg(long, value_name = "COLUMN", requires = "offset_column", help_heading = CSV)]
    pub size_column: Option<String>,

    /// The column that tells reads from writes [default: every row is a read]
    #[arg(long, value_name = "COLUMN", requires = "offset_column", help_heading = CSV)]
    pub op_column: Option<String>,

    /// The column that names the device or file [default: there is only one]
    #[arg(long, value_name = "COLUMN", requires = "offset_column", help_heading = CSV)]
    pub device_column: Option<String>,

    /// What positions count
    #[arg(long, value_enum, value_name = "UNIT", default_value_t)]
    #[arg(requires = "offset_column", help_heading = CSV)]
    pub offset_unit: Unit,

    /// What lengths count
    #[arg(long, value_enum, value_name = "UNIT", default_value_t)]
    #[arg(requires = "offset_column", help_heading = CSV)]
    pub size_unit: Unit,

    /// The values of the op column that mean a read [default: R, Read]
    #[arg(long, value_name = "VALUE,...", value_delimiter = ',')]
    #[arg(requires = "op_column", help_heading = CSV)]
    pub read_ops: Vec<String>,
}

impl TraceOptions {
    /// The trace's name in messages.
    pub fn name(&self) -> String {
        match self.path.to_str() {
            Some("-") => "standard input".into(),
            _ => self.path.display().to_string(),
        }
    }
}

#[derive(Clone, Copy, Default, ValueEnum)]
pub enum Unit {
    #[default]
    Bytes,
    Sectors,
    Pages,
}

impl Unit {
    pub fn bytes(self) -> u64 {
        match self {
            Self::Bytes => 1,
            Self::Sectors => SECTOR_BYTES,
            Self::Pages => PAGE_BYTES,
        }
    }
}
