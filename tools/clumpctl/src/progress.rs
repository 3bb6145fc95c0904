//! Progress bars on standard error. They stay hidden unless that is a terminal.

use indicatif::{ProgressBar, ProgressStyle};

/// For reading `length` bytes, or a stream of unknown length.
pub fn bytes(length: Option<u64>, message: &'static str) -> ProgressBar {
    match length {
        Some(length) => styled(
            ProgressBar::new(length),
            "{msg} {wide_bar} {bytes}/{total_bytes}, {eta} left",
        ),
        None => styled(ProgressBar::no_length(), "{msg} {spinner} {bytes}"),
    }
    .with_message(message)
}

/// For `count` pieces of work.
pub fn steps(count: usize, message: &'static str) -> ProgressBar {
    styled(
        ProgressBar::new(count as u64),
        "{msg} {wide_bar} {pos}/{len}, {eta} left",
    )
    .with_message(message)
}

/// For counting `things` until stopped.
pub fn counter(things: &'static str) -> ProgressBar {
    styled(
        ProgressBar::no_length(),
        "{spinner} {elapsed_precise} {human_pos} {msg}",
    )
    .with_message(things)
}

fn styled(bar: ProgressBar, template: &str) -> ProgressBar {
    bar.with_style(ProgressStyle::with_template(template).expect("the templates above are valid"))
}
