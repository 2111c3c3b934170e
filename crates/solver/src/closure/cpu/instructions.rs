//! A round's pointwise work as instructions, each of which runs over many vectors. Their cost is mostly
//! loads and stores, so sums take in the products that they add, and places are used again at once.

use std::collections::HashMap;

use tangentflow_formula::{Binary, Graph, Id, Lookup, Node, Round, Schedule, Unary};

use crate::closure::slots::{Slot, SlotCounts, Slots};

/// The most vectors that an instruction takes at a time. The temporaries must leave the first-level cache to the rows.
pub const RUN: usize = 32;
/// The most products and lone operands in one sum.
pub const PRODUCTS: usize = 3;
pub const SINGLES: usize = 2;

/// Where a run of vectors is: an offset into the shared rows, an adjoint's own rows, or the temporaries.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Place {
    pub area: usize,
    pub offset: usize,
}

#[derive(Clone, Debug)]
pub enum Operation {
    /// constant + Σ coefficient · a · b + Σ coefficient · a. The products' operands come first.
    Sum {
        constant: Option<Id>,
        products: usize,
        coefficients: Vec<Id>,
    },
    Unary(Unary),
    Binary(Binary),
    /// Gives each point's cell, its place in that, the value and perhaps the slope.
    LookUp(Lookup),
    /// Takes the cells, the places in them and the weights, for the derivative with this number.
    Scatter(usize),
    /// Adds to the sum with this number.
    Total(usize),
}

#[derive(Clone, Debug)]
pub struct Instruction<T = Place> {
    pub operation: Operation,
    pub operands: Vec<T>,
    pub results: Vec<T>,
}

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

/// A node's value, or beyond the graph's nodes one that only the instructions have.
type Value = usize;

struct Selector<'a> {
    schedule: &'a Schedule,
    round: &'a Round,
    /// The values that make up each lookup.
    lookups: HashMap<Lookup, [Value; 4]>,
    values: usize,
    lists: [Vec<Instruction<Value>>; 2],
}

impl Selector<'_> {
    fn fresh(&mut self) -> Value {
        self.values += 1;
        self.values - 1
    }

    fn push(&mut self, like: Id, operation: Operation, operands: Vec<Value>, results: Vec<Value>) {
        self.lists[usize::from(self.schedule.is_adjoint(like))].push(Instruction {
            operation,
            operands,
            results,
        });
    }

    /// The factors of a product that only sums read, and that therefore needs no instruction.
    fn inlined(&self, id: Id) -> Option<[Id; 2]> {
        let graph = &self.schedule.graph;
        let Node::Product(a, b) = graph[id] else { return None };
        let mut others = self
            .round
            .nodes
            .iter()
            .chain(&self.round.outputs)
            .filter(|&&user| !matches!(graph[user], Node::Sum(_)));
        (!others.any(|&user| graph[user].operands().contains(&id))).then_some([a, b])
    }

    fn sum(
        &mut self,
        id: Id,
        mut constant: Option<Id>,
        mut products: Vec<(Id, [Value; 2])>,
        mut singles: Vec<(Id, Value)>,
    ) {
        loop {
            let own_products: Vec<_> = products.drain(..products.len().min(PRODUCTS)).collect();
            let own_singles: Vec<_> = singles.drain(..singles.len().min(SINGLES)).collect();
            let is_last = products.is_empty() && singles.is_empty();
            let result = if is_last { id } else { self.fresh() };
            let coefficients =
                own_products.iter().map(|term| term.0).chain(own_singles.iter().map(|term| term.0)).collect();
            let operands = own_products
                .iter()
                .flat_map(|term| term.1)
                .chain(own_singles.iter().map(|term| term.1))
                .collect();
            self.push(
                id,
                Operation::Sum { constant: constant.take(), products: own_products.len(), coefficients },
                operands,
                vec![result],
            );
            if is_last {
                return;
            }
            singles.insert(0, (Graph::ONE, result));
        }
    }

    fn lookup(&mut self, lookup: Lookup) -> [Value; 4] {
        if let Some(&values) = self.lookups.get(&lookup) {
            return values;
        }
        let (graph, round) = (&self.schedule.graph, self.round);
        let find = |node: Node| round.nodes.iter().copied().find(|&id| graph[id] == node);
        let (value, slope) = (find(Node::Curve(lookup)), find(Node::Slope(lookup)));
        let values = [None, None, value, slope].map(|known| known.unwrap_or_else(|| self.fresh()));
        let results = values[..3 + usize::from(slope.is_some())].to_vec();
        self.push(lookup.argument, Operation::LookUp(lookup), vec![lookup.argument], results);
        self.lookups.insert(lookup, values);
        values
    }

    fn select(&mut self, id: Id, sums: &mut Vec<Id>) {
        match self.schedule.graph[id] {
            Node::Broadcast(uniform) => self.sum(id, Some(uniform), Vec::new(), Vec::new()),
            Node::Product(..) if self.inlined(id).is_some() => {}
            Node::Product(a, b) => self.sum(id, None, vec![(Graph::ONE, [a, b])], Vec::new()),
            Node::Sum(ref terms) => {
                let (mut constant, mut products, mut singles) = (None, Vec::new(), Vec::new());
                for &(coefficient, operand) in terms {
                    match self.inlined(operand) {
                        _ if operand == Graph::ONE => constant = Some(coefficient),
                        Some(factors) => products.push((coefficient, factors)),
                        None => singles.push((coefficient, operand)),
                    }
                }
                self.sum(id, constant, products, singles);
            }
            Node::Unary(function, a) => self.push(id, Operation::Unary(function), vec![a], vec![id]),
            Node::Binary(function, a, b) => self.push(id, Operation::Binary(function), vec![a, b], vec![id]),
            Node::Curve(lookup) | Node::Slope(lookup) => drop(self.lookup(lookup)),
            Node::Scatter(lookup, weight) => {
                let [cells, fractions, ..] = self.lookup(lookup);
                self.push(
                    id,
                    Operation::Scatter(self.schedule.sink_of(id)),
                    vec![cells, fractions, weight],
                    Vec::new(),
                );
            }
            Node::Mean(operand) => {
                sums.push(id);
                self.push(id, Operation::Total(sums.len() - 1), vec![operand], Vec::new());
            }
            _ => unreachable!("a round holds only pointwise nodes"),
        }
    }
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
        let mut selector = Selector {
            schedule,
            round,
            lookups: HashMap::new(),
            values: schedule.graph.size(),
            lists: Default::default(),
        };
        round.nodes.iter().for_each(|&id| selector.select(id, sums));
        let [shared, own] = selector.lists;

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
