"""The search's numbers, each with its reason."""

# Which tool serves which network

SMALL = 512  # vertices, up to which an n × K table costs little more than the overhead of a call
FEW = 16  # groups, up to which a dense pass, O(m K), costs about as much as a sweep on labels
LARGE = 250_000  # edges, from which the rounds that check a fit cost several times the fit
HUGE = 500_000  # vertices, from which memory counts for more than laying out or compiling again
CONSENSUS = 1 / 3  # of the starts; a better optimum seldom hides beside one that draws so many
DOUBT = 0.01  # the mean chance of a wrong label, above which VB and BP differ
FAINT = 0.05  # the same, above which hard labels lose enough entropy to miss whole groups
BP_GROUPS = 8, 32  # the most groups worth BP's K² an edge: for labels in doubt, and for faint ones
SPARSE = 0.1  # the density below which a network may be locally like a tree
SAMPLED_EDGES, SAMPLED_CELLS = 2_000, 2e7  # enough to count shared neighbours to a few percent
REVISIONS = 2  # choices of family, levels or propensities; a third has not been seen to differ
REFIT_GAIN = 0.01  # nats a vertex that new propensities must gain to be worth another search

# Sweeps

CHUNK = 8  # neighbours that are summed before one scatter, which is far slower than a sum
UNROLLED = 8  # channels that are summed by a line of code each; more would be slow to compile
BLOCK = 256  # bundles whose ⟨η⟩ is found at once
ROWS_A_CELL = 2  # of a table, above which a pass over the cells costs less than the empty bundles
TALLIED = 1 << 13, 1 << 9  # cells that are added to their bundles at once; in a small network
MOVING = 0.8  # the share of vertices that move at once; with all, neighbours swap for ever
HOT_SWEEPS, SWEEPS = 2, 6  # with noise, and in all; the next round does more than further ones
HASTY_SWEEPS = 3  # where time is short: the two with noise, and one to take the noise out
SETTLED = 1e-3  # nats a vertex on offer, below which sweeps stop
LEAST_CELLS = 1024  # to pad to: a smaller loop saves less than compiling costs
SMALL_CELLS = 1 << 15  # the room that every small network gets, so that one program serves them all
MANY_CHANNELS = 64  # beyond which that room would take over 25 MB, and is not given
VERTICES_AT_ONCE, CHUNKS_AT_ONCE = 64, 128  # of that room; the loops end where the network does
LEAST_ROOM = 64  # groups in a table; a smaller one saves nothing, and has to be compiled again
AMPLE_ROOM = 1024  # the most at first; clearing a larger table costs more than compiling it later
CROWDED = 0.75  # the share of a table in use, above which a split compiles a larger one

# Splits, merges and rounds

POWER_STEPS = 24  # sweeps mend a rough cut for less than an exact eigenvector costs
OUTLIER = 3.0  # standard deviations at which a weight is clipped, so that one cannot lead a cut
ON_WEIGHTS = 0.5  # an edge's signal is 1 + this × its weight's score, and so seldom negative
SIMILAR = 3  # the groups that each is scored against for a merge
OUTVOTED = 10  # times the votes of a pair, with which its rival makes it not worth scoring
RIVALLING = 0.25  # of the best merge's gain; other merges seldom take that much of it away
SCORED_AT_ONCE = 1 << 16  # bundles, which then stay in the cache
DEEP, DEEP_SIZE = 64, 3  # a deep split aims at a table's worth of groups, of this size or more
VARIANTS = 4  # of a round, in turn: a deep split, a split of some groups, and two dissolutions
LONG_PATIENCE = 24  # idle rounds on a small network, where they cost little
OTHERS_CUT = 2  # groups beside a merged pair whose cut is tried too; the cut itself is at hand
CUTS_AT_ONCE, IDLE_CUTS = (
    6,
    30,
)  # of exchanges: enough to keep the lanes full, and five such batches
RETURN = 1  # further idle rounds counted for one that ends where it began
COSTLY = 10  # times the normal family's log Z; only quadrature and many categories cost more
LEAST_GAIN = 2e-3  # nats a vertex, which hard labels gain by fitting noise a little better
PROGRESS = 1e-3  # the share of all that the groups explain, below which a gain is not progress
CATCHING_UP = 0.25  # the share of its deficit that a round must make up; gains shrink by rounds

# Shortlists

SHORTLIST = 4  # groups for each vertex; a cell is stored for every two entries of its ends
LISTED_ROOM = 32, 64  # the least K to pad to, and the last to double: a step costs K²
LOOKS = 6  # draws of nearby groups, which then seldom miss one that holds a third of the edges
IN_PLAY = 8.0  # nats behind the vertex's own group; beyond, a probability is below 0.0004

# Groups that overlap or change

DEALS_TRIED = 12  # steps after a dissolution, by when a vertex has seldom been offered no better
INGREDIENTS = 8  # the likest groups, among which a mixture is looked for
DISSOLUTIONS = 3  # single groups that must fail to dissolve; the ranking seldom errs further
FIRST_STAY = 0.8  # the probability of staying at a start, and how a cut fades from time to time
LEANING = 1.0  # nats towards a start's label at each time, which a few edges can outweigh
PATHS_ROOM = 8, 32  # the least K to pad to, and the last to double
STRONG = 3.0  # nats, or odds of 20 to 1, by which times must differ to get their own parameters
IDLE_SPLITS = 2  # one that follows communities, and one that follows roles

# Dense runs

SEARCH_TOLERANCE, FINAL_TOLERANCE = 2e-5, 3e-7  # nats a vertex: to rank runs, and to report one
TRIAL_ITERATIONS = 150  # only the last run may be longer
CHUNK_ITERATIONS = {"vb": 6, "bp": 12, "shortlist": 50}  # between looks at hope and at Ctrl-C
HOPE_FROM_PACE, HOPE_FROM_GAP = 2, 1.5  # generous multiples of a chunk's gain, and of its gaps
SAME_OPTIMUM = 0.1, 1e-4, 0.01  # nats, nats a vertex, and a share of H(μ): a hilltop is rough
CLEAR = 2 / 3  # a probability twice that of all other groups together
REFUND = 3  # × log n: more than dropping an empty group can add to the bound
VERTEX_STEP = 128  # a small network is padded to a multiple; fewer save less than compiling costs
WIDTHS = 5, 9, 17, 24, 32, 48, 64  # K is padded to these; the first leave room for one more group
LANE_BYTES, MOST_LANES = 35e6, 8  # lanes stop paying once their state leaves the cache
MOST_CELLS = 1.9e9  # what a 32-bit index holds, less the padding

# Dense starts

RUNGS = 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64  # the K to start at; a run can drop a few groups
IDLE_RUNGS = 2  # in a row, after which no larger K will show groups either
STARTS = 16  # at one K of a small network: two batches of lanes
LATER_KINDS = 3  # of start at each further K, once it is known which kinds work
KEPT_STARTS, KEPT_LABELS = 20, 2_000_000  # bounds on the starts' labels that a fit holds
START_DOUBT = 0.05  # the probability that a start leaves for other groups, so that none is barred
ON_SPHERE = 0.3  # the share of blended starts that ignore degree, though the model does not
BLENDED = 3  # matrices in a random blend; more would average away what sets one apart
MOST_LAYERS = 4  # with signals of their own; further ones are pooled, as each costs a spectrum
MOST_SPREADS = 3  # matrices of further statistics, which seldom show what the means do not
DENSE_VERTICES, DENSE_SHARE = 300, 0.25  # up to that size or from that fill, BLAS beats sparse rows
TAILS, CLIPPED = 0.002, 4  # the quantile and the standard deviations that rein in outliers
SAMPLED_WEIGHTS = 100_000  # enough to place that quantile
NOTHING_NEW = 1e-3  # of a statistic's spread: what is left of one that the others determine

# Eigenvectors and k-means

EXACT_VERTICES, EXACT_SHARE = 200, 0.25  # up to that size or from that share, LAPACK is quicker
PRODUCTS, FEWER_PRODUCTS = 100, 40  # with the matrix, for one spectrum; a rough one serves a start
MANY_VERTICES = 30_000  # from which the fewer are made, as they outweigh the run that follows
BEYOND_BULK = 1.1  # times the edge of the noise's eigenvalues, which finite matrices overshoot
SPARE_VECTORS = 2, 0.25  # a number and a share; the last of a block converge slowest
STEADY = 2e-3  # the relative change of the eigenvalues at which k-means no longer notices
DEGREES = 2, 3, 12  # of a Chebyshev filter: the least, the first and the most
GROWTH = 9  # the log of the most that a filter may amplify, for single precision to undo
TILED_CELLS = 200_000  # from which a product repays its threads
STRIP, PIECE = 1 << 16, 1 << 12  # rows of a block that stay in the outer and the inner cache
CLUSTERED, A_CLUSTER = 20_000, 50  # points, in all and for each, that place the centres well enough
CLUSTERINGS = 4  # of a sample; each costs far less than the run that two merged clusters waste
LLOYD_STEPS = 15  # the run that follows moves the rest

# Memory, counted from the arrays that are alive at the peak

COPIES_OF_PRODUCT, COPIES_OF_MU, COPIES_OF_MESSAGES = 3, 8, 10  # in a lane
COPIES_OF_BUNDLES = 50  # float64 numbers for each bundle, for each unit of a family's cost
BYTES_A_CELL, BYTES_A_LINK = 22, 40  # on the device, with what the host keeps of the edges
BYTES_A_MEMBERSHIP, BYTES_A_SUM = 16, 64  # in the result, as it is put in order
USABLE = 0.95  # of the machine's memory; the system needs the rest
SURELY_FITS = 1e9  # bytes, below which the machine is not asked
