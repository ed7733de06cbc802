//! A node's options come from its flags, or else the environment, or else a file.

use std::ffi::OsString;
use std::path::{Path, PathBuf};

use anyhow::{Context as _, bail};
use clap::builder::FalseyValueParser;
use clap::parser::ValueSource;
use clap::{Arg, ArgAction, ArgMatches, Command, CommandFactory as _, FromArgMatches as _};
use toml::{Table, Value};

use super::Cli;
use crate::input::read_text;

/// Parses the command line, with the environment and any `--config` file. Exits, as clap does, if the flags
/// are wrong.
pub(crate) fn parse() -> anyhow::Result<Cli> {
    let mut root = ["serve", "doctor", "backup", "restore"]
        .into_iter()
        .fold(Cli::command(), |root, name| root.mut_subcommand(name, configurable))
        .mut_subcommand("projections", |projections| projections.mut_subcommand("rebuild", configurable));
    let mut arguments: Vec<_> = std::env::args_os().collect();
    if let Ok(given) = root.clone().ignore_errors(true).try_get_matches_from(&arguments) {
        arguments.extend(from_file(root.clone(), &given)?);
    }
    Ok(Cli::from_arg_matches(&root.try_get_matches_from_mut(arguments).unwrap_or_else(|error| error.exit()))?)
}

fn configurable(command: Command) -> Command {
    let file = Arg::new("config-file")
        .long("config")
        .value_name("FILE")
        .value_parser(clap::value_parser!(PathBuf))
        .help_heading(None)
        .help("A TOML file of options, by their names here; flags and the environment override it");
    command.arg(file).mut_args(|option| match option.get_long().filter(|_| option.get_env().is_none()) {
        None => option,
        Some(name) => {
            let variable = format!("SEP_{}", name.to_uppercase().replace('-', "_"));
            let is_switch = matches!(option.get_action(), ArgAction::SetTrue);
            let option = option.env(variable).hide_env_values(true);
            if is_switch { option.value_parser(FalseyValueParser::new()) } else { option }
        }
    })
}

/// Returns, as extra flags, the options that the `--config` file sets and no flag or environment variable
/// does.
fn from_file(mut root: Command, mut given: &ArgMatches) -> anyhow::Result<Vec<OsString>> {
    root.build();
    let mut command = &root;
    while let Some((sub, matches)) =
        given.subcommand().and_then(|(name, matches)| Some((command.find_subcommand(name)?, matches)))
    {
        (command, given) = (sub, matches);
    }
    let Ok(Some(path)) = given.try_get_one::<PathBuf>("config-file") else { return Ok(Vec::new()) };
    let mut flags = Vec::new();
    for (key, value) in read(path)? {
        let name = key.replace('_', "-");
        let find = |command: &Command| {
            command.get_arguments().find(|option| option.get_long() == Some(&name)).cloned()
        };
        match find(command) {
            Some(option)
                if given
                    .value_source(option.get_id().as_str())
                    .is_none_or(|source| source == ValueSource::DefaultValue) =>
            {
                push_flags(&mut flags, &name, value).with_context(|| format!("{}: {key}", path.display()))?;
            }
            // An option that only `serve` or `doctor` has is ignored, so that one file can configure the node
            // and its maintenance commands.
            found
                if found.is_some()
                    || ["serve", "doctor"]
                        .iter()
                        .any(|other| root.find_subcommand(other).and_then(find).is_some()) => {}
            _ => bail!("{}: {key} is not an option of `sep serve`", path.display()),
        }
    }
    Ok(flags)
}

/// Reads a TOML file. An error gives the line's number, because the parser's full message would quote the
/// line, which may hold a password.
fn read(path: &Path) -> anyhow::Result<Table> {
    let text = read_text(path)?;
    text.parse().map_err(|error: toml::de::Error| {
        let before = text.get(..error.span().map_or(0, |span| span.start)).unwrap_or_default();
        anyhow::anyhow!("{}, line {}: {}", path.display(), before.split('\n').count(), error.message())
    })
}

fn push_flags(flags: &mut Vec<OsString>, name: &str, value: Value) -> anyhow::Result<()> {
    let text = match value {
        Value::String(text) => text,
        Value::Integer(number) => number.to_string(),
        Value::Datetime(time) => time.to_string(),
        Value::Boolean(is_set) => {
            flags.extend(is_set.then(|| format!("--{name}").into()));
            return Ok(());
        }
        Value::Array(values) => {
            return values.into_iter().try_for_each(|value| push_flags(flags, name, value));
        }
        Value::Float(_) | Value::Table(_) => bail!("expected text, a whole number, true, false or a list"),
    };
    flags.push(format!("--{name}={text}").into());
    Ok(())
}
