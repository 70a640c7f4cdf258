//! The decorrelating detector: with no delay or CFO to search, fits every node of a small codebook at once.

use super::Canceller;
use crate::block::active_set::{ActiveSet, Member};
use crate::block::windows::slot_boundaries;
use crate::fit::legal_geometry;
use crate::residual::Residual;

/// Up to this many columns, a slot starts from least squares over the whole codebook.
const MAX_COLUMNS: usize = 32;

impl Canceller {
    pub fn start_from_codebook(&mut self, residual: &mut Residual, active: &mut ActiveSet) {
        let (plan, fitter) = (&*self.plan, &mut self.fitter);
        let columns = plan.profile.nodes as usize * plan.repeats;
        if !plan.fixed_delay() || plan.max_omega != 0.0 || columns > MAX_COLUMNS {
            return;
        }
        // Some dimensions must stay free, to show the noise.
        let most = 3 * plan.period_chips / 4;
        let end = residual.len() as f64 - plan.burst + plan.chip;
        for boundary in slot_boundaries(plan, residual.slot_origin, end) {
            let Some(geometry) = legal_geometry(plan, residual.slot_origin, boundary, 0.0) else {
                continue;
            };
            let first = active.members.len();
            for node in 1..=plan.profile.nodes {
                let mut burst = active.blank();
                fitter.begin(&mut burst, plan.codebook.code_of(node), geometry, None);
                active
                    .members
                    .push(Member::new(burst, plan.thresholds.admission, false));
            }
            (self.equations).solve_gains(plan, &mut self.cholesky, active, residual, first);
            for member in &mut active.members[first..] {
                fitter.refine(residual, &mut member.burst);
            }
            active.members[first..]
                .sort_unstable_by(|a, b| b.burst.energy().total_cmp(&a.burst.energy()));
            while active.members.len() > first + most {
                active.remove(plan, residual, active.members.len() - 1);
            }
            let energy = active.members[first..]
                .iter()
                .map(|member| member.burst.energy())
                .sum();
            active.note_change(geometry.span(plan), energy);
        }
    }
}
