//! The kernels of a pass over the modes. A value is an array in each thread's registers for as long as there is
//! room, and in a slot after that.

use serde_json::json;
use tangentflow_formula::{Id, Node, Term};

use super::routine::{Compiler, Draft};
use super::wgsl::{self, Body};
use super::workspace::Item;
use crate::closure::coefficients::Quadrant;
use crate::spectral::Spectrum;

/// The values that a thread keeps, beside ω and ρ, while it transforms another.
const KEPT_VALUES: usize = 2;
/// A longer kernel takes long to compile, and outgrows the instruction cache.
const MOST_TRANSFORMS: usize = 6;

/// One kernel's share of a pass.
pub struct Part {
    body: Body,
    /// The largest k_x that it works on.
    extent: usize,
}

impl Part {
    pub fn append(&mut self, next: Self) {
        self.body.append(next.body);
        self.extent = self.extent.max(next.extent);
    }
}

struct Writer<'a, 'b> {
    compiler: &'a mut Compiler<'b>,
    parts: Vec<Part>,
    part: Part,
    transforms: usize,
    /// The values in registers with the names of their arrays, the most recently used last.
    registers: Vec<(Id, String)>,
    /// Whether ω and ρ have been read.
    is_fetched: [bool; 2],
    /// The terms that have been added ahead of their combination's turn, by their source.
    added: Vec<Id>,
}

impl Compiler<'_> {
    fn empty_part(&self) -> Part {
        Part { body: Body::new(self.tiling.map(|tiling| tiling.columns.points)), extent: 0 }
    }

    /// The kernels for some `nodes`. The first may find that the kernel before has left ω in its registers, and
    /// the last may finish the stage.
    pub fn column_parts(&mut self, nodes: &[Id], has_state: bool, finishes: bool) -> Vec<Part> {
        let part = self.empty_part();
        let mut writer = Writer {
            compiler: self,
            parts: Vec::new(),
            part,
            transforms: 0,
            registers: Vec::new(),
            is_fetched: [has_state, false],
            added: Vec::new(),
        };
        nodes.iter().for_each(|&id| writer.node(id, nodes));
        if finishes {
            writer.finish();
        }
        writer.end_part();
        writer.parts
    }

    pub fn backward_columns(&mut self, label: &'static str, nodes: &[Id], finishes: bool) -> Vec<Draft> {
        let graph = &self.schedule.graph;
        let (own, shared): (Vec<Id>, Vec<Id>) = nodes.iter().partition(|&&id| graph.facts(id).is_adjoint);
        let is_independent = !finishes
            && own.iter().flat_map(|&id| graph[id].operands()).all(|operand| !shared.contains(&operand));
        let mut shared = self.column_parts(&shared, false, false);
        let mut own = self.column_parts(&own, false, finishes).into_iter();
        let beside = shared.pop_if(|_| is_independent);
        let mut kernels: Vec<Draft> =
            shared.into_iter().map(|part| self.column_kernel(label, Some(part), None)).collect();
        let first_own = own.next();
        kernels.extend(
            (beside.is_some() || first_own.is_some()).then(|| self.column_kernel(label, beside, first_own)),
        );
        kernels.extend(own.map(|part| self.column_kernel(label, None, Some(part))));
        kernels
    }

    /// The `shared` part has one layer of the dispatch, and each adjoint has one for its `own`.
    pub fn column_kernel(&self, label: &'static str, shared: Option<Part>, own: Option<Part>) -> Draft {
        let layers = usize::from(shared.is_some()) + usize::from(own.is_some()) * self.adjoints;
        let [shared, own] = [shared, own].map(|part| part.unwrap_or_else(|| self.empty_part()));
        let plan = self.tiling.map(|tiling| tiling.columns.clone());
        Draft {
            template: "columns",
            label,
            variables: json!({ "shared": shared.body.source(), "own": own.body.source() }),
            size: [shared.extent.max(own.extent) + 1, layers],
            work: self.work(plan.as_ref(), &shared.body, &own.body),
            plan,
        }
    }
}

impl Writer<'_, '_> {
    fn reach(&self, id: Id) -> usize {
        self.compiler.schedule.reach(id)
    }

    fn slot(&mut self, id: Id) -> String {
        wgsl::place("slot", self.compiler.placement.settle(id, self.compiler.schedule.is_adjoint(id)))
    }

    /// Counts the traffic of so many `arrays` of modes.
    fn count(&mut self, arrays: usize, reach: usize) {
        let extent = self.compiler.schedule.extent(reach);
        self.part.body.reals += arrays * 2 * (extent + 1) * (2 * extent + 1);
    }

    /// Runs a `statement` for each mode k within `reach`, after any `preamble`.
    fn for_modes(&mut self, reach: usize, preamble: &str, statement: &str) {
        self.part.extent = self.part.extent.max(self.compiler.schedule.extent(reach));
        self.part.body.once(&format!("{{ {preamble}"));
        self.part.body.each(&format!(
            "    if covers(place, $u, {reach}) {{ let k = wavenumber_at(place, $u); {statement}; }}"
        ));
        self.part.body.once("}");
    }

    fn for_kept_modes(&mut self, statement: &str, arrays: usize) {
        let cutoff = self.compiler.cutoff;
        self.part.extent = self.part.extent.max(cutoff);
        self.part
            .body
            .each(&format!("if is_kept(place, $u) {{ let k = wavenumber_at(place, $u); {statement}; }}"));
        self.count(arrays, cutoff);
    }

    /// A value at a thread's point `$`.
    fn peek(&mut self, id: Id) -> String {
        if let Some(index) = self.registers.iter().position(|(held, _)| *held == id) {
            self.registers[index..].rotate_left(1);
            return format!("{}[$]", self.registers[self.registers.len() - 1].1);
        }
        let (is_layered, cutoff) = (self.compiler.schedule.rates.len() > 1, self.compiler.cutoff);
        let (index, name, source, arrays) = match self.compiler.schedule.graph[id] {
            Node::State(layer) if is_layered => {
                return self.fetched(format!("state_at(place, $u, {layer}u)"));
            }
            Node::Cotangent(layer) if is_layered => {
                return self.fetched(format!("cotangent_at(place, $u, {layer}u)"));
            }
            Node::Topography => {
                let cell = self.compiler.cells.settle(Item::Topography, false, 2 * Spectrum::length(cutoff));
                return self.fetched(format!("topography_at(place, $u, {})", wgsl::place("cell", cell)));
            }
            Node::State(_) if self.compiler.adjoints == 0 => {
                (0, "current", "state[place.member * MODES + mode_of(k)]", 1)
            }
            Node::State(_) => (0, "current", "stored_state(place.member, 0u, k)", 1),
            Node::Cotangent(_) => {
                (1, "cotangent", "operand_of(place.member * ADJOINTS + place.adjoint, 0u, k)", 2)
            }
            _ => {
                self.count(1, self.reach(id));
                return format!("load_mode(place, $u, {}, {})", self.slot(id), self.reach(id));
            }
        };
        if !std::mem::replace(&mut self.is_fetched[index], true) {
            self.for_kept_modes(&format!("{name}[$] = {source}"), arrays);
        }
        format!("{name}[$]")
    }

    /// Counts an `expression` that reads the kept modes from memory.
    fn fetched(&mut self, expression: String) -> String {
        self.count(1, self.compiler.cutoff);
        expression
    }

    /// As [`Self::peek`], as one of the value's reads.
    fn read(&mut self, id: Id) -> String {
        let value = self.peek(id);
        self.compiler.placement.read(id);
        self.registers.retain(|(held, _)| self.compiler.placement.is_alive(*held));
        value
    }

    /// Moves the values that were used longest ago to their slots.
    fn keep_at_most(&mut self, count: usize) {
        while self.registers.len() > count {
            let (id, name) = self.registers.remove(0);
            let store =
                format!("store({}, place.member, place.line, along(place, $u), {name}[$])", self.slot(id));
            self.for_modes(self.reach(id), "", &store);
            self.count(1, self.reach(id));
        }
    }

    fn new_array(&mut self) -> String {
        self.compiler.arrays += 1;
        let name = format!("modes_{}", self.compiler.arrays);
        self.part.body.once(&format!("var {name} = array<complex, HELD>();"));
        name
    }

    /// The array of a value that is being made, with whatever has been added to it so far.
    fn result(&mut self, id: Id) -> String {
        if let Some((_, name)) = self.registers.iter().find(|(held, _)| *held == id) {
            return name.clone();
        }
        let name = self.new_array();
        if self.compiler.placement.home(id).is_some() {
            let earlier = self.peek(id);
            self.part.body.each(&format!("{name}[$] = {earlier};"));
        }
        self.registers.push((id, name.clone()));
        name
    }

    fn end_part(&mut self) {
        self.keep_at_most(0);
        let part = std::mem::replace(&mut self.part, self.compiler.empty_part());
        self.parts.extend((!part.body.is_empty()).then_some(part));
        (self.transforms, self.is_fetched) = (0, [false; 2]);
    }

    /// Makes room for a transform of the node `id`.
    fn prepare_transform(&mut self, id: Id) {
        if self.transforms == MOST_TRANSFORMS {
            self.end_part();
        }
        self.transforms += 1;
        let extent = self.compiler.extent(id);
        self.part.extent = self.part.extent.max(extent);
        self.part.body.lines += extent + 1;
        self.part.body.reals += 2 * (extent + 1) * self.compiler.grid;
    }

    fn add_term(&mut self, id: Id, term: &Term) {
        let (schedule, precision) = (self.compiler.schedule, self.compiler.precision);
        // The transforms are not normalised.
        let scale = if matches!(schedule.graph[term.source], Node::Transform(_)) {
            1.0 / self.compiler.grid.pow(2) as f64
        } else {
            1.0
        };
        let (source, result) = (self.read(term.source), self.result(id));
        let source = if term.symbol.is_imaginary() { format!("times_i({source})") } else { source };
        let coefficient = format!("let coefficient = {};", self.compiler.uniform(term.coefficient));
        let reach = self.reach(id).min(self.reach(term.source)).min(term.symbol.radius());
        self.for_modes(
            reach,
            &coefficient,
            &format!(
                "{result}[$] += coefficient * {} * {source}",
                wgsl::symbol(&term.symbol, scale, precision)
            ),
        );
    }

    /// Adds a transform to its one reader among the `nodes` at once, so that it need not be kept.
    fn add_early(&mut self, transform: Id, nodes: &[Id]) {
        let graph = &self.compiler.schedule.graph;
        let mut readers = nodes.iter().filter(|&&node| graph[node].operands().contains(&transform));
        if let (Some(&reader), None) = (readers.next(), readers.next())
            && let Node::Combination(terms) = &graph[reader]
        {
            terms.iter().filter(|term| term.source == transform).for_each(|term| self.add_term(reader, term));
            self.added.push(transform);
        }
    }

    fn node(&mut self, id: Id, nodes: &[Id]) {
        let (schedule, reach) = (self.compiler.schedule, self.reach(id));
        match schedule.graph[id] {
            Node::Combination(ref terms) => {
                let pending: Vec<&Term> =
                    terms.iter().filter(|term| !self.added.contains(&term.source)).collect();
                pending.into_iter().for_each(|term| self.add_term(id, term));
                self.result(id);
            }
            Node::Filtered(multiplier, source) => {
                let index = schedule.multipliers.iter().take_while(|&&known| known != multiplier).count();
                let table = self.compiler.cells.settle(
                    Item::Multiplier(index),
                    false,
                    Quadrant::of(self.compiler.grid).length(),
                );
                let (source, result) = (self.read(source), self.result(id));
                self.for_modes(
                    reach,
                    "",
                    &format!("{result}[$] = multiplier_at({}, k) * {source}", wgsl::place("cell", table)),
                );
            }
            Node::Line(source) => {
                self.prepare_transform(id);
                let (source, modes) = (self.read(source), self.new_array());
                self.for_modes(reach, "", &format!("{modes}[$] = {source}"));
                self.keep_at_most(KEPT_VALUES);
                let slot = self.slot(id);
                self.part
                    .body
                    .once(&format!("if is_busy(group, {reach}) {{ write_column(place, {slot}, {modes}); }}"));
            }
            Node::Inner(a, b) => {
                let (a, b, lines) = (self.read(a), self.read(b), self.compiler.extent(id) + 1);
                self.for_modes(reach, "", &format!("sum_{id} += select(TWO, ONE, k.x == 0) * dot({a}, {b})"));
                self.part.body.gather(id, self.compiler.cell(Item::Partials(id), id, lines), lines, "true");
            }
            Node::Correlation(a, b) => {
                let (a, b, extent) = (self.read(a), self.read(b), self.compiler.extent(id));
                let table = wgsl::place(
                    "cell",
                    self.compiler.cell(Item::Total(id), id, (extent + 1) * (2 * extent + 1)),
                );
                let entry = format!("workspace[{table} + u32(k.x * {} + k.y + {extent})]", 2 * extent + 1);
                self.for_modes(reach, "", &format!("{entry} += quadrature() * dot({a}, {b})"));
                self.count(1, reach);
            }
            _ => {
                self.prepare_transform(id);
                self.keep_at_most(KEPT_VALUES);
                let (slot, modes) = (self.slot(id), self.new_array());
                self.part
                    .body
                    .once(&format!("if is_busy(group, {reach}) {{ {modes} = read_column(place, {slot}); }}"));
                self.registers.push((id, modes));
                self.add_early(id, nodes);
            }
        }
        self.keep_at_most(KEPT_VALUES + 1);
    }

    fn finish(&mut self) {
        let rates = &self.compiler.schedule.rates;
        for (layer, &id) in rates.iter().enumerate() {
            let (rate, kept) = (self.read(id), if rates.len() == 1 { "current[$]" } else { "_" });
            match self.compiler.adjoints {
                0 => self
                    .for_kept_modes(&format!("{kept} = finish_mode(place.member, {layer}u, k, {rate})"), 5),
                _ => self.for_kept_modes(
                    &format!(
                        "finish_adjoint_mode(place.member * ADJOINTS + place.adjoint, {layer}u, k, {rate})"
                    ),
                    4,
                ),
            }
        }
    }
}
