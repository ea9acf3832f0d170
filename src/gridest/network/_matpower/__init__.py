"""Read MATPOWER cases.

A ``.m`` file goes through the lexer, the parser and the interpreter, and a ``.mat`` file through
``_mat``. Either way the result is a struct of tables, which ``_tables`` turns into a network.
"""

from gridest._text import decode
from gridest.network._matpower._interpreter import run_case
from gridest.network._matpower._mat import is_saved_workspace, read_mat
from gridest.network._matpower._parser import parse
from gridest.network._matpower._tables import build_network
from gridest.network._network import Network


def read_case(data: bytes, name: str = "") -> Network:
    """Return the network in a file's bytes, whose content says which of the two formats it is."""
    case = read_mat(data) if is_saved_workspace(data) else run_case(parse(decode(data)))
    return build_network(case, name)
