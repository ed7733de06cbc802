//! The services behind the routes. Each handler asks for the ones that it uses.

use std::ops::Deref;
use std::sync::Arc;

use axum::extract::{FromRef, State};
use sep_events::refusal::Refusal;
use sep_federation::Federation;
use sep_gateway::security::SecurityLog;
use sep_gateway::{
    Actions, Audit, Catalogue, Chains, Deliverables, Enrolment, Erasures, Exchange, Gateway, Imports, Inbox,
    Operations, Payments, Texts, Witnessing,
};
use sep_identity::{Consents, Identity, People, TokenService};
use sep_mail::Mail;
use sep_webhooks::Webhooks;

#[derive(Debug)]
pub struct Services {
    pub gateway: Arc<Gateway>,
    pub identity: Identity,
    pub webhooks: Arc<Webhooks>,
    pub federation: Option<Arc<Federation>>,
    pub mail: Option<Arc<Mail>>,
}

/// The state of the router. It is cheap to clone.
#[derive(Clone, Debug)]
pub struct App(Arc<Services>);

/// The extractor with which a handler asks for one service.
pub type Service<T> = State<Arc<T>>;

impl App {
    pub fn new(services: Services) -> Self {
        Self(Arc::new(services))
    }

    pub(crate) fn federation(&self) -> Result<&Federation, Refusal> {
        Federation::required(self.federation.as_deref())
    }
}

impl Deref for App {
    type Target = Services;

    fn deref(&self) -> &Services {
        &self.0
    }
}

macro_rules! services {
    ($($service:ty = $($field:ident).+,)+) => {$(
        impl FromRef<App> for Arc<$service> {
            fn from_ref(app: &App) -> Self {
                Arc::clone(&app.$($field).+)
            }
        }
    )+};
}

services! {
    Gateway = gateway,
    Actions = gateway.actions,
    Audit = gateway.audit,
    Catalogue = gateway.catalogue,
    Chains = gateway.chains,
    Deliverables = gateway.deliverables,
    Enrolment = gateway.enrolment,
    Erasures = gateway.erasures,
    Exchange = gateway.exchange,
    Imports = gateway.imports,
    Inbox = gateway.inbox,
    Operations = gateway.operations,
    Payments = gateway.payments,
    Texts = gateway.texts,
    Witnessing = gateway.witnessing,
    SecurityLog = gateway.security,
    Consents = identity.consents,
    People = identity.people,
    TokenService = identity.tokens,
    Webhooks = webhooks,
}
