"""The numbers by which the host chooses its tools, each with its reason."""

# Which tool serves which network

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

LONG_PATIENCE = 24  # idle rounds on a small network, where they cost little
COSTLY = 10  # times the normal family's log Z; only quadrature and many categories cost more
LISTED_ROOM = 32, 64  # for VB on shortlists: the least K to pad to, and the last to double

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
TAILS = 0.002  # the quantile at which outliers are reined in
SAMPLED_WEIGHTS = 100_000  # enough to place that quantile
NOTHING_NEW = 1e-3  # of a statistic's spread: what is left of one that the others determine

# Eigenvectors and k-means

MANY_VERTICES = 30_000  # from which vectors are rough, or they would outweigh the run that follows
VECTORS_STEP = 4  # a block of vectors is padded to a multiple, so that like K share a program
CLUSTERED, A_CLUSTER = 20_000, 50  # points, in all and for each, that place the centres well enough

# Memory, counted from the arrays that are alive at the peak

COPIES_OF_PRODUCT, COPIES_OF_MU, COPIES_OF_MESSAGES = 3, 8, 10  # in a lane
COPIES_OF_BUNDLES = 50  # float64 numbers for each bundle, for each unit of a family's cost
BYTES_A_CELL, BYTES_A_LINK = 22, 40  # on the device, with what the host keeps of the edges
BYTES_A_MEMBERSHIP, BYTES_A_SUM = 16, 64  # in the result, as it is put in order
USABLE = 0.95  # of the machine's memory; the system needs the rest
SURELY_FITS = 1e9  # bytes, below which the machine is not asked
