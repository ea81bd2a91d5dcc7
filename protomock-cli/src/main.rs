//! The `protomock` command, for teams that check generated code in.

mod arguments;

use std::io::{self, Write};
use std::process::ExitCode;

use clap::Parser;
use protomock_build::__private::Output;

use arguments::{Command, Generate};

fn main() -> ExitCode {
    let Command::Generate(arguments) = Command::parse();
    match run(&arguments) {
        Ok(code) => code,
        // The reader of `--list` has seen enough.
        Err(error) if error.kind() == io::ErrorKind::BrokenPipe => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("error: {error}");
            ExitCode::FAILURE
        }
    }
}

fn run(arguments: &Generate) -> io::Result<ExitCode> {
    let output = arguments.builder()?.generate(arguments.input())?;
    if output.is_empty() {
        return Err(io::Error::other(
            "the input has no message, enum or service to generate; check that it is not empty",
        ));
    }
    if arguments.check {
        return Ok(check(&output));
    }
    if arguments.list {
        list(&output)?
    } else {
        output.write()?
    }
    Ok(ExitCode::SUCCESS)
}

fn check(output: &Output) -> ExitCode {
    let stale: Vec<_> = output.stale().collect();
    if stale.is_empty() {
        return ExitCode::SUCCESS;
    }
    for path in stale {
        eprintln!("stale: {}", path.display());
    }
    eprintln!("run the same command without --check to bring them up to date");
    ExitCode::FAILURE
}

fn list(output: &Output) -> io::Result<()> {
    let mut out = io::stdout().lock();
    for service in &output.services {
        writeln!(out, "{}: {}::{{{}}}", service.name, service.module, service.items.join(", "))?;
        for rpc in &service.rpcs {
            writeln!(out, "  {} ({}): {}", rpc.name, rpc.kind, rpc.method)?;
        }
    }
    Ok(())
}
