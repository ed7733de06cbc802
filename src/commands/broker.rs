//! `sep broker match`.

use std::collections::HashSet;
use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context as _, bail};
use sep_client::typed::{Message, Rail, Typed};
use sep_client::{ChainId, Client, Error};
use sep_matcher::{Market, Match, Plan, Settings, Synonyms};

use super::Remote;
use crate::input::read_text;
use crate::terminal::{Output, note, say};

/// How many unmet needs are explained without `--all`.
const SHOWN_UNMET: usize = 50;

#[derive(clap::Subcommand)]
pub(super) enum Command {
    /// Find the rings that meet the most needs, and say why; it needs sep:discover and sep:propose
    Match(Options),
}

#[derive(clap::Args)]
#[expect(clippy::struct_excessive_bools, reason = "each is a flag")]
pub(super) struct Options {
    /// Send the proposals; without this, they are only printed
    #[arg(long)]
    propose: bool,
    /// Go on until Ctrl-C, and find replacements for your halted chains too
    #[arg(long)]
    watch: bool,
    /// How long to wait between two looks
    #[arg(long, value_name = "SECONDS", default_value_t = 60, requires = "watch", value_parser = clap::value_parser!(u64).range(1..=86_400))]
    every: u64,
    /// Where no ring closes, close a path with a payment for an offering that has a price
    #[arg(long)]
    hybrid: bool,
    /// The rail for those payments [default: the exchange's only one]
    #[arg(long, requires = "hybrid")]
    rail: Option<String>,
    /// A file with a line for each group of capabilities that mean the same, with commas between them
    #[arg(long, value_name = "FILE")]
    synonyms: Option<PathBuf>,
    /// The most businesses in a ring
    #[arg(long, value_name = "N", default_value_t = Settings::default().max_length, value_parser = clap::value_parser!(u8).range(2..=6))]
    max_length: u8,
    /// The most of your open chains that one business may be in
    #[arg(long, value_name = "N", default_value_t = Settings::default().chains_each)]
    chains_each: u32,
    /// The days that parties get to confirm
    #[arg(long, value_name = "DAYS", default_value_t = Settings::default().confirm_days, value_parser = clap::value_parser!(u16).range(1..=28))]
    confirm_days: u16,
    /// The days that they get for the work, where their listings and tiers allow
    #[arg(long, value_name = "DAYS", default_value_t = Settings::default().work_days, value_parser = clap::value_parser!(u16).range(1..=365))]
    work_days: u16,
    /// Stop searching after this long, and give the best so far
    #[arg(long, value_name = "SECONDS", default_value_t = Settings::default().patience.as_secs(), value_parser = clap::value_parser!(u64).range(..=86_400))]
    timeout: u64,
    /// Explain every unmet need, and not only the first 50
    #[arg(long)]
    all: bool,
    #[command(flatten)]
    remote: Remote,
}

struct Broker<'a> {
    options: &'a Options,
    client: Client,
    settings: Settings,
    output: Output,
    /// What the last look printed, so that a watch says only what is new.
    said: HashSet<String>,
}

pub(super) async fn run(Command::Match(options): &Command, output: Output) -> anyhow::Result<()> {
    let read = |path: &PathBuf| {
        Synonyms::read(&read_text(path)?)
            .map_err(anyhow::Error::msg)
            .with_context(|| path.display().to_string())
    };
    let (synonyms, client) =
        (options.synonyms.as_ref().map(read).transpose()?, options.remote.client().await?);
    let settings = Settings {
        synonyms: synonyms.unwrap_or_default(),
        max_length: options.max_length,
        chains_each: options.chains_each,
        confirm_days: options.confirm_days,
        work_days: options.work_days,
        rail: if options.hybrid { Some(rail(&client, options.rail.as_deref()).await?) } else { None },
        patience: Duration::from_secs(options.timeout),
    };
    let mut broker = Broker { options, client, settings, output, said: HashSet::new() };
    if !options.watch {
        return broker.look().await;
    }
    let watching = async {
        loop {
            match broker.look().await {
                Err(error) if error.downcast_ref().is_some_and(is_passing) => note!("warning: {error:#}"),
                outcome => outcome?,
            }
            tokio::time::sleep(Duration::from_secs(options.every)).await;
        }
    };
    tokio::select! {
        outcome = crate::node::interrupted()? => outcome,
        outcome = watching => outcome,
    }
}

fn is_passing(error: &Error) -> bool {
    matches!(error, Error::Unavailable(_) | Error::Refused { status: 429, .. })
}

async fn rail(client: &Client, wanted: Option<&str>) -> anyhow::Result<Rail> {
    if client.rules().await?.get("version").is_some_and(|version| version == 1) {
        bail!("--hybrid: paying on delivery needs version 2 of the rules, which the operator must adopt");
    }
    let mut rails = client.typed().rails().all().await?;
    let names = rails.iter().map(|rail| rail.rail.as_str()).collect::<Vec<_>>().join(", ");
    rails.retain(|rail| wanted.is_none_or(|wanted| rail.rail == wanted));
    match (rails.pop(), rails.is_empty()) {
        (Some(rail), true) => Ok(rail),
        _ if names.is_empty() => bail!("--hybrid: the exchange has no payment rail"),
        _ => bail!("--rail: choose one of {names}"),
    }
}

impl Broker<'_> {
    async fn look(&mut self) -> anyhow::Result<()> {
        let (mut market, before) = (Market::fetch(&self.client).await?, std::mem::take(&mut self.said));
        // A halted chain has 72 hours, so it goes first, and the rings are found in what it leaves.
        if self.options.watch && self.mend(&market, &before).await? {
            market = Market::fetch(&self.client).await?;
        }
        let plan = tokio::task::block_in_place(|| sep_matcher::find(&market, &self.settings));
        let (mut sent, mut limited) = (0, None);
        for found in &plan.matches {
            let id = &found.proposal.chain_id;
            let is_sent = match self.options.propose.then(|| self.send(id, &found.proposal)) {
                None => false,
                Some(sending) => match sending.await {
                    Err(Error::Refused { status: 429, reason, .. }) => {
                        limited = Some(reason);
                        break;
                    }
                    outcome => outcome
                        .with_context(|| format!("{sent} of {} rings were sent", plan.matches.len()))?,
                },
            };
            sent += usize::from(is_sent);
            if is_sent || !self.options.propose && self.is_news(id.to_string(), &before) {
                self.output.show(&found.proposal, |_| describe(found, is_sent))?;
            }
        }
        self.sum_up(&plan, &before)?;
        if !self.options.propose || sent == plan.matches.len() {
            return Ok(());
        }
        let unsent = format!("{} of the rings were not sent", plan.matches.len() - sent);
        let problem = format!("{unsent}: {}", limited.as_deref().unwrap_or("they were refused"));
        if !self.options.watch {
            bail!(problem);
        } else if self.is_news(unsent, &before) {
            note!("warning: {problem}");
        }
        Ok(())
    }

    fn is_news(&mut self, words: String, before: &HashSet<String>) -> bool {
        let is_new = !before.contains(&words);
        self.said.insert(words);
        is_new
    }

    /// Returns whether the message was taken. The market may have moved on, which is no reason to stop.
    async fn send(&self, chain: &ChainId, message: &impl Message) -> Result<bool, Error> {
        match self.client.typed().send(message).await {
            Ok(answer) => {
                for warning in answer.warnings {
                    note!("warning: {chain}: {}", warning.message);
                }
                Ok(true)
            }
            Err(Error::Refused { status: 400 | 409 | 410, reason, .. }) => {
                note!("warning: {chain} was refused: {reason}");
                Ok(false)
            }
            Err(error) => Err(error),
        }
    }

    /// Offers a replacement for each halted chain that has one. Returns whether it has sent any.
    async fn mend(&mut self, market: &Market, before: &HashSet<String>) -> anyhow::Result<bool> {
        let (halted, mut has_sent) = (self.client.typed().todo().await?, false);
        for id in halted.iter().filter(|open| open.action == "restructure").map(|open| &open.chain_id) {
            let Some(offer) = first_sound_offer(self.client.typed(), market, &self.settings, id).await?
            else {
                if self.is_news(format!("{id} halted"), before) {
                    note!(
                        "{id} has halted, and no business both fits what the leaver was to give and gets something for it."
                    );
                }
                continue;
            };
            let is_sent = self.options.propose && self.send(id, &offer.restructure).await?;
            if is_sent || !self.options.propose && self.is_news(format!("{id} {}", offer.newcomer), before) {
                let verb = if is_sent { "is asked to" } else { "could" };
                self.output.show(&offer.restructure, |_| {
                    say!("{id} has halted. {} {verb} step in.", offer.newcomer)
                })?;
            }
            has_sent |= is_sent;
        }
        Ok(has_sent)
    }

    /// Says what was not met. With `--json` that goes to standard error, so that the output is proposals alone.
    fn sum_up(&mut self, plan: &Plan, before: &HashSet<String>) -> anyhow::Result<()> {
        let met: usize = plan.matches.iter().map(|found| found.proposal.edges.len()).sum();
        let shown = if self.options.all { plan.unmet.len() } else { SHOWN_UNMET };
        let unmet = plan.unmet.iter().take(shown).map(|unmet| {
            format!("Unmet: {} of {}: {}.", unmet.need_id, unmet.participant_id, unmet.nearest_miss)
        });
        let hidden = (plan.unmet.len() > shown)
            .then(|| format!("{} more are unmet; --all explains them.", plan.unmet.len() - shown));
        let limits = plan.limits.iter().map(|limit| format!("A better answer may exist: {limit}."));
        let advice =
            if self.options.propose || plan.matches.is_empty() { "" } else { " Add --propose to send them." };
        let total = format!(
            "Rings: {}. They meet {met} of {} open needs.{advice}",
            plan.matches.len(),
            met + plan.unmet.len()
        );
        for line in unmet.chain(hidden).chain(limits).chain([total]) {
            match (self.is_news(line.clone(), before), self.output) {
                (true, Output::Readable) => say!("{line}")?,
                (true, Output::Json) => note!("{line}"),
                (false, _) => {}
            }
        }
        Ok(())
    }
}

/// Returns the best offer that the exchange would take. It refuses one that was made before, and so turned down.
async fn first_sound_offer(
    exchange: Typed<'_>,
    market: &Market,
    settings: &Settings,
    id: &ChainId,
) -> Result<Option<sep_matcher::Offer>, Error> {
    let (chain, mut needs) = (exchange.chain(id).await?, Vec::new());
    for need in chain.edges.iter().filter_map(|edge| edge.need_id.as_ref()) {
        match exchange.need(need).await {
            Err(Error::Refused { status: 404, .. }) => {}
            listed => needs.push(listed?.need),
        }
    }
    for offer in sep_matcher::replacements(market, settings, &chain, &needs) {
        match exchange.dry_run(&offer.restructure).await {
            Err(refusal @ Error::Refused { .. }) if !is_passing(&refusal) => {}
            outcome => return outcome.map(|_| Some(offer)),
        }
    }
    Ok(None)
}

fn describe(Match { proposal, reasons }: &Match, is_sent: bool) -> std::io::Result<()> {
    let (first, last) = proposal.window;
    say!("{}{}, from {first} to {last}", if is_sent { "Proposed " } else { "" }, proposal.chain_id)?;
    for (edge, reason) in proposal.edges.iter().zip(reasons) {
        let price = edge.price.as_ref().map(|(price, _)| format!(", for {price}")).unwrap_or_default();
        let days = edge.window.map(|(first, last)| format!(", from {first} to {last}")).unwrap_or_default();
        say!(
            "  {} -> {}: {}{price}{days}",
            edge.provider_id,
            edge.recipient_id,
            edge.offering_summary.as_deref().unwrap_or_default()
        )?;
        say!("      {reason}")?;
    }
    say!()
}
