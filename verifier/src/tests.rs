//! Tests of the verifier against a careless tool, a tamperer, and an operator who has the real key.

use crate::policy::tests::{cosigned, policy};
use sep_engine::testing::{Given, Patch as _, confirm, enrol_limited, exchange_key, ring, signal, start};
use sep_events::authority::Scope;
use sep_events::crypto::{Digest, SigningKey};
use sep_events::json::Object;
use serde_json::{Value, json};

use super::*;

fn lines(given: &Given) -> Vec<String> {
    given.log().iter().map(|event| String::from_utf8(event.body.to_vec()).unwrap()).collect()
}

fn verdict(lines: &[String]) -> Result<Report, VerifyError> {
    verify(lines.join("\n").as_bytes(), &Trust::default())
}

fn checkpoint(given: &Given) -> SignedCheckpoint {
    let mut tree = Tree::default();
    given.log().iter().for_each(|event| drop(tree.push(leaf(event))));
    let origin = given.state().genesis().unwrap().exchange_id.urn();
    Checkpoint { origin, size: given.log().len() as u64, root: tree.root() }.sign(&exchange_key())
}

fn events(given: &Given) -> Vec<Value> {
    given.log().iter().map(|event| serde_json::from_slice(&event.body).unwrap()).collect()
}

fn place_of(events: &[Value], kind: &str) -> usize {
    events.iter().rposition(|event| event["type"] == kind).unwrap()
}

/// Numbers, links and signs `events` afresh, as their operator could.
fn resigned(events: Vec<Value>) -> Vec<String> {
    let mut previous = Digest::ZERO;
    let resign = |(event, sequence): (Value, u64)| {
        let mut event = event
            .with("/id", sequence.to_string())
            .with("/sequence", format!("{sequence:020}"))
            .with("/prevhash", previous);
        event.as_object_mut().unwrap().remove("signature");
        let event = Object::from(event.as_object().unwrap());
        previous = Digest::of(event.to_canonical().as_str());
        event.signed(&exchange_key()).into_string()
    };
    events.into_iter().zip(1..).map(resign).collect()
}

#[track_caller]
fn assert_caught(events: Vec<Value>, index: usize, reason: &str) {
    let error = verdict(&resigned(events)).unwrap_err();
    assert!(
        error.sequence == index as u64 + 1 && error.to_string().contains(reason),
        "at {}: {error}",
        index + 1
    );
}

fn captured() -> Given {
    Given::an_executing_hybrid().and_earned().and_the_saga_ran().and_answered("pay", "succeeded")
}

#[test]
fn a_sound_log_verifies_however_it_was_saved() {
    let given = Given::an_executing_ring();
    let (lines, note) = (lines(&given), checkpoint(&given).to_string().replace('\n', "\r\n"));
    let trust = Trust {
        key: Some(exchange_key().public_key()),
        checkpoint: Some(note.parse().unwrap()),
        witnessed: None,
    };
    let windows = format!("\u{feff}{}\r\n\r\n", lines.join("\r\n"));
    let utf16 = |text: &str| text.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>();
    let spaced = lines.join("\n").replace("\",\"", "\", \"");
    for file in [windows.as_bytes(), &utf16(&windows), &utf16(&spaced), spaced.as_bytes()] {
        let report = verify(file, &trust).unwrap();
        assert_eq!((report.head.sequence, report.messages), (lines.len() as u64, 7));
    }
    assert_eq!(resigned(events(&given)), lines);
}

#[test]
fn a_changed_byte_anywhere_in_an_event_is_caught_at_that_event() {
    let mut lines = lines(&Given::founded(sep_engine::testing::founding(true)).and("broker", ring()));
    let proposal = lines.pop().unwrap();
    for index in (0..proposal.len()).step_by(11) {
        let mut bytes = proposal.clone().into_bytes();
        bytes[index] ^= 1;
        let changed = [&lines[..], &[String::from_utf8(bytes).unwrap()]].concat();
        assert_eq!(verdict(&changed).unwrap_err().sequence, changed.len() as u64, "byte {index}");
    }
}

#[test]
fn a_removed_inserted_or_reordered_event_is_caught() {
    let changes: [fn(&mut Vec<String>); 3] =
        [|log| drop(log.remove(5)), |log| log.insert(5, log[4].clone()), |log| log.swap(5, 6)];
    for change in changes {
        let mut lines = lines(&Given::an_executing_ring());
        change(&mut lines);
        let error = verdict(&lines).unwrap_err();
        assert!(matches!(error, VerifyError { sequence: 6, flaw: Flaw::Broken(_), .. }), "{error}");
    }
}

#[test]
fn a_file_with_no_beginning_or_under_another_key_is_not_sound() {
    let lines = lines(&Given::an_exchange());
    for lines in [&[][..], &lines[1..]] {
        assert!(matches!(verdict(lines).unwrap_err().flaw, Flaw::NoBeginning));
    }
    let trust = Trust { key: Some(SigningKey::generate().public_key()), checkpoint: None, witnessed: None };
    assert!(matches!(verify(lines.join("\n").as_bytes(), &trust).unwrap_err().flaw, Flaw::OtherKey(_)));
}

#[test]
fn a_checkpoint_catches_a_cut_tail_and_a_fork_but_allows_growth() {
    let before = Given::an_executing_ring();
    let (ours, theirs) = (before.clone().and("a", start("ab")), before.clone().and("b", start("bc")));
    let against = |given: &Given, checkpoint| {
        verify(
            lines(given).join("\n").as_bytes(),
            &Trust { key: None, checkpoint: Some(checkpoint), witnessed: None },
        )
    };

    assert_eq!(against(&ours, checkpoint(&before)).unwrap().checkpoint, Some(before.log().len() as u64));
    assert!(matches!(against(&before, checkpoint(&ours)).unwrap_err().flaw, Flaw::CutShort(_)));
    assert!(matches!(against(&theirs, checkpoint(&ours)).unwrap_err().flaw, Flaw::Fork));
    let forged = checkpoint(&ours).claim.sign(&SigningKey::generate());
    assert!(matches!(against(&ours, forged).unwrap_err().flaw, Flaw::CheckpointSignature));
}

#[test]
fn witnesses_catch_a_fork_and_an_unwitnessed_tail_and_bound_backdating() {
    let before = Given::an_executing_ring();
    let (ours, theirs) = (before.clone().and("a", start("ab")), before.clone().and("b", start("bc")));
    let (policy, size) = (policy("quorum a").unwrap(), before.log().len() as u64);
    let against = |given: &Given, seen: &[(&Given, i64)]| {
        let vouched = |(log, after): &(&Given, i64)| {
            policy.vouches_for(&cosigned(checkpoint(log), &[("a", log.now().unix_seconds() + after)]))
        };
        verify(
            lines(given).join("\n").as_bytes(),
            &Trust { witnessed: seen.iter().map(vouched).collect(), ..Trust::default() },
        )
    };

    let witnessed = against(&ours, &[(&ours, 9000), (&ours, 600), (&before, 5)]).unwrap().witnessed.unwrap();
    assert_eq!((witnessed.first_size, witnessed.backdating_seconds), (size, 601));
    assert_eq!(witnessed.as_of.since(ours.now()).num_seconds(), 9000);
    assert!(matches!(against(&theirs, &[(&ours, 5)]).unwrap_err().flaw, Flaw::WitnessedOther));
    assert!(matches!(against(&before, &[(&before, 5), (&ours, 6)]).unwrap_err().flaw, Flaw::CutShort(_)));
    for (seen, first_unwitnessed) in [(&[(&before, 5)][..], size + 1), (&[], 1)] {
        let error = against(&theirs, seen).unwrap_err();
        assert!(matches!(error.flaw, Flaw::Unwitnessed) && error.sequence == first_unwitnessed, "{error}");
    }
}

#[test]
fn a_checkpoint_verifies_under_the_standard_key_of_signed_notes() {
    let (checkpoint, key) =
        (checkpoint(&Given::an_exchange()), [&[1][..], exchange_key().public_key().as_bytes()].concat());
    let (name, encoded) =
        (&checkpoint.claim.origin, base64::Engine::encode(&base64::prelude::BASE64_STANDARD, &key));
    let standard = signed_note::StandardVerifier::new(&format!(
        "{name}+{:08x}+{encoded}",
        signed_note::key_id(name, &key)
    ))
    .unwrap();
    let note = signed_note::Note::from_bytes(checkpoint.to_string().as_bytes()).unwrap();
    note.verify(&signed_note::VerifierList::new(vec![Box::new(standard)])).unwrap();
}

#[test]
fn a_history_that_spans_many_batches_verifies() {
    let lines: Vec<_> = sep_engine::testing::history(20)
        .take(1500)
        .map(|body| String::from_utf8(body.into()).unwrap())
        .collect();
    assert_eq!(verdict(&lines).unwrap().head.sequence, 1500);
    let mut changed = lines;
    changed[700] = changed[700].replace("2026-02-05T14:30:00Z", "2026-02-05T14:30:01Z");
    assert!(matches!(
        verdict(&changed).unwrap_err(),
        VerifyError { sequence: 701, flaw: Flaw::ExchangeSignature, .. }
    ));
}

#[test]
fn the_operator_cannot_forge_a_confirmation() {
    let honest = events(&Given::a_proposed_ring().and("a", confirm("a").with("/decision", "decline")));
    let last = honest.len() - 1;
    let forging =
        |change: &dyn Fn(Value) -> Value| [&honest[..last], &[change(honest[last].clone())]].concat();

    assert_caught(
        forging(&|event| event.with("/data/message/decision", "confirm")),
        last,
        "not signed by agent:bot@a",
    );
    let terms = &honest[last - 1]["data"]["terms_message_id"];
    let misreported =
        |event: Value| event.with("/type", "chain.confirmed").with("/data/terms_message_id", terms);
    assert_caught(forging(&misreported), last, "it is chain.confirmed, where the rules give chain.declined");
    assert_caught(
        forging(&|event| misreported(event).with("/data/cause", "deadline")),
        last,
        "nothing caused it",
    );
}

#[test]
fn a_commitment_that_lacks_a_confirmation_is_caught() {
    let mut events = events(&Given::an_executing_ring());
    let first = events.iter().position(|event| event["type"] == "approval.requested").unwrap();
    events.drain(first..first + 3);
    let commitment = place_of(&events, "chain.committed");
    assert_caught(events, commitment, "chain.committed is signed by the exchange, but breaks the rules");
}

#[test]
fn a_changed_amount_is_caught_wherever_it_is_changed() {
    for (kind, pointer) in [
        ("chain.proposed", "/data/terms/edges/2/settlement/amount/value"),
        ("payment.requested", "/data/amount/value"),
        ("payment.captured", "/data/amount/value"),
    ] {
        let mut events = events(&captured());
        let index = place_of(&events, kind);
        *events[index].pointer_mut(pointer).unwrap() = "999.00".into();
        assert_caught(events, index, r#"amount.value is "999.00", where the rules give "299.00""#);
    }
}

#[test]
fn a_capture_that_nobody_earned_is_caught() {
    let (mut events, honest) = (events(&Given::an_executing_hybrid()), events(&captured()));
    events.push(honest[place_of(&honest, "payment.requested")].clone());
    let last = events.len() - 1;
    assert_caught(events, last, "nothing caused it");
}

#[test]
fn an_action_past_a_limit_is_caught() {
    let given = Given::a_proposed_ring().and_operator(enrol_limited(
        "agent:small@a",
        &[Scope::Confirm],
        json!({"max_chain_size": 3}),
    ));
    let mut events = events(&given.when_unapproved("agent:small@a", confirm("a")).accepted());
    let last = events.len() - 1;
    events[last - 1]["data"]["delegation_limits"]["max_chain_size"] = 2.into();
    assert_caught(events, last, "max_chain_size: the chain has 3 participants, and 2 are allowed");
}

#[test]
fn an_outage_and_an_unfinished_decision_are_reported() {
    let given =
        Given::founded(sep_engine::testing::founding(false)).and("broker", sep_engine::testing::ring());
    let report =
        verdict(&resigned(events(&given.when_real_time_is("2026-02-05T15:30:00Z").accepted()))).unwrap();
    assert_eq!((report.outages, report.outage_seconds, report.owed), (1, 3600, None));

    let mut cut = events(&Given::an_executing_ring());
    cut.truncate(place_of(&cut, "chain.committed"));
    assert_eq!(verdict(&resigned(cut)).unwrap().owed.unwrap(), "chain.committed");
}

#[test]
fn a_skipped_deadline_or_consequence_is_caught() {
    let given = Given::a_proposed_ring().at("2026-02-09T00:00:00Z").at("2026-02-10T00:00:00Z");
    let mut late = events(&given);
    let declined = place_of(&late, "chain.declined");
    late.remove(declined);
    assert_caught(late, declined, "the rules call for chain.declined first");

    let mut events = events(&Given::an_executing_ring().and("a", start("ab")));
    let executing = place_of(&events, "chain.executing");
    events.remove(executing);
    assert_caught(events, executing, "the rules call for chain.executing first");
}

#[test]
fn genuine_messages_cannot_be_played_again() {
    let paid = captured()
        .and("c", signal("pay", "satisfied"))
        .and_operator(sep_engine::testing::enrol_participant("other"));
    let mut events = events(&paid);
    events.push(events[place_of(&events, "chain.proposed")].clone());
    let last = events.len() - 1;
    assert_caught(events, last, "has been proposed before");

    let counter = confirm("a").with("/decision", "counter").with("/counter_proposal", json!({}));
    let mut events = self::events(&Given::a_proposed_ring().and("a", counter));
    events.extend(events.last().cloned());
    let last = events.len() - 1;
    assert_caught(events, last, "replayed");
}
