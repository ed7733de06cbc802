//! What the adapter of the rail `acme` says besides its results.

use std::sync::Arc;

use sep_events::authority::Scope;
use sep_events::id::Rail;
use sep_events::rail::{AccountCheck, AccountVerdict};
use serde_json::{Value, json};

use super::{Given, When, authority};
use crate::command::{Command, Request};

fn acme() -> Rail {
    "acme".parse().unwrap()
}

impl Given {
    #[track_caller]
    pub fn when_the_adapter_requests(self, request: Request) -> When {
        self.when_commanded(&Command::request(authority("adapter", Scope::Settle), request))
    }

    #[track_caller]
    pub fn when_the_rail_declares(self, terms: &Value) -> When {
        self.when_the_adapter_requests(Request::DeclareRail(
            acme(),
            serde_json::from_value(terms.clone()).unwrap(),
        ))
    }

    #[track_caller]
    pub fn when_account_is_registered(self, owner: &str) -> When {
        self.when_the_adapter_requests(Request::RegisterAccount(owner.parse().unwrap(), acme()))
    }

    /// Returns the adapter's verdict on the current revision of an account.
    pub fn account_check(&self, owner: &str, can_pay: bool, can_receive: bool) -> Request {
        let participant_id = owner.parse().unwrap();
        let revision = self.state().declared_rail(&acme()).unwrap().account(&participant_id).revision;
        let verdict = AccountVerdict { can_pay, can_receive, reason: None };
        Request::CheckAccount(Arc::new(AccountCheck { participant_id, rail: acme(), revision, verdict }))
    }

    #[track_caller]
    pub fn when_account_is(self, owner: &str, can_pay: bool, can_receive: bool) -> When {
        let check = self.account_check(owner, can_pay, can_receive);
        self.when_the_adapter_requests(check)
    }

    /// Returns a `PaymentNotice` about the payment on `edge`. Each kind has one reference.
    pub fn notice(&self, edge: &str, kind: &str, value: &str, state: &str) -> Value {
        let payment_id = self.payment(edge).settlement.payment_id;
        json!({"message_type": "PaymentNotice", "payment_id": payment_id, "kind": kind, "provider_reference": format!("{kind}-1"), "value": value, "state": state})
    }
}
