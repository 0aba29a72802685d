"""The numbers that decide the fate of a path, each with its reason. docs/outcomes.md lists them."""

# ---- Tiny values ----

# A lineage this small, against 1 or a lineage that encloses it, bears on nothing else, so its
# scale can be changed. Three nested lineages still fit within the range of a float.
TROUGH = 2.0**-250
# It is scaled to this far above that, and scaled down again when it is as far above once more.
LIFT = 2.0**30
# Scaling is exact if its rates scale with it, and they must to this relative error.
HOMOGENEOUS = 1e-9
# A power law such as I^1.01 never does. It is scaled here all the same, before products underflow.
LAST_TROUGH = 2.0**-450
# While a lineage is scaled up, what it feeds to other compartments is not real, and is below this.
PHANTOM = 1e-40
# A lineage that falls, and stays below this share of its largest size, may be dying out.
FADED = 1e-9
# A removal that would empty what has faded within this share of the time so far has done so.
LAST_MOMENT = 1e-11
# A compartment below this has lost its digits to underflow.
LOST = 1e-290
# Added to a size that may be zero, so that it can divide.
TINY = 1e-300
# The same for a scale, which must leave room for what is divided by it.
LEAST_SCALE = 1e-250
# Stands in for zero, relative to a compartment's present size, where slopes such as that of I^0.5
# or I/(S + I) have no value at zero itself.
TRACE = 1e-60

# ---- Error control ----

# An uninfected compartment is followed to a relative tolerance down to this share of its largest
# value: the first if the rates are linear in it, since a tiny error then has a tiny effect.
LINEAR_FLOOR, NONLINEAR_FLOOR = 1e-4, 1e-12
# One that can regrow is followed down to this share of its lineage, however small that is.
LINEAGE_FLOOR = 1e-6
# An infected one has no floor, except this share of its lineage while it fills for the first time.
FILLING_FLOOR = 1e-8
# The most e-folds that a Lawson factor takes out of one step, which bounds its series.
MAX_FOLDS = 18.0
# The same for the implicit step. A burst of such steps cannot take a lineage to underflow.
MAX_IMPLICIT_FOLDS = 40.0
# A rate this many times faster than that is no trend at all, and none of it is taken out.
NO_TREND = 64.0
# A step shorter than this share of the time no longer advances the clock.
SHORTEST_STEP = 1e-15

# ---- Switches and events ----

# Times within this share of each other are one, as 3*0.1 and 0.3 are.
SAME_TIME = 1e-13
# What switches at a time is judged this much later, which is beyond that.
JUST_AFTER = 1e-12
# A triggered event comes late by at most this share of a step, times the error allowed to a step.
TRIGGER_TIME = 1e-3
# Events chatter once this many have been triggered, each within this share of the time of the last.
CHATTER_FIRINGS, CHATTER_TIME = 100.0, 1e-7
# A jump below zero by less than this share of the value before it is rounding error.
JUMP_ROUNDING = 1e-12

# ---- Coming to rest ----

# The rest of the path may stray this far from an equilibrium, relative to each compartment.
REACH = 0.1
# The nonlinear terms may amount to this share of the linear ones on the way.
BEND = 0.25
# Weak damping yields to small cubic terms, so the reach times the number of swings is below this.
RINGING_REACH = 0.02
# Newton's method has converged when its relative step is below this.
CONVERGED = 1e-8
# A rate below this share of the flows that make it up is their rounding error.
BALANCED = 4e-15
# It has sent a compartment to zero when it is below this share of its present value.
EMPTIED = 1e-7
# An uninfected compartment below this share of its largest value is rounding error.
ROUNDING = 1e-14
# On a line of equilibria the path decides which is reached, so it is followed to this near.
NEUTRAL_REACH = 1e-6
# Where hosts die out under a rate such as S*I/N, no slope at zero tells whether they will recover.
# They count as extinct once they have fallen by this many e-folds.
EXTINCT_DEPTH = 1e5
# After this time, an equilibrium whose infection is rounding error has none.
STALLED_AFTER = 1e6
# A sink is full once the rest of the path could add no more than this share to it.
FULL = 1e-8
# An observed expression may magnify the change in the compartments by this much.
MAGNIFICATION = 30.0

# ---- Large models ----

# With more compartments than this to come to rest, a state is screened before it is tested.
MOST_UNSCREENED = 20
# It moves too fast to be tested if its present rates, kept up for as long again, would change it by
# this share; unless they change it by less than the second in its fastest time scale.
FAST, QUIET = 1.0, 1e-4
# With more variables than this no dense matrix is formed, so there is no stiff solver, and cycles
# are not sought. A path must then itself come this near to an equilibrium.
MOST_DENSE, SPARSE_REACH = 400, 1e-4

# ---- Giving up ----

# Beyond this many of its fastest time scale, rounding error outweighs a system's slowest rates.
HORIZON = 1e14
# An infection that has fallen to this share of the hosts by then is exactly at its threshold.
AT_THRESHOLD = 1e-11
# A state beyond this would overflow when it is squared.
OVERFLOW = 1e150
# A path that cannot go on, and is still rising at this many times its start, is unbounded. It is
# rising if it has grown by the second factor since a quarter of its time.
UNBOUNDED, STILL_GROWING = 1e6, 1.5

# ---- Cycles ----

# A peak is a return if the path has risen to it by this many times the error of a step.
LEAST_CREST = 100.0
# Shooting starts from a return within this of an earlier one, relative to each compartment, and
# the cycle that it finds must be as near.
NEAR_CYCLE = 0.05
# A path this near to a stable cycle is on it. One that is further must be seen to approach.
ON_CYCLE = 1e-4
# A free cycle swings this many times further than the path is from it. Otherwise it may be ringing.
CYCLE_SIZE = 20.0
# Floquet multipliers come from differences of this relative size, and are known to this error.
NUDGE, MULTIPLIER_ERROR = 1e-5, 1e-4
# A lineage that is dying out is multiplied by this on the cycle, so that it bears on nothing.
TRACE_ON_CYCLE = 1e-20
# The laps after which a trend in the rates has run its course, while the phase keeps its digits.
LAPS_OF_A_TREND = 2**16
# Shooting runs at this share of `rtol`, since a multiplier near 1 magnifies every error.
SHOOTING_TOLERANCE = 1e-2
# It has converged once its steps are within the error of a lap, which may be at most this.
ROUGHEST_RETURN = 1e-3
# Two states of a cycle are the same, and an infection is steady under seasons, within this.
SAME_STATE = 1e-5
# Returns that neither repeat nor settle in so many, and lie this far apart, never will.
APERIODIC_RETURNS, APERIODIC_SPREAD = 3000, 1e-2
# Their mean distance has kept this share of itself since half as many returns. Where it is wider
# than the second it is also less steady, and need keep only the third.
STRIDE_KEPT, WIDE_STRIDE, WIDE_STRIDE_KEPT = 0.95, 0.5, 0.85
# They have travelled this many times further than they have got, which no slow drift does.
TO_AND_FRO = 10.0
# The tolerance of a long run once its returns have wandered for a few hundred laps.
CHAOS_RTOL = 1e-4

# ---- Following an envelope ----

# The swings only decide which equilibrium is reached, so they run at up to this times `rtol`,
# and at most at this tolerance.
LOOSEST, LOOSEST_RTOL = 1e3, 1e-3
# The amplitude is cut by at most this factor between two visits to the return map.
LONGEST_JUMP = 3.0
# The damping may change by this factor between two visits. It then cannot have been zero between.
DAMPING_CHANGE = 2.0
# Each compartment must near the equilibrium with at least this share of the infection's damping.
SLOWEST_FOLLOWER = 0.25
# Within the first of these of it, any approach will do. Within the second it may move either way.
CENTRED, AT_CENTRE = 0.1, 0.02
# The tolerance is at most this share of what a swing loses, so that the loss is no solver's error.
DAMPING_ERROR = 0.03
# A peak stands if the swings that were visited all stay below it by this share.
PEAK_CLEARANCE = 0.01
# Below this relative amplitude, damping that goes as less than this power of the amplitude is that
# of the linear equations.
LINEAR_AMPLITUDE, FLAT_DAMPING = 0.5, 0.2
