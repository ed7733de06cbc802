//! A history that ends in a promotion.

use super::{Given, Patch as _, complete, confirm, edge, enrol_probationer, ring, signal, start};

/// Returns a history in which the probationer `p` completes five chains, and is promoted once its time is up.
pub fn a_promotion() -> Given {
    let enrolled = Given::an_exchange().and_operator(enrol_probationer("p")).and_agents_of("p");
    let traded = (0..5).fold(enrolled, |given, number| {
        let other = ["a", "b", "c", "d", "e"][number];
        let (gives, gets) = (format!("p{other}"), format!("{other}p"));
        let work =
            [("p", &gives, other), (other, &gets, "p")].into_iter().flat_map(|(provider, id, recipient)| {
                [(provider, start(id)), (provider, complete(id)), (recipient, signal(id, "satisfied"))]
            });
        [
            ("broker", ring().with("/edges", [edge(&gives), edge(&gets)])),
            ("p", confirm("p")),
            (other, confirm(other)),
        ]
        .into_iter()
        .chain(work)
        .fold(given, |given, (who, message)| {
            given.and(who, message.with("/chain_id", format!("trade-{number}")))
        })
    });
    traded.at("2026-06-01T00:00:00Z")
}
