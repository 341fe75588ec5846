//! Shell completions and the manual page, made from the definitions of the command line.

use std::io::{self, Write};

use clap::Command;
use clap_mangen::Man;

use crate::failure::{Failure, Outcome};
use crate::stdio;

fn print(bytes: &[u8]) -> Outcome {
    stdio::output().write_all(bytes).map_err(Failure::output)?;
    Ok(Default::default())
}

pub fn completions(mut cli: Command, shell: clap_complete::Shell) -> Outcome {
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut cli, "hufpack", &mut script);
    print(&script)
}

pub fn man_page(cli: Command) -> Outcome {
    print(render(cli).map_err(Failure::output)?.as_bytes())
}

/// One page for all commands: each has a section, in place of a page of its own.
fn render(cli: Command) -> io::Result<String> {
    let mut cli = cli.disable_help_subcommand(true);
    // Cloned before `cli` is built, they lack the options that every command has.
    let commands: Vec<_> = cli.get_subcommands().cloned().collect();
    cli.build();
    let (man, mut page) = (Man::new(cli.clone()), Vec::new());
    man.render_title(&mut page)?;
    man.render_name_section(&mut page)?;
    man.render_synopsis_section(&mut page)?;
    man.render_options_section(&mut page)?;
    write_examples(&cli, &mut page)?;
    for command in commands {
        let name = command.get_name();
        writeln!(
            page,
            ".SH \"HUFPACK {}\"\n{}.\n.PP",
            name.to_uppercase(),
            command.get_about().unwrap_or_default()
        )?;
        let (man, mut sections) = (
            Man::new(command.clone().bin_name(format!("hufpack {name}"))),
            Vec::new(),
        );
        man.render_synopsis_section(&mut sections)?;
        man.render_options_section(&mut sections)?;
        for line in String::from_utf8_lossy(&sections)
            .lines()
            .filter(|line| !line.starts_with(".SH"))
        {
            writeln!(page, "{line}")?;
        }
        write_examples(&command, &mut page)?;
    }
    Ok(String::from_utf8_lossy(&page).into_owned())
}

fn write_examples(command: &Command, page: &mut Vec<u8>) -> io::Result<()> {
    match command.get_after_help() {
        Some(text) => writeln!(
            page,
            ".PP\n.nf\n{}\n.fi",
            text.to_string().replace('-', "\\-").replace('\'', "\\(aq")
        ),
        None => Ok(()),
    }
}
