//! The errors of the JSON-RPC methods.

use a2a::{A2AError, JsonRpcError, error_code};
use sep_engine::writer::Failure;
use sep_events::refusal::{Code, Refusal};
use serde_json::json;

/// The error code for the exchange's own refusals. JSON-RPC leaves this range to servers, and A2A does not
/// use this code.
const REFUSED: i32 = -32050;

pub(super) enum RpcError {
    OfProtocol(A2AError),
    OfExchange(Failure),
}

impl<T: Into<Failure>> From<T> for RpcError {
    fn from(failure: T) -> Self {
        Self::OfExchange(failure.into())
    }
}

impl From<RpcError> for JsonRpcError {
    fn from(fault: RpcError) -> Self {
        let Refusal { code, reason, .. } = match fault {
            RpcError::OfProtocol(error) => return error.to_jsonrpc_error(),
            RpcError::OfExchange(Failure::Unavailable(cause)) => {
                return A2AError::internal(format!("unavailable: {cause}; send the same request again"))
                    .to_jsonrpc_error();
            }
            RpcError::OfExchange(Failure::Refused(refusal)) => refusal,
        };
        let (name, message) = (code.wire().error, format!("{}: {reason}", code.wire().error));
        match code {
            Code::NotFound | Code::InvalidChainId => {
                A2AError::new(error_code::TASK_NOT_FOUND, message).to_jsonrpc_error()
            }
            Code::InvalidFormat | Code::TooLarge => A2AError::invalid_params(message).to_jsonrpc_error(),
            // The library would label any code that it does not know an internal error.
            _ => {
                let info = json!({"@type": "type.googleapis.com/google.rpc.ErrorInfo", "reason": name.to_uppercase(), "domain": "sep"});
                Self { code: REFUSED, message, data: Some(json!([info])) }
            }
        }
    }
}
