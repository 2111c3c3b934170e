//! A schedule as the CPU runs it: every value has its line, and every symbol its table.

use tangentflow_formula::{Id, Node, Pass, Round, Schedule, Symbol};

use super::allocation::Instructions;
use crate::closure::slots::{Placement, Slot, SlotCounts};

/// The terms that one loop adds up.
pub const TERMS_PER_LOOP: usize = 3;

#[derive(Clone, Copy, Debug)]
pub enum Source {
    State(usize),
    Cotangent(usize),
    Topography,
    Line(Slot),
}

#[derive(Clone, Copy, Debug)]
pub enum Table {
    /// By its place among the routine's symbols, or the schedule's multipliers.
    Symbol(usize),
    Multiplier(usize),
}

#[derive(Clone, Copy, Debug)]
pub struct Addend {
    pub source: Source,
    pub table: Table,
    pub coefficient: Id,
    pub is_imaginary: bool,
    pub is_odd_in_y: bool,
}

#[derive(Clone, Debug)]
pub enum Action {
    ToModes(Slot),
    ToGrid(Slot),
    /// Sets the line to the sum of up to [`TERMS_PER_LOOP`] addends, or adds that to it.
    Combine {
        result: Slot,
        adds: bool,
        addends: Vec<Addend>,
    },
    /// Into the sum with this number.
    Inner([Source; 2], usize),
    /// Into the table of the derivative with this number.
    Correlate([Source; 2], usize),
}

/// An action on the modes within one of the routine's reaches.
#[derive(Clone, Debug)]
pub struct ModeStep {
    pub region: usize,
    pub action: Action,
}

/// A line that a round reads or writes.
#[derive(Clone, Copy, Debug)]
pub struct Transfer {
    pub line: Slot,
    pub region: usize,
}

pub struct RowPass {
    pub inputs: Vec<Transfer>,
    pub outputs: Vec<Transfer>,
    pub instructions: Instructions,
}

pub enum Phase {
    /// What the adjoints share, and then what each does.
    Columns([Vec<ModeStep>; 2]),
    Rows(RowPass),
    Uniform(Vec<Id>),
}

/// A symbol, and the factor that its table includes.
#[derive(Clone, PartialEq)]
pub struct ScaledSymbol {
    pub symbol: Symbol,
    pub region: usize,
    pub factor: f64,
}

pub struct Routine {
    pub first: [Vec<ModeStep>; 2],
    pub middle: Vec<Phase>,
    pub last: [Vec<ModeStep>; 2],
    /// The uniform nodes that follow the last pass.
    pub afterwards: Vec<Id>,
    pub rates: Vec<Slot>,
    pub lines: SlotCounts,
    pub reaches: Vec<usize>,
    pub symbols: Vec<ScaledSymbol>,
    /// The `Mean` and `Inner` nodes.
    pub sums: Vec<Id>,
}

struct Compiler<'a> {
    schedule: &'a Schedule,
    grid: usize,
    cutoff: usize,
    placement: Placement,
    reaches: Vec<usize>,
    symbols: Vec<ScaledSymbol>,
    sums: Vec<Id>,
}

/// The place of an `item` in a `list`, to which it is added if it is new.
pub fn place_in<T: PartialEq>(list: &mut Vec<T>, item: T) -> usize {
    list.iter().position(|known| *known == item).unwrap_or_else(|| {
        list.push(item);
        list.len() - 1
    })
}

impl Routine {
    pub fn new(schedule: &Schedule, grid: usize, cutoff: usize) -> Self {
        let placement = Placement::new(schedule);
        let mut compiler = Compiler {
            schedule,
            grid,
            cutoff,
            placement,
            reaches: Vec::new(),
            symbols: Vec::new(),
            sums: Vec::new(),
        };
        let mut phases: Vec<Phase> = schedule.passes.iter().map(|pass| compiler.phase(pass)).collect();
        let afterwards = match phases.pop_if(|phase| matches!(phase, Phase::Uniform(_))) {
            Some(Phase::Uniform(nodes)) => nodes,
            _ => Vec::new(),
        };
        let (Phase::Columns(first), Some(Phase::Columns(last))) = (phases.remove(0), phases.pop()) else {
            unreachable!("a schedule begins and ends with the modes")
        };
        let Compiler { mut placement, reaches, symbols, sums, .. } = compiler;
        let rates = schedule.rates.iter().map(|&rate| placement.settle(rate, false)).collect();
        Self {
            first,
            middle: phases,
            last,
            afterwards,
            rates,
            lines: placement.slots.counts(),
            reaches,
            symbols,
            sums,
        }
    }

    pub fn row_passes(&self) -> impl Iterator<Item = &RowPass> {
        self.middle.iter().filter_map(|phase| if let Phase::Rows(pass) = phase { Some(pass) } else { None })
    }
}

impl Compiler<'_> {
    fn region(&mut self, reach: usize) -> usize {
        place_in(&mut self.reaches, reach)
    }

    fn phase(&mut self, pass: &Pass) -> Phase {
        match pass {
            Pass::Modes(nodes) => {
                let mut steps = [Vec::new(), Vec::new()];
                for &id in nodes {
                    self.add_steps(id, &mut steps[usize::from(self.schedule.is_adjoint(id))]);
                }
                Phase::Columns(steps)
            }
            Pass::Grid(round) => Phase::Rows(self.row_pass(round)),
            Pass::Uniform(nodes) => Phase::Uniform(nodes.clone()),
        }
    }

    fn row_pass(&mut self, round: &Round) -> RowPass {
        let schedule = self.schedule;
        let mut transfer = |&id: &Id| {
            let line = self.placement.settle(id, schedule.is_adjoint(id));
            if matches!(schedule.graph[id], Node::Line(_)) {
                self.placement.read(id);
            }
            Transfer { line, region: self.region(schedule.reach(id)) }
        };
        let inputs = round.inputs.iter().map(&mut transfer).collect();
        let outputs = round.outputs.iter().map(&mut transfer).collect();
        RowPass {
            inputs,
            outputs,
            instructions: Instructions::new(schedule, round, self.grid, &mut self.sums),
        }
    }

    fn read(&mut self, id: Id) -> Source {
        match (self.placement.read(id), &self.schedule.graph[id]) {
            (Some(slot), _) => Source::Line(slot),
            (_, &Node::State(layer)) => Source::State(layer),
            (_, &Node::Cotangent(layer)) => Source::Cotangent(layer),
            _ => Source::Topography,
        }
    }

    fn addend(&mut self, source: Id, symbol: &Symbol, region: usize, coefficient: Id) -> Addend {
        // The transforms are not normalised, and unpacking two rows leaves a factor of two.
        let is_transform = matches!(self.schedule.graph[source], Node::Transform(_));
        let factor = if is_transform { 0.5 / self.grid.pow(2) as f64 } else { 1.0 };
        Addend {
            source: self.read(source),
            table: Table::Symbol(place_in(
                &mut self.symbols,
                ScaledSymbol { symbol: symbol.clone(), region, factor },
            )),
            coefficient,
            is_imaginary: symbol.is_imaginary(),
            is_odd_in_y: symbol.is_odd_in_y(),
        }
    }

    /// The result may overwrite an addend's source, if nothing reads that later.
    fn combine(&mut self, id: Id, region: usize, adds: bool, addends: Vec<Addend>) -> ModeStep {
        let result = self.placement.settle(id, self.schedule.is_adjoint(id));
        ModeStep { region, action: Action::Combine { result, adds, addends } }
    }

    fn add_steps(&mut self, id: Id, steps: &mut Vec<ModeStep>) {
        const ONE: Id = tangentflow_formula::Graph::ONE;
        let schedule = self.schedule;
        let reach = if schedule.rates.contains(&id) { self.cutoff } else { schedule.reach(id) };
        let region = self.region(reach);
        let action = match schedule.graph[id] {
            Node::Combination(ref terms) => {
                let own_reach = |symbol: &Symbol| symbol.radius().min(reach);
                if terms.first().is_none_or(|widest| own_reach(&widest.symbol) < reach) {
                    steps.push(self.combine(id, region, false, Vec::new()));
                }
                for alike in terms.chunk_by(|a, b| own_reach(&a.symbol) == own_reach(&b.symbol)) {
                    let region = self.region(own_reach(&alike[0].symbol));
                    for terms in alike.chunks(TERMS_PER_LOOP) {
                        let adds = self.placement.home(id).is_some();
                        let addends = terms
                            .iter()
                            .map(|term| self.addend(term.source, &term.symbol, region, term.coefficient))
                            .collect();
                        steps.push(self.combine(id, region, adds, addends));
                    }
                }
                return;
            }
            Node::Filtered(multiplier, source) => {
                let table = Table::Multiplier(
                    schedule.multipliers.iter().take_while(|&&known| known != multiplier).count(),
                );
                let addend = Addend {
                    source: self.read(source),
                    table,
                    coefficient: ONE,
                    is_imaginary: false,
                    is_odd_in_y: false,
                };
                return steps.push(self.combine(id, region, false, vec![addend]));
            }
            Node::Line(source) => {
                if self.placement.bequeath(source, id).is_none() {
                    let copy = self.addend(source, &Symbol::identity(), region, ONE);
                    steps.push(self.combine(id, region, false, vec![copy]));
                }
                Action::ToGrid(self.placement.settle(id, schedule.is_adjoint(id)))
            }
            Node::Inner(a, b) => Action::Inner([self.read(a), self.read(b)], place_in(&mut self.sums, id)),
            Node::Correlation(a, b) => Action::Correlate([self.read(a), self.read(b)], schedule.sink_of(id)),
            _ => Action::ToModes(self.placement.settle(id, schedule.is_adjoint(id))),
        };
        steps.push(ModeStep { region, action });
    }
}
