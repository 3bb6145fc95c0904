//! The lines that tracers, terminals and people put between the events.

/// How such lines begin, in lower case.
const BANNERS: [&str; 9] = [
    "```",
    "tracing ",
    "ending tracing",
    "detaching",
    "attaching ",
    "input file ",
    "sep=",
    "---",
    "===",
];

/// A row that begins with one of these is data, not a comment.
const SPREADSHEET_ERRORS: [&str; 6] = ["#N/A", "#DIV/0!", "#NAME?", "#NUM!", "#REF!", "#VALUE!"];

pub fn starts_with(line: &str, prefix: &str) -> bool {
    line.get(..prefix.len())
        .is_some_and(|start| start.eq_ignore_ascii_case(prefix))
}

pub fn is_comment(line: &str) -> bool {
    line.starts_with('#')
        && !SPREADSHEET_ERRORS
            .iter()
            .any(|error| starts_with(line, error))
}

pub fn is_banner(line: &str) -> bool {
    let line = line.trim_start().trim_start_matches('"');
    line.is_empty() || is_comment(line) || BANNERS.iter().any(|banner| starts_with(line, banner))
}

/// Whether `line` is what a tracer prints when it is interrupted.
pub fn is_farewell(line: &str) -> bool {
    line.starts_with("^C") || starts_with(line, "ending tracing")
}

/// The count in a tracer's note of lost events.
pub fn lost_events(line: &str) -> Option<u64> {
    let line = line.to_ascii_lowercase();
    let words = line.split([' ', '\t', '[', ']', '"', ',', ';']);
    let words: Vec<_> = words.filter(|word| !word.is_empty()).collect();
    words.windows(3).find_map(|words| match *words {
        // bcc; ftrace, libbpf and bpftrace; trace-cmd; perf.
        ["possibly", "lost", count]
        | ["lost", count, "events"]
        | [count, "events", "dropped"]
        | ["perf_record_lost", "lost", count] => count.parse().ok(),
        _ => None,
    })
}

/// Whether `line` is mostly numbers, so that skipping it as a title could hide a broken event.
pub fn looks_like_data(line: &str) -> bool {
    let words = line
        .split([' ', '\t', ',', ';', '|', '"'])
        .filter(|word| !word.is_empty());
    let is_number = |word: &&str| word.parse::<f64>().is_ok();
    let numbers = words.clone().filter(is_number).count();
    numbers >= 2 && numbers * 2 >= words.count()
}
