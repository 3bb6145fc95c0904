//! File names as plain text, whatever bytes they hold.

use std::os::unix::ffi::OsStrExt;
use std::path::Path;

/// Escapes what is not UTF-8, what a terminal would act on or hide, and the backslash itself, so
/// that no two names look alike.
pub fn bytes(name: &[u8]) -> String {
    let mut text = String::new();
    for chunk in name.utf8_chunks() {
        // Rust's escapes would include the quotes.
        for piece in chunk.valid().split_inclusive(['"', '\'']) {
            let plain = piece.strip_suffix(['"', '\'']).unwrap_or(piece);
            text.extend(plain.escape_debug());
            text += &piece[plain.len()..];
        }
        text.extend(chunk.invalid().iter().map(|byte| format!("\\x{byte:02x}")));
    }
    text
}

pub fn path(path: &Path) -> String {
    bytes(path.as_os_str().as_bytes())
}

#[cfg(test)]
mod tests {
    #[test]
    fn only_what_is_not_plain_text_is_escaped() {
        for (name, text) in [
            (
                "/srv/Müller's \"日本\" <a&b>".as_bytes(),
                "/srv/Müller's \"日本\" <a&b>",
            ),
            (b"a\nb\x1b[2J\x7f", r"a\nb\u{1b}[2J\u{7f}"),
            (b"\xff\xc3(", r"\xff\xc3("),
            (br"\xff", r"\\xff"),
            (
                "\u{202e}gpj\u{9b}\u{ffff}".as_bytes(),
                r"\u{202e}gpj\u{9b}\u{ffff}",
            ),
        ] {
            assert_eq!(super::bytes(name), text);
        }
    }
}
