//! Accounts on a rail that checks them: the adapter's verdicts, and setting one up on the provider's own pages.

use std::sync::Arc;
use std::time::Duration;

use schemars::JsonSchema;
use sep_engine::writer::Failure;
use sep_engine::{Account, Request, State};
use sep_events::authority::Authority;
use sep_events::crypto::random_bytes;
use sep_events::id::{ParticipantId, Rail};
use sep_events::payment::Capabilities;
use sep_events::rail::{AccountCheck, AccountUse, RailTerms, SetupTicket};
use sep_events::refusal::Code;
use sep_events::time::{TimeDelta, Timestamp};
use serde::Serialize;

use super::{Payments, PrivateDocument, Slot, hashed};
use crate::mode::Mode;
use crate::policy::payments::{Access, Caller};

/// How long a registration waits for the adapter's verdict, and an adapter for an account to check.
const WAIT: Duration = Duration::from_secs(10);
const TICKET_LIFETIME: TimeDelta = TimeDelta::hours(1);
const MAX_UNCHECKED: usize = 100;

#[derive(Debug, Serialize, JsonSchema)]
pub struct RailView {
    pub rail: Rail,
    capabilities: Capabilities,
    #[serde(flatten)]
    pub terms: RailTerms,
}

#[derive(Debug, Serialize, JsonSchema)]
pub struct UncheckedAccount {
    participant_id: ParticipantId,
    revision: u64,
}

fn standing(state: &State, owner: &ParticipantId, rail: &Rail) -> Option<Account> {
    Some(state.declared_rail(rail).filter(|declared| declared.terms.checks_accounts)?.account(owner))
}

fn ticket_name(owner: &ParticipantId, rail: &Rail) -> String {
    format!("setup.{}", hashed(&format!("{owner}/{rail}")))
}

impl Payments {
    /// Lists the rails that have an adapter, by name.
    pub async fn rails(&self) -> Result<Vec<RailView>, Failure> {
        self.exchange.catch_up().await?;
        let state = self.exchange.state();
        let view = |rail: &Rail| {
            let terms =
                state.declared_rail(rail).map(|declared| (*declared.terms).clone()).unwrap_or_default();
            Some(RailView {
                rail: rail.clone(),
                capabilities: state.registry().rail(rail)?.capabilities,
                terms,
            })
        };
        let mut rails: Vec<_> = state.registry().rails().filter_map(view).collect();
        rails.sort_by(|one, other| one.rail.cmp(&other.rail));
        Ok(rails)
    }

    pub async fn declare_rail(
        &self,
        adapter: Arc<Authority>,
        rail: Rail,
        terms: RailTerms,
        mode: Mode,
    ) -> Result<(), Failure> {
        self.exchange.request(adapter, Request::DeclareRail(rail, Arc::new(terms)), mode).await.map(drop)
    }

    /// Stores or removes an account. If the rail's adapter finds fault with it in time, the earlier one is put back.
    pub async fn register_account(
        &self,
        caller: &Arc<Authority>,
        (owner, rail): (&ParticipantId, &Rail),
        account: Option<PrivateDocument>,
        mode: Mode,
    ) -> Result<(), Failure> {
        let slot = Slot::Account(owner.clone(), rail.clone());
        // An adapter stores what a person has just set up with the provider, and only then.
        let is_setup = account.is_some() && self.ticket(caller, owner, rail).await.is_ok();
        let address =
            self.authorize(caller, if is_setup { Access::Read } else { Access::Write }, &slot).await?;
        let account = account.map(PrivateDocument::checked).transpose()?;
        if mode == Mode::DryRun {
            return Ok(());
        }
        let store = async |account: Option<&[u8]>| {
            match account {
                Some(bytes) => self.documents.replace(&address, bytes).await?,
                None => self.documents.remove(&address).await?,
            }
            self.exchange.catch_up().await?;
            if self.exchange.inspect(|state| standing(state, owner, rail)).is_some() {
                self.exchange
                    .request(Arc::clone(caller), Request::RegisterAccount(owner.clone(), rail.clone()), mode)
                    .await?;
            }
            Ok::<_, Failure>(())
        };
        let earlier = self.documents.get(&address).await?;
        let outcome = match store(account.as_ref().map(|text| text.as_str().as_bytes())).await {
            Ok(()) if account.is_some() && !is_setup => self.require_no_fault(owner, rail).await,
            outcome => outcome,
        };
        // The log's verdict must never be about another account than the one that is stored.
        if outcome.is_err() {
            let _ = store(earlier.as_deref()).await;
        }
        outcome
    }

    async fn require_no_fault(&self, owner: &ParticipantId, rail: &Rail) -> Result<(), Failure> {
        self.wait_until(|state| standing(state, owner, rail).is_none_or(|account| account.verdict.is_some()))
            .await;
        let fault = self.exchange.inspect(|state| standing(state, owner, rail)?.verdict?.reason);
        fault.map_or(Ok(()), |reason| {
            Err(Code::InvalidFormat
                .because(format_args!("the account is not usable: {}", reason.as_str()))
                .into())
        })
    }

    async fn wait_until(&self, holds: impl Fn(&State) -> bool + Send + Sync) {
        let watching = async {
            // Another node may be the writer, and then only a catch-up shows what it has recorded.
            while self.exchange.catch_up().await.is_err() || !self.exchange.inspect(&holds) {
                tokio::time::sleep(crate::exchange::POLL_INTERVAL).await;
            }
        };
        let _ = tokio::time::timeout(WAIT, self.exchange.closing().run_until_cancelled(watching)).await;
    }

    /// Returns the adapter's verdict on an account, to whoever may read the account.
    pub async fn account_standing(
        &self,
        caller: &Authority,
        owner: &ParticipantId,
        rail: &Rail,
    ) -> Result<Account, Failure> {
        self.authorize(caller, Access::Read, &Slot::Account(owner.clone(), rail.clone())).await?;
        self.exchange.catch_up().await?;
        Ok(self.exchange.inspect(|state| standing(state, owner, rail)).unwrap_or_default())
    }

    /// Lists the accounts that wait for the adapter's check. If there is none, it waits a while for one.
    pub async fn unchecked_accounts(
        &self,
        adapter: &Authority,
        rail: &Rail,
    ) -> Result<Vec<UncheckedAccount>, Failure> {
        self.require_adapter(adapter, rail).await?;
        let list = |state: &State| -> Vec<_> {
            let Some(declared) = state.declared_rail(rail) else { return Vec::new() };
            let item = |owner: &ParticipantId| UncheckedAccount {
                participant_id: owner.clone(),
                revision: declared.account(owner).revision,
            };
            declared.unchecked().take(MAX_UNCHECKED).map(item).collect()
        };
        if self
            .exchange
            .inspect(|state| state.declared_rail(rail).is_some_and(|declared| declared.terms.checks_accounts))
        {
            self.wait_until(|state| !list(state).is_empty()).await;
        }
        Ok(self.exchange.inspect(list))
    }

    pub async fn record_check(
        &self,
        adapter: Arc<Authority>,
        check: AccountCheck,
        mode: Mode,
    ) -> Result<(), Failure> {
        self.exchange.request(adapter, Request::CheckAccount(Arc::new(check)), mode).await.map(drop)
    }

    /// Returns the link at which an admin sets its participant's account up. The adapter sends it on to
    /// `return_url` afterwards.
    pub async fn begin_setup(
        &self,
        admin: &Authority,
        (owner, rail): (&ParticipantId, &Rail),
        purpose: AccountUse,
        mode: Mode,
    ) -> Result<String, Failure> {
        self.authorize(admin, Access::Write, &Slot::Account(owner.clone(), rail.clone())).await?;
        self.exchange.catch_up().await?;
        let page = self.exchange.inspect(|state| state.declared_rail(rail)?.terms.setup_url.clone());
        let page = page.ok_or_else(|| {
            Code::InvalidStateTransition
                .because(format_args!("the rail {rail} has no page for setting an account up"))
        })?;
        let ticket = SetupTicket {
            secret: hex::encode(random_bytes::<24>()),
            purpose,
            expires_at: Timestamp::now().plus(TICKET_LIFETIME),
            return_url: self.url.join("/console/accounts"),
        };
        if mode == Mode::Live {
            self.secrets
                .replace(
                    &ticket_name(owner, rail),
                    sep_events::json::to_value(&ticket).to_string().as_bytes(),
                )
                .await?;
        }
        let query = url::form_urlencoded::Serializer::new(String::new())
            .extend_pairs([("participant", owner.as_str()), ("ticket", &ticket.secret)])
            .finish();
        Ok(format!("{}?{query}", page.as_str()))
    }

    /// Returns the open ticket for setting an account up, to the rail's adapter.
    pub async fn ticket(
        &self,
        adapter: &Authority,
        owner: &ParticipantId,
        rail: &Rail,
    ) -> Result<SetupTicket, Failure> {
        self.require_adapter(adapter, rail).await?;
        let ticket =
            self.secrets.load::<SetupTicket>(&ticket_name(owner, rail)).await?.map(|(ticket, _)| ticket);
        let open = ticket.filter(|ticket| Timestamp::now() < ticket.expires_at);
        Ok(open.ok_or_else(|| Code::NotFound.because("nobody is setting this account up"))?)
    }

    async fn require_adapter(&self, token: &Authority, rail: &Rail) -> Result<(), Failure> {
        let agent = self.exchange.agent(&token.agent_id).await?;
        if (Caller { token, agent: agent.as_deref() }).is_adapter_of(rail) {
            return Ok(());
        }
        Err(Code::InsufficientScope
            .because(format_args!("only an adapter of the rail {rail} may do this"))
            .into())
    }
}
