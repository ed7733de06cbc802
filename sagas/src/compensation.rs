//! The compensation saga, which drives the undo steps in [`crate::steps`]: it has holds voided and
//! captures refunded.
//!
//! Most of its work follows a halt or a cancellation. It also voids a hold that a renewal has replaced,
//! and pays a refund that an arbiter has ordered. It has a consumer of its own, so giving money back
//! never waits behind a backlog of new payments.

use sep_engine::rules::{UNDO_TRIGGERS, has_undo_due};

use crate::worker::Saga;

pub const SAGA: Saga =
    Saga { consumer: "sep-compensation-saga", triggers: UNDO_TRIGGERS, has_work: has_undo_due };
