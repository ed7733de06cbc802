//! What a bank is asked to pay, in the form of its version of the API.

use sep_events::named_enum;
use sep_events::payment::PaymentRequest;
use serde_json::{Value, json};

use super::accounts::Payee;
use crate::job::Stop;

/// Faster Payments carries this many characters of a reference, and of an id.
const REFERENCE_CHARS: usize = 18;
const ID_CHARS: usize = 31;
const FREE_TEXT_CHARS: usize = 140;

named_enum! {
    pub(super) enum Version {
        Three = "3.1",
        Four = "4.0",
    }
}

/// Returns the reference that the payee's statement will show.
pub(super) fn short_reference(request: &PaymentRequest) -> String {
    let is_carried = |c: &char| c.is_ascii_alphanumeric() || "&-./ ".contains(*c);
    let carried: String =
        request.payment_reference.as_str().chars().filter(is_carried).take(REFERENCE_CHARS).collect();
    Some(carried.trim()).filter(|text| !text.is_empty()).unwrap_or("SEP").to_owned()
}

/// Says what has become of the reference, if the bank cannot carry it as it is.
pub(super) fn remark(request: &PaymentRequest) -> Option<String> {
    let short = short_reference(request);
    (short != request.payment_reference.as_str()).then(|| {
        format!(
            "a bank carries {REFERENCE_CHARS} plain characters, so the payee sees the reference as {short}"
        )
    })
}

pub(super) fn initiation(version: Version, request: &PaymentRequest, payee: &Payee) -> Result<Value, Stop> {
    if request.amount.currency.to_string() != "GBP" {
        return Err(Stop::declined("a domestic payment is in GBP").by_rail().for_good());
    }
    let id = |uuid: String| uuid.chars().filter(|c| *c != '-').take(ID_CHARS).collect::<String>();
    let reference = short_reference(request);
    let whole: String = request.payment_reference.as_str().chars().take(FREE_TEXT_CHARS).collect();
    let remittance = match version {
        Version::Three => json!({"Reference": reference, "Unstructured": whole}),
        Version::Four => {
            json!({"Structured": [{"CreditorReferenceInformation": {"Reference": reference}}], "Unstructured": [whole]})
        }
    };
    Ok(json!({
        "InstructionIdentification": id(request.operation_id.to_string()),
        "EndToEndIdentification": id(request.payment_id.to_string()),
        "LocalInstrument": "UK.OBIE.FPS",
        "InstructedAmount": {"Amount": request.amount.value, "Currency": request.amount.currency},
        "CreditorAccount": {"SchemeName": "UK.OBIE.SortCodeAccountNumber", "Identification": payee.identification()?, "Name": payee.name},
        "RemittanceInformation": remittance,
    }))
}

pub(super) fn risk(version: Version) -> Value {
    json!({"PaymentContextCode": if version == Version::Three { "BillPayment" } else { "TransferToThirdParty" }})
}

/// Returns version 4.0's code for a status that version 3.1 spells out.
pub(super) fn status_code(status: &str) -> &str {
    match status {
        "Rejected" => "RJCT",
        "Consumed" => "COND",
        "AcceptedSettlementInProcess" => "ACSP",
        "AcceptedSettlementCompleted" => "ACSC",
        "AcceptedWithoutPosting" => "ACWP",
        "AcceptedCreditSettlementCompleted" => "ACCC",
        other => other,
    }
}
