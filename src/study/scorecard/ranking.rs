//! Where a closure wins, ties and loses, in words.

use std::cmp::Ordering;

use super::tables::{Heading, Ideal};
use super::{Estimate, FINER, Scorecard, Scores};
use crate::numeric::listed;

impl Scorecard {
    /// How far an `estimate` is from the `ideal`, so that less is better.
    fn badness(&self, estimate: Estimate, ideal: Ideal) -> Estimate {
        let Estimate { value, low, high, .. } = estimate;
        let centre = match ideal {
            Ideal::Low => return estimate,
            Ideal::High => return Estimate::new((-value, [-high, -low])),
            Ideal::One => 1.0,
            Ideal::ZonalShare => self.jets.map_or(0.0, |jets| jets.zonal_share.value),
        };
        Estimate::new((
            (value - centre).abs(),
            [(low - centre).max(centre - high).max(0.0), (high - centre).max(centre - low)],
        ))
    }

    /// Whether the closure is worse than the `rivals` in one score, and the rival that decides it. It wins only if the
    /// intervals part it from every one.
    fn standing<'a>(&self, heading: &Heading, rivals: &[&'a Scores]) -> Option<(Ordering, &'a str)> {
        let badness =
            |scores: &Scores| (heading.of)(scores).map(|estimate| self.badness(estimate, heading.ideal));
        let against = |rival: &&'a Scores| {
            let other = badness(rival)?;
            let order = match badness(&self.closures[0]) {
                Some(own) if own.shortfall(&other).is_some() => Ordering::Equal,
                Some(own) => own.value.total_cmp(&other.value),
                None => Ordering::Greater,
            };
            Some((order, other.value, rival.title.as_str()))
        };
        let hardest =
            rivals.iter().filter_map(against).max_by(|a, b| a.0.cmp(&b.0).then(b.1.total_cmp(&a.1)));
        hardest.map(|(order, _, title)| (order, title))
    }

    /// A sentence for each of winning, tying and losing that occurs.
    fn record(&self, rivals: &[&Scores]) -> Vec<String> {
        let standings: Vec<_> = self
            .headings()
            .filter_map(|heading| Some((heading.name.to_lowercase(), self.standing(heading, rivals)?)))
            .collect();
        let sentence = |(order, verb, link): (Ordering, &str, &str)| {
            let mut groups: Vec<(String, Vec<String>)> = Vec::new();
            for (name, (_, rival)) in standings.iter().filter(|(_, (own, _))| *own == order) {
                let whom = if link.is_empty() || rivals.len() == 1 {
                    String::new()
                } else {
                    format!("{link} {rival} ")
                };
                match groups.iter_mut().find(|(known, _)| *known == whom) {
                    Some((_, scores)) => scores.push(format!("the {name}")),
                    None => groups.push((whom, vec![format!("the {name}")])),
                }
            }
            let clauses: Vec<String> =
                groups.iter().map(|(whom, scores)| format!("{whom}in {}", listed(scores))).collect();
            (!clauses.is_empty()).then(|| format!("It {verb} {}.", clauses.join("; and ")))
        };
        [(Ordering::Less, "wins", ""), (Ordering::Equal, "ties", "with"), (Ordering::Greater, "loses", "to")]
            .into_iter()
            .filter_map(sentence)
            .collect()
    }

    /// In paragraphs.
    pub(crate) fn verdict(&self) -> Vec<String> {
        let (own, baselines) = (&self.closures[0], &self.closures[1..]);
        let mut paragraphs = Vec::from_iter(
            own.failure.map(|failure| format!("The closure is not stable: its free run {}.", failure.text())),
        );
        let (finer, level): (Vec<&Scores>, Vec<&Scores>) =
            baselines.iter().partition(|scores| scores.closure == FINER);
        let opening = match level[..] {
            [] => None,
            [only] => Some(format!("It was scored against one baseline on its grid ({}).", only.title)),
            _ => Some(format!(
                "It was scored against the best of {} baselines on its grid. A tie means that the runs cannot tell them apart.",
                level.len()
            )),
        };
        let dearer = finer.first().map(|scores| {
            format!("Its time per step would also buy {}, which is a rival of its own.", scores.title)
        });
        for (opening, rivals) in [(opening, level), (dearer, finer)] {
            paragraphs
                .extend(opening.map(|opening| [vec![opening], self.record(&rivals)].concat().join(" ")));
        }
        if let Some((own, jets)) = own.jets.zip(self.jets.filter(|jets| jets.correlation_time > 0.0)) {
            let comparison = if own == jets.count {
                "as in the reference".into()
            } else {
                format!("but the reference has {}", jets.count)
            };
            paragraphs.push(format!("The number of its eastward jets is {own}, {comparison}."));
        }
        paragraphs
            .extend(self.drift.clone().or(self.shortness()).map(|caveat| format!("Mind that {caveat}.")));
        paragraphs
    }
}
