"""The algorithms out of core, one a file, written in the engine's verbs.

The methods are `pivot`, `ils`, `local_search`, `vote`, `auto`, `pick`, `tree` and `vi`. They work on a
`state.State`, through `regroup` for its light clusters and `table_pass` for its heavy ones.
"""
