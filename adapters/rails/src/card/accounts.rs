//! Whose a Stripe customer or Connect account is, whether it can be used, and Stripe's own pages for making one.

use reqwest::Url;
use sep_events::id::{OperationId, ParticipantId};
use sep_events::rail::AccountVerdict;
use serde::Deserialize;
use serde_json::Value;

use super::Card;
use super::api::{Form, Object, PLATFORM, form};
use crate::account::{Fields, side, verdict};
use crate::job::Stop;

/// A participant can register any id, so the object's metadata at Stripe must name the participant.
pub(crate) const OWNER: &str = "sep_participant";

#[derive(Deserialize)]
pub(super) struct Payer {
    pub customer: String,
    pub payment_method: String,
}

#[derive(Deserialize)]
pub(super) struct Payee {
    pub account: String,
}

#[derive(Deserialize)]
struct Customer {
    #[serde(default)]
    deleted: bool,
}

#[derive(Deserialize)]
struct Method {
    customer: Option<String>,
}

#[derive(Deserialize)]
struct Connected {
    charges_enabled: Option<bool>,
}

#[derive(Deserialize)]
struct Page {
    url: Url,
}

impl Card {
    pub(crate) async fn check_account(
        &self,
        owner: &ParticipantId,
        account: &Fields,
    ) -> Result<AccountVerdict, Stop> {
        let paying = match side::<Payer>(account, &["customer", "payment_method"]) {
            Some(Ok(payer)) => Some(self.check_card(owner, &payer).await),
            other => other.map(|unread| unread.map(drop)),
        };
        let receiving = match side::<Payee>(account, &["account"]) {
            _ if self.platform_participant.as_ref() == Some(owner) => Some(Ok(())),
            Some(Ok(Payee { account })) => Some(self.check_connected(owner, &account, true).await),
            other => other.map(|unread| unread.map(drop)),
        };
        verdict(paying, receiving, "a customer and a payment_method to pay, or an account to be paid")
    }

    pub(super) async fn check_customer(&self, owner: &ParticipantId, id: &str) -> Result<(), Stop> {
        match self.stripe.on(PLATFORM).get::<Object<Customer>>(&["customers", id]).await? {
            Ok(customer) if customer.fields.deleted => {
                Err(Stop::declined("the Stripe customer has been deleted").for_good())
            }
            Ok(customer) if customer.tag(OWNER) == Some(owner.as_str()) => Ok(()),
            _ => Err(Stop::declined(
                "there is no such Stripe customer with metadata.sep_participant set to the payer",
            )
            .for_good()),
        }
    }

    async fn check_card(&self, owner: &ParticipantId, payer: &Payer) -> Result<(), Stop> {
        self.check_customer(owner, &payer.customer).await?;
        match self.stripe.on(PLATFORM).get::<Method>(&["payment_methods", &payer.payment_method]).await? {
            Ok(method) if method.customer.as_ref() == Some(&payer.customer) => Ok(()),
            _ => Err(Stop::declined("the payment_method is not saved on that customer")),
        }
    }

    /// Checks a Connect account. Unless `needs_proof`, one that names no owner passes, since it may have been
    /// registered before accounts were checked.
    pub(super) async fn check_connected(
        &self,
        owner: &ParticipantId,
        id: &str,
        needs_proof: bool,
    ) -> Result<(), Stop> {
        let is_well_formed = id
            .strip_prefix("acct_")
            .is_some_and(|rest| rest.len() <= 64 && rest.bytes().all(|byte| byte.is_ascii_alphanumeric()));
        let found = if is_well_formed { self.connected(id).await? } else { None };
        let fault = match found {
            None => "the account is not one that is connected to this platform at Stripe",
            Some(found) if found.tag(OWNER).map_or(needs_proof, |named| named != owner.as_str()) => {
                "the Connect account does not have metadata.sep_participant set to the payee"
            }
            Some(found) if found.fields.charges_enabled == Some(false) => {
                "the Connect account cannot take charges until its onboarding at Stripe is finished"
            }
            Some(_) => return Ok(()),
        };
        Err(Stop::declined(fault).by_payee())
    }

    async fn connected(&self, id: &str) -> Result<Option<Object<Connected>>, Stop> {
        Ok(self.stripe.on(PLATFORM).get(&["accounts", id]).await?.ok())
    }

    /// Returns Stripe's page for saving a card. Stripe fills the session's id into `done`.
    pub(crate) async fn page_for_paying(
        &self,
        owner: &ParticipantId,
        account: &Fields,
        done: &Url,
        back: &str,
    ) -> Result<Url, Stop> {
        let known = account.get("customer").and_then(Value::as_str);
        let customer = match known {
            Some(id) if self.check_customer(owner, id).await.is_ok() => id.to_owned(),
            _ => self.create::<Object<Customer>>(&["customers"], &owned_by(owner)).await?.id,
        };
        let session = form([
            ("mode", &"setup"),
            ("customer", &customer),
            ("allowed_payment_method_types[0]", &"card"),
            ("success_url", &format!("{done}&session={{CHECKOUT_SESSION_ID}}")),
            ("cancel_url", &back),
        ]);
        Ok(self.create::<Page>(&["checkout", "sessions"], &[session, owned_by(owner)].concat()).await?.url)
    }

    /// Adds to `account` the card that `owner` has saved in a Checkout session.
    pub(crate) async fn take_saved_card(
        &self,
        owner: &ParticipantId,
        session: &str,
        account: &mut Fields,
    ) -> Result<(), Stop> {
        #[derive(Deserialize)]
        struct Session {
            status: Option<String>,
            setup_intent: Option<String>,
        }
        let (platform, unsaved) = (self.stripe.on(PLATFORM), || Stop::declined("no card has been saved"));
        let session = platform.get::<Object<Session>>(&["checkout", "sessions", session]).await?.ok();
        let session = session.filter(|session| {
            session.tag(OWNER) == Some(owner.as_str()) && session.fields.status.as_deref() == Some("complete")
        });
        let setup = session.and_then(|session| session.fields.setup_intent).ok_or_else(unsaved)?;
        let Payer { customer, payment_method } =
            platform.get(&["setup_intents", &setup]).await?.map_err(|_| unsaved())?;
        account.extend([
            ("customer".to_owned(), customer.into()),
            ("payment_method".to_owned(), payment_method.into()),
        ]);
        Ok(())
    }

    /// Returns Stripe's onboarding page. It first adds a new Connect account to `account`, unless that has one of
    /// `owner`'s.
    pub(crate) async fn page_for_receiving(
        &self,
        owner: &ParticipantId,
        account: &mut Fields,
        done: &Url,
        again: &Url,
    ) -> Result<Url, Stop> {
        let known = match account.get("account").and_then(Value::as_str) {
            Some(id) => self.connected(id).await?.filter(|found| found.tag(OWNER) == Some(owner.as_str())),
            None => None,
        };
        let id = match known {
            Some(known) => known.id,
            None => self.create::<Object<Connected>>(&["accounts"], &owned_by(owner)).await?.id,
        };
        let link = form([
            ("account", &id),
            ("type", &"account_onboarding"),
            ("return_url", done),
            ("refresh_url", again),
        ]);
        account.insert("account".to_owned(), id.into());
        Ok(self.create::<Page>(&["account_links"], &link).await?.url)
    }

    /// Makes an object that moves no money, so that making it twice is harmless.
    async fn create<T: serde::de::DeserializeOwned>(&self, path: &[&str], fields: &Form) -> Result<T, Stop> {
        let made = self.stripe.on(PLATFORM).post(path, &OperationId::random().to_string(), fields).await?;
        made.map_err(|refusal| Stop::declined(format_args!("Stripe refused: {}", refusal.reason())))
    }
}

fn owned_by(owner: &ParticipantId) -> Form {
    form([("metadata[sep_participant]", owner)])
}
