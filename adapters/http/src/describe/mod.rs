//! Describes a route's inputs and outputs from its handler's signature, so that the reference cannot drift
//! from the code.

mod inputs;
mod outputs;

use self::inputs::Extractor;
pub(crate) use self::inputs::Inputs;
pub(crate) use self::outputs::{Output, Outputs};

/// A handler whose arguments and return type can be described. `Arguments` is axum's tuple of their types.
pub(crate) trait Endpoint<Arguments> {
    type Output: Output;

    fn inputs() -> Inputs;
}

macro_rules! endpoints {
    ($(($($argument:ident),*)),+) => {$(
        impl<Handler, Answer, Marker, $($argument: Extractor),*> Endpoint<(Marker, $($argument,)*)> for Handler
        where
            Handler: FnOnce($($argument),*) -> Answer,
            Answer: Future<Output: Output>,
        {
            type Output = Answer::Output;

            fn inputs() -> Inputs {
                let describers: &[fn(&mut Inputs)] = &[$($argument::describe),*];
                let mut inputs = Inputs::default();
                for describe in describers {
                    describe(&mut inputs);
                }
                inputs
            }
        }
    )+};
}

endpoints!((), (A), (A, B), (A, B, C), (A, B, C, D), (A, B, C, D, E));
