//! The man page and the shell completions, made from the command line's own definition.

use std::io::{self, Write};

use clap::Command;
use clap_complete::Shell;
use clap_mangen::Man;

const CLOSING_SECTIONS: &str = r#".SH "EXIT STATUS"
0 on success, 1 on failure, 2 on a wrong call.
.SH FILES
.TP
/sys/kernel/clump
The module's knobs, devices and statistics.
.TP
/etc/clump.toml
Exclusions and per-device knobs, for \fBclumpctl apply\fR.
.TP
/var/lib/clump/\fIUUID\fR.clump
The saved model of one filesystem.
"#;

/// One page, with a section for each command.
pub fn print_man_page(command: Command) -> io::Result<()> {
    let mut command = command.disable_help_subcommand(true);
    command.build();
    let whole = Man::new(command.clone());
    let mut page = render(|roff| whole.render_title(roff))?;
    page += &render(|roff| whole.render_name_section(roff))?;
    page += &render(|roff| whole.render_synopsis_section(roff))?;
    page += &render(|roff| whole.render_description_section(roff))?;
    for subcommand in command.get_subcommands() {
        let part = Man::new(subcommand.clone());
        page += &format!(
            ".SH \"CLUMPCTL {}\"\n",
            subcommand.get_name().to_uppercase()
        );
        page += &render(|roff| part.render_synopsis_section(roff))?.replace(".SH SYNOPSIS\n", "");
        page += &render(|roff| part.render_description_section(roff))?
            .replace(".SH DESCRIPTION", ".PP");
        page += &render(|roff| part.render_options_section(roff))?.replace(".SH ", ".SS ");
    }
    io::stdout().write_all((page + CLOSING_SECTIONS).as_bytes())
}

fn render(section: impl Fn(&mut dyn Write) -> io::Result<()>) -> io::Result<String> {
    let mut roff = Vec::new();
    section(&mut roff)?;
    String::from_utf8(roff).map_err(io::Error::other)
}

pub fn print_completions(mut command: Command, shell: Shell) -> io::Result<()> {
    // Through a buffer, because the generator panics on a closed pipe.
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut command, env!("CARGO_BIN_NAME"), &mut script);
    io::stdout().write_all(&script)
}
