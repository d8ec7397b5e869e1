"""Each option is declared once, as a field of its group. Flags, variables, help and docstrings are made from that.

Nothing heavy is imported here, so that `--help` is quick.
"""

from .declare import flag, group, keywords_for
from .ensemble import Making
from .reading import Reading
from .running import Where
from .search import Search

__all__ = ["Making", "Reading", "Search", "Where", "flag", "group", "keywords_for"]
