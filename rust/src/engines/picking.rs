//! Picking people at random from several states, on any engine.

use crate::engines::{Engine, Moment};
use crate::error::Result;
use crate::math::binomial::binomial;
use crate::math::random::hypergeometric;
use crate::model::{Action, Amount, Move, Placement};

/// How many of each state are among `picked` of `all`, which may include people in other states.
pub fn pick(
    engine: &mut dyn Engine,
    group: usize,
    states: impl Iterator<Item = usize>,
    (mut picked, mut all): (f64, f64),
) -> Vec<f64> {
    let mut among = |state| {
        let people = engine.people(group, state).min(all);
        let found = match engine.stream() {
            _ if people <= 0.0 || picked <= 0.0 => 0.0,
            _ if people == all => picked.min(people),
            Some(stream) => hypergeometric(stream, all, people, picked),
            None => people * (picked / all).min(1.0),
        };
        (picked, all) = (picked - found, all - people);
        found
    };
    states.map(&mut among).collect()
}

/// Does any action but those of campaigns, which the scheduler keeps track of.
pub fn act_on_counts(engine: &mut dyn Engine, moment: Moment, action: &Action) -> Result<()> {
    match action {
        Action::Import(cases) => bring_in(engine, moment, cases, moment.model.columns.imports)?,
        Action::Arrive(people) => engine.arrive(moment, people),
        Action::Move(moving) => move_members(engine, moment, moving)?,
        Action::Activate(share) => engine.activate(moment, *share)?,
        Action::Vaccinate(_) | Action::NewRound(_) => {}
    }
    Ok(())
}

/// Infects residents, as many as can be; or adds to a pool.
fn bring_in(engine: &mut dyn Engine, moment: Moment, cases: &Placement, flow: usize) -> Result<()> {
    let (model, group, mut left) = (moment.model, cases.group, cases.count);
    if model.disease.pools.contains(&cases.state) {
        engine.arrive(moment, cases);
        return Ok(());
    }
    for moves in &model.disease.imports[cases.state] {
        let all = members(engine, group, moves);
        let wanted = left.min(all);
        left -= wanted;
        move_some(engine, moment, group, (moves, flow), (wanted, all))?;
    }
    Ok(())
}

fn move_members(engine: &mut dyn Engine, moment: Moment, moving: &Move) -> Result<()> {
    let (group, moves) = (moving.group, &moving.moves[..]);
    let all = members(engine, group, moves);
    let wanted = match (moving.amount, engine.stream()) {
        (Amount::Count(count), _) => count.min(all),
        (Amount::Share(share), Some(stream)) => binomial(stream, all, share),
        (Amount::Share(share), None) => all * share,
        (Amount::AllBut(level), _) if level <= all => all - level,
        (Amount::AllBut(level), _) => {
            let (state, count) = (moves[0][0], level - all);
            let missing = Placement {
                group,
                state,
                count,
            };
            return bring_in(engine, moment, &missing, moving.flow);
        }
    };
    let is_surplus = matches!(moving.amount, Amount::AllBut(_));
    let flow = if is_surplus {
        moment.model.columns.width
    } else {
        moving.flow
    };
    move_some(engine, moment, group, (moves, flow), (wanted, all))
}

fn members(engine: &dyn Engine, group: usize, moves: &[[usize; 2]]) -> f64 {
    moves
        .iter()
        .map(|&[from, _]| engine.people(group, from))
        .sum()
}

/// Picks `wanted` of `all` who are in the first states of the moves, and counts them in `flow`.
fn move_some(
    engine: &mut dyn Engine,
    moment: Moment,
    group: usize,
    (moves, flow): (&[[usize; 2]], usize),
    (wanted, all): (f64, f64),
) -> Result<()> {
    if let Some(people) = engine.individuals() {
        let moves: Vec<_> = moves.iter().map(|&[from, to]| [from, to, to]).collect();
        return people.move_some(moment, group, (&moves, 1.0), wanted, flow);
    }
    let picked = pick(
        engine,
        group,
        moves.iter().map(|pair| pair[0]),
        (wanted, all),
    );
    for (&[from, to], people) in moves.iter().zip(picked) {
        engine.shift(moment, group, [from, to, flow], people)?;
    }
    Ok(())
}
