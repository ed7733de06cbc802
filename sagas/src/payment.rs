//! The payment saga, which drives the forward steps in [`crate::steps`]: it has a hold placed, renewed
//! and captured, and the provider's books checked.

use sep_engine::rules::{PAYMENT_TRIGGERS, has_forward_step_due};

use crate::worker::Saga;

pub const SAGA: Saga =
    Saga { consumer: "sep-payment-saga", triggers: PAYMENT_TRIGGERS, has_work: has_forward_step_due };
