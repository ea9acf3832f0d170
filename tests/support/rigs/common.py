import gridest as ge

ARGUMENTS = {
    "meters": lambda meters: meters,
    "dynamics": lambda meters: ge.filters.RandomWalk(0.001),
    "seed": lambda meters: 0,
}
