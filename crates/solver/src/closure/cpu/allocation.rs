//! Gives the values of a round's instructions their places. A place is used again at once.

use std::collections::HashMap;

use tangentflow_formula::{Graph, Id, Round, Schedule};

use super::instructions::{Instruction, Operation, Place, RUN, Value};
use super::selection::select;
use crate::closure::slots::{Slot, SlotCounts, Slots};

pub struct Instructions {
    /// What the adjoints share, and then what each does.
    pub lists: [Vec<Instruction>; 2],
    /// The row of each of the round's inputs, and of each of its outputs.
    pub inputs: Vec<Slot>,
    pub outputs: Vec<Slot>,
    pub rows: SlotCounts,
    pub temporaries: usize,
    /// The numbers of the sums that it gathers.
    pub sums: Vec<usize>,
}

#[derive(Clone, Copy)]
enum Home {
    Row(Slot),
    Temporary(Slot),
}

struct Allocator {
    grid: usize,
    rows: Slots,
    temporaries: Slots,
    homes: HashMap<Value, Home>,
}

impl Allocator {
    fn place(&self, home: Home) -> Place {
        match home {
            // A row has two vectors for each of its entries, and one spare entry.
            Home::Row(row) => {
                Place { area: usize::from(row.is_adjoint), offset: row.index * 2 * (self.grid + 1) }
            }
            Home::Temporary(temporary) => Place { area: 2, offset: temporary.index * RUN },
        }
    }

    fn release(&mut self, value: Value) {
        match self.homes.remove(&value) {
            Some(Home::Row(row)) => self.rows.release(row),
            Some(Home::Temporary(temporary)) => self.temporaries.release(temporary),
            None => {}
        }
    }

    /// Gives places to a `list`. The `kept` values outlive it, and the `outputs` must end in rows.
    fn allocate(
        &mut self,
        list: &[Instruction<Value>],
        is_adjoint: bool,
        kept: &[Value],
        outputs: &[Value],
    ) -> (Vec<Instruction>, Vec<Slot>) {
        let last_reads: HashMap<Value, usize> = list
            .iter()
            .enumerate()
            .flat_map(|(index, instruction)| instruction.operands.iter().map(move |&value| (value, index)))
            .collect();
        let mut placed = Vec::new();
        for (index, Instruction { operation, operands, results }) in list.iter().enumerate() {
            let is_dead = |value: &&Value| {
                !kept.contains(value)
                    && !outputs.contains(value)
                    && last_reads.get(value).is_none_or(|&last| last <= index)
            };
            let operand_places = operands.iter().map(|value| self.place(self.homes[value])).collect();
            // A lookup reads its operand again after it has begun to write.
            if !matches!(operation, Operation::LookUp(_)) {
                operands.iter().filter(is_dead).for_each(|&value| self.release(value));
            }
            for &result in results {
                let home = match outputs.contains(&result) && self.rows.has_free(is_adjoint) {
                    true => Home::Row(self.rows.take(is_adjoint)),
                    false => Home::Temporary(self.temporaries.take(false)),
                };
                self.homes.insert(result, home);
            }
            let result_places = results.iter().map(|value| self.place(self.homes[value])).collect();
            operands.iter().chain(results).filter(is_dead).for_each(|&value| self.release(value));
            placed.push(Instruction {
                operation: operation.clone(),
                operands: operand_places,
                results: result_places,
            });
        }
        let mut in_row = |value: &Value| match self.homes[value] {
            Home::Row(row) => row,
            temporary => {
                let row = self.rows.take(is_adjoint);
                let copy = Operation::Sum { constant: None, products: 0, coefficients: vec![Graph::ONE] };
                placed.push(Instruction {
                    operation: copy,
                    operands: vec![self.place(temporary)],
                    results: vec![self.place(Home::Row(row))],
                });
                row
            }
        };
        let rows = outputs.iter().map(&mut in_row).collect();
        (placed, rows)
    }
}

impl Instructions {
    /// Adds the round's `Mean` nodes to the `sums`.
    pub fn new(schedule: &Schedule, round: &Round, grid: usize, sums: &mut Vec<Id>) -> Self {
        let first_sum = sums.len();
        let [shared, own] = select(schedule, round, sums);

        let mut allocator =
            Allocator { grid, rows: Slots::default(), temporaries: Slots::default(), homes: HashMap::new() };
        let inputs: Vec<Slot> =
            round.inputs.iter().map(|&line| allocator.rows.take(schedule.is_adjoint(line))).collect();
        allocator.homes.extend(round.inputs.iter().zip(&inputs).map(|(&line, &row)| (line, Home::Row(row))));
        let products = |is_adjoint: bool| -> Vec<Value> {
            let transforms = round.outputs.iter().filter(|&&id| schedule.is_adjoint(id) == is_adjoint);
            transforms.flat_map(|&id| schedule.graph[id].operands()).collect()
        };
        // Each adjoint in turn reads these.
        let written: Vec<Value> = own.iter().flat_map(|instruction| instruction.results.clone()).collect();
        let is_shared = |value: &Value| {
            !(written.contains(value) || round.inputs.contains(value) && schedule.is_adjoint(*value))
        };
        let kept: Vec<Value> =
            own.iter().flat_map(|instruction| instruction.operands.clone()).filter(is_shared).collect();
        let (shared, mut outputs) = allocator.allocate(&shared, false, &kept, &products(false));
        let (own, own_outputs) = allocator.allocate(&own, true, &kept, &products(true));
        outputs.extend(own_outputs);
        Self {
            lists: [shared, own],
            inputs,
            outputs,
            rows: allocator.rows.counts(),
            temporaries: allocator.temporaries.counts().shared,
            sums: (first_sum..sums.len()).collect(),
        }
    }
}
