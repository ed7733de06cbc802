//! The operator moves the exchange to a newer version of the rules. There is no way back.

use sep_events::event::ExchangeFact;
use sep_events::refusal::{Code, Refusal};
use sep_events::version::RulesVersion;

use super::turn::invalid_transition;

/// Adopts `version`. Returns `None` if the exchange has adopted it already, so that asking twice is safe.
pub(crate) fn decide(adopted: RulesVersion, version: RulesVersion) -> Result<Option<ExchangeFact>, Refusal> {
    if !version.is_known() {
        return Err(Code::InvalidFormat.because(format_args!(
            "version: this release knows versions 1 to {}, and not {version}",
            RulesVersion::NEWEST
        )));
    }
    if version < adopted {
        return Err(invalid_transition(format_args!(
            "version: the exchange has adopted {adopted}, and cannot go back"
        )));
    }
    Ok((version > adopted).then_some(ExchangeFact::RulesAdopted { version }))
}

#[cfg(test)]
mod tests {
    use sep_events::refusal::Code;
    use sep_events::version::RulesVersion;

    use crate::Request;
    use crate::testing::{Given, Patch as _, confirm, hybrid, ring};

    fn adopt(version: &str) -> Request {
        Request::AdoptRules(version.parse().unwrap())
    }

    #[test]
    fn only_the_operator_adopts_a_known_version_once_and_for_good() {
        let given = Given::an_exchange_on_version_1();
        given.clone().when_requested_by("a", adopt("2")).then_refused(Code::InsufficientScope, "sep:operate");
        given.clone().when_operator(adopt("3")).then_refused(Code::InvalidFormat, "1 to 2");
        let given =
            given.when_operator(adopt("2")).then(&["rules.adopted"]).when_operator(adopt("2")).then(&[]);
        given.when_operator(adopt("1")).then_refused(Code::InvalidStateTransition, "cannot go back");
    }

    #[test]
    fn a_chain_keeps_its_version_even_through_a_revision() {
        let given = Given::an_exchange_on_version_1().and("broker", ring()).and_operator(adopt("2"));
        let given = given.and("broker", hybrid()).and("broker", ring().with("/chain_id", "later"));
        let later = given.state().chain(&"later".parse().unwrap()).unwrap().rules;
        assert_eq!([given.chain().rules, later], [RulesVersion::FIRST, RulesVersion::NEWEST]);

        let confirmation = confirm("a").with("/reply_to", given.chain().terms_message_id);
        given
            .and("a", confirmation.clone())
            .when("a", confirmation.with("/decision", "decline"))
            .then_refused(Code::InvalidStateTransition, "already confirmed");
    }
}
