"""Every number that the tree's rules rest on. `jobs/rules.py` shows what is lost without each rule."""

# The sample, and the summary

# The sample holds some twenty items of a group of 1 in 10,000; with very many inputs, six.
SAMPLE_CELLS = 10**7
FEWEST_ROWS = 60_000
MOST_ROWS = 200_000
LINKED_ROWS = {"low": 1000, "normal": 2000, "high": 3000}  # all pairs of these are compared, to make the leaves
SEEN_INPUTS = 256  # stand for more than twice as many; a similarity is then right to within some 3% of its range
RESAMPLES = 3  # of the inputs, for the stability in the summary. Nothing is decided by it
DEGREE_POWER = 0.4  # similarity is divided by this power of each side's total, or outliers would join last
CLOSE, RIVALS = 0.97, 3  # the chosen cut's rivals are the best few with this share of its modularity
LISTED = 40  # the summary lists so many cuts, or twice the number chosen; and the separation of so many clusters

# The leaves

LEAVES = 256
MOST_LEAVES = 2048
ENTROPY_INPUTS = 32  # of more inputs, this many give the entropy of each label
ENTROPY_SCALE = 0.5  # bits of mean entropy that divide a label's weight by e
# A label's weight is divided by its size, so that coarse inputs do not drown fine ones.
SMALLEST = 0.05  # but a label under this share of the typical size weighs no more than one of that size
LOOSEST = 0.12  # no leaf is made of items that are less similar than this share of an item's similarity to itself
MISFITS = 1000  # items that are looked at together for new leaves
MISFIT_ROUNDS = 4
# Misfits that agree on most inputs start a leaf: three that agree this little with every leaf, or any that fit nowhere.
POOR_FIT = 0.25
NO_FIT = 0.04
UNSEEN_ROUNDS = 8  # each finds most of the groups that are left, among MISFITS items
UNLABELLED = 0.2  # a leaf without any label from this share of the inputs would attract items by chance

# The order of the splits

TWIG = 0.2  # of the mean size of a cluster: a smaller branch goes along with a large one, unless it lies apart
REFINED = 100  # splits. Those below them part a few leaves each, and stay as average linkage makes them

# The evidence of necks

APART = 0.1  # nearly all splits with so narrow a neck part true classes, so narrower ones count as no better
NARROW = 0.25  # most splits under this do
WIDE = 0.4  # data without groups seldom has a narrower one between large parts
SOLID = 4.0  # the neck of any split through items that are all equally similar, as those of a leaf are taken to be
CONTRAST = WIDE / APART  # a cluster stands out if its own neck is so many times wider than the one that sets it off
LEAK = 0.03  # a group is isolated if its similarity to all other items is at most this share of that within it
# A rare group leaks more through a few stray labels, as all others are so many. It is judged by mean agreement:
RARE = 0.01  # of the items. A larger group shows by its leak or by modularity
REMOTE = 0.1  # it agrees with no other leaf by more than this share of its agreement within
LOPSIDED = 0.05  # cutting off a smaller share of a node says nothing about the rest of it
FEWEST_ITEMS = 3  # one or two items that lie apart are outliers, and not a group

# The number of groups

RESOLUTION = 0.7  # of modularity: a split pays if its sides are less similar than this share of what chance would give
LEAST_GAIN = 0.001  # in modularity, for one more cluster. A twig gains less
EARLY = 1.0  # times the effective number of clusters, e to their entropy: no split is skipped before so many
MOSTLY = 0.75  # a node consists of groups if they hold this share of its items, and may be one if they hold the rest
SUBGROUP_NECK = 0.5  # a group has subgroups if modularity divides it, once by so narrow a neck; one blob has none
CHAIN = 0.95  # they are the clusters, unless this share of their similarity is to two neighbours, as in a long shape
AGREED_NECK = 0.75  # it also has subgroups if the inputs that have more clusters leave so narrow a neck in it,
FEWEST_SUBGROUP = 20  # between parts of so many items. All inputs would cut fewer at the same chance gap
FEWEST_FINER = 3  # such inputs

# The verdict

DISTINCT = 1 - NARROW  # the separation from which a cluster is called so
NEARLY_SOLID = SOLID / 2  # a patch of a continuum has narrower necks inside, as its far ends are less alike
SOLID_CONTRAST = 2.5  # and they are hardly wider than those around it
NEARLY_ALL = 0.9  # of the items: if distinct clusters hold so many, that is the verdict
HEAP = 0.1  # a cluster with this share of loose items has no separation
