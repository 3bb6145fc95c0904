//! Opens a trace and undoes its compression and text encoding.

use std::fs::File;
use std::io::{self, Cursor, IsTerminal, Read};
use std::path::Path;

use anyhow::{bail, ensure, Context, Result};
use encoding_rs::{UTF_16BE, UTF_16LE};
use encoding_rs_io::DecodeReaderBytesBuilder;
use flate2::read::MultiGzDecoder;

pub type Source<'a> = Box<dyn Read + 'a>;

pub const DAMAGED: &str = "the data is truncated or damaged";
const MAGIC_BYTES: usize = 4;

/// Opens `path`, or standard input for `-`. Also gives the length, if it is known.
pub fn open(path: &Path) -> Result<(Source<'static>, Option<u64>)> {
    if path == Path::new("-") {
        ensure!(
            !io::stdin().is_terminal(),
            "it is a terminal; pipe a trace in, or name a file"
        );
        return Ok((Box::new(io::stdin()), None));
    }
    let file = File::open(path)?;
    let metadata = file.metadata()?;
    ensure!(!metadata.is_dir(), "is a directory, not a trace");
    Ok((Box::new(file), metadata.is_file().then_some(metadata.len())))
}

pub fn decompress(raw: Source) -> Result<Source> {
    let (head, raw) = peek(raw, MAGIC_BYTES)?;
    let unsupported = match head[..] {
        [0x1f, 0x8b, ..] => return Ok(Box::new(MultiGzDecoder::new(raw))),
        // The second is a skippable frame, which pzstd writes first.
        [0x28, 0xb5, 0x2f, 0xfd] | [0x50..=0x5f, 0x2a, 0x4d, 0x18] => {
            return Ok(Box::new(zstd::Decoder::new(raw)?))
        }
        [0xfd, b'7', b'z', b'X'] => "xz -dc",
        [b'B', b'Z', b'h', b'1'..=b'9'] => "bzip2 -dc",
        [b'P', b'K', 3, 4] => "unzip -p",
        _ => return Ok(raw),
    };
    bail!("only gzip and zstd are unpacked; pipe `{unsupported} FILE` in and name the trace `-`")
}

/// The text in `bytes`, in an encoding whose ASCII is ASCII.
pub fn decode(bytes: Source) -> Result<Source> {
    let (head, bytes) = peek(bytes, MAGIC_BYTES).context(DAMAGED)?;
    let encoding = match head[..] {
        [0xff, 0xfe, 0, 0] | [0, 0, 0xfe, 0xff] => bail!("UTF-32 is not read; convert it to UTF-8"),
        [0xff, 0xfe, ..] | [1..=0x7f, 0, 1..=0x7f, 0] => UTF_16LE,
        [0xfe, 0xff, ..] | [0, 1..=0x7f, 0, 1..=0x7f] => UTF_16BE,
        _ => return Ok(bytes),
    };
    Ok(Box::new(
        DecodeReaderBytesBuilder::new()
            .encoding(Some(encoding))
            .build(bytes),
    ))
}

/// The first `length` bytes, and a source that still begins with them.
pub fn peek(mut source: Source, length: usize) -> io::Result<(Vec<u8>, Source)> {
    let mut head = Vec::new();
    source.by_ref().take(length as u64).read_to_end(&mut head)?;
    Ok((head.clone(), Box::new(Cursor::new(head).chain(source))))
}
