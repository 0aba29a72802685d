"""What can become of a point. The numbers are stored in cubes and never change."""

from enum import IntEnum


class Outcome(IntEnum):
    pending = 0
    disease_free = 1
    endemic = 2
    oscillating = 3
    multistable = 4
    undecided = 5
    failed = 6


class Cause(IntEnum):
    """Why a point is undecided or failed."""

    none = 0
    until_reached = 1
    max_steps = 2
    too_slow = 3
    irregular_forcing = 4
    not_finite = 5
    blow_up = 6
    negative = 7
    step_too_long = 8
    step_too_small = 9
    bad_start = 10
    underflow = 11
    unreachable = 12
    negative_jump = 13
    chatter = 14


# The causes that leave a point undecided. The others make it fail.
UNDECIDED = (Cause.until_reached, Cause.max_steps, Cause.too_slow, Cause.irregular_forcing)

ADVICE = {
    Cause.until_reached: "the outcome was not established by the end: raise --until or drop it",
    Cause.max_steps: "the work budget ran out: raise --max-steps",
    Cause.too_slow: "too close to a bifurcation, or never at rest: --until gives values at a time",
    Cause.irregular_forcing: "the rates never settle or repeat: declare forcing_period in the "
    "model, or use --until",
    Cause.not_finite: "the equations divide by zero or leave a function's domain: keep --vary "
    "and --set away from those values",
    Cause.blow_up: "a compartment grows without bound: check the equations, or use --until",
    Cause.negative: "the equations drive a compartment negative: make each outflow vanish with "
    "its compartment",
    Cause.step_too_long: "the fixed step is too long: shorten --step or drop it",
    Cause.step_too_small: "the step shrank to nothing, as at a singularity: check the equations, "
    "or loosen --rtol",
    Cause.bad_start: "an initial value is negative or not a number: change --vary or --set",
    Cause.underflow: "a compartment that would regrow fell below what a float can follow: remove "
    "terms whose rate is zero, or give it a small inflow",
    Cause.unreachable: "no value of the --via parameter gives the R0 that was asked for: narrow "
    "its range, or solve for another parameter",
    Cause.negative_jump: "an event makes a compartment negative: take no more than it holds, as "
    "in min(doses, S)",
    Cause.chatter: "events follow one another without end: leave a gap between the level that "
    "switches on and the one that switches off, and keep `every` above zero",
}

# What a failure looks like in the compartment that shows it.
SIGNS = {
    Cause.not_finite: "the rate of {} has no value",
    Cause.blow_up: "{} is growing without bound",
    Cause.negative: "{} has gone below zero",
    Cause.step_too_long: "{} changes too fast for the step",
    Cause.step_too_small: "{} changes too fast for any step",
    Cause.bad_start: "{} is negative or not a number",
    Cause.negative_jump: "an event has taken {} below zero",
    Cause.underflow: "{} is too small to follow",
}

# The bit that each kind of attractor sets in `reached`.
REACHED = {Outcome.disease_free: 1, Outcome.endemic: 2, Outcome.oscillating: 4}
