//! Which rule decides each type of message.

use sep_events::event::ChainFact;
use sep_events::message::Body;
use sep_events::refusal::Refusal;

use super::turn::Sent;
use super::{
    abandon, acceptance, approval, cancel, compensation, confirm, deliver, dispute, payment, propose, signal,
    start, withdraw,
};

pub(super) fn decide(sent: &Sent<'_>) -> Result<Vec<ChainFact>, Refusal> {
    let state = sent.state;
    let fact = match &sent.message.body {
        Body::Proposal(proposal) => propose::decide(sent, proposal)?,
        Body::ProposalWithdrawal(_) => abandon::decide(&sent.turn()?)?,
        Body::Confirmation(confirmation) => confirm::decide(&sent.turn()?, confirmation)?,
        Body::Cancellation(_) => cancel::decide(&sent.turn()?)?,
        Body::Withdrawal(_) => withdraw::decide(&sent.turn()?)?,
        Body::Start(start) => start::decide(&sent.turn()?, start)?,
        Body::Completion(completion) => deliver::decide(&sent.turn()?, completion)?,
        Body::Signal(signal) => signal::decide(&sent.turn()?, signal)?,
        Body::Dispute(raised) => dispute::raise::decide(&sent.turn()?, raised)?,
        Body::DisputeResponse(response) => dispute::respond::decide(&sent.turn()?, response)?,
        Body::DisputeEscalation(escalation) => dispute::escalate::decide(&sent.turn()?, escalation)?,
        Body::DisputeRuling(ruling) => return dispute::ruling::decide(&sent.turn()?, ruling),
        Body::CompensationOffer(offer) => compensation::offer::decide(state, &sent.turn()?, offer)?,
        Body::CompensationResponse(response) => {
            compensation::respond::decide(state, &sent.turn()?, response)?
        }
        Body::CompensationRuling(ruling) => compensation::ruling::decide(&sent.turn()?, ruling)?,
        Body::AcceptanceVerdict(verdict) => acceptance::decide(&sent.turn()?, verdict)?,
        Body::ApprovalDecision(decision) => return approval::decide(state, &sent.turn()?, decision),
        Body::PaymentNotice(notice) => return payment::notice::decide(sent, notice),
        Body::PaymentResult(result) => return payment::result::decide(&sent.turn()?, result),
    };
    Ok(vec![fact])
}
