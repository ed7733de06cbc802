//! Registering the applications that people may allow to act for them.

use sep_events::enrolment::Application;
use sep_events::event::ExchangeFact;
use sep_events::id::ApplicationId;
use sep_events::refusal::{Code, Refusal};

use crate::state::registry::Registry;

pub(super) fn register(registry: &Registry, application: &Application) -> Result<ExchangeFact, Refusal> {
    let id = &application.client_id;
    if application.scopes.is_empty() {
        return Err(Code::InvalidFormat.because("scopes: an application needs at least one"));
    }
    if registry.has_had_application(id) {
        return Err(Code::Duplicate.because(format_args!("client_id: {id} is taken")));
    }
    Ok(ExchangeFact::ApplicationRegistered(application.clone().into()))
}

/// Removes the application. Returns `None` if it is already removed, so that asking twice is safe.
pub(super) fn remove(registry: &Registry, id: &ApplicationId) -> Result<Option<ExchangeFact>, Refusal> {
    if !registry.has_had_application(id) && !registry.consents().has_any_to(id) {
        return Err(Code::NotFound.because(format_args!("no application {id} is registered")));
    }
    Ok(registry.admits_application(id).then(|| ExchangeFact::ApplicationRemoved { client_id: id.clone() }))
}

#[cfg(test)]
mod tests {
    use sep_events::refusal::Code;

    use crate::Request;
    use crate::testing::{Given, register_application};

    #[test]
    fn an_id_is_never_given_out_twice_so_old_tokens_stay_dead() {
        let remove = || Request::RemoveApplication("app".parse().unwrap());
        Given::an_exchange().when_operator(remove()).then_refused(Code::NotFound, "app");
        let given =
            Given::an_exchange().when_operator(register_application()).then(&["application.registered"]);
        let given = given.when_operator(remove()).then(&["application.removed"]);
        let given = given.when_operator(remove()).then(&[]);
        given.when_operator(register_application()).then_refused(Code::Duplicate, "client_id");
    }
}
