//! Finds the pairs of sums that are the two components of a vector. Closures are full of them, since they do not
//! depend on the direction of the axes, and one loop for both takes half the loads.

use tangentflow_formula::Id;

use super::instructions::{Instruction, Operation, Value};

/// The most rotations in one instruction.
const ROTATIONS: usize = 2;

/// coefficient · a · b
type Product = (Id, [Value; 2]);

/// The terms of a sum that has nothing but products.
fn products(instruction: &Instruction<Value>) -> Option<Vec<Product>> {
    let Operation::Sum { constant: None, products, coefficients } = &instruction.operation else {
        return None;
    };
    let factors = instruction.operands.as_chunks().0.iter().copied();
    (*products > 0 && *products == coefficients.len())
        .then(|| coefficients.iter().copied().zip(factors).collect())
}

/// Takes the product of `a` and `b` out of the `terms`, and returns its coefficient.
fn take(terms: &mut Vec<Product>, a: Value, b: Value) -> Option<Id> {
    let index = terms.iter().position(|&(_, factors)| factors == [a, b] || factors == [b, a])?;
    Some(terms.remove(index).0)
}

/// Takes a·x + b·y out of the first sum, and a·y + b·x out of the second. A product that is there twice, as in
/// x·y + y·x, has been added up, so its second coefficient is missing.
fn take_rotation([first, second]: &mut [Vec<Product>; 2]) -> Option<([Value; 4], [Option<Id>; 4])> {
    let pairs = (0..first.len()).flat_map(|one| (0..one).map(move |other| (one, other)));
    let orders = pairs.flat_map(|(one, other)| {
        let ([a, x], [b, y]) = (first[one].1, first[other].1);
        [[a, b, x, y], [a, y, x, b]]
    });
    let attempt = |[a, b, x, y]: [Value; 4]| {
        let mut rest = [first.clone(), second.clone()];
        let coefficients =
            [(0, a, x), (0, b, y), (1, a, y), (1, b, x)].map(|(sum, a, b)| take(&mut rest[sum], a, b));
        let is_whole = coefficients[2].is_some() && (coefficients[3].is_some() || [a, y] == [x, b]);
        is_whole.then_some((rest, [a, b, x, y], coefficients))
    };
    let (rest, operands, coefficients) = orders.filter_map(attempt).next()?;
    [*first, *second] = rest;
    Some((operands, coefficients))
}

fn joined(first: &Instruction<Value>, second: &Instruction<Value>) -> Option<Instruction<Value>> {
    let mut sums = [products(first)?, products(second)?];
    let (mut operands, mut coefficients) = (Vec::new(), Vec::new());
    for (own_operands, own_coefficients) in std::iter::from_fn(|| take_rotation(&mut sums)).take(ROTATIONS) {
        operands.extend(own_operands);
        coefficients.extend(own_coefficients);
    }
    let rotations = operands.len() / 4;
    match (&sums[0][..], &sums[1][..]) {
        ([], []) => {}
        (&[(one, [a, b])], &[(other, factors)]) => {
            let [shared, x] = [[a, b], [b, a]].into_iter().find(|[shared, _]| factors.contains(shared))?;
            operands.extend([shared, x, factors[usize::from(factors[0] == shared)]]);
            coefficients.extend([Some(one), Some(other)]);
        }
        _ => return None,
    }
    let results = vec![first.results[0], second.results[0]];
    Some(Instruction { operation: Operation::Vector { rotations, coefficients }, operands, results })
}

/// Joins such pairs in a `list`, wherever one of the two can move to the other.
pub fn join_components(list: &mut Vec<Instruction<Value>>) {
    let reads = |reader: &Instruction<Value>, writer: &Instruction<Value>| {
        writer.results.iter().any(|result| reader.operands.contains(result))
    };
    let mut later = 0;
    while later < list.len() {
        let partner = |earlier: usize| {
            let both =
                joined(&list[earlier], &list[later]).or_else(|| joined(&list[later], &list[earlier]))?;
            let can_advance = !list[earlier..later].iter().any(|writer| reads(&list[later], writer));
            let can_wait = !list[earlier + 1..=later].iter().any(|reader| reads(reader, &list[earlier]));
            (can_advance || can_wait)
                .then_some((if can_wait { [later, earlier] } else { [earlier, later] }, both))
        };
        match (later.saturating_sub(16)..later).rev().find_map(partner) {
            Some(([kept, removed], both)) => {
                list[kept] = both;
                list.remove(removed);
            }
            None => later += 1,
        }
    }
}
