//! Warnings for a chain that breaks one of a listing's constraints that the exchange does not enforce.

use sep_events::enrolment::Participant;
use sep_events::listing::{Need, Offering, Whole, region};
use sep_events::terms::{EdgeTerms, Terms};
use sep_events::text::Text;
use sep_events::time::Date;
use sep_events::warning::Warning;

use crate::search::Search;
use crate::state::State;

/// Each constraint's name, and whether the chain breaks it.
type Checked = Vec<(&'static str, Option<bool>)>;

/// Returns a warning for each constraint that `edge` breaks. A warning names the constraint but not its
/// value, since some parties may not be allowed to see the listing.
pub(super) fn broken(state: &State, terms: &Terms, edge: &EdgeTerms) -> Vec<Warning> {
    let (catalogue, party) = (state.catalogue(), |id| state.registry().participant(id));
    let offering =
        edge.offering.as_ref().and(catalogue.offerings.get(&edge.offering_id)).zip(party(&edge.recipient_id));
    let need = edge.need_id.as_ref().and_then(|id| catalogue.needs.get(id)).zip(party(&edge.provider_id));
    let listings = [
        offering.map(|(offering, recipient)| {
            ("offering_id", offering.id.as_str(), of_offering(offering, recipient, terms))
        }),
        need.map(|(need, provider)| ("sep:need_id", need.id.as_str(), of_need(need, provider, terms, edge))),
    ];
    let warn = |(field, id, checked): (&str, &str, Checked)| {
        let broken = checked.into_iter().filter(|(_, is_broken)| *is_broken == Some(true));
        let warnings = broken.map(|(name, _)| {
            Warning::new("broken_constraint", format_args!("{field}: the chain breaks the {name} of {id}"))
        });
        warnings.collect::<Vec<_>>()
    };
    listings.into_iter().flatten().flat_map(warn).collect()
}

fn of_offering(offering: &Whole<Offering>, recipient: &Participant, terms: &Terms) -> Checked {
    let size = terms.participants().len();
    let length = |name| offering.field::<usize>(&format!("/constraints/chain_participation/{name}"));
    vec![
        ("max_chain_length", length("max_chain_length").map(|most| size > most)),
        ("min_chain_length", length("min_chain_length").map(|least| size < least)),
        (
            "excluded_sectors",
            overlap(offering.field("/constraints/excluded_sectors"), &recipient.sectors, Search::slug),
        ),
        ("geographic", is_outside(offering.field("/constraints/geographic"), recipient)),
    ]
}

fn of_need(need: &Whole<Need>, provider: &Participant, terms: &Terms, edge: &EdgeTerms) -> Checked {
    let (size, window) = (terms.participants().len(), terms.timing.window_of(&edge.edge_id));
    let lengths =
        ["/capability_matching/max_chain_length", "/preferences/chain_participation/max_chain_length"];
    let excluded = need.field::<Vec<String>>("/constraints/excluded_participants");
    let regions = |name| need.field(&format!("/constraints/geographic/{name}"));
    vec![
        (
            "max_chain_length",
            lengths.iter().filter_map(|pointer| need.field(pointer)).min().map(|most: usize| size > most),
        ),
        (
            "chain_acceptable",
            need.field("/capability_matching/chain_acceptable")
                .map(|is_acceptable: bool| !is_acceptable && size > 2),
        ),
        ("needed_by", need.field("/constraints/timing/needed_by").map(|last: Date| last < window.end)),
        (
            "needed_after",
            need.field("/constraints/timing/needed_after").map(|first: Date| window.start < first),
        ),
        ("excluded_participants", excluded.map(|ids| ids.iter().any(|id| id == provider.id.as_str()))),
        (
            "excluded_sectors",
            overlap(need.field("/constraints/excluded_sectors"), &provider.sectors, Search::slug),
        ),
        ("accepted_regions", is_outside(regions("accepted_regions"), provider)),
        ("excluded_regions", overlap(regions("excluded_regions"), &provider.regions, region::key)),
    ]
}

fn is_outside(accepted: Option<Vec<String>>, party: &Participant) -> Option<bool> {
    overlap(accepted.filter(|names| !region::is_everywhere(names)), &party.regions, region::key)
        .map(|is_in| !is_in)
}

/// Returns whether the two lists share a name, or `None` if either is empty and nothing can be said.
fn overlap(listed: Option<Vec<String>>, own: &[Text<100>], key: fn(&str) -> String) -> Option<bool> {
    let listed = listed.filter(|listed| !listed.is_empty() && !own.is_empty())?;
    Some(listed.iter().take(100).any(|name| own.iter().any(|own| key(name) == key(own.as_str()))))
}
