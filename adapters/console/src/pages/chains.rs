//! The list of chains, with its search.

use maud::html;
use sep_engine::chain::{Chain, ChainStatus};
use sep_events::money::Money;
use serde::Deserialize;

use crate::frame::{Console, Tab};
use crate::page::{Page, PageError};
use crate::words::{badge, chain_link, chain_state, money, options, table};

#[derive(Deserialize)]
struct Search {
    #[serde(default)]
    q: String,
    status: Option<ChainStatus>,
    before: Option<u64>,
}

pub(crate) async fn list(console: Console) -> Result<Page, PageError> {
    let search: Search = console.query()?;
    let before = search.before.unwrap_or(u64::MAX);
    let page = console.gateway.chains.search(console.viewer(), &search.q, search.status, before).await?;
    let row = |chain: &Chain| {
        let parties: Vec<_> =
            chain.terms.participants().into_iter().map(|party| console.name(party)).collect();
        let totals = Money::totals(chain.payments().map(|(_, payment)| payment.settlement.amount));
        [
            chain_link(&chain.id),
            badge(chain_state(chain)),
            html! { bdi { (parties.join(", ")) } },
            html! { @for total in totals { div { (money(total)) } } },
            console.time(chain.proposed_at),
        ]
    };
    let content = html! {
        h1 { "Chains" }
        form.filters role="search" {
            label.grow { "Chain or participant" input type="search" name="q" value=(search.q); }
            label { "Status" select name="status" {
                option value="" { "Any" }
                (options(ChainStatus::ALL.iter().map(|status| status.as_str()), search.status.map(ChainStatus::as_str)))
            } }
            button { "Search" }
        }
        section.card.list { (table(["Chain", "Status", "Parties", "Amount", "Proposed"], page.items.iter().map(row), "No chain matches.")) }
        (console.more("before", page.next, "Older chains"))
    };
    Ok(console.page(Tab::Chains, "Chains", &content))
}
