//! The worlds: trades of two and three parties, with one payment or two.

use sep_engine::testing::{
    CHECKER, Given, Patch as _, approver_of, checked, complete, confirm, dispute, edge, enrol_agent,
    enrol_limited, enrol_participant, paid, prepaid, purchase, replaceable, ring, signal, start,
};
use sep_events::authority::Scope;
use sep_events::version::RulesVersion;
use serde_json::{Value, json};

/// Who the broker offers as a replacement.
pub(super) const STAND_IN: &str = "e";
/// A party whose agent has limits of its own.
const LIMITED: &str = "f";

pub(super) struct World {
    pub name: &'static str,
    proposal: Value,
    /// The most mischief in one history, in the small search and in the large one.
    pub mischief: [u8; 2],
    /// Plays what happens between the commitment and the start of the search.
    opening: fn(Given) -> Given,
    /// Whether the search covers the negotiation and nothing after it. Otherwise it starts at commitment.
    pub ends_at_commitment: bool,
    /// Whether approvers may reject a request or let it expire. Otherwise they approve at once.
    pub people_take_time: bool,
    pub revisions: Vec<Value>,
}

pub(super) fn all() -> Vec<World> {
    let edges = |edges: &[Value]| ring().with("/edges", edges);
    let pay = |id: &str, name: &str| paid(id).with("/edge_id", name);
    let after = |edge: Value, others: &[&str]| edge.with("/dependencies", others);
    let on_delivery = after(pay("ab", "pay"), &[]).with("/sep:capture", "on_satisfaction");
    let resale = [
        edge("ab"),
        after(edge("bc"), &["ab"]),
        after(pay("bc", "retail"), &["bc"]),
        after(pay("ab", "pay"), &["retail"]),
    ];
    let with_fee = edges(&[edge("ab"), edge("bc"), edge("ca"), after(pay("ab", "pay"), &["ab"])]);
    let half_done =
        |given: Given| given.and_the_saga_ran().and_answered("pay", "succeeded").and_satisfied("bc");
    let sold_on = |given: Given| {
        let held =
            given.and_the_saga_ran().and_answered("retail", "succeeded").and_answered("pay", "succeeded");
        held.and_satisfied("ab").and_delivered("bc")
    };
    let quarrel = |given: Given| {
        given.and_satisfied("bc").and_satisfied("ca").and("a", start("ab")).and("b", dispute("ab"))
    };
    vec![
        World { opening: half_done, ..World::new("bystander", [0, 0], replaceable(with_fee)) },
        World::new("ring", [0, 0], edges(&[edge("ab"), edge("bc"), paid("ca")])),
        World {
            opening: half_done,
            ..World::new("half-ring", [0, 1], edges(&[edge("ab"), edge("bc"), pay("ca", "pay")]))
        },
        World { opening: sold_on, ..World::new("half-resale", [0, 1], edges(&resale)) },
        World::new("resale", [0, 0], edges(&resale)),
        World::new("both-pay", [0, 0], edges(&[paid("ab"), paid("ba")])),
        World { opening: quarrel, ..World::new("quarrel", [1, 1], ring()) },
        World::new("swap-and-pay", [0, 0], edges(&[edge("ab"), edge("ba"), pay("ab", "pay")])),
        World::new("on-delivery", [0, 1], edges(&[on_delivery, after(edge("ba"), &["pay"])])),
        World::new("prepaid", [0, 1], prepaid()),
        World::new("checked", [0, 1], checked()),
        World::new("stand-in", [0, 1], replaceable(purchase())),
        World::new("purchase", [1, 2], purchase()),
        negotiation(),
    ]
}

/// Returns a world whose broker may at any moment raise the price, delay the window or lengthen the grace.
fn negotiation() -> World {
    let offer = |price: &str| {
        let payment = paid("af").with("/edge_id", "pay").with("/settlement/amount/value", price);
        ring().with("/edges", [edge("af"), payment])
    };
    let revisions = vec![
        offer("50.00"),
        offer("500.00"),
        offer("5000.00"),
        offer("50.00").with("/timing/execution_window", json!({"start": "2026-12-01", "end": "2026-12-20"})),
        offer("50.00").with("/timing/circuit_breaker", json!({"edge_timeout_days": 30})),
    ];
    World {
        ends_at_commitment: true,
        people_take_time: true,
        revisions,
        ..World::new("negotiation", [2, 5], offer("50.00"))
    }
}

impl World {
    fn new(name: &'static str, mischief: [u8; 2], proposal: Value) -> Self {
        Self {
            name,
            proposal,
            mischief,
            opening: std::convert::identity,
            ends_at_commitment: false,
            people_take_time: false,
            revisions: Vec::new(),
        }
    }

    /// Returns the history that the search starts from.
    pub(super) fn history(&self, rules: RulesVersion) -> Given {
        let exchange =
            if rules.is_first() { Given::an_exchange_on_version_1() } else { Given::an_exchange() };
        let exchange = exchange.and_operator(enrol_agent(CHECKER, &[Scope::Verify], &[]));
        if self.ends_at_commitment {
            acquainted(exchange, rules).and("broker", self.proposal.clone())
        } else {
            (self.opening)(exchange.and_committed(self.proposal.clone()))
        }
    }
}

/// Has `a` and the limited party complete a chain together, so that only their limits can call for approval.
fn acquainted(exchange: Given, rules: RulesVersion) -> Given {
    let mut limits = json!({"max_execution_window_days": 30});
    if !rules.is_first() {
        limits = limits
            .with("/spending", json!({"GBP": {"approval_above": "100.00", "max_per_chain": "1000.00"}}));
    }
    let enrolled = exchange
        .and_operator(enrol_participant(LIMITED))
        .and_operator(enrol_limited(LIMITED, &[Scope::Confirm, Scope::Execute], limits))
        .and_operator(enrol_agent(&approver_of(LIMITED), &[Scope::Approve], &[]));
    let work =
        [("a", "af", LIMITED), (LIMITED, "fa", "a")].into_iter().flat_map(|(provider, id, recipient)| {
            [(provider, start(id)), (provider, complete(id)), (recipient, signal(id, "satisfied"))]
        });
    [
        ("broker", ring().with("/edges", [edge("af"), edge("fa")])),
        ("a", confirm("a")),
        (LIMITED, confirm(LIMITED)),
    ]
    .into_iter()
    .chain(work)
    .fold(enrolled, |given, (who, message)| given.and(who, message.with("/chain_id", "earlier")))
}
