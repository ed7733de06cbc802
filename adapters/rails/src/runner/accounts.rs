//! Declares the rail to the exchange, and checks each account that is registered on it.

use std::convert::Infallible;
use std::time::Duration;

use futures_util::{StreamExt as _, stream};
use sep_client::Error;
use sep_events::id::ParticipantId;
use sep_events::payment::Capabilities;
use sep_events::text::Text;
use serde::Deserialize;
use serde_json::{Value, json};

use super::Adapter;
use crate::account::Fields;
use crate::job::Stop;
use crate::setup_error::SetupError;

const PAUSE: Duration = Duration::from_secs(2);
/// An exchange on version 1 of the rules takes no declaration until its operator adopts version 2.
const UNTIL_ADOPTION: Duration = Duration::from_secs(30);
const CHECKS_AT_ONCE: usize = 4;

impl Adapter {
    /// Fails if the adapter is enrolled for more than its provider can do, or without the holds that it needs.
    pub(super) async fn check_enrolment(&self, real: Capabilities) -> Result<(), SetupError> {
        // An older exchange has no list of rails.
        let rails = self.exchange.rails().await.map(|page| page.items).unwrap_or_default();
        let own = rails.iter().find(|rail| rail.get("rail").is_some_and(|name| name == self.rail.as_str()));
        match own.and_then(|rail| Capabilities::deserialize(rail.get("capabilities")?).ok()) {
            Some(enrolled) if enrolled.hold != real.hold || enrolled.refund && !real.refund => {
                let wanted = if real.hold { "hold,refund,status" } else { "status" };
                Err(SetupError::of(
                    &self.rail,
                    format_args!(
                        "its agent has the wrong capabilities; enrol one with --capabilities {wanted}"
                    ),
                ))
            }
            _ => Ok(()),
        }
    }

    pub(super) async fn declare(&self) -> Result<(), Error> {
        self.exchange.declare_rail(self.rail.as_str(), &json!(self.provider.terms())).await
    }

    pub(super) async fn keep_accounts_checked(&self) -> Infallible {
        let mut has_warned = false;
        while let Err(error) = self.declare().await {
            if !std::mem::replace(&mut has_warned, true) {
                tracing::warn!(rail = %self.rail, "accounts and amounts are not checked in advance yet: {error}");
            }
            tokio::time::sleep(if matches!(error, Error::Unavailable(_)) { PAUSE } else { UNTIL_ADOPTION })
                .await;
        }
        loop {
            let waiting = self
                .exchange
                .unchecked_accounts(self.rail.as_str())
                .await
                .map(|page| page.items)
                .unwrap_or_default();
            let owners: Vec<ParticipantId> = waiting
                .iter()
                .filter_map(|item| item.get("participant_id")?.as_str()?.parse().ok())
                .collect();
            let checks = stream::iter(owners).map(|owner| async move { self.check_account(&owner).await });
            let outcomes: Vec<_> = checks.buffer_unordered(CHECKS_AT_ONCE).collect().await;
            if let Some(Err(stop)) = outcomes.iter().find(|outcome| outcome.is_err()) {
                tracing::warn!(?stop, "an account could not be checked yet");
            } else if !outcomes.is_empty() {
                continue;
            }
            tokio::time::sleep(if outcomes.is_empty() { PAUSE / 10 } else { PAUSE }).await;
        }
    }

    pub(super) async fn account(&self, owner: &ParticipantId) -> Result<Fields, Stop> {
        Ok(match self.exchange.account(owner.as_str(), self.rail.as_str()).await? {
            Some(Value::Object(fields)) => fields,
            _ => Fields::new(),
        })
    }

    pub(super) async fn check_account(&self, owner: &ParticipantId) -> Result<(), Stop> {
        // The revision is read first, so that a verdict is never taken for one on a later account.
        let standing = self.exchange.account_check(owner.as_str(), self.rail.as_str()).await?;
        let account = self.account(owner).await?;
        let mut verdict = self.provider.check_account(owner, &account).await?;
        if verdict.can_pay && self.mandates.is_some() && !crate::agent_payment::has_mandate_key(&account) {
            verdict.can_pay = false;
            verdict.reason = Some(Text::shortened("to pay, it also needs a mandate_key: a public P-256 JWK"));
        }
        let check = json!({"revision": standing.get("revision"), "verdict": verdict});
        match self.exchange.put_account_check(owner.as_str(), self.rail.as_str(), &check).await {
            Err(Error::Refused { status: 409, .. }) => Ok(()),
            outcome => Ok(outcome?),
        }
    }
}
