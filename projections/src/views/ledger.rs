//! The payment ledger: one line of CSV for each time that money is held, released or moved.

use sep_engine::chain::Edge;
use sep_events::event::{PaymentFact, Recorded};
use sep_events::id::ParticipantId;

/// The CSV header. It starts with a byte-order mark, because Excel would otherwise guess a code page.
pub const LEDGER_HEADER: &str = "\u{feff}sequence,time,entry,amount,currency,payer,payee,chain,edge,rail,payment_id,payment_reference,provider_reference,event_hash\r\n";

/// Returns the ledger's line for an event, or `None` if the event is no hold, capture, void or refund.
/// `payee` differs from the edge's provider if a restructure has since given the payment to another party.
pub(crate) fn ledger_line(recorded: &Recorded, edge: &Edge, payee: &ParticipantId) -> Option<Vec<u8>> {
    let (entry, report) = match recorded.event.fact.payment()? {
        PaymentFact::Authorized(report) => ("authorized", report),
        PaymentFact::Captured(report) => ("captured", report),
        PaymentFact::Voided(report) => ("voided", report),
        PaymentFact::Refunded(report) => ("refunded", report),
        _ => return None,
    };
    let (terms, settlement) = (&edge.terms, edge.terms.settlement.as_ref()?);
    let cells: [&dyn std::fmt::Display; 14] = [
        &recorded.head.sequence,
        &recorded.event.time,
        &entry,
        &report.amount.value,
        &report.amount.currency,
        &terms.recipient_id,
        payee,
        recorded.event.fact.chain_id()?,
        &terms.edge_id,
        &settlement.protocol.rail,
        &settlement.payment_id,
        &settlement.payment_reference.as_str(),
        &report.provider_reference.as_ref().map_or("", |reference| reference.as_str()),
        &recorded.head.hash,
    ];
    let mut line = csv::WriterBuilder::new()
        .terminator(csv::Terminator::CRLF)
        .buffer_capacity(512)
        .from_writer(Vec::new());
    line.write_record(cells.map(|cell| as_text(&cell.to_string()))).ok()?;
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
