//! The books that are exported as CSV: a line for each time that money is held, released or moved, and one for
//! each delivery that has a declared value.

use std::fmt::Display;

use sep_engine::chain::{Edge, Payment};
use sep_events::event::{ChainFact, EdgeFact, PaymentFact, Recorded};
use sep_events::id::ParticipantId;
use sep_events::money::{Amount, Money};
use sep_events::named_enum;
use sep_events::payment::{Operation, ProviderStatus, Reference, ReversalKind};

#[derive(Clone, Copy, Debug)]
pub enum Book {
    Ledger,
    Deliveries,
}

impl Book {
    /// Returns the CSV header. It starts with a byte-order mark, because Excel would otherwise guess a code page.
    pub fn header(self) -> &'static str {
        match self {
            Self::Ledger => {
                "\u{feff}sequence,time,entry,amount,currency,payer,payee,chain,edge,rail,payment_id,payment_reference,provider_reference,event_hash\r\n"
            }
            Self::Deliveries => {
                "\u{feff}sequence,time,value,currency,provider,recipient,chain,edge,description,event_hash\r\n"
            }
        }
    }
}

named_enum! {
    pub(super) enum Entry {
        Authorized = "authorized",
        Captured = "captured",
        Voided = "voided",
        Refunded = "refunded",
        /// The payee captured a hold at the provider by itself.
        Taken = "taken",
        RefundFailed = "refund_failed",
        Chargeback = "chargeback",
        RefundedAtProvider = "refunded_at_provider",
        Rejected = "rejected",
        ReversalUndone = "reversal_undone",
    }
}

impl Entry {
    /// Returns the entry's name for a person, and whether the money goes to the payee. A hold moves none.
    pub(super) fn movement(self) -> Option<(&'static str, bool)> {
        Some(match self {
            Self::Authorized | Self::Voided => return None,
            Self::Captured => ("Payment", true),
            Self::Taken => ("Payment taken at the provider", true),
            Self::RefundFailed => ("Failed refund", true),
            Self::ReversalUndone => ("Reversal undone", true),
            Self::Refunded => ("Refund", false),
            Self::RefundedAtProvider => ("Refund at the provider", false),
            Self::Chargeback => ("Chargeback", false),
            Self::Rejected => ("Payment rejected by the bank", false),
        })
    }
}

fn entry<'a>(
    fact: &'a PaymentFact,
    payment: &Payment,
    refunded_before: Amount,
) -> Option<(Entry, Money, Option<&'a Reference>)> {
    if let PaymentFact::Reversed(reversal) | PaymentFact::ReversalUndone(reversal) = fact {
        let entry = match reversal.kind {
            _ if matches!(fact, PaymentFact::ReversalUndone(_)) => Entry::ReversalUndone,
            ReversalKind::Chargeback => Entry::Chargeback,
            ReversalKind::Refund => Entry::RefundedAtProvider,
            ReversalKind::Rejection => Entry::Rejected,
        };
        return Some((entry, reversal.amount, Some(&reversal.provider_reference)));
    }
    let (entry, report) = match fact {
        PaymentFact::Authorized(report) => (Entry::Authorized, report),
        PaymentFact::Captured(report) => (Entry::Captured, report),
        PaymentFact::Voided(report) => (Entry::Voided, report),
        PaymentFact::Refunded(report) => (Entry::Refunded, report),
        PaymentFact::Declined(report)
            if report.operation == Operation::Void
                && report.provider_status == Some(ProviderStatus::Captured) =>
        {
            (Entry::Taken, report)
        }
        PaymentFact::Reconciled(report) if payment.refunded < refunded_before => {
            return Some((
                Entry::RefundFailed,
                Money { value: refunded_before.minus(payment.refunded), ..report.amount },
                None,
            ));
        }
        _ => return None,
    };
    Some((entry, report.amount, report.provider_reference.as_ref()))
}

/// Returns the money that a fact has moved, as the ledger has it: what that is called, whether it went to the payee, and
/// the amount. `payment` is as it stands afterwards.
pub fn movement(
    fact: &PaymentFact,
    payment: &Payment,
    refunded_before: Amount,
) -> Option<(&'static str, bool, Money)> {
    let (entry, amount, _) = entry(fact, payment, refunded_before)?;
    entry.movement().map(|(name, is_to_payee)| (name, is_to_payee, amount))
}

/// Returns the ledger's line for an event, or `None` if it held, released or moved no money. `payee` differs
/// from the edge's provider if a restructure has since given the payment to another party.
pub(crate) fn ledger_line(
    recorded: &Recorded,
    edge: &Edge,
    payee: &ParticipantId,
    refunded_before: Amount,
) -> Option<Vec<u8>> {
    let (terms, payment) = (&edge.terms, edge.payment.as_ref()?);
    let (entry, amount, provider_reference) =
        entry(recorded.event.fact.payment()?, payment, refunded_before)?;
    safe_line([
        &recorded.head.sequence,
        &recorded.event.time,
        &entry,
        &amount.value,
        &amount.currency,
        &terms.recipient_id,
        payee,
        recorded.event.fact.chain_id()?,
        &terms.edge_id,
        &payment.settlement.protocol.rail,
        &payment.settlement.payment_id,
        &payment.settlement.payment_reference.as_str(),
        &provider_reference.map_or("", |reference| reference.as_str()),
        &recorded.head.hash,
    ])
}

/// Returns the line for an event that has made a delivery stand, if its edge declares a value.
pub(crate) fn delivery_line(recorded: &Recorded, fact: &ChainFact, edge: &Edge) -> Option<Vec<u8>> {
    let is_judgment =
        matches!(fact, ChainFact::Edge(_, EdgeFact::Satisfied { .. } | EdgeFact::DisputeClosed { .. }));
    let (terms, value) = (&edge.terms, edge.terms.value.filter(|_| is_judgment && edge.is_satisfied())?);
    safe_line([
        &recorded.head.sequence,
        &recorded.event.time,
        &value.value,
        &value.currency,
        &terms.provider_id,
        &terms.recipient_id,
        recorded.event.fact.chain_id()?,
        &terms.edge_id,
        &terms.what(),
        &recorded.head.hash,
    ])
}

fn safe_line<const N: usize>(cells: [&dyn Display; N]) -> Option<Vec<u8>> {
    csv_line(cells.map(|cell| as_text(&cell.to_string())))
}

pub(super) fn csv_line(cells: impl IntoIterator<Item: AsRef<[u8]>>) -> Option<Vec<u8>> {
    let mut line = csv::WriterBuilder::new()
        .terminator(csv::Terminator::CRLF)
        .buffer_capacity(512)
        .from_writer(Vec::new());
    line.write_record(cells).ok()?;
    line.into_inner().ok()
}

/// Escapes a cell against formula injection. A spreadsheet runs any cell that starts like a formula, and may
/// start a new cell at a semicolon, a tab or a line break, even inside quotes.
fn as_text(cell: &str) -> String {
    let (mut text, mut may_start_cell) = (String::with_capacity(cell.len()), true);
    for c in cell.chars() {
        if may_start_cell && "=+-@＝＋－＠".contains(c) {
            text.push('\'');
        }
        may_start_cell =
            ",;".contains(c) || c.is_control() || may_start_cell && (c.is_whitespace() || c == '"');
        text.push(if c.is_control() { ' ' } else { c });
    }
    text
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_cell_can_start_a_formula() {
        for (cell, shown) in [
            ("=1+1", "'=1+1"),
            (" @SUM(A1)", " '@SUM(A1)"),
            ("a;-2", "a;'-2"),
            ("a\r\n+1", "a  '+1"),
            ("inv-1 = é", "inv-1 = é"),
        ] {
            assert_eq!(as_text(cell), shown);
        }
    }
}
