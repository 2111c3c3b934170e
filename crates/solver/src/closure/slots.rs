//! Where the values of a schedule are kept between its passes. A place is used again once its value is dead.

use serde::Serialize;
use tangentflow_formula::{Id, Pass, Schedule, Space};

/// One of the places that all the adjoints share, or one of those that each has.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Slot {
    pub index: usize,
    pub is_adjoint: bool,
}

/// Hands out the lowest free slot of each kind.
#[derive(Default)]
pub struct Slots([Vec<bool>; 2]);

/// How many slots there are of each kind.
#[derive(Clone, Copy, Debug, Default, Serialize)]
pub struct SlotCounts {
    pub shared: usize,
    pub own: usize,
}

impl Slots {
    pub fn has_free(&self, is_adjoint: bool) -> bool {
        self.0[usize::from(is_adjoint)].contains(&false)
    }

    pub fn take(&mut self, is_adjoint: bool) -> Slot {
        let taken = &mut self.0[usize::from(is_adjoint)];
        let index = taken.iter().position(|is_taken| !is_taken).unwrap_or(taken.len());
        taken.resize(taken.len().max(index + 1), true);
        taken[index] = true;
        Slot { index, is_adjoint }
    }

    pub fn release(&mut self, slot: Slot) {
        self.0[usize::from(slot.is_adjoint)][slot.index] = false;
    }

    pub fn counts(&self) -> SlotCounts {
        SlotCounts { shared: self.0[0].len(), own: self.0[1].len() }
    }
}

impl SlotCounts {
    pub fn total(self, adjoints: usize) -> usize {
        self.shared + adjoints * self.own
    }

    /// Enough for both.
    pub fn most(self, other: Self) -> Self {
        Self { shared: self.shared.max(other.shared), own: self.own.max(other.own) }
    }

    /// A slot's place among all of them, for this `adjoint`.
    #[inline(always)]
    pub fn place(self, slot: Slot, adjoint: usize) -> usize {
        slot.index + if slot.is_adjoint { self.total(adjoint) } else { 0 }
    }
}

/// The slots of a schedule's modes and lines, while it is being walked through.
pub struct Placement {
    pub slots: Slots,
    homes: Vec<Option<Slot>>,
    /// For each node, the reads that are still to come.
    remaining: Vec<usize>,
}

impl Placement {
    pub fn new(schedule: &Schedule) -> Self {
        let graph = &schedule.graph;
        let mut remaining = vec![0; graph.size()];
        schedule.rates.iter().for_each(|&rate| remaining[rate] += 1);
        for pass in &schedule.passes {
            let read: Vec<Id> = match pass {
                Pass::Modes(nodes) => {
                    let operands = nodes.iter().flat_map(|&id| graph[id].operands());
                    operands.filter(|&id| graph.facts(id).space == Space::Modes).collect()
                }
                Pass::Grid(round) => round.inputs.clone(),
                Pass::Uniform(_) => Vec::new(),
            };
            read.into_iter().for_each(|id| remaining[id] += 1);
        }
        Self { slots: Slots::default(), homes: vec![None; graph.size()], remaining }
    }

    pub fn home(&self, id: Id) -> Option<Slot> {
        self.homes[id]
    }

    pub fn is_alive(&self, id: Id) -> bool {
        self.remaining[id] > 0
    }

    /// The node's slot, which it is given now if it has none.
    pub fn settle(&mut self, id: Id, is_adjoint: bool) -> Slot {
        *self.homes[id].get_or_insert_with(|| self.slots.take(is_adjoint))
    }

    /// Counts one read, and frees the slot after the last.
    pub fn read(&mut self, id: Id) -> Option<Slot> {
        self.remaining[id] -= 1;
        if let (Some(slot), 0) = (self.homes[id], self.remaining[id]) {
            self.slots.release(slot);
        }
        self.homes[id]
    }

    /// Passes a slot on to the `heir`, if the one read that is left is the heir's.
    pub fn bequeath(&mut self, id: Id, heir: Id) -> Option<Slot> {
        let slot = self.homes[id].filter(|_| self.remaining[id] == 1)?;
        (self.remaining[id], self.homes[heir]) = (0, Some(slot));
        Some(slot)
    }
}
