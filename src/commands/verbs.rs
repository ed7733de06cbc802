//! A command for each thing that a party can do in a chain, and `sep todo`. They are made from the list of verbs.

use clap::builder::PossibleValuesParser;
use clap::error::ErrorKind;
use clap::{Arg, ArgAction, ArgMatches, Args as _, value_parser};
use sep_events::action::{Action, Arguments, Binding, Field, FieldKind, Target, Verb};
use sep_events::crypto::Digest;
use sep_events::id::{ChainId, EdgeId, MessageId};
use sep_events::time::Timestamp;
use serde::Deserialize as _;
use serde_json::{Value, json};

use super::Remote;
use super::messages::{Sending, deliver};
use crate::terminal::{Output, say, table};

pub(super) struct Act {
    verb: Verb,
    chain: ChainId,
    arguments: Arguments,
    sending: Sending,
}

fn hyphenated(name: &str) -> String {
    name.replace('_', "-")
}

fn verb_named(name: &str) -> Option<Verb> {
    Verb::ALL.iter().copied().find(|verb| hyphenated(verb.as_str()) == name)
}

fn option(field: &Field) -> Arg {
    let option = Arg::new(field.name.clone())
        .long(hyphenated(&field.name))
        .help(&field.label)
        .required(field.required);
    match field.kind {
        FieldKind::Text => option.value_name("TEXT"),
        FieldKind::Date => option.value_name("YYYY-MM-DD"),
        FieldKind::Hash => option.value_name("HASH"),
        FieldKind::Participant | FieldKind::Offering => option.value_name("ID"),
        FieldKind::Choice => option.value_parser(PossibleValuesParser::new(&field.choices)),
        FieldKind::Edge => option.value_name("EDGE"),
        FieldKind::Edges => option.value_name("EDGES").value_delimiter(',').action(ArgAction::Append),
    }
}

fn command(verb: Verb) -> clap::Command {
    let (title, effect) = verb.words();
    let target = match verb.target() {
        Target::Chain => None,
        Target::Edge => Some(
            Arg::new("edge")
                .value_name("EDGE")
                .value_parser(value_parser!(EdgeId))
                .help("Needed if you could do this on several edges"),
        ),
        Target::Terms => Some(
            Arg::new("terms")
                .long("terms-hash")
                .value_name("HASH")
                .value_parser(value_parser!(Digest))
                .help("That of the terms that you have read [default: the current ones]"),
        ),
        Target::Plan => Some(
            Arg::new("plan")
                .long("plan-id")
                .value_name("ID")
                .value_parser(value_parser!(MessageId))
                .help("That of the plan that you have read [default: the current one]"),
        ),
    };
    let chain = Arg::new("chain").value_name("CHAIN").required(true).value_parser(value_parser!(ChainId));
    let command = clap::Command::new(hyphenated(verb.as_str()))
        .arg(chain)
        .args(target)
        .args(verb.fields().iter().map(option));
    Sending::augment_args(command).about(title).long_about(format!("{title}. {effect}"))
}

impl clap::Subcommand for Act {
    fn augment_subcommands(parent: clap::Command) -> clap::Command {
        parent.subcommands(Verb::ALL.iter().copied().map(command))
    }

    fn augment_subcommands_for_update(parent: clap::Command) -> clap::Command {
        Self::augment_subcommands(parent)
    }

    fn has_subcommand(name: &str) -> bool {
        verb_named(name).is_some()
    }
}

impl clap::FromArgMatches for Act {
    fn from_arg_matches(matches: &ArgMatches) -> Result<Self, clap::Error> {
        fn one<T: Clone + Send + Sync + 'static>(given: &ArgMatches, name: &str) -> Option<T> {
            given.try_get_one(name).ok().flatten().cloned()
        }
        let unknown = || clap::Error::new(ErrorKind::InvalidSubcommand);
        let (name, given) = matches.subcommand().ok_or_else(unknown)?;
        let verb = verb_named(name).ok_or_else(unknown)?;
        let value = |field: Field| {
            let texts: Vec<_> = given.get_many::<String>(&field.name)?.collect();
            Some((
                field.name,
                if field.kind == FieldKind::Edges { json!(texts) } else { json!(texts.first()) },
            ))
        };
        let arguments = Arguments {
            edge_id: one(given, "edge"),
            terms_hash: one(given, "terms"),
            terms_message_id: None,
            plan_id: one(given, "plan"),
            fields: verb.fields().into_iter().filter_map(value).collect(),
        };
        Ok(Self {
            verb,
            chain: one(given, "chain").ok_or_else(unknown)?,
            arguments,
            sending: Sending::from_arg_matches(given)?,
        })
    }

    fn update_from_arg_matches(&mut self, matches: &ArgMatches) -> Result<(), clap::Error> {
        Self::from_arg_matches(matches).map(|new| *self = new)
    }
}

/// Reads a list of actions. One that only a newer release knows is left out.
pub(super) fn read_actions(items: &[Value]) -> Vec<Action> {
    items.iter().filter_map(|item| Action::deserialize(item).ok()).collect()
}

pub(super) async fn act(Act { verb, chain, arguments, sending }: Act, output: Output) -> anyhow::Result<()> {
    let client = sending.client().await?;
    let open = read_actions(crate::terminal::items(&client.actions(chain.as_str()).await?, "/items"));
    let arguments = arguments.complete(verb, &open, Binding::Current)?;
    let message = verb.message(&chain, client.participant_id(), arguments, Timestamp::now())?.into();
    deliver(&client, &message, &sending.sign_erasably(&client, message.clone()).await?, &sending, output)
        .await
}

pub(super) async fn todo(chain: Option<ChainId>, remote: &Remote, output: Output) -> anyhow::Result<()> {
    let client = remote.client().await?;
    let items = match &chain {
        Some(chain) => crate::terminal::items(&client.actions(chain.as_str()).await?, "/items").to_vec(),
        None => client.todo().await?.items,
    };
    match output {
        Output::Json => items.iter().try_for_each(|item| output.show(item, |_| Ok(()))),
        Output::Readable => Ok(describe(&read_actions(&items))?),
    }
}

pub(super) fn describe(actions: &[Action]) -> std::io::Result<()> {
    if actions.is_empty() {
        return say!("There is nothing for you to do.");
    }
    let row = |action: &Action| {
        let mut command = format!("sep {} {}", hyphenated(action.action.as_str()), action.chain_id);
        command.extend(action.edge_id.iter().map(|edge| format!(" {edge}")));
        let required = action.fields.iter().filter(|field| field.required);
        command.extend(required.map(|field| format!(" --{} ...", hyphenated(&field.name))));
        let deadline = action.deadline.map(|deadline| deadline.to_string()).unwrap_or_default();
        [deadline, if action.is_awaited { "yes" } else { "no" }.to_owned(), command]
    };
    table(["BY", "AWAITED", "COMMAND"], actions.iter().map(row))
}
