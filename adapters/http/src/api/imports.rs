//! Routes that load many participants and listings at once.

use axum::Json;
use axum::extract::State;
use sep_gateway::{Import, Imported, Imports};

use super::erasure::KeepingQuery;
use crate::app::Service;
use crate::extract::{Caller, Fields, HttpMode, Options};
use crate::response::ApiResult;

pub(super) async fn check(
    State(imports): Service<Imports>,
    Caller(caller): Caller,
    Options(keeping): Options<KeepingQuery>,
    Fields(import): Fields<Import>,
) -> ApiResult<Json<Imported>> {
    Ok(Json(imports.check(&caller, &import, keeping.into()).await?))
}

pub(super) async fn load(
    State(imports): Service<Imports>,
    Caller(caller): Caller,
    HttpMode(mode): HttpMode,
    Options(keeping): Options<KeepingQuery>,
    Fields(import): Fields<Import>,
) -> ApiResult<Json<Imported>> {
    Ok(Json(imports.load(&caller, &import, keeping.into(), mode).await?))
}
