//! Draws a chain in SVG: its parties on a circle, and a numbered arrow for each edge.

use std::f64::consts::{FRAC_PI_2, TAU};
use std::ops::{Add, Mul, Sub};

use maud::{Markup, html};
use sep_engine::chain::{Chain, Edge};
use sep_events::id::ParticipantId;
use sep_events::text::shorten;

use crate::frame::Console;
use crate::words::{edge_state, money, plain, tone};

/// Half the width and half the height of a party's box.
const BOX: Point = Point(78.0, 21.0);
const NAME_CHARS: usize = 19;

#[derive(Clone, Copy)]
struct Point(f64, f64);

impl Add for Point {
    type Output = Self;
    fn add(self, other: Self) -> Self {
        Self(self.0 + other.0, self.1 + other.1)
    }
}

impl Sub for Point {
    type Output = Self;
    fn sub(self, other: Self) -> Self {
        self + other * -1.0
    }
}

impl Mul<f64> for Point {
    type Output = Self;
    fn mul(self, factor: f64) -> Self {
        Self(self.0 * factor, self.1 * factor)
    }
}

impl Point {
    fn unit(self) -> Self {
        self * self.0.hypot(self.1).max(f64::EPSILON).recip()
    }

    fn dot(self, other: Self) -> f64 {
        self.0 * other.0 + self.1 * other.1
    }

    fn left(self) -> Self {
        Self(self.1, -self.0)
    }

    /// Returns the offset from a box's centre, in this direction, to a point just outside the box.
    fn clear_of_box(self) -> Self {
        self * ((BOX.0 + 6.0) / self.0.abs()).min((BOX.1 + 6.0) / self.1.abs())
    }
}

impl std::fmt::Display for Point {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{:.1} {:.1}", self.0, self.1)
    }
}

fn float(count: usize) -> f64 {
    u16::try_from(count).map_or(0.0, f64::from)
}

pub(super) fn draw(console: &Console, chain: &Chain) -> Markup {
    let parties = chain.terms.participants();
    let radius = (float(parties.len()) * 32.0).max(150.0);
    let place = |party: &ParticipantId| {
        let angle = TAU * float(parties.iter().take_while(|other| **other != party).count())
            / float(parties.len())
            - FRAC_PI_2;
        Point(angle.cos() * 1.1, angle.sin()) * radius
    };
    let lowest = parties.iter().map(|party| place(party).1).fold(0.0, f64::max)
        + if parties.len().is_multiple_of(2) { 30.0 } else { 90.0 };
    let (half_width, top) = (radius * 1.1 + BOX.0 + 14.0, -radius - 30.0);
    html! {
        svg.ring viewBox={ (Point(-half_width, top)) " " (Point(2.0 * half_width, lowest - top)) } role="img"
            aria-label="The chain as a ring. The table of edges says the same." {
            @for (index, edge) in chain.edges.iter().enumerate() {
                (arrow(chain, index, edge, edge.terms.parties().map(place)))
            }
            @for party in &parties {
                g.party.own[*party == console.viewer().participant()] transform={ "translate(" (place(party)) ")" } {
                    title { (console.name(party)) " (" (party) ")" }
                    rect x=(-BOX.0) y=(-BOX.1) width=(2.0 * BOX.0) height=(2.0 * BOX.1) rx="9" {}
                    text { (shorten(console.name(party), NAME_CHARS)) }
                }
            }
        }
    }
}

fn arrow(chain: &Chain, index: usize, edge: &Edge, [from, to]: [Point; 2]) -> Markup {
    let [giver, taker] = edge.terms.parties();
    let twins =
        chain.edges.iter().take(index).filter(|other| other.terms.parties() == [giver, taker]).count();
    let is_answered = chain.edges.iter().any(|other| other.terms.parties() == [taker, giver]);
    // The arrow bends away from the centre, unless an arrow in the opposite direction needs that side.
    let (centre, left) = ((from + to) * 0.5, (to - from).unit().left());
    let side = if left.dot(centre) < 0.0 && !is_answered { left * -1.0 } else { left };

    let bend = centre + side * (60.0 + 80.0 * float(twins));
    let (start, tip) = (from + (bend - from).clear_of_box(), to + (bend - to).clear_of_box());
    let heading = (tip - bend).unit();
    let (neck, middle) = (tip - heading * 11.0, (start + tip) * 0.25 + bend * 0.5);
    let (state, price) =
        (edge_state(chain, edge), edge.terms.settlement.as_ref().map(|settlement| settlement.amount));
    let (anchor, label) = match side {
        Point(x, _) if x > 0.4 => ("start", Point(20.0, 0.0)),
        Point(x, _) if x < -0.4 => ("end", Point(-20.0, 0.0)),
        Point(_, y) => ("middle", Point(0.0, 32.0_f64.copysign(y))),
    };
    html! {
        g class={ "edge " (tone(state)) } {
            title { (index + 1) ". " (edge.terms.what()) ": " (plain(state)) }
            path.line d={ "M" (start) "Q" (bend) " " (neck) } {}
            path.head d={ "M" (tip) "L" (neck + heading.left() * 6.0) "L" (neck - heading.left() * 6.0) "Z" } {}
            g transform={ "translate(" (middle) ")" } { circle r="12" {} text.index { (index + 1) } }
            g transform={ "translate(" (middle + label) ")" } text-anchor=(anchor) {
                @if let Some(price) = price { text.price y="-9" { (money(price)) } }
                text.state y=[price.map(|_| 9)] { (plain(state)) }
            }
        }
    }
}
