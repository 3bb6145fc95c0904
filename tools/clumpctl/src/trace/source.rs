//! Opens a trace and undoes its compression and text encoding.

use std::fs::File;
use std::io::{self, Cursor, IsTerminal, Read};
use std::path::Path;

use anyhow::{bail, ensure, Context, Result};
use encoding_rs::{UTF_16BE, UTF_16LE};
use encoding_rs_io::DecodeReaderBytesBuilder;
use flate2::read::MultiGzDecoder;

pub type Source<'a> = Box<dyn Read + 'a>;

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

/// The text in `raw`, in an encoding whose ASCII is ASCII.
pub fn text(raw: Source) -> Result<Source> {
    decode(decompress(raw)?)
}

fn decompress(raw: Source) -> Result<Source> {
    let (head, raw) = peek(raw)?;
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

fn decode(bytes: Source) -> Result<Source> {
    let (head, bytes) = peek(bytes).context("the compressed data is truncated or damaged")?;
    let encoding = match head[..] {
        [0xff, 0xfe, 0, 0] | [0, 0, 0xfe, 0xff] => bail!("UTF-32 is not read; convert it to UTF-8"),
        [7, b't', b'a', b'e'] | [b'e', b'a', b't', 7] => {
            bail!("this is blktrace's binary output; pipe `blkparse -i FILE` in and name the trace `-`")
        }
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

/// The first four bytes, and a source that still begins with them.
fn peek(mut source: Source) -> io::Result<(Vec<u8>, Source)> {
    let mut head = Vec::new();
    source.by_ref().take(4).read_to_end(&mut head)?;
    Ok((head.clone(), Box::new(Cursor::new(head).chain(source))))
}
