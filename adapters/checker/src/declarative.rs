//! JSON Schema and CEL checks. They have no access to files or the network, but they can be written to run
//! for ever, so each check runs in a process of its own.

use std::io::{self, Write as _};
use std::path::PathBuf;
use std::process::{ExitCode, Stdio};
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;

use cel::common::ast::{CallExpr, EntryExpr, Expr};
use cel::{Context, ExecutionError, IdedExpr, Program};
use sep_events::acceptance::Check;
use serde_json::{Value, json};
use tokio::process::Command;

use super::Outcome;
use super::supervise::{Limits, READY, supervise};

/// How many items an expression's loops may visit in all.
const MAX_COST: usize = 1_000_000;
const LIMITS: Limits = Limits { time: Duration::from_secs(10), memory_mb: 256 };
/// The name of the function that counts loop items. No expression can call it, as it is not an identifier.
const METER: &str = "@spend";

pub(super) async fn run(
    (program, arguments): &(PathBuf, &[&str]),
    check: &Check,
    result: &Value,
) -> io::Result<Outcome> {
    let mut command = Command::new(program);
    command
        .args(*arguments)
        .env_clear()
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .stderr(Stdio::piped())
        .kill_on_drop(true);
    supervise(command.spawn()?, json!([check, result]).to_string().as_bytes(), LIMITS).await
}

/// Evaluates one check from standard input. This is the body of the child process that the checker starts.
pub fn evaluate_from_stdin() -> io::Result<ExitCode> {
    let (check, result): (Check, Value) = serde_json::from_reader(io::stdin().lock())?;
    io::stdout().write_all(READY.as_bytes())?;
    let Err(output) = evaluate(&check, &result) else { return Ok(ExitCode::SUCCESS) };
    writeln!(io::stdout(), "{output}").map(|()| ExitCode::FAILURE)
}

fn evaluate(check: &Check, result: &Value) -> Outcome {
    match (&check.schema, &check.cel) {
        (Some(schema), _) => fits(json!(schema), result),
        (None, Some(expression)) => holds(expression.as_str(), result),
        (None, None) => Err("it is no declarative check".to_owned()),
    }
}

fn fits(schema: Value, result: &Value) -> Outcome {
    const NAME: &str = "urn:sep:check";
    let (mut compiler, mut schemas) = (boon::Compiler::new(), boon::Schemas::new());
    // The default loader would let a `$ref` read a local file.
    compiler.use_loader(Box::new(boon::SchemeUrlLoader::new()));
    let invalid = |error: boon::CompileError| format!("the schema is not valid: {error:#}");
    compiler.add_resource(NAME, schema).map_err(invalid)?;
    let index = compiler.compile(NAME, &mut schemas).map_err(invalid)?;
    schemas.validate(result, index).map_err(|error| format!("{error:#}"))
}

fn holds(source: &str, result: &Value) -> Outcome {
    let mut expression = Program::compile(source).map_err(|error| error.to_string())?.expression().clone();
    meter(&mut expression);
    let (mut context, cost) = (Context::default(), Arc::new(AtomicUsize::new(0)));
    let spent = Arc::clone(&cost);
    let spend = move |range: cel::Value| {
        let items = match &range {
            cel::Value::List(items) => items.len(),
            cel::Value::Map(entries) => entries.map.len(),
            _ => 0,
        };
        if spent.fetch_add(items, Ordering::Relaxed) + items > MAX_COST {
            Err(ExecutionError::function_error(METER, "spent"))
        } else {
            Ok(range)
        }
    };
    context.add_function(METER, spend).map_err(|error| error.to_string())?;
    context.add_variable_from_value("result", to_cel(result));
    let outcome = context.resolve(&expression);
    match outcome {
        _ if cost.load(Ordering::Relaxed) > MAX_COST => {
            Err(format!("its loops visit more than {MAX_COST} items"))
        }
        Ok(cel::Value::Bool(true)) => Ok(()),
        Ok(_) => Err(format!("it is not true that {source}")),
        Err(error) => Err(error.to_string()),
    }
}

/// Converts JSON to CEL. A whole number becomes an `int`, never a `uint`, to match CEL's integer literals.
fn to_cel(value: &Value) -> cel::Value {
    match value {
        Value::Null => cel::Value::Null,
        Value::Bool(is) => (*is).into(),
        Value::Number(number) => {
            number.as_i64().map_or_else(|| number.as_f64().unwrap_or_default().into(), Into::into)
        }
        Value::String(text) => text.as_str().into(),
        Value::Array(items) => items.iter().map(to_cel).collect::<Vec<_>>().into(),
        Value::Object(fields) => fields
            .iter()
            .map(|(name, field)| (name.clone(), to_cel(field)))
            .collect::<std::collections::HashMap<_, _>>()
            .into(),
    }
}

/// Rewrites the expression so that each loop counts its items towards `MAX_COST` before it starts.
fn meter(IdedExpr { expr, .. }: &mut IdedExpr) {
    match expr {
        Expr::Comprehension(each) => {
            for part in [
                &mut each.iter_range,
                &mut each.accu_init,
                &mut each.loop_cond,
                &mut each.loop_step,
                &mut each.result,
            ] {
                meter(part);
            }
            let range = std::mem::take(&mut each.iter_range);
            each.iter_range.expr =
                Expr::Call(CallExpr { func_name: METER.to_owned(), target: None, args: vec![range] });
        }
        Expr::Call(call) => call.target.as_deref_mut().into_iter().chain(&mut call.args).for_each(meter),
        Expr::List(list) => list.elements.iter_mut().for_each(meter),
        Expr::Select(select) => meter(&mut select.operand),
        Expr::Map(map) => {
            for entry in &mut map.entries {
                if let EntryExpr::MapEntry(entry) = &mut entry.expr {
                    meter(&mut entry.key);
                    meter(&mut entry.value);
                }
            }
        }
        _ => {}
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn outcome(check: Value, result: &Value) -> Outcome {
        evaluate(&serde_json::from_value(check).unwrap(), result)
    }

    #[test]
    fn a_check_passes_or_says_what_is_wrong() {
        let result = json!({"pages": 5, "rows": [{"score": 0.5, "name": "ab"}, {"score": 1, "name": "ac"}]});
        for check in [
            json!({"schema": {"required": ["pages"], "properties": {"pages": {"minimum": 5}}}}),
            json!({"cel": "result.pages + 1 == 6 && result.rows.all(row, row.score > 0.4 && row.name.matches('^a'))"}),
            json!({"cel": "size(result.rows.map(row, row.name)) == 2 && result.exists(key, key == 'pages')"}),
        ] {
            assert_eq!(outcome(check, &result), Ok(()));
        }
        for (check, cause) in [
            (json!({"schema": {"required": ["summary"]}}), "summary"),
            (json!({"schema": {"type": "nonsense"}}), "not valid"),
            (json!({"cel": "result.pages > 5"}), "not true"),
            (json!({"cel": "result.pages"}), "not true"),
            (json!({"cel": "result.missing == 1"}), "missing"),
            (json!({"cel": "1 +"}), "ERROR"),
        ] {
            let output = outcome(check, &result).unwrap_err();
            assert!(output.contains(cause), "{output}");
        }
    }

    #[test]
    fn a_schema_reads_no_file() {
        let file = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(&file, "{}").unwrap();
        let check = json!({"schema": {"$ref": format!("file://{}", file.path().display())}});
        assert!(outcome(check, &json!({})).unwrap_err().contains("not valid"));
    }

    #[test]
    fn an_expression_stops_at_its_cost_even_if_it_would_be_true() {
        let check = json!({"cel": "result.all.exists(a, result.all.exists(b, true) && false) || true"});
        assert!(outcome(check, &json!({"all": vec![0; 1001]})).unwrap_err().contains("1000000"));
    }
}
