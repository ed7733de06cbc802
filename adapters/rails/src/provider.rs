//! The providers that a rail can settle through, behind one face.

use std::path::Path;

use sep_events::id::ParticipantId;
use sep_events::money::Money;
use sep_events::payment::{Capabilities, Operation, Outcome, PaymentStatus};
use sep_events::rail::{AccountVerdict, RailTerms};
use sep_events::text::Text;

use crate::account::{Fields, Reversal};
use crate::card::{self, Card};
use crate::http::Endpoint;
use crate::job::{Answer, Job, Stop, split_reference};
use crate::open_banking::{self, Banks};
use crate::setup_error::SetupError;
use crate::usdc::{self, Usdc};

pub(crate) enum ProviderConfig {
    Card(card::Config),
    OpenBanking(open_banking::Config),
    Usdc(usdc::Config),
}

impl ProviderConfig {
    pub(crate) fn capabilities(&self) -> Capabilities {
        let is_transfer = matches!(self, Self::OpenBanking(_));
        Capabilities { hold: !is_transfer, refund: !is_transfer, status: true }
    }

    pub(crate) fn has_pages(&self) -> bool {
        !matches!(self, Self::Card(card::Config { public_url: None, .. }) | Self::Usdc(_))
    }
}

pub(crate) enum Provider {
    Card(Box<Card>),
    OpenBanking(Box<Banks>),
    Usdc(Box<Usdc>),
}

impl Provider {
    /// Sets the provider up, and fails if it refuses the credentials. One that is out of reach is only logged.
    pub(crate) async fn open(config: ProviderConfig, folder: &Path) -> Result<Self, SetupError> {
        Ok(match config {
            ProviderConfig::Card(settings) => Self::Card(Box::new(Card::open(settings).await?)),
            ProviderConfig::Usdc(settings) => Self::Usdc(Box::new(Usdc::open(settings).await?)),
            ProviderConfig::OpenBanking(settings) => {
                Self::OpenBanking(Box::new(Banks::open(settings, folder).await?))
            }
        })
    }

    pub(crate) fn public_url(&self) -> Option<&Endpoint> {
        match self {
            Self::Card(card) => card.public_url.as_ref(),
            Self::OpenBanking(banks) => Some(&banks.public_url),
            Self::Usdc(_) => None,
        }
    }

    pub(crate) fn terms(&self) -> RailTerms {
        let currencies = match self {
            Self::Card(card) => card.currencies.clone(),
            Self::OpenBanking(_) => open_banking::currencies(),
            Self::Usdc(usdc) => usdc.currencies(),
        };
        let setup_url = self.public_url().map(|base| Text::shortened(base.at(&["setup"]).as_str()));
        RailTerms { currencies: Some(currencies), checks_accounts: true, setup_url }
    }

    /// Returns the operation that first touches the payer's money.
    pub(crate) fn first_operation(&self) -> Operation {
        if matches!(self, Self::OpenBanking(_)) { Operation::Capture } else { Operation::Authorize }
    }

    /// Returns whether the provider is a blockchain, which sends no webhooks and takes no money from a payee unasked.
    pub(crate) fn is_blockchain(&self) -> bool {
        matches!(self, Self::Usdc(_))
    }

    pub(crate) async fn perform(&self, job: &Job<'_>) -> Result<Answer, Stop> {
        match self {
            Self::Card(card) => card.perform(job).await,
            Self::OpenBanking(banks) => banks.perform(job).await,
            Self::Usdc(usdc) => usdc.perform(job).await,
        }
    }

    /// Returns whether an operation that was left pending may now have an outcome.
    pub(crate) async fn has_news(&self, job: &Job<'_>, status: PaymentStatus) -> Result<bool, Stop> {
        match self {
            // Stripe sends a webhook.
            Self::Card(_) => Ok(false),
            Self::OpenBanking(banks) => open_banking::is_decided(banks, job).await,
            // A party's note makes the exchange ask again.
            Self::Usdc(_) if status == PaymentStatus::RequiresAction => Ok(false),
            Self::Usdc(usdc) => match usdc.perform(job).await.map(|answer| answer.outcome) {
                Ok(Outcome::Pending) => Ok(false),
                Ok(Outcome::RequiresAction) => Ok(status != PaymentStatus::NeedsAttention),
                Ok(_) | Err(Stop::Declined(..)) => Ok(true),
                Err(unknown) => Err(unknown),
            },
        }
    }

    pub(crate) async fn check_account(
        &self,
        owner: &ParticipantId,
        account: &Fields,
    ) -> Result<AccountVerdict, Stop> {
        match self {
            Self::Card(card) => card.check_account(owner, account).await,
            Self::OpenBanking(banks) => banks.check_account(account),
            Self::Usdc(usdc) => usdc.check_account(account).await,
        }
    }

    /// Lists what has gone back of the capture that the adapter named `reference`.
    pub(crate) async fn reversals(&self, reference: &str, paid: Money) -> Result<Vec<Reversal>, Stop> {
        let reference = split_reference(reference)?;
        match self {
            Self::Card(card) => card.reversals(reference, paid).await,
            Self::OpenBanking(banks) => open_banking::rejection(banks, reference, paid).await,
            Self::Usdc(_) => Ok(Vec::new()),
        }
    }
}
