//! Payments, and what their payers and adapters must tell each other outside the log: accounts,
//! mandates, and links to approve a payment.

mod accounts;
mod document;

use crate::erasable::{Address, Documents, Folder};
use sep_engine::chain::Chain;
use std::sync::Arc;

use sep_engine::log::Unreachable;
use sep_engine::writer::Failure;
use sep_engine::{PaymentAction, Request};
use sep_events::authority::Authority;
use sep_events::crypto::Digest;
use sep_events::id::{ChainId, EdgeId, ParticipantId, PaymentId, Rail};
use sep_events::json::Raw;
use sep_events::payment::{PaymentStatus, Statement};
use sep_events::refusal::Code;
use sep_projections::views::{PaymentDetails, PaymentView};
use sep_projections::{FoundPayments, Page, Paging, PaymentSearch};

pub use self::accounts::{RailView, UncheckedAccount};
pub use self::document::PrivateDocument;
use crate::exchange::Exchange;
use crate::mode::Mode;
use crate::policy::payments::{Access, Author, Caller, check_account, check_note};
use crate::public_url::PublicUrl;
use crate::storage::Secrets;

#[derive(Debug)]
pub struct Payments {
    pub(crate) exchange: Arc<Exchange>,
    pub(crate) secrets: Secrets,
    pub(crate) documents: Documents,
    pub(crate) url: PublicUrl,
}

/// Where a private document is kept.
#[derive(Debug)]
pub enum Slot {
    Account(ParticipantId, Rail),
    Note(ChainId, EdgeId, Author),
}

impl Payments {
    pub async fn list(
        &self,
        viewer: &Authority,
        status: Option<PaymentStatus>,
        paging: Paging,
    ) -> Result<Page<Raw<PaymentView>>, Failure> {
        Ok(self.exchange.read().await?.0.payments(viewer, status, paging).await?)
    }

    pub async fn search(
        &self,
        viewer: &Authority,
        search: &PaymentSearch,
        before: u64,
    ) -> Result<FoundPayments, Failure> {
        Ok(self.exchange.read().await?.0.search_payments(viewer, search, before).await?)
    }

    /// Returns a payment to its payer, its payee, its rail's adapter, an auditor or an operator. Anyone else
    /// gets `NotFound`.
    pub async fn show(
        &self,
        viewer: &Authority,
        chain: &ChainId,
        edge: &EdgeId,
    ) -> Result<PaymentDetails, Failure> {
        let (store, _) = self.exchange.read().await?;
        if let Some((details, is_visible)) = store.payment(viewer, chain, edge).await? {
            let agent = self.exchange.agent(&viewer.agent_id).await?;
            let caller = Caller { token: viewer, agent: agent.as_deref() };
            if is_visible || caller.is_adapter_of(&details.payment.protocol.rail) {
                return Ok(details);
            }
        }
        Err(Code::NotFound.because(format_args!("you have no part in a payment on {edge} of {chain}")).into())
    }

    /// Returns the latest payments that stand reversed, of those that `viewer` may see.
    pub async fn reversed(&self, viewer: &Authority) -> Result<Vec<Raw<PaymentView>>, Failure> {
        Ok(self.exchange.read().await?.0.reversed_payments(viewer).await?)
    }

    /// Attends to a payment.
    pub async fn act(
        &self,
        caller: &Arc<Authority>,
        (chain, edge): (&ChainId, &EdgeId),
        action: PaymentAction,
        statement: Option<Statement>,
        mode: Mode,
    ) -> Result<(), Failure> {
        let request = Request::Payment { chain_id: chain.clone(), edge_id: edge.clone(), action, statement };
        self.exchange.request(Arc::clone(caller), request, mode).await.map(drop)
    }

    pub async fn read_private(
        &self,
        caller: &Authority,
        slot: &Slot,
    ) -> Result<Raw<PrivateDocument>, Failure> {
        let stored = self.documents.get(&self.authorize(caller, Access::Read, slot).await?).await?;
        let stored = stored.ok_or_else(|| Code::NotFound.because("nothing has been put here"))?;
        Ok(Raw::stored(stored).map_err(|_| Unreachable::new("reading a secret", "it is not JSON"))?)
    }

    pub async fn leave_note(
        &self,
        caller: &Arc<Authority>,
        (chain, edge, author): (ChainId, EdgeId, Author),
        note: PrivateDocument,
        mode: Mode,
    ) -> Result<(), Failure> {
        let address =
            self.authorize(caller, Access::Write, &Slot::Note(chain.clone(), edge.clone(), author)).await?;
        let note = note.checked()?;
        if mode == Mode::DryRun {
            return Ok(());
        }
        self.documents.replace(&address, note.as_str().as_bytes()).await?;

        // Retry the payment, because its adapter may be waiting for this note. If it is not, the retry is
        // refused, which is harmless.
        if !author.is_adapter()
            && let Err(Failure::Unavailable(cause)) =
                self.act(caller, (&chain, &edge), PaymentAction::Retry, None, mode).await
        {
            return Err(cause.into());
        }
        Ok(())
    }

    /// Checks that the caller may access `slot`, and returns where it is kept.
    async fn authorize(&self, token: &Authority, access: Access, slot: &Slot) -> Result<Address, Failure> {
        let agent = self.exchange.agent(&token.agent_id).await?;
        let caller = Caller { token, agent: agent.as_deref() };
        match slot {
            Slot::Account(owner, rail) => {
                if caller.is_admin_of(owner)
                    && self.exchange.registry(|registry| registry.rail(rail).is_none())
                {
                    return Err(Code::NotFound
                        .because(format_args!("no adapter is enrolled for the rail {rail}"))
                        .into());
                }
                check_account(caller, access, owner, rail)?;
                Ok(account(owner, rail))
            }
            Slot::Note(chain, edge, author) => {
                let PaymentView { payment_id, payer_id, payee_id, protocol, .. } =
                    self.show(token, chain, edge).await?.payment;
                let party = if author.concerns_payee() { payee_id } else { payer_id };
                check_note(caller, access, *author, &party, &protocol.rail)?;
                Ok(note(chain, payment_id, &protocol.rail, *author, &party))
            }
        }
    }
}

pub(crate) fn account(owner: &ParticipantId, rail: &Rail) -> Address {
    Address { folder: Folder::own(owner), name: format!("account.{}", hashed(&format!("{owner}/{rail}"))) }
}

/// A revision may give the edge another party or rail, who must not see the old note, so both are in its name.
fn note(chain: &ChainId, payment: PaymentId, rail: &Rail, author: Author, party: &ParticipantId) -> Address {
    let name = format!("note.{author}.{}", hashed(&format!("{payment}/{party}/{rail}")));
    Address { folder: Folder::in_chain(party, chain), name }
}

/// Returns the address of every note that the chain's payments can have under its current terms.
pub(crate) fn notes(chain: &Chain) -> impl Iterator<Item = Address> {
    chain.payments().flat_map(move |(edge, payment)| {
        Author::ALL.iter().map(move |author| {
            let party =
                if author.concerns_payee() { &edge.terms.provider_id } else { &edge.terms.recipient_id };
            note(&chain.id, payment.settlement.payment_id, &payment.settlement.protocol.rail, *author, party)
        })
    })
}

/// Ids are hashed because they may contain dots, which a part of a secret's name may not.
fn hashed(whose: &str) -> String {
    hex::encode(Digest::of(whose).as_bytes())
}
