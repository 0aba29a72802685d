"""The cut-offs behind stability, R0, several starts, boundaries and checks, each with its reason.

All are relative. Those that decide the fate of a single start are with the kernel.
"""

# ---- Stability ----

# A real part below this share of the fastest rate is rounding error, and the state is neutral.
NEUTRAL = 1e-12
# An eigenvalue rings if its imaginary part is above this share of its real part. Rounding splits
# a repeated one by less.
NO_RINGING = 1e-4
# A total has kept its value if it ends this near to its start.
KEPT_TOTAL = 1e-6
# The monodromy matrix of a cycle comes from runs at this tolerance, over so many pieces of it.
MONODROMY_RTOL, MONODROMY_PIECES = 1e-11, 8
# Their starts differ by this share of a compartment; for an empty one, of the population.
MONODROMY_NUDGE, ABSENT_NUDGE = 1e-4, 1e-9
# The same where two such differences are extrapolated.
WIDE_NUDGE = 2e-3
# A Floquet multiplier below this share of the largest is rounding error.
LEAST_MULTIPLIER = 1e-13
# The tolerance of the one lap from which the visits to a cycle are taken.
VISITS_RTOL = 1e-9

# ---- The disease-free state and R0 ----

# The solver's tolerance without infection: R0 is then good to more digits than a threshold needs.
DISEASE_FREE_RTOL = 1e-9
# Flows that cancel to this share of their sizes are at rest to rounding. No run would show more.
FLOWS_CANCEL = 1e-14
# A given state is at rest if its flows cancel to this, which allows for six typed digits.
GIVEN_AT_REST = 1e-5
# V's inverse holds the times spent in each compartment. One negative by less than this is rounding.
NEGATIVE_TIME = 1e-9
# The bracket on the R0 of a large model is closed to this, which leaves its slopes their digits.
BRACKET = 1e-12
# With many groups, a trace is run at these sizes in turn, and must end within this range: above
# underflow, and far too small to bear on the hosts.
TRACE_SIZES, TRACE_RANGE = (1e-140, 1e-160), (1e-280, 1e-30)
# Its make-up and its growth repeat if they change by less than this many times the tolerance.
SAME_MAKE_UP = 30.0
# With --via, a point whose R0 misses the target by more than this has failed.
TARGET_MET = 1e-6

# ---- Several starts ----

# The shares of the hosts that are infected at the lightest and at the heaviest start.
SEED, HEAVY = 1e-9, 0.98
# What is kept of something that must be rare but not absent: from zero, it could never grow.
TRACE = 1e-6
# The most by which a start may miss a conserved total, or lie below zero: rounding error.
START_SLACK = 1e-9
# Bystanders, such as immune cells, are also started this many decades above and below their level.
BYSTANDER_DECADES = 3
# The budget of a run that only looks for a further attractor, and counts for nothing if undecided.
EXPLORING_STEPS = 100_000
# How far from an unstable focus a run starts, so that it need not wait for noise to grow.
NUDGE = 0.03
# Two runs end on one attractor if their means agree to these. Each is well above the error of such
# a mean, which for an orbit that never repeats is known only roughly.
SAME_EQUILIBRIUM, SAME_CYCLE, SAME_APERIODIC = 1e-4, 5e-3, 0.2
# Periods that differ by more belong to different cycles.
SAME_PERIOD = 0.01
# A compartment below this share of the largest is rounding error, and tells no attractors apart.
NEGLIGIBLE = 1e-12

# ---- Newton's method for equilibria ----

# A step this short ends the iteration, whose error is then about its square.
CONVERGED = 1e-7
# The same on a branch, where the next point's prediction starts afresh.
CORRECTED = 1e-6
# A compartment is measured against its own size plus this share of the infection, as it may be 0.
SCALE_FLOOR = 1e-4
# A step leaves at least this share of a compartment, so that none turns negative.
LEAST_KEPT = 0.03
# Levels of infection are scanned at this ratio. Between two, one turn of the growth rate is seen.
LEVEL_RATIO = 4.0
# Halvings of such a gap. The last is within 1e-4 of a fold's level, so 1e-8 of its parameter.
LEVEL_HALVINGS = 14

# ---- Boundaries ----

# Places on a line that differ by less are one place: a third of the accuracy that is promised.
SAME_PLACE = 3e-7
# A step along a branch that is this short and still fails has met a corner, as min() makes.
CORNER = 2e-8
# How far past an edge of persistence the first run lies. Nearer, a run takes too long to decide.
FIRST_TRY = 1e-3
# The edge of a cycle is sought to the first of these, and is not known if runs are undecided
# further beyond it than the second.
FINEST_EDGE, DOUBTFUL_EDGE = 2e-7, 1e-4
# A seasonal cycle changes its stability where its largest multiplier is this near to 1 in size.
ON_UNIT_CIRCLE = 1e-3
# A branch below this share of its highest infection has run into the disease-free state.
EMPTY_BRANCH = 1e-5

# ---- Checks ----

# A run that ends further than this from the disease-free state, the accuracy of an equilibrium, has
# changed the population for good.
CHANGED_FOR_GOOD = 1e-8
# An infection has grown if its peak is above its start by more than rounding error.
HAS_GROWN = 1e-9
# A Lyapunov function's slope is rounding error below this share of its terms.
LYAPUNOV_ROUNDING = 1e-12
# A state meets an equation, such as a conserved total, if it misses by less than this.
ON_A_SURFACE = 1e-14
# Its states lie from so many decades below the size of their population to so many above.
LYAPUNOV_DECADES_BELOW, LYAPUNOV_DECADES_ABOVE = 12, 3
