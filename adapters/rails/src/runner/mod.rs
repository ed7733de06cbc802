//! Runs one rail: receives payment requests, has the rail perform them, and reports the results.
//!
//! An event, a webhook and a payer's return are only hints. After each, the adapter asks the exchange what it
//! is waiting for, and the provider what has happened. So a reordered, repeated, stale or forged hint cannot
//! change what is done.

mod accounts;
mod bank_redirect;
mod page;
mod reversals;
mod setup;
mod stripe_redirect;
mod stripe_webhook;
mod watch;

use std::convert::Infallible;
use std::hash::{BuildHasher as _, RandomState};
use std::net::SocketAddr;
use std::path::Path;
use std::sync::Arc;

use axum::extract::State;
use axum::http::StatusCode;
use axum::routing::get;
use axum::{Json, Router};
use sep_client::adapter::{Details, PaymentAdapter};
use sep_client::{Client, Error};
use sep_events::event::{ChainFact, Fact, Recorded};
use sep_events::id::{ChainId, EdgeId, OperationId, Rail};
use sep_events::payment::{Operation, Outcome, PaymentRequest, ProviderStatus};
use sep_net::{Transport, serve};
use sep_sagas::Subscription;
use serde_json::Value;
use tokio::net::TcpListener;
use tokio::sync::{Mutex, MutexGuard};
use tokio_util::sync::CancellationToken;

use self::watch::Watchlist;
use crate::agent_payment::Mandates;
use crate::config::AdapterConfig;
use crate::job::{Answer, Job, Stop};
use crate::journal::Journal;
use crate::provider::Provider;
use crate::setup_error::SetupError;

/// How many payments are worked on at once. A payment always takes the same lock, so work on it never
/// overlaps.
const LANES: usize = 16;

pub struct Runner {
    adapter: Arc<Adapter>,
    listener: Option<TcpListener>,
}

struct Adapter {
    rail: Rail,
    exchange: Client,
    journal: Journal,
    mandates: Option<Mandates>,
    provider: Provider,
    lanes: [Mutex<()>; LANES],
    lane_of: RandomState,
    watchlist: Watchlist,
}

impl Runner {
    /// Sets up the adapter. `exchange` must act as the adapter's agent and hold its key. The journal is kept
    /// in `data`.
    pub async fn prepare(config: AdapterConfig, exchange: Client, data: &Path) -> Result<Self, SetupError> {
        let journal = Journal::open(data).map_err(|error| SetupError::of(data.display(), error))?;
        let capabilities = config.capabilities();
        let provider = Provider::open(config.provider, &config.folder).await?;
        let watchlist =
            Watchlist::load(&journal).await.map_err(|error| SetupError::of(data.display(), error))?;
        let mandates = match config.mandates {
            Some(settings) => Some(Mandates::new(settings, &journal).await?),
            None => None,
        };
        let listener = match config.listen {
            Some(address) => Some(
                TcpListener::bind(address)
                    .await
                    .map_err(|error| SetupError::of(format_args!("listening on {address}"), error))?,
            ),
            None => None,
        };
        let lanes = std::array::from_fn(|_| Mutex::default());
        let adapter = Adapter {
            rail: config.rail,
            exchange,
            journal,
            mandates,
            provider,
            lanes,
            lane_of: RandomState::new(),
            watchlist,
        };
        adapter.check_enrolment(capabilities).await?;
        // Any other failure is tried again once the adapter runs.
        if let Err(error @ Error::Refused { status: 400, .. }) = adapter.declare().await {
            return Err(SetupError::of(&adapter.rail, error));
        }
        Ok(Self { adapter: Arc::new(adapter), listener })
    }

    pub fn address(&self) -> Option<SocketAddr> {
        self.listener.as_ref()?.local_addr().ok()
    }

    pub fn rail(&self) -> &Rail {
        &self.adapter.rail
    }

    /// Runs the adapter. `requests` must carry the `payment.requested` events of this rail.
    pub async fn run(self, requests: impl Subscription) -> Infallible {
        let Self { adapter, listener } = self;

        let routes = Router::new()
            .merge(stripe_webhook::routes())
            .merge(stripe_redirect::routes())
            .merge(bank_redirect::routes())
            .merge(setup::routes())
            .route("/ap2/jwks.json", get(receipt_keys));
        let serving = async {
            if let Some(listener) = listener {
                let routes = routes.with_state(Arc::clone(&adapter));
                serve(listener, routes, Transport::default(), CancellationToken::new()).await;
            }
        };
        tokio::join!(
            sep_sagas::consume(requests, 1, |event| adapter.handle_event(event)),
            serving,
            adapter.keep_accounts_checked(),
            adapter.keep_watching()
        )
        .0
    }
}

async fn receipt_keys(State(adapter): State<Arc<Adapter>>) -> Result<Json<Value>, StatusCode> {
    adapter.mandates.as_ref().map(|mandates| Json(mandates.key_set())).ok_or(StatusCode::NOT_FOUND)
}

impl Adapter {
    async fn handle_event(&self, recorded: Recorded) -> Result<(), Error> {
        match &recorded.event.fact {
            Fact::Chain(chain, ChainFact::Payment(key, _)) => self.attend(chain, &key.edge_id).await,
            _ => Ok(()),
        }
    }

    /// Waits until nothing else is at work on this payment.
    async fn turn(&self, chain: &ChainId, edge: &EdgeId) -> Option<MutexGuard<'_, ()>> {
        let lane = usize::try_from(self.lane_of.hash_one((chain, edge)) % LANES as u64).unwrap_or_default();
        Some(self.lanes.get(lane)?.lock().await)
    }

    fn job<'a>(&'a self, chain_id: &'a ChainId, request: PaymentRequest) -> Job<'a> {
        Job { chain_id, request, exchange: &self.exchange, journal: &self.journal }
    }

    /// Returns the job of `operation`, if the exchange still wants it done.
    async fn wanted<'a>(
        &'a self,
        chain: &'a ChainId,
        edge: &EdgeId,
        operation: OperationId,
    ) -> Result<Option<Job<'a>>, Stop> {
        let request = self.payment(chain, edge).await?.and_then(|payment| payment.request);
        Ok(request
            .filter(|request| request.operation_id == operation && !request.abandon)
            .map(|request| self.job(chain, request)))
    }

    /// Answers whatever the exchange is waiting for on this payment, if anything.
    async fn attend(&self, chain_id: &ChainId, edge: &EdgeId) -> Result<(), Error> {
        let _turn = self.turn(chain_id, edge).await;
        let trace = sep_engine::trace::current().map(|trace| trace.to_string());
        self.exchange.attend(self, self.rail.as_str(), chain_id, edge.as_str(), trace.as_deref()).await
    }

    /// Handles a provider's notice about a payment: answers any open request, reports any reversal, and then has
    /// the exchange reconcile its records with the provider's.
    async fn reconcile(&self, chain: &ChainId, edge: &EdgeId) -> Result<(), Stop> {
        self.attend(chain, edge).await?;
        self.report_reversals(chain, edge).await?;
        match self.exchange.act_on_payment(chain.as_str(), edge.as_str(), "reconcile").await {
            Ok(_) | Err(Error::Refused { status: 404 | 409, .. }) => Ok(()),
            Err(error) => Err(error.into()),
        }
    }

    async fn ask_provider(&self, job: &mut Job<'_>) -> Result<Answer, Stop> {
        let operation = job.request.operation;
        if let Some(mandates) =
            self.mandates.as_ref().filter(|_| operation == self.provider.first_operation())
            && let Some(still_needed) = mandates.admit(job).await?
        {
            return Ok(still_needed);
        }
        if matches!(operation, Operation::Refund | Operation::Status) {
            let (payment, is_unrecorded) =
                match self.report_reversals(job.chain_id, &job.request.edge_id).await {
                    Ok(Some(found)) => found,
                    // The operation itself meets the same refusal, and knows better what it means.
                    Ok(None) | Err(Stop::Declined(..)) => return self.provider.perform(job).await,
                    Err(unknown) => return Err(unknown),
                };
            if is_unrecorded && operation == Operation::Status {
                // The exchange cannot record the chargeback, and must at least not hear that the payment stands.
                return Ok(Answer {
                    provider_status: Some(ProviderStatus::Released),
                    reason: Some("the payment has been charged back".to_owned()),
                    ..Outcome::Succeeded.into()
                });
            }
            job.request.abandon |=
                operation == Operation::Refund && (is_unrecorded || !payment.is_owed(job.request.amount));
        }
        self.provider.perform(job).await
    }
}

impl PaymentAdapter for Adapter {
    async fn perform(&self, chain_id: &ChainId, request: PaymentRequest) -> Answer {
        self.perform_in_full(chain_id, request).await.0
    }

    async fn perform_in_full(&self, chain_id: &ChainId, request: PaymentRequest) -> (Answer, Details) {
        let mut job = self.job(chain_id, request);
        let outcome = self.ask_provider(&mut job).await;
        let decline = outcome.as_ref().err().and_then(Stop::decline);
        let mut answer = outcome.unwrap_or_else(Answer::from);
        if let Some(mandates) = &self.mandates
            && let Err(stop) = mandates.add_receipt(&job, &mut answer).await
        {
            return (stop.into(), Details::default());
        }
        let is_blockchain = self.provider.is_blockchain();
        if is_blockchain
            && matches!(answer.outcome, Outcome::Pending | Outcome::Failed)
            && let Err(error) = self.watch_afresh(chain_id, &job.request.edge_id).await
        {
            return (Stop::from(error).into(), Details::default());
        }
        let payee_must_act = is_blockchain
            && job.request.operation == Operation::Refund
            && answer.outcome == Outcome::RequiresAction;
        (answer, Details { decline, payee_must_act })
    }
}

impl std::fmt::Debug for Runner {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Runner").field("rail", &self.adapter.rail).finish_non_exhaustive()
    }
}
