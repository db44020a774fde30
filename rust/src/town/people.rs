//! Everyone in one run: their states, the cells that they are counted in, and picking among them.

use std::sync::Arc;

use bytemuck::Zeroable;

use super::layout::{Layout, Resident};
use crate::engine::{Control, STEPS_BETWEEN_CHECKS};
use crate::error::Result;
use crate::memory::{reserve, zeroed};
use crate::model::town::{AGES, Cells, Selection};
use crate::random::{Stream, below};

/// A test or the disease's own detection has found their present infection.
pub const FOUND: u8 = 1;
const PICKED: u8 = 2;

#[derive(Clone, Copy, Zeroable)]
pub struct Person {
    pub state: u16,
    /// Rises when their next event is drawn again, which makes the old one void.
    pub stamp: u8,
    pub flags: u8,
    /// Multiplies their infectiousness.
    pub factor: f32,
    /// In the ticks of `confinement`.
    pub confined_until: u32,
}

/// Which cell each resident is counted in.
pub struct CellFinder {
    band_of: [u8; AGES],
    /// Cells in a district, or zero if districts are not told apart.
    stride: usize,
}

impl CellFinder {
    pub fn new(cells: &Cells) -> Self {
        let band = |age| (cells.edges.partition_point(|&edge| edge <= age) - 1) as u8;
        Self {
            band_of: std::array::from_fn(band),
            stride: cells.edges.len() * usize::from(cells.districts > 1),
        }
    }

    #[inline(always)]
    pub fn at(&self, district: usize, age: usize) -> usize {
        district * self.stride + usize::from(self.band_of[age % AGES])
    }

    #[inline(always)]
    pub fn of(&self, layout: &Layout, resident: usize) -> usize {
        let district = match self.stride {
            0 => 0,
            _ => layout.districts.group_of(resident),
        };
        self.at(district, layout.residents[resident].age.into())
    }
}

pub struct People {
    pub layout: Arc<Layout>,
    /// The residents, then the travellers.
    pub all: Vec<Person>,
    /// The resident whose age and places each traveller has.
    hosts: Vec<u32>,
    pub cells: CellFinder,
}

impl People {
    pub fn new(layout: Arc<Layout>, cells: &Cells, susceptible: usize) -> Result<Self> {
        let mut all: Vec<Person> = zeroed(layout.residents.len())?;
        // Otherwise no page is touched until infection reaches it.
        if susceptible > 0 {
            (all.iter_mut()).for_each(|person| person.state = susceptible as u16);
        }
        Ok(Self {
            layout,
            all,
            hosts: Vec::new(),
            cells: CellFinder::new(cells),
        })
    }

    /// Themselves, unless they are a traveller.
    #[inline(always)]
    pub fn host(&self, person: usize) -> usize {
        match person.checked_sub(self.layout.residents.len()) {
            None => person,
            Some(traveller) => self.hosts[traveller] as usize,
        }
    }

    #[inline(always)]
    pub fn resident(&self, person: usize) -> Resident {
        self.layout.residents[self.host(person)]
    }

    #[inline(always)]
    pub fn cell(&self, person: usize) -> usize {
        self.cells.of(&self.layout, self.host(person))
    }

    /// Adds someone who stays with `host`, and returns their number.
    pub fn add_traveller(&mut self, host: usize, state: usize) -> Result<usize> {
        if self.all.len() == self.all.capacity() {
            // Doubling would be far more than travellers need.
            let more = 1024 + self.hosts.len();
            (self.all.try_reserve_exact(more)).map_err(|_| crate::Error::Memory)?;
        }
        reserve(&mut self.hosts, 1)?;
        self.hosts.push(self.host(host) as u32);
        self.all.push(Person {
            state: state as u16,
            ..Person::zeroed()
        });
        Ok(self.all.len() - 1)
    }

    pub fn is_among(&self, person: usize, selection: &Selection) -> bool {
        let lives_in = |district| self.layout.districts.group_of(self.host(person)) == district;
        selection.ages.contains(&self.resident(person).age.into())
            && selection.district.is_none_or(lives_in)
    }

    /// `wanted` different people at random, of the `eligible` in a group whose states `suit`.
    pub fn pick(
        &mut self,
        (group, suits): (usize, &[bool]),
        (wanted, mut eligible): (usize, usize),
        stream: &mut Stream,
        control: &Control,
    ) -> Result<Vec<u32>> {
        let (selection, residents) = (Selection::of(group), self.layout.residents.len());
        let districts = &self.layout.districts;
        let near = (selection.district).map_or(0..residents, |one| districts.members(one));
        let candidates = near.len() + self.hosts.len();
        let (wanted, mut picked) = (wanted.min(eligible), Vec::new());
        reserve(&mut picked, wanted)?;
        // Guessing is quicker than a pass over everyone, unless a good part of them are wanted.
        let guesses = 4 * wanted < eligible;
        for turn in 0.. {
            if picked.len() == wanted {
                break;
            }
            if turn % STEPS_BETWEEN_CHECKS == 0 {
                control.check()?;
            }
            let number = if guesses {
                below(stream, candidates)
            } else {
                turn
            };
            let person = (number.checked_sub(near.len()))
                .map_or(near.start + number, |traveller| residents + traveller);
            if !self.is_among(person, &selection) {
                continue;
            }
            let own = &mut self.all[person];
            if !suits[usize::from(own.state)] || own.flags & PICKED != 0 {
                continue;
            }
            if guesses || below(stream, eligible) < wanted - picked.len() {
                own.flags |= PICKED;
                picked.push(person as u32);
            }
            eligible -= 1;
        }
        (picked.iter()).for_each(|&person| self.all[person as usize].flags &= !PICKED);
        Ok(picked)
    }
}
