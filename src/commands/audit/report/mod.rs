//! The report of a sound log, as one HTML page that needs no other file and runs no script.

mod tally;

use maud::{DOCTYPE, Markup, PreEscaped, html};
use sep_events::money::Amount;
use sep_events::time::Timestamp;
use sep_verifier::{Report, Witnessed};

pub(super) use self::tally::Tally;
use self::tally::{At, MAX_ROWS, Total};

const STYLE: &str = include_str!("report.css");

/// `is_key_pinned` says whether the auditor gave the key, or took it from the log.
pub(super) fn render(report: &Report, tally: &Tally, is_key_pinned: bool) -> String {
    let page = html! {
        (DOCTYPE)
        html lang="en" {
            head {
                meta charset="utf-8";
                meta name="viewport" content="width=device-width, initial-scale=1";
                meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'";
                title { "Audit report: " (tally.origin) }
                style { (PreEscaped(STYLE)) }
            }
            body { main {
                h1 { "Audit report" }
                (summary(report, tally))
                h2 { "Money" } (money(tally))
                h2 { "Witnesses" } (witnesses(report.witnessed.as_ref(), report.head.sequence))
                h2 { "The exchange's keys" }
                (table(&["From event", "Time", "Key"], tally.keys.iter().map(|key| row(key, [key.what.to_string()]))))
                h2 { "Versions of the rules" }
                (table(
                    &["From event", "Time", "Version", "Chains proposed"],
                    tally.rules.iter().map(|(version, at)| row(at, [version.to_string(), at.what.to_string()])),
                ))
                h2 { "Outages" } (outages(report, tally))
                h2 { "What the operator did" } (actions(tally))
                h2 { "What was not proved" } (not_proved(report, is_key_pinned))
            } }
        }
    };
    page.into_string()
}

fn summary(report: &Report, tally: &Tally) -> Markup {
    html! {
        p.verdict {
            "The log is sound. Its " (report.head.sequence) " events are linked and signed, and each is what the rules give for its cause. "
            (report.messages) " of them hold a participant's signed message."
        }
        @if report.sandbox { p.warning { "This is a sandbox's log: its money is pretend." } }
        dl {
            dt { "Exchange" } dd { code { (tally.origin) } }
            @if let Some((first, last)) = tally.period { dt { "Period" } dd { (first) " to " (last) } }
            dt { "Last event's hash" } dd { code { (report.head.hash) } }
            dt { "Checked" } dd { (Timestamp::now()) ", by sep " (env!("CARGO_PKG_VERSION")) }
        }
        p { "This page is not signed. Keep the export with it, so that anyone can run " code { "sep audit verify" } " again." }
    }
}

fn row<T, const N: usize>(at: &At<T>, more: [String; N]) -> Vec<String> {
    [at.sequence.to_string(), at.time.to_string()].into_iter().chain(more).collect()
}

fn table(headings: &[&str], rows: impl Iterator<Item = Vec<String>>) -> Markup {
    let rows: Vec<_> = rows.collect();
    html! {
        @if rows.is_empty() { p { "None." } } @else {
            table {
                thead { tr { @for heading in headings { th scope="col" { (heading) } } } }
                tbody { @for cells in &rows { tr { @for cell in cells { td { bdi { (cell) } } } } } }
            }
        }
    }
}

fn money(tally: &Tally) -> Markup {
    let rows = tally.money.iter().flat_map(|(currency, totals)| {
        let sum = |direction| {
            totals
                .values()
                .filter(|total| total.is_to_payee == direction)
                .fold(Amount::ZERO, |sum, total| sum.plus(total.amount))
        };
        let (paid, returned) = (sum(true), sum(false));
        let net = if paid < returned {
            format!("−{}", returned.minus(paid))
        } else {
            paid.minus(returned).to_string()
        };
        let line = |(name, Total { is_to_payee, count, amount }): (&&str, &Total)| {
            vec![
                currency.clone(),
                (*name).to_owned(),
                count.to_string(),
                format!("{}{amount}", if *is_to_payee { "" } else { "−" }),
            ]
        };
        totals
            .iter()
            .map(line)
            .chain([vec![currency.clone(), "Net, to payees".to_owned(), String::new(), net]])
            .collect::<Vec<_>>()
    });
    html! {
        (table(&["Currency", "Movement", "Count", "Amount"], rows))
        p { "Holds move no money, and are left out. So are providers' fees." }
    }
}

fn witnesses(witnessed: Option<&Witnessed>, size: u64) -> Markup {
    let Some(Witnessed { as_of, cosignatures, first_size, first_seen, backdating_seconds }) = witnessed
    else {
        return html! { p { "None was asked for." } };
    };
    html! {
        p { "The policy's quorum vouches that this was the whole log, and its only history, as of " (as_of) "." }
        (table(&["Witness", "Cosigned", "Key"], cosignatures.iter().map(|one| vec![one.witness.clone(), one.time.to_string(), one.key.to_string()])))
        p {
            "The first " (first_size) " events had happened by " (first_seen) "."
            @if *first_size < size { " No later event can have been backdated by more than " (backdating_seconds.unsigned_abs().div_ceil(60)) " minutes." }
        }
    }
}

fn cut_short(shown: usize) -> Markup {
    html! { @if shown == MAX_ROWS { p { "These are the first " (MAX_ROWS) ". " code { "sep audit search" } " finds the rest." } } }
}

fn outages(report: &Report, tally: &Tally) -> Markup {
    let rows = tally
        .outages
        .iter()
        .map(|at| vec![at.sequence.to_string(), at.what.from.to_string(), at.what.to.to_string()]);
    html! {
        @if report.outages > 0 { p { "Deadlines moved by " (report.outage_seconds / 60) " minutes in all." } }
        (table(&["Event", "From", "To"], rows)) (cut_short(tally.outages.len()))
    }
}

fn actions(tally: &Tally) -> Markup {
    let rows = tally
        .actions
        .iter()
        .map(|at| row(at, [at.what.kind.clone(), at.what.subject.clone(), at.what.agent.to_string()]));
    html! {
        (table(&["Action", "Count"], tally.action_counts.iter().map(|(kind, count)| vec![kind.clone(), count.to_string()])))
        p { "Each of them follows, except for enrolments of participants, listings, and moves of a sandbox's clock." }
        (table(&["Event", "Time", "Action", "About", "By"], rows)) (cut_short(tally.actions.len()))
    }
}

fn not_proved(report: &Report, is_key_pinned: bool) -> Markup {
    html! { ul {
        @if !is_key_pinned { li { "That these are the exchange's keys. The first was taken from the log itself." } }
        @match (&report.witnessed, report.checkpoint) {
            (Some(witnessed), _) => li { "That the first " (witnessed.first_size) " events are as old as they say, or that nothing has happened since " (witnessed.as_of) "." },
            (None, checkpoint) => {
                li { "That other auditors are shown this history, or that its times are true. No witness was asked." }
                @if checkpoint != Some(report.head.sequence) { li { "That no event is missing from the end. No checkpoint covers the last one." } }
            }
        }
        @if report.delegated_messages > 0 { li { "That their senders meant the " (report.delegated_messages) " messages that the exchange signed with keys delegated to it." } }
        @if report.outages > 0 { li { "That the " (report.outages) " outages happened." } }
        @if report.set_back > 0 { li { "That the clock was ahead on the " (report.set_back) " occasions when it was set back, by " (report.set_back_seconds / 60) " minutes in all." } }
        @if report.set_aside > 0 { li { "That the rules had failed on the " (report.set_aside) " occasions when a chain was set aside." } }
        @if let Some(kind) = &report.owed { li { "The last decision. The file ends before its " (kind) "." } }
        li { "That money moved. Each outcome is a payment adapter's signed word, so compare the totals with the providers' statements." }
        li { "That each agent's key is its owner's. The operator enrols agents, and each participant should look for its own." }
        li { "That no message was refused or delayed. A sender's signed receipt shows that one was taken." }
    } }
}
