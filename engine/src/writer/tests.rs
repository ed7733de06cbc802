//! The writer's answers to each way that an append can go.

use futures_util::future::join_all;
use sep_events::authority::Scope;
use sep_events::event::Break;
use sep_events::id::AgentId;
use sep_events::refusal::Code;
use tokio::task::JoinHandle;

use super::*;
use crate::testing::{
    CHAIN, Fault, Given, MemoryArchive, MemoryLog, Patch as _, admit, approver_of, authority, confirm,
    enrol_participant, exchange_key, ring, settings, successor_key, verdict,
};
use crate::{Command, Request};

struct Node {
    engine: Engine,
    archive: MemoryArchive,
    writer: JoinHandle<Result<(), Corruption>>,
}

async fn open(
    log: &MemoryLog,
    archive: &MemoryArchive,
) -> Result<(Writer<MemoryLog, MemoryArchive>, Engine), ReadError> {
    Writer::open(log.clone(), archive.clone(), settings()).await
}

async fn node(log: &MemoryLog) -> Node {
    let archive = MemoryArchive::default();
    let (writer, engine) = open(log, &archive).await.unwrap();
    Node { engine, archive, writer: tokio::spawn(writer.run()) }
}

fn enrolled() -> MemoryLog {
    MemoryLog::holding(Given::an_exchange().log())
}

fn proposal(number: u64) -> Command {
    admit("broker", 1000 + number, ring().with("/chain_id", format!("chain-{number}"))).unwrap()
}

fn by_operator(request: Request) -> Command {
    Command::request(authority(&AgentId::operator().to_string(), Scope::Operate), request)
}

fn count(log: &MemoryLog, kind: &str) -> usize {
    log.events().iter().filter(|event| event.kind == kind).count()
}

fn code(answer: Result<crate::Receipt, Failure>) -> Code {
    match answer {
        Err(Failure::Refused(refusal)) => refusal.code,
        other => panic!("not refused: {other:?}"),
    }
}

#[tokio::test(start_paused = true)]
async fn waiting_commands_share_one_append_and_see_each_other() {
    let log = enrolled();
    let engine = node(&log).await.engine;
    let commands = [proposal(1), admit("a", 1, confirm("a")).unwrap(), proposal(1)];
    let answers = join_all(commands.map(|command| engine.submit(command))).await;

    assert!(answers.iter().all(Result::is_ok));
    assert_eq!(answers[0], answers[2]);
    assert_eq!(log.appends(), [2]);
}

#[tokio::test(start_paused = true)]
async fn an_unknown_outcome_is_found_out_and_the_command_happens_once() {
    for fault in [Fault::AnswerLost, Fault::RequestLost] {
        let log = enrolled();
        let engine = node(&log).await.engine;
        log.fail([fault, Fault::Refused]);

        let receipt = engine.submit(by_operator(enrol_participant("new"))).await.unwrap();
        assert_eq!(receipt.head, log.events().last().unwrap().head);
        assert_eq!(log.appends(), [1]);
    }
}

#[tokio::test(start_paused = true)]
async fn a_few_messages_that_are_stored_only_in_part_still_happen_once_each() {
    let log = enrolled();
    let engine = node(&log).await.engine;
    log.fail([Fault::RequestLost]);
    let answers = join_all([1, 2, 3].map(|number| engine.submit(proposal(number)))).await;

    assert_eq!(log.appends(), [1, 2]);
    let proposed =
        log.events().into_iter().filter(|event| event.kind == "chain.proposed").map(|event| event.head);
    assert_eq!(
        answers.into_iter().map(|answer| answer.unwrap().head).collect::<Vec<_>>(),
        proposed.collect::<Vec<_>>()
    );
}

#[tokio::test(start_paused = true)]
async fn requests_and_decisions_of_several_events_are_never_stored_in_part() {
    let requests = ["x", "y"].map(|id| by_operator(enrol_participant(id))).to_vec();
    let held = Given::a_proposed_ring().when_unapproved("a", confirm("a")).accepted();
    let approval = verdict(&held.last()["approval_id"], "approve");
    let approval = vec![admit(&approver_of("a"), 999, approval).unwrap()];
    for (log, commands) in [(enrolled(), requests), (MemoryLog::holding(held.log()), approval)] {
        let engine = node(&log).await.engine;
        log.fail([Fault::RequestLost]);
        assert!(
            join_all(commands.into_iter().map(|command| engine.submit(command)))
                .await
                .iter()
                .all(Result::is_ok)
        );
        assert!(matches!(log.appends()[..], [events] if events > 1), "{:?}", log.appends());
    }
}

#[tokio::test(start_paused = true)]
async fn a_retry_after_a_long_silence_gets_the_answer_that_was_lost() {
    let log = enrolled();
    let engine = node(&log).await.engine;
    log.fail([Fault::AnswerLost; 1000]);
    assert_eq!(engine.submit(proposal(1)).await, Err(Unavailable::OutcomeUnknown.into()));

    log.fail([]);
    assert_eq!(engine.submit(proposal(1)).await.unwrap().head, log.events().last().unwrap().head);
    assert_eq!(count(&log, "chain.proposed"), 1);
}

#[tokio::test(start_paused = true)]
async fn nothing_decided_on_an_overlay_is_told_unless_the_batch_is_in() {
    let log = enrolled();
    let engine = node(&log).await.engine;
    log.fail([Fault::Refused]);
    let rival = admit("a", 1, confirm("b")).unwrap();
    let answers =
        join_all([proposal(1), proposal(1), rival.clone()].map(|command| engine.submit(command))).await;

    assert!(answers.iter().all(|answer| matches!(answer, Err(Failure::Unavailable(_)))), "{answers:?}");
    assert_eq!(code(engine.submit(rival).await), Code::InvalidChainId);
}

#[tokio::test(start_paused = true)]
async fn a_writer_that_was_overtaken_decides_again() {
    let log = enrolled();
    let (first, second) = (node(&log).await, node(&log).await);
    first.engine.submit(proposal(1)).await.unwrap();

    second.engine.submit(admit("broker", 1, ring()).unwrap()).await.unwrap();
    assert_eq!([count(&log, "chain.proposed"), count(&log, "chain.restated")], [1, 1]);
}

#[tokio::test(start_paused = true)]
async fn a_refusal_never_rests_on_a_stale_state() {
    let log = enrolled();
    let (first, second) = (node(&log).await, node(&log).await);
    first.engine.submit(proposal(1)).await.unwrap();

    assert!(second.engine.submit(admit("a", 1, confirm("a")).unwrap()).await.is_ok());
}

#[tokio::test(start_paused = true)]
async fn another_writers_identical_event_does_not_vouch_for_a_stale_refusal() {
    let log = enrolled();
    let (first, second) = (node(&log).await, node(&log).await);
    let receipt = first.engine.submit(proposal(2)).await.unwrap();
    first.engine.submit(proposal(1)).await.unwrap();

    let commands = [proposal(2), admit("a", 1, confirm("a")).unwrap()];
    let answers = join_all(commands.map(|command| second.engine.submit(command))).await;
    assert_eq!(answers[0], Ok(receipt));
    assert!(answers[1].is_ok(), "{answers:?}");
}

#[tokio::test(start_paused = true)]
async fn an_idle_writer_follows_another() {
    let log = enrolled();
    let (first, second) = (node(&log).await, node(&log).await);
    let receipt = first.engine.submit(proposal(1)).await.unwrap();
    second.archive.catch_up(&log);

    let mut state = second.engine.watch();
    assert!(
        tokio::time::timeout(RETRY_TIMEOUT, state.wait_for(|state| state.head() == receipt.head))
            .await
            .is_ok()
    );
}

#[tokio::test(start_paused = true)]
async fn closed_chains_leave_memory_and_still_answer_as_before() {
    let log = enrolled();
    let Node { engine, archive, .. } = node(&log).await;
    let first = engine.submit(proposal(1)).await;
    engine.submit(admit("a", 1, confirm("a").with("/decision", "decline")).unwrap()).await.unwrap();
    archive.catch_up(&log);
    engine.submit(proposal(2)).await.unwrap();
    engine.submit(proposal(3)).await.unwrap();
    assert!(engine.inspect(|state| state.chain(&CHAIN.parse().unwrap()).is_none()));

    assert_eq!(engine.submit(proposal(1)).await, first);
    assert_eq!(code(engine.submit(admit("broker", 2, ring()).unwrap()).await), Code::Duplicate);
    assert_eq!(code(engine.submit(admit("b", 3, confirm("b")).unwrap()).await), Code::InvalidStateTransition);
}

#[tokio::test(start_paused = true)]
async fn an_archive_that_has_lost_a_message_never_makes_it_new_and_holds_up_no_request() {
    let log = enrolled();
    let Node { engine, archive, .. } = node(&log).await;
    let first = engine.submit(proposal(1)).await;
    engine.submit(proposal(2)).await.unwrap();
    archive.catch_up(&log);
    archive.lose_everything();
    let (retry, request) =
        tokio::join!(engine.submit(proposal(1)), engine.submit(by_operator(enrol_participant("new"))));
    assert!(matches!((retry, request), (Err(Failure::Unavailable(_)), Ok(_))));

    archive.catch_up(&log);
    assert_eq!(engine.submit(proposal(1)).await, first);
}

#[tokio::test(start_paused = true)]
async fn a_command_that_arrives_while_an_append_is_opening_joins_it() {
    let log = enrolled();
    let engine = node(&log).await.engine;
    let late = async {
        while engine.queued() > 0 {
            tokio::task::yield_now().await;
        }
        engine.submit(proposal(1)).await
    };
    let enrol = |id| engine.submit(by_operator(enrol_participant(id)));
    tokio::try_join!(biased; enrol("x"), enrol("y"), late).unwrap();
    assert_eq!(log.appends(), [3]);
}

#[tokio::test(start_paused = true)]
async fn more_deadlines_than_fit_one_append_all_fire_before_the_next_answer() {
    let log = enrolled();
    let engine = node(&log).await.engine;
    let proposed = join_all((0..1100).map(|number| engine.submit(proposal(number)))).await;
    assert!(proposed.iter().all(Result::is_ok));

    engine.submit(by_operator(Request::MoveClock("2026-03-01T00:00:00Z".parse().unwrap()))).await.unwrap();
    engine.submit(Command::Tick).await.unwrap();
    assert_eq!(count(&log, "chain.declined"), 1100);
    assert!(log.appends().ends_with(&[1000, 100]));
}

#[tokio::test(start_paused = true)]
async fn a_full_queue_answers_at_once() {
    let (_not_running, engine) = open(&enrolled(), &MemoryArchive::default()).await.unwrap();
    let flood = join_all((0..handle::MAX_QUEUED_COMMANDS).map(|_| engine.submit(Command::Tick)));
    let one_more = async {
        tokio::time::sleep(RETRY_PAUSE).await;
        engine.submit(Command::Tick).await
    };
    tokio::select! {
        _ = flood => panic!("nothing was there to answer"),
        answer = one_more => assert_eq!(answer, Err(Unavailable::Busy.into())),
    }
}

async fn corruption_after(change: impl FnOnce(&mut Vec<bytes::Bytes>)) -> Corruption {
    let log = enrolled();
    log.tamper(change);
    match open(&log, &MemoryArchive::default()).await {
        Err(ReadError::Corrupt(corruption)) => corruption,
        other => panic!("not found corrupt: {:?}", other.err()),
    }
}

fn reworded(body: &mut bytes::Bytes, from: &str, to: &str) {
    *body = str::from_utf8(body).unwrap().replace(from, to).into();
}

#[tokio::test]
async fn a_damaged_log_does_not_open() {
    let removed = corruption_after(|log| drop(log.remove(4))).await;
    assert!(matches!(removed, Corruption::Broken(Break::Gap { expected: 5, found: 6 })), "{removed}");

    let changed = corruption_after(|log| reworded(&mut log[5], "established", "anchor")).await;
    assert!(matches!(changed, Corruption::Broken(Break::Link { sequence: 7 })), "{changed}");

    let changed_last = corruption_after(|log| reworded(log.last_mut().unwrap(), "audited", "evil")).await;
    assert!(matches!(changed_last, Corruption::Forged { .. }), "{changed_last}");

    let newer = corruption_after(|log| reworded(&mut log[4], "urn:sep:events:1", "urn:sep:events:9")).await;
    assert!(newer.to_string().contains("newer release") && !newer.to_string().contains("broken"), "{newer}");
}

#[tokio::test(start_paused = true)]
async fn a_log_that_lost_its_tail_halts_the_writer() {
    let log = enrolled();
    let node = node(&log).await;
    log.tamper(|bodies| drop(bodies.pop()));

    assert_eq!(node.engine.submit(proposal(1)).await, Err(Unavailable::Stopped.into()));
    assert!(matches!(node.writer.await.unwrap(), Err(Corruption::Shortened { .. })));
}

#[tokio::test]
async fn a_rotated_log_opens_under_its_new_key_alone() {
    let given = Given::an_exchange().and_operator(Request::HandOver(Box::new(successor_key().public_key())));
    let open_with = async |key, events| {
        let keyring = Keyring { current: Arc::new(key), previous: None };
        Writer::open(MemoryLog::holding(events), MemoryArchive::default(), Settings { keyring, ..settings() })
            .await
    };
    open_with(successor_key(), given.log()).await.unwrap();

    // The second case stops at the handover, since anyone can write a log that ends by naming our key.
    let (_, unvouched) = given.log().split_last().unwrap();
    for (key, events) in [(exchange_key(), given.log()), (successor_key(), unvouched)] {
        let error = open_with(key, events).await.unwrap_err();
        assert!(matches!(error, ReadError::Corrupt(Corruption::WrongKey { .. })), "{error}");
    }
}
